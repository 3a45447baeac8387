//! The state machine that leads a tenant from the sandbox to production.

use super::keywords;

keywords! {
    ProductionStatus {
        SandboxOnly = "sandbox_only",
        Pending = "declaration_pending",
        Approved = "production_approved",
        Denied = "production_denied",
        Suspended = "production_suspended",
    }
}

keywords!(ProductionEvent { Declare = "declare", Approve = "approve", Deny = "deny", Suspend = "suspend" });

impl ProductionStatus {
    pub fn after(self, event: ProductionEvent) -> Option<Self> {
        use ProductionEvent::{Approve, Declare, Deny, Suspend};
        match (self, event) {
            (Self::SandboxOnly | Self::Denied, Declare) => Some(Self::Pending),
            (Self::Pending | Self::Suspended, Approve) => Some(Self::Approved),
            (Self::Pending, Deny) => Some(Self::Denied),
            (Self::Approved, Suspend) => Some(Self::Suspended),
            _ => None,
        }
    }
}
