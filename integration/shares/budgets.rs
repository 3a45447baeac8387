//! What a tenant, its neighbours and its operator see as its storage budget fills.

use tollgate::store::{self, Adjust, Bound, StoreSettings, Txn};

use super::*;

const SMALL: &str = "store: {budgets: {unapproved: 256KiB, approved_test: 256KiB, approved_live: 512KiB}}";

async fn storage(tenant: &Tenant) -> Value {
    tenant.admin("GET", "/storage").await.expect(200)
}

#[tokio::test]
async fn large_answers_from_the_sandbox_do_not_fill_a_small_redis() {
    let store = Store::Redis(Redis::start(&["--maxmemory", "40mb"]).await.into());
    let upstream = Upstream::start().await;
    let gateway = deployment(&store, &upstream).start().await;
    let (key, neighbour) = (gateway.tenant().await.api_key("test").await, gateway.tenant().await.api_key("test").await);
    let text = noise(500_000);
    upstream.answer(move |_| Answer::body(200, "text/plain", text.clone()));

    for number in 0..80 {
        assert_eq!(pay_once(&key, number).await.status, 200);
    }

    assert_eq!(pay_once(&key, 0).await.body.len(), 500_000);
    pay_once(&key, 79).await.refused(409, "ALREADY_DONE");
    assert_eq!(upstream.count(), 80);
    assert_eq!(pay_once(&neighbour, 0).await.status, 200);
    assert_eq!(pay_once(&neighbour, 0).await.body.len(), 500_000);
    let dropped = [("budget", "unapproved"), ("record", "answer")];
    assert!(gateway.metric("tollgate_store_budget_drops_total", &dropped).await >= 40.0);
    drop(gateway);
    assert!(real_size(&store).await < 20 << 20);
}

async fn a_full_tenant_keeps_its_promises_and_can_be_stopped(store: Store) {
    let upstream = Upstream::start().await;
    let fleet = deployment(&store, &upstream).config(SMALL).start_fleet().await;
    let tenant = fleet[0].tenant().await;
    let (key, grant) = (tenant.api_key("test").await, tenant.grant("buyer", "test").await);
    let token = mint_portal_token(&key, 0).await.expect(201)["id"].as_str().unwrap().to_owned();
    pay_once(&key, "first").await.expect(200);
    let latch = Latch::default();
    upstream.answer_next(Answer::status(500).held_by(&latch));
    let running = pay(&key).spawn();
    upstream.wait_for(2).await;

    let mut next = 0;
    while !is_over_budget(&pay_once(&key.via(&fleet[next]), next).await) {
        next += 1;
    }
    while !is_over_budget(&pay(&key).await) {}

    let sent = upstream.count();
    let refusal = pay(&key).await.refused(403, "FORBIDDEN");
    assert!(refusal["error"].as_str().unwrap().contains("80% of store.budgets.unapproved, which is 262144 bytes"));
    assert!(fleet[0].metric("tollgate_store_budget_refusals_total", &[("budget", "unapproved")]).await >= 2.0);
    assert!(is_over_budget(&mint_portal_token(&key, 1).await));
    assert_eq!(pay_once(&key, "first").await.header("idempotent-replayed"), Some("true"));
    pay_once(&key, next - 1).await.refused(409, "ALREADY_DONE");
    assert_eq!(upstream.count(), sent);
    key.get("/v1/accounts").await.expect(200);

    let mint = || key.post("/v1/api-keys").json(json!({"environment": "test"}));
    mint().await.expect(201);
    while !is_over_budget(&mint().await) {}
    latch.release();
    assert_eq!(running.await.unwrap().status, 500);
    let hold = tenant.admin_list("/holds?state=unknown").await[0]["id"].as_str().unwrap().to_owned();
    tenant.admin("POST", &format!("/holds/{hold}/release")).await.expect(200);
    tenant.admin("POST", "/api-keys").json(json!({"environment": "test"})).await.expect(201);
    for path in
        [format!("portal-tokens/{token}"), format!("organization/scopes/{grant}"), format!("api-keys/{}", key.id)]
    {
        tenant.owner.delete(&format!("/v1/{path}")).await.expect(200);
    }
    tenant.declare().await;
    tenant.review("approve").await;
    pay(&*tenant.api_key("live").await).await.expect(200);
    tenant.review("suspend").await;
    tenant.admin("PATCH", "").json(json!({"active": false})).await.expect(200);
}

async fn neither_test_traffic_nor_portal_tokens_block_live_payments(store: Store) {
    let upstream = Upstream::start().await;
    let gateway = deployment(&store, &upstream).config(SMALL).start().await;
    let tenant = gateway.approved_tenant().await;
    let (test, live) = (tenant.api_key("test").await, tenant.api_key("live").await);

    fill(|n| pay_once(&test, n)).await;
    assert_eq!(storage(&tenant).await["live"]["percent"], 0);
    fill(|n| mint_portal_token(&live, n)).await;

    let paid = fill(|_| pay(&live)).await.len();
    assert!(paid >= 20, "{paid}");
    assert_eq!(tenant.spent_today().await, paid.to_string());
    assert_eq!(tenant.admin_list("/holds?state=committed").await.len(), upstream.count());
    let live_holds = [("budget", "approved_live"), ("record", "test_hold")];
    assert_eq!(gateway.metric("tollgate_store_budget_drops_total", &live_holds).await, 0.0);
}

async fn space_comes_back_as_records_expire(store: Store) {
    let (upstream, clock) = (Upstream::start().await, Clock::stopped_now());
    let gateway = clock.install(deployment(&store, &upstream).config(SMALL)).start().await;
    let tenant = gateway.tenant().await;
    let key = tenant.api_key("test").await;
    let percent = async || storage(&tenant).await["test"]["percent"].as_u64().unwrap();
    let empty = percent().await;
    fill(|n| pay_once(&key, n)).await;
    let full = percent().await;
    assert!((55..=80).contains(&full), "{full}");

    // The test holds that were settled while space was short.
    clock.advance(12 * 60);
    assert!(percent().await < full - 10);
    // The idempotency keys and their answers.
    clock.advance(25 * 3600);
    assert!((empty + 5..35).contains(&percent().await));
    eventually("answers are kept again", async || {
        let name = unique("key");
        pay_once(&key, &name).await.status == 200 && pay_once(&key, &name).await.status == 200
    })
    .await;
    clock.advance(37 * 86_400);
    assert_eq!(percent().await, empty);
}

#[tokio::test]
async fn a_count_that_is_too_high_is_corrected_before_it_stops_a_payment() {
    let (redis, upstream) = (std::sync::Arc::new(Redis::start(&[]).await), Upstream::start().await);
    let gateway = deployment(&Store::Redis(redis.clone()), &upstream).config(SMALL).start().await;
    let tenant = gateway.approved_tenant().await;
    let key = tenant.api_key("live").await;
    let total = format!("tollgate:{{{}}}:counter:stored:live", tenant.id);

    // At 70% the payment has room, and the recount follows it. At 100% the payment waits for the recount.
    for percent in [70, 100] {
        redis.query::<()>(&["SET", &total, &((512 << 10) / 100 * percent).to_string()]).await;
        pay(&key).await.expect(200);
        eventually("the total is corrected", async || redis.query::<u64>(&["GET", &total]).await < 20_000).await;
    }
}

async fn a_payment_is_still_two_calls_to_the_store(store: Store) {
    let (upstream, clock) = (Upstream::start().await, Clock::stopped_now());
    let gateway = clock.install(deployment(&store, &upstream)).start().await;
    let key = gateway.approved_tenant().await.api_key("live").await;
    pay(&key).await.expect(200);
    let calls = async || {
        let count = async |kind| gateway.metric("tollgate_store_duration_seconds_count", &[("operation", kind)]).await;
        count("write").await + count("read").await + count("check").await
    };

    let before = calls().await;
    for number in 0..100 {
        pay_once(&key, number).await.expect(200);
    }

    // The key's last use is written in the background.
    let made = calls().await - before;
    assert!((200.0..=201.0).contains(&made), "{made}");
}

#[tokio::test]
async fn most_payments_touch_no_counter_of_bytes_and_are_counted_all_the_same() {
    let (redis, upstream) = (std::sync::Arc::new(Redis::start(&[]).await), Upstream::start().await);
    let store = Store::Redis(redis.clone());
    let clock = Clock::stopped_now();
    // Under the small budget, a gateway prepays nothing.
    let exact = clock.install(deployment(&store, &upstream).config("store: {budgets: {approved_live: 4MiB}}"));
    let (exact, prepaying) = (exact.start().await, clock.install(deployment(&store, &upstream)).start().await);
    let pay_300 = async |gateway: &Gateway| {
        let tenant = gateway.approved_tenant().await;
        let key = tenant.api_key("live").await;
        redis.query::<()>(&["CONFIG", "RESETSTAT"]).await;
        for _ in 0..300 {
            pay(&key).await.expect(200);
        }
        let stats: String = redis.query(&["INFO", "commandstats"]).await;
        let raised = stats.split("cmdstat_incrby:calls=").nth(1).unwrap().split(',').next().unwrap();
        (storage(&tenant).await["live"]["used"].as_u64().unwrap(), raised.parse::<u64>().unwrap())
    };

    let ((least, raised_each_time), (counted, raised)) = (pay_300(&exact).await, pay_300(&prepaying).await);

    assert!((least..2 * least).contains(&counted), "{counted} bytes for {least}");
    // Four of them count spend.
    assert_eq!(raised_each_time, 6 * 300);
    assert!(raised < 4 * 300 + 40, "{raised}");
}

/// Such payments spend nothing of what is prepaid, and so would never use it up.
#[tokio::test]
async fn what_is_prepaid_lets_no_unknown_holds_past_the_budget() {
    let (store, upstream) = (Store::redis().await, Upstream::start().await);
    let gateway = deployment(&store, &upstream).config("store: {budgets: {approved_live: 128MiB}}").start().await;
    let tenant = gateway.approved_tenant().await;
    let key = tenant.api_key("live").await;
    for _ in 0..20 {
        pay(&key).await.expect(200);
    }
    // Records that a recount finds too, as if the tenant had filled its budget through another gateway.
    let slot = format!("stored:live:{}", (tollgate::system::now().millis() / 86_400_000 + 9) * 1440);
    let counters =
        ["stored:live", &slot].map(|id| Adjust { id: id.to_owned(), by: 120 << 20, bound: Bound::None, ttl: None });
    let other = store::open(&StoreSettings::new(store.url().parse().unwrap(), PATIENCE)).unwrap();
    other.apply(Txn { counters: counters.into(), ..Txn::new(tenant.id.as_str()) }).await.unwrap();
    upstream.answer(|_| Answer::status(500));

    assert_eq!(pay(&key).await.status, 500);
    assert!(is_over_budget(&pay(&key).await));
}

#[tokio::test]
async fn the_operator_sees_who_uses_most_and_an_import_keeps_the_count() {
    let (store, upstream) = (Store::sqlite(), Upstream::start().await);
    let setup = deployment(&store, &upstream).config(SMALL);
    let gateway = setup.start().await;
    let (quiet, busy) = (gateway.approved_tenant().await, gateway.tenant().await);
    let key = busy.api_key("test").await;
    fill(|n| mint_portal_token(&key, n)).await;

    let used = storage(&busy).await;
    assert_eq!((&used["test"]["budget"], &used["live"]["budget"]), (&json!(262_144), &Value::Null));
    assert_eq!(gateway.admin().list("/admin/v1/storage?limit=1").await, [storage(&quiet).await, used.clone()]);
    let mut admin = tollgate();
    admin.args(["admin", "--url", &gateway.admin_url(), "--token", ADMIN_TOKEN, "storage", "--limit", "1"]);
    let listed = run(&mut admin).await.succeeded().stdout;
    assert!(listed.contains(&busy.id) && listed.contains(&used["used"].to_string()), "{listed}");
    assert!(!listed.contains(&quiet.id), "{listed}");

    let export = setup.run(&["export"]).await.succeeded().stdout;
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, export).unwrap();
    let moved = deployment(&Store::sqlite(), &upstream).config(SMALL);
    moved.run(&["import", file.path().to_str().unwrap()]).await.succeeded();
    let moved = moved.start().await;
    assert_eq!(moved.admin().get(&format!("/admin/v1/tenants/{}/storage", busy.id)).await.expect(200), used);
    assert!(is_over_budget(&mint_portal_token(&key.via(&moved), 0).await));
}

#[tokio::test]
async fn a_tenant_of_an_earlier_release_that_is_over_its_budget_loses_nothing() {
    let (store, upstream) = (Store::sqlite(), Upstream::start().await);
    let setup = deployment(&store, &upstream).config("store: {budgets: {approved_test: 1KiB, approved_live: 1KiB}}");
    let export = project_file("integration/fleet/fixtures/v1/export.jsonl");
    setup.run(&["import", export.to_str().unwrap()]).await.succeeded();
    let gateway = setup.start().await;
    let key = gateway.client("version-1-live-key");
    let records = async || {
        let mut lists = Vec::new();
        for list in ["holds", "audit-events", "members", "agent-tokens"] {
            lists.push(gateway.admin().list(&format!("/admin/v1/tenants/shop/{list}")).await);
        }
        lists
    };
    let before = records().await;

    assert!(is_over_budget(&pay(&key).await));

    key.get("/v1/accounts").await.expect(200);
    assert_eq!(records().await, before);
    assert_eq!(before.iter().map(Vec::len).collect::<Vec<_>>(), [2, 12, 1, 1]);
    let token = key.list("/v1/portal-tokens").await[0]["id"].as_str().unwrap().to_owned();
    key.delete(&format!("/v1/portal-tokens/{token}")).await.expect(200);
}

on_both_stores!(
    a_full_tenant_keeps_its_promises_and_can_be_stopped,
    neither_test_traffic_nor_portal_tokens_block_live_payments,
    space_comes_back_as_records_expire,
    a_payment_is_still_two_calls_to_the_store,
);
