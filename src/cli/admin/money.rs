//! The subcommands that see and control spend, each with the request that it sends.

use clap::{Args, Subcommand};
use http::Method;
use serde_json::{Value, json};

use super::{
    client::ApiRequest,
    flags::{Page, dollars_or},
    plan::{Plan, get, given, post, show},
    render::Column,
};

const PAYMENTS: &[Column] = &[
    ("CREATED", "/created_at"),
    ("ID", "/id"),
    ("STATE", "/state"),
    ("USD", "/amount"),
    ("ENVIRONMENT", "/environment"),
    ("ACTOR", "/actor/id"),
    ("PAYEE", "/payee"),
    ("REQUEST", "/request_id"),
    ("REASON", "/reason"),
];
const CEILING_REQUESTS: &[Column] = &[
    ("TENANT", "/tenant_id"),
    ("ID", "/id"),
    ("STATUS", "/status"),
    ("PER TX", "/per_tx"),
    ("DAILY", "/daily"),
    ("MONTHLY", "/monthly"),
    ("CREATED", "/created_at"),
    ("REASON", "/reason"),
];
const RESOLVED: &[Column] = &[("TENANT", "/tenant"), ("ID", "/id"), ("STATE", "/state"), ("ERROR", "/error/message")];

#[derive(Debug, Args)]
pub struct Payments {
    /// The tenant's id
    tenant: String,
    /// Only those in this state
    #[arg(long, ignore_case = true, value_parser = ["held", "committed", "released", "unknown", "refused"])]
    state: Option<String>,
    /// Only those in this environment
    #[arg(long, ignore_case = true, value_parser = ["test", "live"])]
    environment: Option<String>,
    /// Only those of this key, agent or user
    #[arg(long, value_name = "ID")]
    actor: Option<String>,
    /// Only those with this request id
    #[arg(long)]
    request_id: Option<String>,
    /// Only those from this date or RFC 3339 time on
    #[arg(long, value_name = "TIME")]
    since: Option<String>,
    /// Only those until this date or RFC 3339 time
    #[arg(long, value_name = "TIME")]
    until: Option<String>,
    /// Print them all as CSV
    #[arg(long, conflicts_with_all = ["limit", "json"])]
    csv: bool,
    #[command(flatten)]
    page: Page,
}

impl Payments {
    pub fn plan(self) -> Plan {
        let request = get(&["tenants", &self.tenant, "payments"])
            .query("state", self.state)
            .query("environment", self.environment)
            .query("actor", self.actor)
            .query("request_id", self.request_id)
            .query("since", self.since)
            .query("until", self.until);
        if self.csv { Plan::Csv(request) } else { Plan::Table(request, PAYMENTS, self.page) }
    }
}

#[derive(Debug, Subcommand)]
pub enum Freeze {
    /// Show whether every tenant's live payments are frozen
    Show,
    /// Refuse every tenant's live payments; reads and the sandbox go on
    On {
        /// Why, which every tenant can read
        #[arg(long)]
        reason: String,
    },
    /// Resume live payments, except for tenants that have frozen their own
    Off,
}

impl Freeze {
    pub fn plan(self) -> Plan {
        show(match self {
            Self::Show => get(&["freeze"]),
            Self::On { reason } => ApiRequest::new(Method::PUT, &["freeze"]).body(json!({"reason": reason})),
            Self::Off => ApiRequest::new(Method::DELETE, &["freeze"]),
        })
    }
}

#[derive(Debug, Subcommand)]
pub enum CeilingRequests {
    /// List a tenant's requests or, with no tenant, everyone's pending ones
    List {
        /// The tenant's id
        tenant: Option<String>,
        /// Only those with this status
        #[arg(long, ignore_case = true, value_parser = ["pending", "approved", "denied"])]
        status: Option<String>,
        #[command(flatten)]
        page: Page,
    },
    /// Set the ceilings that a request asks for
    Approve(Decision),
    /// Reject a request
    Deny(Decision),
}

#[derive(Debug, Args)]
pub struct Decision {
    /// The tenant's id
    tenant: String,
    /// The ceiling request's id
    request: String,
    /// The reason, which the tenant's owner will read
    #[arg(long)]
    notes: Option<String>,
}

impl CeilingRequests {
    pub fn plan(self) -> Plan {
        let decide = |decision, Decision { tenant, request, notes }| {
            post(&["tenants", &tenant, "ceiling-requests", &request, decision], json!({"notes": notes}))
        };
        match self {
            Self::List { tenant, status, page } => {
                let request = match tenant {
                    Some(tenant) => get(&["tenants", &tenant, "ceiling-requests"]),
                    None => get(&["ceiling-requests"]),
                };
                Plan::Table(request.query("status", status), CEILING_REQUESTS, page)
            }
            Self::Approve(decision) => decide("approve", decision),
            Self::Deny(decision) => decide("deny", decision),
        }
    }
}

#[derive(Debug, Args)]
pub struct Resolution {
    /// `release` if the money did not move, `commit` if it did
    #[arg(ignore_case = true, value_parser = ["release", "commit"])]
    verdict: String,
    /// Up to 200 holds
    #[arg(required = true, value_name = "TENANT/HOLD", value_parser = hold)]
    holds: Vec<Value>,
    /// How you know, for the audit log
    #[arg(long)]
    note: Option<String>,
}

impl Resolution {
    pub fn plan(self) -> Plan {
        let body = json!({"verdict": self.verdict.to_ascii_lowercase(), "holds": self.holds, "note": self.note});
        Plan::Results(ApiRequest::new(Method::POST, &["holds", "resolve"]).body(given(body)), RESOLVED)
    }
}

fn hold(text: &str) -> Result<Value, &'static str> {
    let (tenant, id) = text.trim().split_once('/').ok_or("write it as TENANT/HOLD")?;
    Ok(json!({"tenant": tenant, "id": id}))
}

/// What an API key or an agent token may pay.
#[derive(Debug, Args)]
pub struct KeyRules {
    /// The most that it pays in one payment, or `none`
    #[arg(long, value_name = "DOLLARS", value_parser = dollars_or("none"))]
    per_tx: Option<Value>,
    /// The most in a UTC day, or `none`
    #[arg(long, value_name = "DOLLARS", value_parser = dollars_or("none"))]
    daily: Option<Value>,
    /// The most in a UTC month, or `none`
    #[arg(long, value_name = "DOLLARS", value_parser = dollars_or("none"))]
    monthly: Option<Value>,
    /// The only payees that it may pay, separated by commas
    #[arg(long, value_delimiter = ',')]
    payees: Option<Vec<String>>,
    /// Let it pay anyone
    #[arg(long, conflicts_with = "payees")]
    any_payee: bool,
}

impl KeyRules {
    /// `body`, with a field for each flag that was given. A null one clears.
    pub fn added_to(self, mut body: Value) -> Value {
        let limits = [("per_tx", self.per_tx), ("daily", self.daily), ("monthly", self.monthly)];
        let limits: Vec<_> = limits.into_iter().filter_map(|(name, limit)| Some((name, limit?))).collect();
        if let Some(fields) = body.as_object_mut() {
            if !limits.is_empty() {
                fields.insert("limits".to_owned(), limits.into_iter().collect());
            }
            if self.any_payee || self.payees.is_some() {
                let payees = self.payees.as_ref().map(|payees| Vec::from_iter(payees.iter().map(|payee| payee.trim())));
                fields.insert("payees".to_owned(), json!(payees));
            }
        }
        body
    }
}
