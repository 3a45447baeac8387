//! Proof that a request passed the gate. The ledger and the forwarder ask for one, and only the gate can make one.

use std::sync::Arc;

use super::Caller;
use crate::{
    domain::{Ceiling, Controls, Environment, KeyAccount, Kind, Limit, Refusal, Usd},
    policy::{Mode, Route},
};

/// The environment that a request runs in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Standing {
    pub environment: Environment,
    /// It asked for live, and runs as test.
    pub live_blocked: bool,
}

#[derive(Clone, Debug)]
pub struct Permit {
    pub route: Arc<Route>,
    pub caller: Arc<Caller>,
    pub standing: Standing,
    /// The query to send in place of the caller's, with a portal token's customer set.
    pub bound_query: Option<String>,
    /// The scope refusal that shadow mode let through.
    pub shadowed: Option<Refusal>,
    /// Whether the issuer of a user's token vouches for the e-mail address in it.
    pub(crate) is_email_verified: bool,
    pub(crate) controls: Option<Arc<Controls>>,
    ceiling: Ceiling,
}

impl Permit {
    pub(super) fn new(
        route: &Arc<Route>,
        caller: &Arc<Caller>,
        standing: Standing,
        ceiling: Ceiling,
        bound_query: Option<String>,
        shadowed: Option<Refusal>,
    ) -> Self {
        let (route, caller) = (Arc::clone(route), Arc::clone(caller));
        Self { route, caller, standing, bound_query, shadowed, is_email_verified: false, controls: None, ceiling }
    }

    /// The ceiling that binds this request. None binds in test, or while the tenant's is disabled.
    pub fn limit(&self, which: Limit) -> Option<Usd> {
        self.ceiling.limit(which).filter(|_| self.standing.environment == Environment::Live)
    }

    pub(crate) fn account(&self) -> Option<&KeyAccount> {
        self.controls.as_ref()?.account.as_ref()
    }

    pub fn needs_grant(&self) -> bool {
        self.caller.kind == Kind::Agent && self.route.money.is_some()
    }

    pub fn is_shadowed(&self) -> bool {
        is_shadowed(&self.route, &self.caller)
    }
}

/// Whether this caller's scope, rate and ceiling refusals on this route are counted but not enforced.
pub fn is_shadowed(route: &Route, caller: &Caller) -> bool {
    route.mode == Mode::Shadow && caller.kind != Kind::PortalToken
}
