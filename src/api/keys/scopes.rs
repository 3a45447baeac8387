//! The scopes that are of use to a kind of key, and what to say of one that is not.

use std::collections::BTreeSet;

use axum::{Extension, Json};
use serde::Serialize;
use utoipa::ToSchema;

use crate::{
    api::call::TenantCall,
    domain::{Kind, Scopes, suggestion},
    policy::{Policy, UnapprovedLive, own_routes},
};

#[derive(Serialize, ToSchema)]
pub struct UsableScopes {
    scopes: Vec<String>,
}

/// List the scopes that one key can use
#[utoipa::path(get, path = "/scopes", tag = "Keys",
    responses((status = 200, description = "The scopes, in alphabetical order", body = UsableScopes)))]
pub async fn usable_scopes(call: TenantCall, Extension(kind): Extension<Kind>) -> Json<UsableScopes> {
    Json(UsableScopes { scopes: usable(&call.services.policy.get(), kind).into_iter().collect() })
}

/// An API key also needs the scopes that it hands out to agents and portal tokens.
fn usable(policy: &Policy, kind: Kind) -> BTreeSet<String> {
    let holders: &[Kind] = if kind == Kind::ApiKey { &[Kind::ApiKey, Kind::Agent, Kind::PortalToken] } else { &[kind] };
    let own: Vec<_> = own_routes(UnapprovedLive::Downgrade).collect();
    let proxied = policy.rules.iter().filter(|rules| rules.enabled).map(|rules| &*rules.route);
    let open = proxied.chain(&own).filter(|route| holders.iter().any(|kind| route.allows(*kind)));
    open.filter_map(|route| route.scope.clone()).collect()
}

/// Such a key is still minted, since the route may be about to be added.
pub fn warnings(policy: &Policy, kind: Kind, asked: &Scopes) -> Vec<String> {
    let usable = usable(policy, kind);
    let is_of_use = |scope: &str| {
        let held = Scopes::of([scope]);
        scope == "*" || usable.iter().any(|needed| held.covers(needed))
    };
    let warning = |scope: &str| {
        let hint = suggestion(scope, usable.iter().map(String::as_str));
        format!("No route that takes this kind of key has the scope `{scope}`{hint}")
    };
    asked.iter().filter(|scope| !is_of_use(scope)).map(warning).collect()
}
