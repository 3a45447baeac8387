//! A tenant, its declaration, and its requests for a higher ceiling.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{CeilingOverride, ProductionEvent, ProductionStatus, Refusal, Timestamp, Usd, keywords};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Declaration {
    pub intended_use_case: String,
    pub expected_monthly_volume_usd: Option<Usd>,
    pub website_url: Option<String>,
    pub identity: DeclaredIdentity,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct DeclaredIdentity {
    pub email: Option<String>,
    pub name: Option<String>,
    pub provider: Option<String>,
    pub organization_name: String,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tenant {
    pub id: String,
    pub name: String,
    pub active: bool,
    pub attributes: BTreeMap<String, String>,
    pub created_at: Timestamp,
    pub status: ProductionStatus,
    pub status_since: Timestamp,
    pub declaration: Option<Declaration>,
    pub declared_at: Option<Timestamp>,
    pub reviewed_at: Option<Timestamp>,
    pub review_notes: Option<String>,
    pub ceiling: CeilingOverride,
}

keywords!(CeilingRequestStatus { Pending = "pending", Approved = "approved", Denied = "denied" });

/// A request for a higher ceiling. A null ceiling is one that it leaves as it is.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub(crate) struct CeilingRequest {
    pub id: String,
    pub status: CeilingRequestStatus,
    pub per_tx: Option<Usd>,
    pub daily: Option<Usd>,
    pub monthly: Option<Usd>,
    pub reason: String,
    /// The subject of the user who asked.
    pub requested_by: String,
    pub created_at: Timestamp,
    pub decided_at: Option<Timestamp>,
    /// The operator's.
    pub notes: Option<String>,
}

impl CeilingRequest {
    pub const ID_PREFIX: &str = "ceil";

    pub fn applied_to(&self, before: CeilingOverride) -> CeilingOverride {
        CeilingOverride {
            per_tx: self.per_tx.or(before.per_tx),
            daily: self.daily.or(before.daily),
            monthly: self.monthly.or(before.monthly),
            disabled: before.disabled,
        }
    }
}

/// Tenant ids go into headers, paths and store keys, so they are kept to characters that are plain in all three.
pub fn is_tenant_id(id: &str) -> bool {
    id.len() <= 64
        && id.starts_with(|first: char| first.is_ascii_alphanumeric())
        && id.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
}

impl Tenant {
    pub fn new(id: String, name: String, now: Timestamp) -> Self {
        Self {
            id,
            name,
            active: true,
            attributes: BTreeMap::new(),
            created_at: now,
            status: ProductionStatus::SandboxOnly,
            status_since: now,
            declaration: None,
            declared_at: None,
            reviewed_at: None,
            review_notes: None,
            ceiling: CeilingOverride::default(),
        }
    }

    pub fn is_approved(&self) -> bool {
        self.status == ProductionStatus::Approved
    }

    /// Starts a review. The verdict of an earlier one is cleared; the audit log keeps it.
    pub fn declare(&mut self, declaration: Declaration, now: Timestamp) -> Result<(), Refusal> {
        self.advance(ProductionEvent::Declare, now)?;
        (self.declaration, self.declared_at) = (Some(declaration), Some(now));
        (self.reviewed_at, self.review_notes) = (None, None);
        Ok(())
    }

    pub fn review(&mut self, event: ProductionEvent, notes: Option<String>, now: Timestamp) -> Result<(), Refusal> {
        self.advance(event, now)?;
        (self.reviewed_at, self.review_notes) = (Some(now), notes);
        Ok(())
    }

    fn advance(&mut self, event: ProductionEvent, now: Timestamp) -> Result<(), Refusal> {
        self.status = self.status.after(event).ok_or(Refusal::Transition { status: self.status, event })?;
        self.status_since = now;
        Ok(())
    }
}
