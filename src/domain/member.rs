//! People: who a sign-in says they are, and their place in a tenant.

use serde::{Deserialize, Serialize};

use super::{Timestamp, digest, keywords};

keywords! {
    /// Ordered from the least to the most trusted.
    Role { Viewer = "viewer", Member = "member", Admin = "admin", Owner = "owner" }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Member {
    /// New each time someone joins, so that rejoining revives nothing that was minted before.
    pub id: String,
    pub issuer: String,
    pub subject: String,
    pub role: Role,
    pub email: Option<String>,
    pub name: Option<String>,
    pub joined_at: Timestamp,
}

impl Member {
    /// The name a person is stored under. Two issuers may use one subject for different people.
    pub fn key(issuer: &str, subject: &str) -> String {
        digest(&[issuer.as_bytes(), subject.as_bytes()])
    }
}

/// What a verified JWT says of its holder.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Identity {
    pub issuer: String,
    pub subject: String,
    pub email: Option<String>,
    pub email_unverified: bool,
    pub name: Option<String>,
    pub provider: Option<String>,
    /// Tenant and role, where the configuration names claims for them.
    pub claimed_tenant: Option<String>,
    pub claimed_role: Option<Role>,
}
