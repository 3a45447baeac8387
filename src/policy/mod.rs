//! Policies: YAML into checked types, the route table, and reading amounts. Pure: no I/O and no clock.

pub mod amount;
pub mod case;
mod check_ceilings;
mod check_money;
mod check_route;
mod condition;
mod cors;
mod customer;
mod faults;
pub mod file;
pub(crate) mod header;
mod idempotency;
mod merge;
mod own;
pub mod path;
mod pattern;
mod payees;
mod reconcile;
mod reference;
mod route;
mod rules;
mod table;
mod template;
pub mod text;
pub mod yaml;

use std::{collections::BTreeMap, sync::Arc};

use http::{HeaderName, Method};

pub use check_route::UpstreamFacts;
pub(crate) use condition::Condition;
pub use cors::Cors;
pub use customer::{AnswerCheck, CustomerBinding};
pub(crate) use idempotency::{IdempotencyRule, KeyFormat};
pub use merge::compile;
pub use own::routes as own_routes;
pub use path::RequestPath;
pub use pattern::{Pattern, encode};
pub(crate) use payees::read_payees;
pub(crate) use reconcile::Reconcile;
pub(crate) use reference::{Filler, Reference};
pub use route::{Access, Destination, Mode, OwnRules, Route, UnapprovedLive};
pub(crate) use rules::{HeaderSource, RouteRules};
pub use template::Template;

use crate::domain::{Ceiling, Ceilings, Kind, Rate, Refusal, Scopes, Tenant};

/// All the policy files, merged and checked.
#[derive(Debug)]
pub struct Policy {
    pub ceilings: Ceilings,
    pub currencies: amount::Currencies,
    pub tenant_rate: Option<Rate>,
    pub anonymous_rate: Option<Rate>,
    pub portal_scopes: Scopes,
    pub starting_credits: u32,
    pub scanner_keys_exempt: bool,
    pub cors: Cors,
    /// The proxied routes, in the order written.
    pub routes: Vec<Arc<Route>>,
    /// One for each of `routes`.
    pub(crate) rules: Vec<Arc<RouteRules>>,
    /// What is allowed in the files, but is likely not meant.
    pub(crate) warnings: Vec<String>,
    /// The headers that some route reads a payment from, each with that route's upstream.
    payment_headers: Vec<(String, HeaderName)>,
    rates: BTreeMap<Kind, Rate>,
    own: table::RouteTable,
    proxied: table::RouteTable,
    replacements: Vec<Replacement>,
}

/// A policy's route that wins over one of the gateway's own endpoints.
#[derive(Debug)]
struct Replacement {
    own: Arc<RouteRules>,
    by: Arc<RouteRules>,
}

impl Policy {
    /// The route for a request. The gateway's own endpoints come before any policy's, unless it replaces them.
    pub fn route(&self, method: &Method, path: &RequestPath) -> Result<&Arc<Route>, Refusal> {
        match self.find(method, path)? {
            rules if rules.enabled => Ok(&rules.route),
            _ => Err(Refusal::NotFound("route")),
        }
    }

    /// The route that wins the match, enabled or not.
    pub(crate) fn find(&self, method: &Method, path: &RequestPath) -> Result<&Arc<RouteRules>, Refusal> {
        let proxied = |path: &RequestPath| self.proxied.find(method, &path.segments);
        let is_replaced = |own: &Arc<RouteRules>| {
            let mut replacements = self.replacements.iter().filter(|replacement| Arc::ptr_eq(&replacement.own, own));
            replacements.any(|replacement| proxied(path).is_some_and(|route| Arc::ptr_eq(route, &replacement.by)))
        };
        let found = self.own.find(method, &path.segments).filter(|own| !is_replaced(own)).or_else(|| proxied(path));
        let found = found.ok_or(Refusal::NotFound("route"))?;
        // Some backends route `/transfers.json` as `/transfers`, which would slip past its ceiling.
        if let Some(hidden) = path.without_suffix().and_then(|shorter| proxied(&shorter))
            && hidden.is_restricted()
            && !Arc::ptr_eq(hidden, found)
            && (hidden.has_bans() || !found.route.has_cost())
            // A route that spells out its suffix is an exception to a disabled catch-all.
            && (hidden.enabled || hidden.route.pattern.ends_in_literal() || !found.route.pattern.ends_in_literal())
        {
            return Err(Refusal::invalid("path", format!("could be read as {}", hidden.route.label)));
        }
        Ok(found)
    }

    pub(crate) fn rules_of(&self, route: &Route) -> Option<&RouteRules> {
        self.rules.iter().map(|rules| &**rules).find(|rules| std::ptr::eq(&*rules.route, route))
    }

    pub(crate) fn is_enabled(&self, route: &Route) -> bool {
        self.rules_of(route).is_some_and(|rules| rules.enabled)
    }

    /// Every path that a route reads from the request's body.
    pub(crate) fn request_paths(&self, route: &Route) -> Vec<amount::ReadPath<'_>> {
        match self.rules_of(route) {
            Some(rules) if rules.money.source.is_none() => {
                rules.request_paths(rules.idempotency.as_ref().and_then(|rule| rule.body.as_deref()))
            }
            _ => Vec::new(),
        }
    }

    pub(crate) fn payment_headers(&self, upstream: &str) -> impl Iterator<Item = &HeaderName> {
        self.payment_headers.iter().filter(move |(name, _)| name == upstream).map(|(_, header)| header)
    }

    /// Has the gateway answer `POST` on this path itself, with access tokens.
    pub(crate) fn add_token_endpoint(&mut self, pattern: Pattern) -> Result<(), String> {
        let rules = Arc::new(own::token_endpoint(pattern));
        let is_same = |other: &&Arc<RouteRules>| {
            other.enabled
                && other.route.pattern.methods.contains(&Method::POST)
                && other.route.pattern.pieces == rules.route.pattern.pieces
        };
        if let Some(other) = self.rules.iter().find(is_same) {
            return Err(format!("would hide the route {} in {}", other.route.label, other.route.source));
        }
        match self.own.insert(&rules) {
            Err(own) if !own.issues_tokens => Err(format!("is the gateway's own endpoint {}", own.route.label)),
            _ => Ok(()),
        }
    }

    pub fn rate(&self, kind: Kind) -> Rate {
        self.rates.get(&kind).copied().unwrap_or(kind.default_rate())
    }

    pub fn ceiling(&self, tenant: &Tenant) -> Ceiling {
        Ceiling::new(self.ceilings, tenant.ceiling)
    }

    /// Whether a live credential of this kind works for, and may be minted by, this tenant.
    pub fn may_be_live(&self, kind: Kind, tenant: &Tenant) -> bool {
        tenant.is_approved() || (kind == Kind::ScannerKey && self.scanner_keys_exempt)
    }

    /// Money routes whose ceilings are counted but not enforced.
    pub fn shadowed_ceilings(&self) -> impl Iterator<Item = &Arc<Route>> {
        let enabled = self.rules.iter().filter(|rules| rules.enabled).map(|rules| &rules.route);
        enabled.filter(|route| route.mode == Mode::Shadow && route.money.is_some())
    }
}
