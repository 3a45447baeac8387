//! Which endpoints each listener has. A tenant's handlers serve the operator too, under the tenant's path.

use std::sync::Arc;

use axum::{
    Router,
    middleware::{from_fn_with_state, map_response},
    response::Response,
};
use http::{HeaderValue, header};

use super::{
    Routes, Services, audit, credits, grants, holds, keys, members, notifications, openapi, operator, portal, process,
    production, spend, tenants, whoami,
};
use crate::{console, domain::Refusal};

/// The public listener's own endpoints. Only requests that passed the gate reach it.
pub fn public_router(services: &Arc<Services>) -> Router {
    let v1 = for_both()
        .merge(whoami::routes())
        .merge(tenants::signup_routes())
        .merge(production::tenant_routes())
        .nest("/tenants", spend::routes())
        .merge(portal::routes())
        .merge(grants::routes())
        .merge(notifications::routes());
    let (api, document) = process::public_routes().nest("/v1", v1).split_for_parts();
    let api = api.merge(openapi::route(document, "Tollgate"));
    finish(api, services, console::tenant_routes(&services.config.file.console))
}

/// Everything on the admin listener.
pub fn admin_router(services: &Arc<Services>) -> Router {
    let of_tenant = for_both()
        .merge(tenants::tenant_routes())
        .merge(production::operator_routes())
        .merge(members::routes())
        .merge(spend::routes())
        .merge(credits::operator_routes())
        .merge(keys::operator_routes())
        .merge(holds::tenant_routes());
    let v1 = tenants::collection_routes()
        .merge(holds::fleet_routes())
        .merge(process::reload_routes())
        .nest("/tenants/{tenant}", of_tenant);
    let guard = from_fn_with_state(Arc::clone(services), operator::authenticate);
    let (api, document) = process::probe_routes().nest("/admin/v1", v1.layer(guard.clone())).split_for_parts();
    let api = api.merge(openapi::route(document, "Tollgate admin API").layer(guard));
    finish(api, services, console::reviewer_routes())
}

fn for_both() -> Routes {
    keys::routes().merge(credits::routes()).merge(audit::routes())
}

fn finish(api: Router<Arc<Services>>, services: &Arc<Services>, console: Router) -> Router {
    let no_route = async || Refusal::NotFound("route");
    api.layer(map_response(never_cached))
        .with_state(Arc::clone(services))
        .merge(console)
        .method_not_allowed_fallback(no_route)
        .fallback(no_route)
}

/// Some answers hold a secret, and all of them go stale at the next change.
async fn never_cached(mut response: Response) -> Response {
    response.headers_mut().insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response
}

#[cfg(test)]
mod tests {
    use axum::body::{Body, to_bytes};
    use http::{Method, Request};
    use serde_json::Value;
    use tower::ServiceExt;

    use super::*;
    use crate::{
        config,
        policy::{RequestPath, UnapprovedLive, own_routes},
        store,
    };

    fn services() -> Arc<Services> {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("tollgate.yaml");
        let admin = "admin: {tokens: {ops: a-token-that-is-long-enough}}";
        std::fs::write(&file, format!("{admin}\nupstreams: {{}}\npolicies: [policy.yaml]")).unwrap();
        std::fs::write(folder.path().join("policy.yaml"), "routes: []").unwrap();
        Services::new(config::load(&file).unwrap(), store::in_memory().unwrap())
    }

    /// Each operation's method, and its path with something for every parameter.
    async fn operations(router: &Router) -> Vec<(Method, String)> {
        let request = Request::get("/openapi.json").header("authorization", "Bearer a-token-that-is-long-enough");
        let answer = router.clone().oneshot(request.body(Body::empty()).unwrap()).await.unwrap();
        let document: Value = serde_json::from_slice(&to_bytes(answer.into_body(), 1 << 20).await.unwrap()).unwrap();
        let mut operations = Vec::new();
        for (path, item) in document["paths"].as_object().unwrap() {
            let methods = item.as_object().unwrap().keys().map(|method| method.to_uppercase().parse().unwrap());
            operations.extend(methods.map(|method| (method, path.replace(['{', '}'], ""))));
        }
        assert!(operations.len() > 30, "{operations:?}");
        operations
    }

    #[tokio::test]
    async fn the_gate_has_rules_for_every_public_endpoint() {
        let services = services();
        let policy = services.policy.get();
        for (method, path) in operations(&public_router(&services)).await {
            let route = policy.route(&method, &RequestPath::parse(&path).unwrap());
            assert!(route.is_ok_and(|route| route.own_rules().is_some()), "{method} {path}");
        }
    }

    #[tokio::test]
    async fn the_document_describes_every_endpoint_that_the_gate_knows() {
        let described = operations(&public_router(&services())).await;
        let described: Vec<_> = described.iter().map(|(method, path)| format!("{method} {path}")).collect();
        for route in own_routes(UnapprovedLive::Downgrade) {
            let is_page = route.label.contains("/console") || route.label.ends_with("/openapi.json");
            assert!(is_page || described.contains(&route.label.replace(['{', '}'], "")), "{}", route.label);
        }
    }

    #[tokio::test]
    async fn no_handler_runs_for_a_caller_that_nobody_let_in() {
        let services = services();
        for router in [public_router(&services), admin_router(&services)] {
            for (method, path) in operations(&router).await {
                let request = Request::builder().method(&method).uri(&path).body(Body::empty()).unwrap();
                let expected = if ["/health", "/ready", "/metrics"].contains(&path.as_str()) { 200 } else { 401 };
                assert_eq!(router.clone().oneshot(request).await.unwrap().status(), expected, "{method} {path}");
            }
        }
    }
}
