//! How tenants, and test and live, stay apart at the upstream.

use super::*;

fn payments(settings: Value) -> Value {
    json!({"upstreams": {"payments": settings}})
}

/// A streamed request and a held one, which reach the upstream by different code.
fn both_ways(key: &Client) -> [Call; 2] {
    [key.post("/v1/accounts").json(json!({})), pay(key, 1)]
}

async fn each_environment_gets_its_own_credential_and_few_caller_headers(store: Store) {
    let upstream = Upstream::start().await;
    let target =
        |secret: &str| json!({"headers": {"Authorization": format!("Bearer {secret}"), "X-Org": "{tenant.id}"}});
    let settings = json!({"forward_headers": ["Api-Version"], "test": target("for-test"), "live": target("${LIVE}")});
    let gateway = setup(&store, &upstream).config(payments(settings)).env("LIVE", "for-live").start().await;
    let tenant = gateway.approved_tenant().await;
    let passed = ["api-version", "accept-language", "user-agent", "if-match", "traceparent"];
    let dropped = ["cookie", "stripe-account", "x_org", "proxy-authorization"];

    for environment in ["test", "live"] {
        for call in both_ways(&tenant.api_key(environment).await.client) {
            let names = passed.iter().chain(&dropped).chain(&["x-org"]);
            names.fold(call, |call, name| call.header(name, "callers")).await.expect(200);

            let seen = upstream.last();
            assert_eq!(seen.target, environment);
            assert_eq!(seen.header("authorization").unwrap(), format!("Bearer for-{environment}"));
            assert_eq!(seen.header("x-org").unwrap(), tenant.id);
            assert_eq!(passed.map(|name| seen.header(name)), [Some("callers"); 5]);
            assert_eq!(dropped.map(|name| seen.header(name)), [None; 4]);
        }
    }
}

async fn a_tenant_without_the_attribute_its_upstream_needs_is_refused(store: Store) {
    let upstream = Upstream::start().await;
    let settings = json!({"test": {"headers": {"X-Org": "org/{tenant.attributes.org}"}}});
    let gateway = setup(&store, &upstream).config(payments(settings)).start().await;
    let tenant = gateway.tenant().await;
    let key = tenant.api_key("test").await;

    for call in both_ways(&key) {
        call.header("x-org", "org/other").await.refused(403, "FORBIDDEN");
    }
    assert_eq!(upstream.count(), 0);

    tenant.admin("PATCH", "").json(json!({"attributes": {"org": "a\r\nX-Admin: 1"}})).await.expect(400);
    tenant.admin("PATCH", "").json(json!({"attributes": {"org": "acct-7431"}})).await.expect(200);
    key.get("/v1/accounts").await.expect(200);
    assert_eq!(upstream.last().header("x-org"), Some("org/acct-7431"));
    for path in [WHOAMI, "/v1/tenants/production-status", "/v1/audit-events"] {
        assert!(!tenant.owner.get(path).await.text().contains("acct-7431"), "{path} shows an attribute");
    }
}

async fn only_forwarded_tenancy_passes_the_callers_credential_and_idempotency_key(store: Store) {
    let upstream = Upstream::start().await;
    for (tenancy, untouched) in [("forwarded", true), ("header", false), ("shared", false)] {
        let gateway = setup(&store, &upstream).config(payments(json!({"tenancy": tenancy}))).start().await;
        let key = gateway.tenant().await.api_key("test").await;

        for call in both_ways(&key) {
            call.header("idempotency-key", "order-1").header("x-custom", "kept").await.expect(200);

            let seen = upstream.last();
            assert_eq!(seen.header("authorization"), untouched.then_some(&*format!("Bearer {}", key.token())));
            assert_eq!(seen.header("idempotency-key").unwrap() == "order-1", untouched, "{tenancy}");
            assert_eq!(seen.header("x-custom"), Some("kept"));
        }
    }
}

async fn an_idempotency_key_is_unique_per_tenant_and_environment(store: Store) {
    let (gateway, upstream) = deploy(&store).await;
    let (ours, theirs) = (gateway.approved_tenant().await, gateway.tenant().await);
    let keys = [
        ours.api_key("test").await,
        ours.api_key("test").await,
        ours.api_key("live").await,
        theirs.api_key("test").await,
    ];

    for name in ["idempotency-key", "x-idempotency-key"] {
        let mut sent = Vec::new();
        for key in &keys {
            key.post("/v1/accounts").header(name, "order-1").await.expect(200);
            let seen = upstream.last();
            sent.push(seen.header(name).or(seen.header("idempotency-key")).unwrap().to_owned());
        }
        assert!(sent[0] == sent[1] && sent[0] != sent[2] && sent[0] != sent[3], "{name}: {sent:?}");
    }
}

async fn one_target_for_both_is_told_the_environment(store: Store) {
    let upstream = Upstream::start().await;
    let settings = json!({"test": null, "live": null, "both": {"url": upstream.live_url()}});
    let gateway = setup(&store, &upstream).config(payments(settings)).start().await;
    let tenant = gateway.approved_tenant().await;

    for (environment, claimed) in [("test", "live"), ("live", "test")] {
        for call in both_ways(&tenant.api_key(environment).await.client) {
            call.header("x-environment", claimed).await.expect(200);
            assert_eq!(upstream.last().header("x-environment"), Some(environment));
        }
    }
    gateway.anonymous().get("/public/a").header("x-environment", "live").await.expect(200);
    assert_ne!(upstream.last().header("x-environment"), Some("live"));
}

async fn an_environment_without_a_target_does_not_borrow_the_other(store: Store) {
    let upstream = Upstream::start().await;
    let gateway = setup(&store, &upstream).config(payments(json!({"live": null}))).start().await;
    let tenant = gateway.approved_tenant().await;

    for call in both_ways(&tenant.api_key("live").await.client) {
        let reply = call.await;
        reply.refused(503, "UNAVAILABLE");
        assert!(reply.header("retry-after").is_some());
    }
    assert_eq!((upstream.count(), tenant.spent_today().await.as_str()), (0, "0"));
}

async fn a_session_opened_with_the_operators_credential_stays_behind(store: Store) {
    let upstream = Upstream::start().await;
    upstream.answer(|_| Answer::ok().header("set-cookie", "session=1"));
    let settings = json!({"live": {"headers": {"Authorization": "Bearer the-operators"}}});
    let gateway = setup(&store, &upstream).config(payments(settings)).start().await;
    let tenant = gateway.approved_tenant().await;

    for (environment, cookie) in [("test", Some("session=1")), ("live", None)] {
        for call in both_ways(&tenant.api_key(environment).await.client) {
            let reply = call.await;
            assert_eq!((reply.status, reply.header("set-cookie")), (200, cookie));
        }
    }
}

on_both_stores!(
    each_environment_gets_its_own_credential_and_few_caller_headers,
    a_tenant_without_the_attribute_its_upstream_needs_is_refused,
    only_forwarded_tenancy_passes_the_callers_credential_and_idempotency_key,
    an_idempotency_key_is_unique_per_tenant_and_environment,
    one_target_for_both_is_told_the_environment,
    an_environment_without_a_target_does_not_borrow_the_other,
    a_session_opened_with_the_operators_credential_stays_behind,
);
