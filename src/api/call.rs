//! Who is calling a handler, for which tenant, and what they may do.

use std::sync::Arc;

use axum::extract::FromRequestParts;
use http::request::Parts;

use super::{RequestId, Services, Visitor, input::path_part, operator::Operator};
use crate::{
    domain::{Actor, Cause, Environment, Identity, Keyword, Kind, Refusal, Role, Scopes, Tenant, Timestamp},
    gate::{Caller, Permit},
    store::Db,
    system,
};

/// A request from someone who has been let in: by the gate, or by an operator's token.
pub struct Call {
    pub services: Arc<Services>,
    pub cause: Cause,
    /// When it arrived. Everything that it writes bears this time.
    pub now: Timestamp,
    /// `None` for an operator.
    visitor: Option<Visitor>,
}

impl FromRequestParts<Arc<Services>> for Call {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, services: &Arc<Services>) -> Result<Self, Refusal> {
        let visitor = parts.extensions.remove::<Visitor>();
        let actor = match &visitor {
            Some(Visitor::Permitted(permit)) => permit.caller.actor(),
            Some(Visitor::Newcomer(user)) => Actor { kind: Kind::User.as_str().to_owned(), id: user.subject.clone() },
            None => Actor::operator(parts.extensions.get::<Operator>().ok_or(Refusal::NoCredential)?.name()),
        };
        let request_id = parts.extensions.get::<RequestId>().map(|id| id.0.clone()).unwrap_or_default();
        Ok(Self { services: Arc::clone(services), cause: Cause { actor, request_id }, now: system::now(), visitor })
    }
}

impl Call {
    pub fn db(&self) -> &Db {
        &self.services.ledger.db
    }

    pub fn is_operator(&self) -> bool {
        self.visitor.is_none()
    }

    pub fn newcomer(&self) -> Option<&Identity> {
        match &self.visitor {
            Some(Visitor::Newcomer(identity)) => Some(identity),
            _ => None,
        }
    }
}

/// A call about one tenant: the caller's own, or the one that an operator's path names.
pub struct TenantCall {
    call: Call,
    /// As it was when the call arrived. A change reads it again.
    pub tenant: Arc<Tenant>,
}

impl FromRequestParts<Arc<Services>> for TenantCall {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, services: &Arc<Services>) -> Result<Self, Refusal> {
        let call = Call::from_request_parts(parts, services).await?;
        let tenant = match &call.visitor {
            Some(Visitor::Permitted(permit)) => Arc::clone(&permit.caller.tenant),
            Some(Visitor::Newcomer(_)) => return Err(Refusal::NoTenant { signup: *services.config.file.signup }),
            None => {
                let id = path_part(parts, "tenant").await?;
                Arc::new(call.db().tenant(&id).await?.ok_or(Refusal::NotFound("tenant"))?.0)
            }
        };
        Ok(Self { call, tenant })
    }
}

impl std::ops::Deref for TenantCall {
    type Target = Call;

    fn deref(&self) -> &Call {
        &self.call
    }
}

impl TenantCall {
    /// `None` for an operator.
    pub fn permit(&self) -> Option<&Permit> {
        match &self.visitor {
            Some(Visitor::Permitted(permit)) => Some(permit),
            _ => None,
        }
    }

    /// For the endpoints that only the public listener has.
    pub fn own_permit(&self) -> Result<&Permit, Refusal> {
        self.permit().ok_or_else(|| Refusal::forbidden("Only the organization's own credentials may do this"))
    }

    pub fn caller(&self) -> Option<&Caller> {
        self.permit().map(|permit| &*permit.caller)
    }

    /// An API key sees only the records of its own environment.
    pub fn sees(&self, environment: Environment) -> bool {
        self.caller().and_then(|caller| caller.environment).is_none_or(|own| own == environment)
    }

    pub fn may_manage(&self, environment: Environment) -> Result<(), Refusal> {
        let role = self.caller().and_then(|caller| caller.role);
        if !self.sees(environment) {
            Err(Refusal::forbidden(format!(
                "An API key manages only its own environment; an owner, an admin or a {environment} key may do this"
            )))
        } else if environment == Environment::Live && role.is_some_and(|role| role < Role::Admin) {
            Err(Refusal::forbidden("Only owners and admins may manage live credentials"))
        } else {
            Ok(())
        }
    }

    /// Refuses unless the caller may give this role, or take it away.
    pub fn may_manage_role(&self, role: Role) -> Result<(), Refusal> {
        if self.own_permit()?.caller.role.is_some_and(|own| own.manages(role)) {
            Ok(())
        } else {
            Err(Refusal::forbidden("Only an owner may make, change, remove or invite an owner"))
        }
    }

    /// A caller may give out only scopes that it has itself.
    pub fn may_hand_out(&self, scopes: &Scopes) -> Result<(), Refusal> {
        let Some(held) = self.caller().map(|caller| &caller.scopes) else { return Ok(()) };
        match scopes.iter().find(|scope| !held.covers(scope)) {
            Some(scope) => Err(Refusal::InsufficientScope { required: scope.to_owned(), granted: held.clone() }),
            None => Ok(()),
        }
    }

    /// The expiry of something that the caller mints: as wanted, but no later than the caller's own.
    pub fn bound_expiry(&self, wanted: Option<Timestamp>) -> Option<Timestamp> {
        wanted.into_iter().chain(self.caller().and_then(|caller| caller.ends_at)).min()
    }
}
