//! `mode: shadow` watches scopes, rates and ceilings, and loosens nothing else.

use crate::harness::*;

const POLICY: &str = r#"
mode: shadow
ceilings: {per_tx: 100, daily: 200, monthly: 2000}
routes:
  - {match: POST /v1/transfers, upstream: api, scope: "transfers:write", money: &money {amount: $.amount, currency: USD}}
  - {match: POST /v1/payouts, upstream: api, scope: "payouts:write", money: *money, mode: enforce}
  - {match: GET /v1/quotes, upstream: api, scope: "quotes:read", rate_limit: 2/hour}
  - {match: POST /v1/scans, upstream: api, scope: scan, money: none, credits: 1}
  - match: GET /v1/usage
    upstream: api
    allow: portal_token
    scope: usage:read
    customer: {query: customer_id}
    rate_limit: 2/hour
"#;

async fn start(store: &Store) -> (Upstream, Gateway, Tenant) {
    let upstream = Upstream::start().await;
    let gateway = Setup::new(store).upstream("api", &upstream).policy(POLICY).start().await;
    let tenant = gateway.approved_tenant().await;
    (upstream, gateway, tenant)
}

fn pay(caller: &Client, path: &str, amount: i64) -> Call {
    caller.post(path).json(json!({"amount": amount}))
}

async fn shadowed(gateway: &Gateway, reason: &str) -> f64 {
    gateway.metric("tollgate_shadow_refusals_total", &[("reason", reason)]).await
}

async fn a_payment_over_a_ceiling_passes_and_is_still_counted(store: Store) {
    let (upstream, gateway, tenant) = start(&store).await;
    let key = tenant.api_key("live").await;

    pay(&key, "/v1/transfers", 150).header("x-request-id", "too-large").await.expect(200);
    pay(&key, "/v1/transfers", 60).await.expect(200);

    assert_eq!((upstream.count(), tenant.spent_today().await.as_str()), (2, "210"));
    assert_eq!(shadowed(&gateway, "exceeds_tenant_beta_ceiling_per_tx").await, 1.0);
    assert_eq!(shadowed(&gateway, "exceeds_tenant_beta_ceiling_daily").await, 1.0);
    assert_eq!(gateway.metric("tollgate_refusals_total", &[]).await, 0.0);
    let line = gateway.process.line_with("exceeds_tenant_beta_ceiling_per_tx").await;
    assert!(line.contains("too-large"), "{line}");

    let refusal = pay(&key, "/v1/payouts", 1).await.refused(403, "LIMIT_EXCEEDED");
    assert_eq!(refusal["used"], 210, "an enforced route sees what a shadowed one spent");
}

async fn a_missing_scope_and_a_spent_rate_pass_and_are_counted(store: Store) {
    let (upstream, gateway, tenant) = start(&store).await;
    let key = tenant.owner.mint("/v1/api-keys", json!({"environment": "live", "scopes": ["other:read"]})).await;

    for _ in 0..5 {
        key.get("/v1/quotes").await.expect(200);
    }

    assert_eq!(upstream.count(), 5);
    assert_eq!(shadowed(&gateway, "insufficient_scope").await, 5.0);
    assert_eq!(shadowed(&gateway, "rate_limited").await, 3.0);
    pay(&key, "/v1/payouts", 1).await.refused(403, "INSUFFICIENT_SCOPE");
    key.get("/v1/api-keys").await.refused(403, "INSUFFICIENT_SCOPE");
}

async fn everything_else_is_still_enforced(store: Store) {
    let (upstream, gateway, tenant) = start(&store).await;
    let (key, agent) = (tenant.api_key("live").await, tenant.agent("buyer", "live").await);
    let (viewer, scanner) = (tenant.member("viewer").await, tenant.scanner_key("test").await);

    pay(&gateway.anonymous(), "/v1/transfers", 1).await.refused(401, "UNAUTHORIZED");
    pay(&gateway.client("pk_live_unknown"), "/v1/transfers", 1).await.refused(401, "UNAUTHORIZED");
    pay(&scanner, "/v1/transfers", 1).await.refused(401, "UNAUTHORIZED");
    pay(&agent, "/v1/transfers", 1).await.refused(403, "SCOPE_REQUIRED");
    assert_eq!(pay(&viewer, "/v1/transfers", 1).header("x-environment", "live").await.status, 403);
    pay(&key, "/v1/transfers", -1).await.refused(400, "INVALID_REQUEST_FORMAT");
    key.post("/v1/scans").await.refused(402, "INSUFFICIENT_CREDITS");
    key.get("/v1/unlisted").await.refused(404, "NOT_FOUND");
    tenant.review("suspend").await;
    pay(&key, "/v1/transfers", 1).await.refused(403, "FORBIDDEN");

    assert_eq!(upstream.count(), 0);
}

async fn a_portal_token_is_never_shadowed(store: Store) {
    let (upstream, _gateway, tenant) = start(&store).await;
    let mint = |scope| tenant.owner.mint("/v1/portal-tokens", json!({"customer_reference": "c1", "scopes": [scope]}));

    mint("invoices:read").await.get("/v1/usage").await.refused(403, "INSUFFICIENT_SCOPE");
    mint("usage:read").await.get("/v1/usage?customer_id=c2").await.refused(403, "FORBIDDEN");
    let token = mint("usage:read").await;
    for status in [200, 200, 429] {
        token.get("/v1/usage").await.expect(status);
    }

    assert_eq!(upstream.count(), 2);
}

on_both_stores!(
    a_payment_over_a_ceiling_passes_and_is_still_counted,
    a_missing_scope_and_a_spent_rate_pass_and_are_counted,
    everything_else_is_still_enforced,
    a_portal_token_is_never_shadowed,
);

#[tokio::test]
async fn a_shadowed_ceiling_is_announced_by_check_at_start_up_and_by_a_metric() {
    let upstream = Upstream::start().await;
    let setup = Setup::new(&Store::sqlite()).upstream("api", &upstream).policy(POLICY);

    let checked = setup.run(&["check"]).await.succeeded();
    let warnings: Vec<_> = checked.stderr.lines().filter(|line| line.contains("shadow")).collect();
    assert!(matches!(warnings[..], [only] if only.contains("POST /v1/transfers")), "{checked:?}");

    let gateway = setup.start().await;
    assert!(gateway.process.line_with("shadow").await.contains("POST /v1/transfers"));
    assert_eq!(gateway.metric("tollgate_shadowed_ceiling_routes", &[]).await, 1.0);

    gateway.write("policies/1.yaml", &POLICY.replace("mode: shadow", "mode: enforce"));
    gateway.admin().post("/admin/v1/reload").await.expect(200);
    assert_eq!(gateway.metric("tollgate_shadowed_ceiling_routes", &[]).await, 0.0);
}
