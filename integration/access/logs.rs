//! One structured line per request, and no secret in anything the gateway writes.

use super::*;

async fn line_for(gateway: &Gateway, request_id: &str) -> Value {
    serde_json::from_str(&gateway.process.line_with(request_id).await).unwrap()
}

async fn each_request_writes_one_line(store: Store) {
    let (gateway, _upstream) = deploy(&store).await;
    let tenant = gateway.tenant().await;
    let key = tenant.api_key("test").await;
    let calls = [
        ("streamed-1", key.get("/v1/accounts"), 200),
        ("held-1", pay(&key, 1), 200),
        ("served-1", key.get(WHOAMI), 200),
        ("refused-1", key.get("/v1/notifications"), 403),
    ];

    let mut ids = Vec::new();
    for (id, call, status) in calls {
        call.header("x-request-id", id).await.expect(status);
        let line = line_for(&gateway, id).await;
        assert_fields(&line, json!({"request_id": id, "status": status, "tenant": tenant.id, "actor": key.id}));
        ids.push(id);
    }

    let logs = gateway.logs();
    for id in ids {
        assert_eq!(logs.iter().filter(|line| line["request_id"] == id).count(), 1, "{id}");
    }
}

/// Everything the store holds, as bytes read lossily.
async fn stored_text(store: &Store) -> String {
    let folder = match store {
        Store::Sqlite(folder) => folder.path().to_owned(),
        Store::Redis(redis) => {
            redis.query::<()>(&["CONFIG", "SET", "rdbcompression", "no"]).await;
            redis.query::<()>(&["SAVE"]).await;
            redis.query::<Vec<String>>(&["CONFIG", "GET", "dir"]).await[1].clone().into()
        }
        Store::At(url) => panic!("cannot read {url}"),
    };
    let files = std::fs::read_dir(folder).unwrap().map(|file| std::fs::read(file.unwrap().path()).unwrap());
    files.map(|bytes| String::from_utf8_lossy(&bytes).into_owned()).collect()
}

async fn no_secret_reaches_a_log_a_metric_a_list_or_the_store(store: Store) {
    let mut upstream = Upstream::start().await;
    let config = "
log: {level: debug}
upstreams: {payments: {test: {headers: {Authorization: Bearer the-upstreams-own-secret}}}}";
    let gateway = setup(&store, &upstream).config(config).start().await;
    let tenant = gateway.tenant().await;
    let key = tenant.api_key("test").await;
    let callers = [
        tenant.scanner_key("test").await.client,
        tenant.agent("buyer", "test").await.client,
        portal_token(&key, "cus_1").await.client,
        tenant.owner.clone(),
        gateway.client("pk_live_MistypedButNearlySomebodysRealKey"),
        key.client.clone(),
    ];

    let mut answers = String::new();
    for _ in ["the upstream is up", "it is down"] {
        for caller in &callers {
            let in_query = caller.get(&format!("/v1/accounts?api_key={}", caller.token()));
            for call in [in_query, caller.get(WHOAMI), pay(caller, 1).header("idempotency-key", "order-1")] {
                answers += &call.await.text();
            }
            answers += &gateway.raw(Raw::request("GET /v1/accounts", &[&bearer(caller), "Broken"], "")).await.text();
        }
        upstream.close().await;
    }
    for list in ["api-keys", "scanner/keys", "agent-tokens", "portal-tokens", "audit-events"] {
        answers += &json!(tenant.owner.list(&format!("/v1/{list}")).await).to_string();
    }
    key.get(WHOAMI).header("x-request-id", "the-last-request").await;
    line_for(&gateway, "the-last-request").await;

    let stored = stored_text(&store).await;
    assert!(stored.contains(&key.id), "the store's files were not read");
    let log = gateway.process.stdout() + &gateway.process.stderr();
    let fixed = [ADMIN_TOKEN, jwt::SECRET, "the-upstreams-own-secret"];
    for (place, text) in [("log", log), ("metrics", gateway.metrics().await), ("answers", answers), ("store", stored)] {
        for secret in callers.iter().map(Client::token).chain(fixed) {
            let tail = &secret[secret.len() - 20..];
            assert_eq!(text.lines().find(|line| line.contains(tail)), None, "{secret} is in the {place}");
        }
    }
}

#[tokio::test]
async fn an_unmatched_request_is_logged_in_outline() {
    let (gateway, _upstream) = deploy(&Store::sqlite()).await;
    let call = gateway.anonymous().post("/v2/payout-batches/pk_live_0123abcd/items?token=secret");
    call.header("x-request-id", "unmatched-1").await.expect(404);

    let expected = json!({"method": "POST", "route": "unmatched", "path_outline": "/v2/payout-batches/*/items"});
    assert_fields(&line_for(&gateway, "unmatched-1").await, expected);
}

#[tokio::test]
async fn the_access_log_can_be_turned_off() {
    let upstream = Upstream::start().await;
    let gateway = setup(&Store::sqlite(), &upstream).config("log: {access: false}").start().await;

    gateway.anonymous().get("/public/a").header("x-request-id", "unlogged-1").await.expect(200);
    gateway.process.signal("TERM");

    assert!(!gateway.process.finish().await.stdout.contains("unlogged-1"));
}

on_both_stores!(each_request_writes_one_line, no_secret_reaches_a_log_a_metric_a_list_or_the_store);
