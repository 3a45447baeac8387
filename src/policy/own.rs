//! Who may call the endpoints that the gateway serves itself. They pass through the same gate as proxied routes.

use super::{Access, Destination, Mode, OwnRules, Pattern, Route, RouteRules, UnapprovedLive, yaml::FromText};
use crate::domain::{
    Keyword, Kind,
    Kind::{Agent, ApiKey, ScannerKey, User},
    Role,
    Role::{Admin, Member, Owner, Viewer},
};

const PUBLIC: &[Kind] = &[];
const USERS: &[Kind] = &[User];
const MANAGERS: &[Kind] = &[ApiKey, User];

const SIGNUP: &str = "POST /v1/tenants";
const STATUS: &str = "GET /v1/tenants/production-status";
const ACCEPT: &str = "POST /v1/tenants/invitations/accept";
const DECLARE: &str = "POST /v1/tenants/declare-production";

/// The match, the kinds allowed, the scope that a key needs, and the role that a user needs.
type Endpoint = (&'static str, &'static [Kind], Option<&'static str>, Role);

/// No policy may have a route with one of these matches.
const RESERVED: &[Endpoint] = &[
    ("GET /health", PUBLIC, None, Viewer),
    ("GET /openapi.json", PUBLIC, None, Viewer),
    ("GET /console", PUBLIC, None, Viewer),
    ("GET /console/{*file}", PUBLIC, None, Viewer),
    ("GET /v1/context/whoami", Kind::ALL, None, Viewer),
    (SIGNUP, USERS, None, Viewer),
    (DECLARE, USERS, None, Owner),
    (STATUS, MANAGERS, None, Viewer),
    ("GET /v1/tenants/spend", MANAGERS, Some("tenants:read"), Viewer),
    ("GET /v1/api-keys", MANAGERS, Some("api-keys:read"), Viewer),
    ("GET /v1/api-keys/{id}", MANAGERS, Some("api-keys:read"), Viewer),
    ("POST /v1/api-keys", MANAGERS, Some("api-keys:write"), Member),
    ("DELETE /v1/api-keys/{id}", MANAGERS, Some("api-keys:write"), Member),
    ("POST /v1/api-keys/{id}/rotate", MANAGERS, Some("api-keys:write"), Member),
    ("GET /v1/scanner/keys", USERS, None, Viewer),
    ("GET /v1/scanner/keys/{id}", USERS, None, Viewer),
    ("POST /v1/scanner/keys", USERS, None, Member),
    ("DELETE /v1/scanner/keys/{id}", USERS, None, Member),
    ("POST /v1/scanner/keys/{id}/rotate", USERS, None, Member),
    ("GET /v1/scanner/credits/balance", &[ScannerKey, User], Some("read"), Viewer),
    ("GET /v1/scanner/credits/ledger", &[ScannerKey, User], Some("read"), Viewer),
    ("GET /v1/agent-tokens", MANAGERS, Some("agent-tokens:read"), Viewer),
    ("GET /v1/agent-tokens/{id}", MANAGERS, Some("agent-tokens:read"), Viewer),
    ("POST /v1/agent-tokens", MANAGERS, Some("agent-tokens:write"), Member),
    ("DELETE /v1/agent-tokens/{id}", MANAGERS, Some("agent-tokens:write"), Member),
    ("POST /v1/agent-tokens/{id}/rotate", MANAGERS, Some("agent-tokens:write"), Member),
    ("GET /v1/portal-tokens", MANAGERS, Some("portal-tokens:read"), Viewer),
    ("POST /v1/portal-tokens", MANAGERS, Some("portal-tokens:write"), Member),
    ("DELETE /v1/portal-tokens/{id}", MANAGERS, Some("portal-tokens:write"), Member),
    ("POST /v1/auth/scopes/request", &[Agent], None, Viewer),
    ("GET /v1/auth/scopes/{id}", &[Agent], None, Viewer),
    ("GET /v1/organization/scopes", MANAGERS, Some("grants:read"), Viewer),
    ("POST /v1/organization/scopes", MANAGERS, Some("grants:write"), Admin),
    ("POST /v1/organization/scopes/{id}/decide", MANAGERS, Some("grants:write"), Admin),
    ("DELETE /v1/organization/scopes/{id}", MANAGERS, Some("grants:write"), Admin),
    ("GET /v1/notifications", USERS, None, Viewer),
    ("POST /v1/notifications/{id}/read", USERS, None, Viewer),
    ("GET /v1/audit-events", MANAGERS, Some("audit-events:read"), Viewer),
];

/// A policy that is older than one of these may have a route with the same match, and that route wins.
const REPLACEABLE: &[Endpoint] = &[
    ("GET /v1/api-keys/scopes", MANAGERS, Some("api-keys:read"), Viewer),
    ("PATCH /v1/api-keys/{id}", MANAGERS, Some("api-keys:write"), Member),
    ("GET /v1/scanner/keys/scopes", USERS, None, Viewer),
    ("GET /v1/agent-tokens/scopes", MANAGERS, Some("agent-tokens:read"), Viewer),
    ("PATCH /v1/agent-tokens/{id}", MANAGERS, Some("agent-tokens:write"), Member),
    ("GET /v1/tenants/payments", MANAGERS, Some("payments:read"), Viewer),
    ("GET /v1/tenants/freeze", USERS, None, Admin),
    ("PUT /v1/tenants/freeze", USERS, None, Admin),
    ("DELETE /v1/tenants/freeze", USERS, None, Admin),
    ("GET /v1/tenants/ceiling-requests", USERS, None, Admin),
    ("POST /v1/tenants/ceiling-requests", USERS, None, Admin),
    ("GET /v1/tenants/members", USERS, None, Viewer),
    ("PATCH /v1/tenants/members/{id}", USERS, None, Admin),
    ("DELETE /v1/tenants/members/{id}", USERS, None, Admin),
    ("GET /v1/tenants/invitations", USERS, None, Admin),
    ("POST /v1/tenants/invitations", USERS, None, Admin),
    ("DELETE /v1/tenants/invitations/{id}", USERS, None, Admin),
    (ACCEPT, USERS, None, Viewer),
];

/// The endpoints at and under these paths belong to neither environment, so they work in any production status.
const IN_ANY_STATUS: [&str; 4] =
    ["/v1/tenants/freeze", "/v1/tenants/ceiling-requests", "/v1/tenants/members", "/v1/tenants/invitations"];

impl Route {
    /// Whether a signed-in user of no tenant may call it. `signup` is the deployment's setting.
    pub(crate) fn takes_newcomers(&self, signup: bool) -> bool {
        self.own_rules().is_some_and(|rules| (rules.signup && signup) || &*self.label == ACCEPT)
    }
}

pub(super) fn is_replaceable(own: &Route) -> bool {
    REPLACEABLE.iter().any(|(text, ..)| **text == *own.label)
}

pub fn routes(unapproved_live: UnapprovedLive) -> impl Iterator<Item = Route> {
    RESERVED.iter().chain(REPLACEABLE).filter_map(move |&(text, kinds, scope, role)| {
        let before_approval = [STATUS, DECLARE].contains(&text) || IN_ANY_STATUS.iter().any(|path| text.contains(path));
        let rules = OwnRules { role, before_approval, signup: text == SIGNUP };
        let unapproved_live = if rules.before_approval { UnapprovedLive::Downgrade } else { unapproved_live };
        let scope = scope.map(str::to_owned);
        Some(Route { scope, unapproved_live, ..route(Pattern::from_text(text).ok()?, kinds, rules) })
    })
}

/// Keys are exchanged for access tokens there. JWTs and portal tokens are short-lived already.
pub(super) fn token_endpoint(pattern: Pattern) -> RouteRules {
    let rules = OwnRules { role: Viewer, before_approval: false, signup: false };
    RouteRules { issues_tokens: true, ..RouteRules::plain(route(pattern, &[ApiKey, ScannerKey, Agent], rules)) }
}

fn route(pattern: Pattern, kinds: &[Kind], rules: OwnRules) -> Route {
    Route {
        label: pattern.to_string().into(),
        pattern,
        source: "the gateway".to_owned(),
        destination: Destination::Gateway(rules),
        access: if kinds.is_empty() { Access::Public } else { Access::Kinds(kinds.to_vec()) },
        scope: None,
        money: None,
        credits: None,
        exclusive: None,
        customer: None,
        rate_limit: None,
        mode: Mode::Enforce,
        unapproved_live: UnapprovedLive::Downgrade,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_endpoint_has_a_valid_pattern() {
        assert_eq!(routes(UnapprovedLive::Downgrade).count(), RESERVED.len() + REPLACEABLE.len());
    }
}
