//! The routers without the proxy in front, for what a black-box test cannot arrange.

use std::sync::Arc;

use axum::{
    Router,
    body::{Body, to_bytes},
};
use http::{Method, Request};
use serde_json::{Value, json};
use tower::ServiceExt;

use super::{Services, Visitor, admin_router, public_router};
use crate::{
    config,
    domain::{Identity, Member, Role},
    gate::{self, Caller},
    policy::{RequestPath, UnapprovedLive, own_routes},
    store::{self, Table},
    system,
};

const TOKEN: &str = "a-token-that-is-long-enough";

async fn send(router: &Router, call: &str, body: Value, visitor: Option<Visitor>) -> (u16, Value) {
    let (method, path) = call.split_once(' ').unwrap();
    let request = Request::builder().method(method).uri(path).header("content-type", "application/json");
    let request = match visitor {
        Some(visitor) => request.extension(visitor),
        None => request.header("authorization", format!("Bearer {TOKEN}")),
    };
    let answer = router.clone().oneshot(request.body(Body::from(body.to_string())).unwrap()).await.unwrap();
    (answer.status().as_u16(), serde_json::from_slice(&to_bytes(answer.into_body(), 1 << 20).await.unwrap()).unwrap())
}

fn services() -> Arc<Services> {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("tollgate.yaml");
    let admin = format!("admin: {{tokens: {{ops: {TOKEN}}}}}");
    std::fs::write(&file, format!("{admin}\nupstreams: {{}}\npolicies: [policy.yaml]")).unwrap();
    std::fs::write(folder.path().join("policy.yaml"), "routes: []").unwrap();
    Services::new(config::load(&file).unwrap(), store::in_memory().unwrap())
}

/// Each operation's method, and its path with something for every parameter.
async fn operations(router: &Router) -> Vec<(Method, String)> {
    let (_, document) = send(router, "GET /openapi.json", json!({}), None).await;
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

/// What the gate gives the live key `key`, or else the user `ann`, for minting an agent token in live.
async fn permit(services: &Services, key: Option<&str>) -> Visitor {
    let db = &services.ledger.db;
    let (tenant, epoch) = db.tenant("shop").await.unwrap().unwrap();
    let caller = match key {
        Some(id) => {
            let held = db.get("shop", Table::ApiKey.key(id)).await.unwrap().unwrap();
            Caller::of_credential(tenant.into(), epoch, held.value, None)
        }
        None => {
            let member = db.get("shop", Table::Member.key(Member::key("", "ann"))).await.unwrap().unwrap();
            let identity = Identity { subject: "ann".to_owned(), ..Identity::default() };
            Caller::of_user(tenant.into(), epoch, identity.into(), Role::Owner, Some(member.value))
        }
    };
    let (policy, path) = (services.policy.get(), RequestPath::parse("/v1/agent-tokens").unwrap());
    let route = policy.route(&Method::POST, &path).unwrap();
    let request = gate::Request { route, path: &path, query: "", environment: Some("live") };
    Visitor::Permitted(gate::decide(&policy, &request, &Arc::new(caller), system::now()).unwrap())
}

#[tokio::test]
async fn a_permit_whose_grounds_have_gone_changes_nothing() {
    for (by_key, meanwhile, body, status) in [
        (true, "PATCH {tenant}", json!({"name": "Renamed"}), 201),
        (false, "PATCH {tenant}", json!({"name": "Renamed"}), 201),
        (true, "DELETE {tenant}/api-keys/{key}", json!({}), 401),
        (true, "POST {tenant}/api-keys/{key}/rotate", json!({"grace_seconds": 60}), 401),
        (true, "POST {tenant}/suspend", json!({}), 403),
        (false, "PATCH {tenant}", json!({"active": false}), 403),
        (false, "PUT {tenant}/members/ann", json!({"role": "member"}), 403),
        (false, "DELETE {tenant}/members/ann", json!({}), 403),
    ] {
        let services = services();
        let admin = admin_router(&services);
        let operate = async |call: &str, body| {
            let (status, answer) = send(&admin, &call.replace("{tenant}", "/admin/v1/tenants/shop"), body, None).await;
            assert!(status < 300, "{call}: {answer}");
            answer
        };
        operate("POST /admin/v1/tenants", json!({"name": "Shop", "id": "shop", "owner": {"subject": "ann"}})).await;
        operate("POST {tenant}/declare", json!({"intended_use_case": "a".repeat(20), "accepted_terms": true})).await;
        operate("POST {tenant}/approve", json!({})).await;
        let key = operate("POST {tenant}/api-keys", json!({"environment": "live"})).await;
        let key = key["id"].as_str().unwrap();
        let visitor = permit(&services, by_key.then_some(key)).await;

        operate(&meanwhile.replace("{key}", key), body).await;
        let mint = json!({"environment": "live", "agent_id": "late"});
        let (answered, _) = send(&public_router(&services), "POST /v1/agent-tokens", mint, Some(visitor)).await;

        let minted = operate("GET {tenant}/agent-tokens", json!({})).await["data"].as_array().unwrap().len();
        assert_eq!((answered, minted), (status, usize::from(status == 201)), "{meanwhile}");
    }
}
