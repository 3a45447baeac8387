//! Scanner keys and credits, under the shipped scanner policy.

use super::*;

const BALANCE: &str = "/v1/scanner/credits/balance";

async fn scanner_fleet(store: &Store) -> (Fleet, Upstream) {
    let upstream = Upstream::start().await;
    let setup = Setup::new(store).upstream("scanner", &upstream).shipped_policy("policies/scanner.yaml");
    (setup.config("upstreams: {scanner: {moves_money: false}}").start_fleet().await, upstream)
}

fn scan(caller: &Client) -> Call {
    caller.post("/v1/scanner/scan").json(json!({"domain": "example.com"}))
}

fn batch(caller: &Client, domains: usize) -> Call {
    caller.post("/v1/scanner/scan/batch").json(json!({"domains": vec!["example.com"; domains]}))
}

async fn balance(tenant: &Tenant) -> Value {
    tenant.owner.get(BALANCE).await.expect(200)["balance"].take()
}

async fn each_call_costs_what_the_policy_says(store: Store) {
    let (fleet, _upstream) = scanner_fleet(&store).await;
    let tenant = fleet[0].tenant().await;
    let key = tenant.scanner_key("test").await;

    for (call, remaining) in [
        (scan(&key), Some("99")),
        (batch(&key, 1), Some("98")),
        (batch(&key, 4), Some("96")),
        (batch(&key, 5), Some("93")),
        (key.post("/v1/scanner/tests").json(json!({})), Some("88")),
        (key.get("/v1/scanner/scans/1"), None),
        (scan(&tenant.owner), Some("87")),
    ] {
        let reply = call.await;
        assert_eq!((reply.status, reply.header("x-credits-remaining")), (200, remaining));
    }
    assert_fields(
        &key.get(BALANCE).await.expect(200),
        json!({"balance": 87, "grantedTotal": 100, "consumedTotal": 13}),
    );
}

async fn a_batch_cannot_hide_its_size(store: Store) {
    let (fleet, upstream) = scanner_fleet(&store).await;
    let key = fleet[0].tenant().await.scanner_key("test").await;
    let mut rows = Rows::default();

    for body in [
        r#"{"domains": ["a", "b", "c"], "domains": ["a"]}"#,
        r#"{"domains": ["a"], "Domains": ["a", "b", "c"]}"#,
        r#"{"domains": "a,b,c"}"#,
        "{}",
        "{",
    ] {
        rows.status(body, &key.post("/v1/scanner/scan/batch").body("application/json", body).await, 400);
    }
    assert_eq!(upstream.count(), 0);
}

async fn a_short_balance_is_a_402_until_an_operator_adds_credits(store: Store) {
    let (fleet, upstream) = scanner_fleet(&store).await;
    let tenant = fleet[0].tenant().await;
    let key = tenant.scanner_key("test").await;
    batch(&key, 194).header("x-request-id", "big-batch").await.expect(200);

    let refusal = batch(&key, 7).await.refused(402, "INSUFFICIENT_CREDITS");
    assert_fields(&refusal, json!({"error": "insufficient_credits", "balance": 3, "required": 4}));
    assert_eq!(upstream.count(), 1);
    tenant.add_credits(1).await;
    assert_eq!(batch(&key, 7).await.header("x-credits-remaining"), Some("0"));

    let ledger = key.list("/v1/scanner/credits/ledger?limit=3").await;
    assert_eq!(column(&ledger, "type"), ["debit", "grant", "debit", "grant"]);
    assert_eq!(ledger.iter().map(|entry| &entry["amount"]).collect::<Vec<_>>(), [-4, 1, -97, 100]);
    assert_eq!(ledger[2]["request_id"], "big-batch");
}

async fn only_a_successful_answer_keeps_its_credit(store: Store) {
    let (fleet, mut upstream) = scanner_fleet(&store).await;
    let tenant = fleet[0].tenant().await;
    let key = tenant.scanner_key("test").await;

    for (answer, status, left) in [
        (Answer::status(201), 201, 99),
        (Answer::status(303), 303, 98),
        (Answer::status(422), 422, 98),
        (Answer::status(408), 408, 98),
        (Answer::status(500), 500, 98),
        (Answer::hang_up(), 502, 98),
    ] {
        upstream.answer_next(answer);
        let reply = scan(&key).await;
        assert_eq!((reply.status, reply.header("x-credits-remaining")), (status, Some(&*left.to_string())));
        assert_eq!(balance(&tenant).await, left);
    }
    upstream.close().await;
    scan(&key).await.refused(502, "UPSTREAM_UNAVAILABLE");

    assert_fields(&key.get(BALANCE).await.expect(200), json!({"balance": 98, "grantedTotal": 100, "consumedTotal": 2}));
    let ledger = key.list("/v1/scanner/credits/ledger").await;
    assert_eq!(ledger.iter().map(|entry| entry["amount"].as_i64().unwrap()).sum::<i64>(), 98);
}

async fn a_repeated_scan_is_paid_for_once(store: Store) {
    let (fleet, upstream) = scanner_fleet(&store).await;
    let tenant = fleet[0].tenant().await;
    let key = tenant.scanner_key("test").await;

    scan(&key).header("idempotency-key", "scan-1").await.expect(200);
    let again = scan(&key.via(&fleet[1])).header("idempotency-key", "scan-1").await;

    assert_eq!((again.status, again.header("idempotent-replayed")), (200, Some("true")));
    assert_eq!((upstream.count(), balance(&tenant).await), (1, json!(99)));
}

async fn a_hundred_simultaneous_scans_on_ten_credits_pass_ten(store: Store) {
    let (fleet, upstream) = scanner_fleet(&store).await;
    let tenant = fleet[0].tenant().await;
    let fast = json!({"environment": "test", "rate_limit_per_min": 1000});
    let key = tenant.owner.key_from(tenant.admin("POST", "/scanner/keys").json(fast).await.expect(201));
    batch(&key, 180).await.expect(200);

    let replies = race((0..100).map(|n| scan(&key.via(&fleet[n])))).await;

    assert_eq!((count_of(200, &replies), count_of(402, &replies)), (10, 90));
    assert_eq!((upstream.count() - 1, balance(&tenant).await), (10, json!(0)));
}

async fn a_scanner_key_holds_only_the_scopes_it_was_given(store: Store) {
    let (fleet, _upstream) = scanner_fleet(&store).await;
    let tenant = fleet[0].tenant().await;
    let key = tenant.owner.mint("/v1/scanner/keys", json!({"environment": "test", "scopes": ["scan"]})).await;

    scan(&key).await.expect(200);
    for (call, scope) in [
        (batch(&key, 2), "batch"),
        (key.post("/v1/scanner/tests"), "tests"),
        (key.get("/v1/scanner/scans"), "read"),
        (key.get(BALANCE), "read"),
    ] {
        assert_eq!(call.await.refused(403, "INSUFFICIENT_SCOPE")["required"], scope);
    }
    assert_eq!(balance(&tenant).await, 99);
}

async fn only_an_operator_raises_a_keys_rate(store: Store) {
    let (fleet, _upstream) = scanner_fleet(&store).await;
    let tenant = fleet[0].tenant().await;
    let rated = |rate: u32| json!({"environment": "test", "rate_limit_per_min": rate});

    tenant.owner.post("/v1/scanner/keys").json(rated(61)).await.refused(403, "FORBIDDEN");
    let slow = tenant.owner.mint("/v1/scanner/keys", rated(1)).await;
    let raised = tenant.admin("POST", "/scanner/keys").json(rated(61)).await.expect(201);
    let rotated =
        tenant.owner.mint(&format!("/v1/scanner/keys/{}/rotate", raised["id"].as_str().unwrap()), json!({})).await;

    assert_eq!((scan(&slow).await.status, scan(&slow).await.status), (200, 429));
    assert_eq!(scan(&rotated).await.header("x-ratelimit-limit"), Some("61"));
    assert_eq!(balance(&tenant).await, 98);
}

async fn a_live_key_needs_no_approval_and_a_test_key_never_reaches_live(store: Store) {
    let (fleet, upstream) = scanner_fleet(&store).await;
    let tenant = fleet[0].tenant().await;

    for environment in ["live", "test"] {
        let key = tenant.scanner_key(environment).await;
        let call = key.post("/v1/scanner/scan?environment=live").json(json!({"environment": "live"}));
        let live_host = upstream.live_url().replace("http://", "");
        call.header("x-environment", "live").header("host", &live_host).await.expect(200);
        assert_eq!((upstream.last().target, upstream.last().header("x-environment")), (environment, Some(environment)));
    }
    tenant.owner.post("/v1/api-keys").json(json!({"environment": "live"})).await.refused(403, "FORBIDDEN");
}

async fn an_operator_changes_the_rate_of_a_key_in_use(store: Store) {
    let (fleet, _upstream) = scanner_fleet(&store).await;
    let tenant = fleet[0].tenant().await;
    let key = tenant.scanner_key("test").await;
    let (path, elsewhere) = (format!("/scanner/keys/{}", key.id), key.via(&fleet[1]));
    assert_eq!(scan(&elsewhere).await.header("x-ratelimit-limit"), Some("60"));

    for (rate, limit) in [(json!(900), "900"), (json!(null), "60")] {
        let patch = json!({"rate_limit_per_min": rate});
        tenant.owner.patch(&format!("/v1{path}")).json(patch.clone()).await.refused(404, "NOT_FOUND");
        tenant.admin("PATCH", &path).json(patch).await.expect(200);
        assert_eq!(scan(&elsewhere).await.header("x-ratelimit-limit"), Some(limit));
    }
}

on_both_stores!(
    each_call_costs_what_the_policy_says,
    a_batch_cannot_hide_its_size,
    a_short_balance_is_a_402_until_an_operator_adds_credits,
    only_a_successful_answer_keeps_its_credit,
    a_repeated_scan_is_paid_for_once,
    a_hundred_simultaneous_scans_on_ten_credits_pass_ten,
    a_scanner_key_holds_only_the_scopes_it_was_given,
    only_an_operator_raises_a_keys_rate,
    a_live_key_needs_no_approval_and_a_test_key_never_reaches_live,
    an_operator_changes_the_rate_of_a_key_in_use,
);
