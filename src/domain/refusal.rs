//! Every reason for which Tollgate answers in the upstream's place.

use serde::Serialize;

use super::{Keyword, Kind, Limit, ProductionEvent, ProductionStatus, Quota, Scopes, Timestamp, Usd};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, utoipa::ToSchema)]
pub struct FieldError {
    pub field: String,
    pub message: String,
}

/// A ceiling that a payment would pass.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Breach {
    pub which: Limit,
    pub amount: Usd,
    pub limit: Usd,
    /// For a day or a month: what is used, and when it reopens.
    pub window: Option<(Usd, Timestamp)>,
}

/// The hold of a payment that got no answer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Unanswered {
    pub hold_id: String,
    pub may_have_arrived: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("Invalid request: {}", describe(.0))]
    Invalid(Vec<FieldError>),
    #[error("Missing or invalid authorization header")]
    NoCredential,
    #[error("{}", invalid_credential(*.0))]
    BadCredential(Kind),
    #[error("insufficient_credits")]
    InsufficientCredits { balance: i64, required: i64 },
    #[error("Organization is not active")]
    TenantInactive,
    #[error("Live access needs an approved production declaration; this organization is {0}")]
    LiveGate(ProductionStatus),
    #[error("Cannot {event} while the organization is {status}")]
    Transition { status: ProductionStatus, event: ProductionEvent },
    #[error("Only members of an organization may do this, and this user belongs to none")]
    NoTenant { signup: bool },
    #[error("{0}")]
    Forbidden(String),
    #[error("Insufficient scope")]
    InsufficientScope { required: String, granted: Scopes },
    #[error("An agent needs an active treasury grant that covers this amount")]
    GrantRequired,
    #[error("Transaction blocked by tenant beta ceiling")]
    Ceiling(Breach),
    #[error("No such {0}")]
    NotFound(&'static str),
    #[error("Another request with the same {0} is still running")]
    InProgress(&'static str),
    #[error("The first request with this idempotency key may or may not have been carried out")]
    OutcomeUnknown { hold_id: String },
    #[error("The first request with this idempotency key was carried out, but its answer was not kept")]
    AlreadyDone { hold_id: String },
    #[error("{0}")]
    Conflict(String),
    #[error("The request body is larger than {limit} bytes")]
    BodyTooLarge { limit: usize },
    #[error("The request body is nested deeper than {limit} levels")]
    BodyTooDeep { limit: usize },
    #[error("The URL is longer than {limit} bytes")]
    UrlTooLong { limit: usize },
    #[error("The request headers are larger than {limit} bytes, or too many")]
    HeadersTooLarge { limit: usize },
    #[error("Unsupported {what}; this route takes {}", .accepted.join(", "))]
    UnsupportedMedia { what: &'static str, accepted: &'static [&'static str] },
    #[error("This idempotency key was used for a different request")]
    IdempotencyConflict,
    #[error("rate_limit_exceeded")]
    RateLimited(Quota),
    #[error("The upstream could not be reached, or broke off its answer")]
    UpstreamUnavailable(Option<Unanswered>),
    #[error("The upstream did not answer in time")]
    UpstreamTimeout(Option<Unanswered>),
    #[error("The amount could not be looked up: {0}")]
    LookupFailed(String),
    #[error("The gateway's store is unavailable")]
    StoreUnavailable,
    #[error("{0}")]
    Unavailable(String),
}

fn describe(errors: &[FieldError]) -> String {
    errors.iter().map(|error| format!("{} {}", error.field, error.message)).collect::<Vec<_>>().join("; ")
}

fn invalid_credential(kind: Kind) -> &'static str {
    match kind {
        Kind::ApiKey => "Invalid API key",
        Kind::ScannerKey => "Invalid scanner API key",
        Kind::PortalToken => "Invalid portal token",
        Kind::Agent => "Invalid agent token",
        Kind::User => "Invalid or expired session token",
    }
}

impl Refusal {
    pub fn invalid(field: impl Into<String>, message: impl Into<String>) -> Self {
        Self::Invalid(vec![FieldError { field: field.into(), message: message.into() }])
    }

    pub fn forbidden(message: impl Into<String>) -> Self {
        Self::Forbidden(message.into())
    }

    /// A name from a fixed set, for metrics and logs.
    pub fn reason(&self) -> &'static str {
        match self {
            Self::Invalid(_) => "invalid_request",
            Self::NoCredential => "no_credential",
            Self::BadCredential(_) => "bad_credential",
            Self::InsufficientCredits { .. } => "insufficient_credits",
            Self::TenantInactive => "tenant_inactive",
            Self::LiveGate(_) => "live_gate",
            Self::Transition { .. } => "transition_not_allowed",
            Self::NoTenant { .. } => "no_tenant",
            Self::Forbidden(_) => "forbidden",
            Self::InsufficientScope { .. } => "insufficient_scope",
            Self::GrantRequired => "grant_required",
            Self::Ceiling(breach) => breach.which.as_str(),
            Self::NotFound(_) => "not_found",
            Self::InProgress(_) => "in_progress",
            Self::OutcomeUnknown { .. } => "outcome_unknown",
            Self::AlreadyDone { .. } => "already_done",
            Self::Conflict(_) => "conflict",
            Self::BodyTooLarge { .. }
            | Self::BodyTooDeep { .. }
            | Self::UrlTooLong { .. }
            | Self::HeadersTooLarge { .. } => "too_large",
            Self::UnsupportedMedia { .. } => "unsupported_media_type",
            Self::IdempotencyConflict => "idempotency_key_conflict",
            Self::RateLimited(_) => "rate_limited",
            Self::UpstreamUnavailable(_) => "upstream_unavailable",
            Self::UpstreamTimeout(_) => "upstream_timeout",
            Self::LookupFailed(_) => "lookup_failed",
            Self::StoreUnavailable => "store_unavailable",
            Self::Unavailable(_) => "unavailable",
        }
    }
}
