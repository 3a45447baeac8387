//! A snapshot of who is calling, and of their tenant, as of one epoch.

use std::sync::Arc;

use crate::domain::{
    Actor, Credential, Environment, Identity, Keyword, Kind, Member, Minter, Rate, Role, Scopes, Tenant, Timestamp,
};

/// Rises with every change to a tenant that could alter a verdict. Zero is a tenant that does not exist.
pub type Epoch = u64;

#[derive(Debug)]
pub struct Caller {
    pub tenant: Arc<Tenant>,
    /// The tenant's id, which names its part of the store.
    pub partition: Arc<str>,
    pub epoch: Epoch,
    pub kind: Kind,
    /// A credential's id, a user's subject, or an agent's `agent_id`.
    pub id: Arc<str>,
    /// A credential's id, or a digest of a user's issuer and subject.
    pub rate_key: Arc<str>,
    /// `None` for a user, who chooses with each request.
    pub environment: Option<Environment>,
    pub scopes: Scopes,
    pub ends_at: Option<Timestamp>,
    pub rate: Option<Rate>,
    pub customer: Option<String>,
    pub role: Option<Role>,
    pub identity: Option<Arc<Identity>>,
    pub member: Option<Box<Member>>,
}

impl Caller {
    /// `minter_ends_at` is when the key or membership behind a portal token ends.
    pub fn of_credential(
        tenant: Arc<Tenant>,
        epoch: Epoch,
        held: Credential,
        minter_ends_at: Option<Timestamp>,
    ) -> Self {
        let rate_key: Arc<str> = held.id.as_str().into();
        Self {
            partition: tenant.id.as_str().into(),
            tenant,
            epoch,
            kind: held.kind,
            id: held.agent_id.as_deref().map_or_else(|| Arc::clone(&rate_key), Arc::from),
            rate_key,
            environment: Some(held.environment),
            ends_at: held.ends_at().into_iter().chain(minter_ends_at).min(),
            scopes: held.scopes,
            rate: held.rate_limit_per_min.map(Rate::per_minute),
            customer: held.customer_reference,
            role: None,
            identity: None,
            member: None,
        }
    }

    pub fn of_user(
        tenant: Arc<Tenant>,
        epoch: Epoch,
        identity: Arc<Identity>,
        role: Role,
        member: Option<Member>,
    ) -> Self {
        Self {
            partition: tenant.id.as_str().into(),
            tenant,
            epoch,
            kind: Kind::User,
            id: identity.subject.as_str().into(),
            rate_key: Member::key(&identity.issuer, &identity.subject).into(),
            environment: None,
            scopes: if role == Role::Viewer { Scopes::viewer() } else { Scopes::all() },
            ends_at: None,
            rate: None,
            customer: None,
            role: Some(role),
            identity: Some(identity),
            member: member.map(Box::new),
        }
    }

    pub fn actor(&self) -> Actor {
        Actor { kind: self.kind.as_str().to_owned(), id: self.id.to_string() }
    }

    /// What a portal token minted by this caller depends on. A user known only by claims has no record to depend on.
    pub fn as_minter(&self) -> Option<Minter> {
        match &self.member {
            Some(member) => Some(Minter::Member { key: self.rate_key.to_string(), id: member.id.clone() }),
            None => (self.kind == Kind::ApiKey).then(|| Minter::ApiKey { id: self.id.to_string() }),
        }
    }
}
