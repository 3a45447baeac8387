//! The kinds of record. Their names are part of the stored format.

use crate::domain::{Kind, keywords};

keywords! {
    Table {
        Epoch = "epoch",
        Tenant = "tenant",
        Member = "member",
        ApiKey = "api_key",
        ScannerKey = "scanner_key",
        PortalToken = "portal_token",
        AgentToken = "agent_token",
        /// Points from a customer to their portal tokens.
        CustomerToken = "customer_token",
        /// The active keys of one kind, for the cap on them.
        Roster = "roster",
        LastUsed = "last_used",
        Grant = "grant",
        /// Points from an agent to its active grants.
        AgentGrant = "agent_grant",
        /// Holds that are held or unknown.
        OpenHold = "open_hold",
        /// Holds that are committed or released.
        Hold = "hold",
        /// Idempotency keys.
        Claim = "claim",
        /// Whole numbers: spend in millionths of a dollar, and credits.
        Counter = "counter",
        CreditEntry = "credit_entry",
        Audit = "audit",
        Notification = "notification",
        Message = "message",
        /// Notes that something has been done, so that it is not done again.
        Marker = "marker",
        Lease = "lease",
        SecretIndex = "secret_index",
        UserIndex = "user_index",
        TenantIndex = "tenant_index",
        Due = "due",
        UnknownHold = "unknown_hold",
    }
}

impl Table {
    /// Whether it can be listed. Redis keeps an ordered set of ids for these tables only.
    pub fn is_listed(self) -> bool {
        use Table::{Claim, Counter, Epoch, LastUsed, Lease, Marker, Roster, SecretIndex, Tenant, UserIndex};
        !matches!(self, Epoch | Tenant | Roster | LastUsed | Claim | Counter | Marker | Lease | SecretIndex | UserIndex)
    }

    pub fn of_kind(kind: Kind) -> Self {
        match kind {
            Kind::ApiKey => Self::ApiKey,
            Kind::ScannerKey => Self::ScannerKey,
            Kind::PortalToken => Self::PortalToken,
            Kind::Agent => Self::AgentToken,
            Kind::User => Self::Member,
        }
    }

    pub fn key(self, id: impl Into<String>) -> Key {
        Key { table: self, id: id.into() }
    }
}

/// Names a record within a partition.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Key {
    pub table: Table,
    pub id: String,
}

impl Key {
    pub const EPOCH: Self = Self { table: Table::Epoch, id: String::new() };
    pub const TENANT: Self = Self { table: Table::Tenant, id: String::new() };
}
