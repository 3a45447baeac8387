//! The decision: a request, the policy, a snapshot of the caller and the time give a permit or a refusal.
//! Pure: no I/O and no clock. What must be counted atomically (rates, credits, ceilings) is left to the ledger.

mod caller;
mod permit;

use std::sync::Arc;

pub use caller::{Caller, Epoch};
pub use permit::{Permit, Standing, is_shadowed};

use crate::{
    domain::{Environment, Keyword, Kind, ProductionStatus, RateCheck, RateName, Refusal, Role, Timestamp, keywords},
    policy::{Access, Policy, RequestPath, Route, UnapprovedLive},
};

keywords! {
    /// The gate's checks, in order.
    Check {
        Credential = "credential",
        TenantActive = "tenant active",
        LiveGate = "live gate",
        Kind = "kind allowed",
        Scope = "scope",
        Customer = "customer",
    }
}

/// What the gate needs to know of a request.
pub struct Request<'a> {
    pub route: &'a Arc<Route>,
    pub path: &'a RequestPath<'a>,
    pub query: &'a str,
    /// The `X-Environment` header; repeats are joined by commas.
    pub environment: Option<&'a str>,
}

#[derive(Debug)]
pub struct Denial {
    pub check: Check,
    pub refusal: Refusal,
    /// Known once the caller is authenticated.
    pub standing: Option<Standing>,
}

pub fn decide(policy: &Policy, request: &Request, caller: &Arc<Caller>, now: Timestamp) -> Result<Permit, Box<Denial>> {
    let route = request.route;
    let asked = credential(request, caller, now)
        .map_err(|refusal| Box::new(Denial { check: Check::Credential, refusal, standing: None }))?;
    let gated = live_gate(policy, route, caller, asked);
    let standing = gated.as_ref().copied().unwrap_or(Standing { environment: asked, live_blocked: false });
    let deny = |check| move |refusal| Box::new(Denial { check, refusal, standing: Some(standing) });

    if !caller.tenant.active {
        return Err(deny(Check::TenantActive)(Refusal::TenantInactive));
    }
    gated.map_err(deny(Check::LiveGate))?;
    kind_allowed(route, caller).map_err(deny(Check::Kind))?;

    let shadow = is_shadowed(route, caller);
    let shadowed = match scope(route, caller) {
        Err(refusal) if shadow && caller.role != Some(Role::Viewer) => Some(refusal),
        verdict => verdict.map(|()| None).map_err(deny(Check::Scope))?,
    };
    if route.money.is_some() && caller.role == Some(Role::Viewer) {
        return Err(deny(Check::Scope)(Refusal::forbidden("Only owners, admins and members may move money")));
    }
    let bound_query = match route.customer.as_ref().zip(caller.customer.as_deref()) {
        Some((binding, customer)) => {
            binding.bind(customer, &route.pattern, request.path, request.query).map_err(deny(Check::Customer))?
        }
        None => None,
    };
    let ceiling = policy.ceiling(&caller.tenant);
    Ok(Permit::new(route, caller, standing, ceiling, bound_query, shadowed))
}

/// `None` for a caller who was not authenticated.
pub(crate) fn standing_of(decision: &Result<Permit, Box<Denial>>) -> Option<Standing> {
    match decision {
        Ok(permit) => Some(permit.standing),
        Err(denial) => denial.standing,
    }
}

/// The rate limits that an authenticated request counts against.
pub fn rates(policy: &Policy, route: &Route, caller: &Caller) -> Vec<RateCheck> {
    let own = caller.rate.unwrap_or_else(|| policy.rate(caller.kind));
    let mut rates = vec![RateCheck { name: RateName::Key, key: Arc::clone(&caller.rate_key), rate: own }];
    if let Some(rate) = route.rate_limit {
        rates.push(RateCheck {
            name: RateName::Route,
            key: format!("{} {}", caller.rate_key, route.label).into(),
            rate,
        });
    }
    if let Some(rate) = policy.tenant_rate {
        rates.push(RateCheck { name: RateName::Tenant, key: Arc::clone(&caller.partition), rate });
    }
    rates
}

/// The refusal for a bearer of this kind, or of no known kind, that does not authenticate on this route.
pub fn bad_credential(route: &Route, kind: Option<Kind>) -> Refusal {
    Refusal::BadCredential(match kind.unwrap_or(Kind::ApiKey) {
        Kind::ApiKey if route.allows(Kind::ScannerKey) && !route.allows(Kind::ApiKey) => Kind::ScannerKey,
        Kind::ScannerKey if !route.allows(Kind::ScannerKey) => Kind::ApiKey,
        kind => kind,
    })
}

/// Checks that the credential still stands, and gives the environment that it asks for.
fn credential(request: &Request, caller: &Caller, now: Timestamp) -> Result<Environment, Refusal> {
    let route = request.route;
    let wrong_keyspace = !route.allows(caller.kind)
        && (caller.kind == Kind::ScannerKey || (caller.kind == Kind::ApiKey && route.allows(Kind::ScannerKey)));
    if wrong_keyspace || caller.ends_at.is_some_and(|end| end <= now) {
        return Err(bad_credential(route, Some(caller.kind)));
    }
    match (caller.environment, request.environment) {
        (Some(fixed), _) => Ok(fixed),
        (None, None) => Ok(Environment::Test),
        (None, Some(header)) => Environment::parse(header).map_err(|cause| Refusal::invalid("X-Environment", cause)),
    }
}

fn live_gate(policy: &Policy, route: &Route, caller: &Caller, asked: Environment) -> Result<Standing, Refusal> {
    let as_asked = Standing { environment: asked, live_blocked: false };
    if asked == Environment::Test || policy.may_be_live(caller.kind, &caller.tenant) {
        return Ok(as_asked);
    }
    let status = caller.tenant.status;
    // A suspended tenant's systems are built for live, and would take a sandbox payment for a real one.
    let could_mislead = route.money.is_some() && status == ProductionStatus::Suspended;
    match caller.kind {
        Kind::User | Kind::Agent if route.unapproved_live == UnapprovedLive::Downgrade && !could_mislead => {
            Ok(Standing { environment: Environment::Test, live_blocked: true })
        }
        Kind::ApiKey if route.own_rules().is_some_and(|rules| rules.before_approval) => Ok(as_asked),
        _ => Err(Refusal::LiveGate(status)),
    }
}

fn kind_allowed(route: &Route, caller: &Caller) -> Result<(), Refusal> {
    if let Access::Kinds(kinds) = &route.access
        && !kinds.contains(&caller.kind)
    {
        return Err(only(kinds.iter().copied()));
    }
    match route.own_rules().zip(caller.role) {
        Some((rules, _)) if rules.signup => Err(Refusal::forbidden("Only a user of no organization may create one")),
        Some((rules, role)) if role < rules.role => {
            Err(only(Role::ALL.iter().rev().copied().filter(|r| *r >= rules.role)))
        }
        _ => Ok(()),
    }
}

fn only(who: impl Iterator<Item = impl Keyword>) -> Refusal {
    Refusal::forbidden(format!(
        "Only these may use this route: {}",
        who.map(Keyword::as_str).collect::<Vec<_>>().join(", ")
    ))
}

fn scope(route: &Route, caller: &Caller) -> Result<(), Refusal> {
    match &route.scope {
        Some(required) if !caller.scopes.covers(required) => {
            Err(Refusal::InsufficientScope { required: required.clone(), granted: caller.scopes.clone() })
        }
        _ => Ok(()),
    }
}
