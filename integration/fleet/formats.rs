//! What each format version looked like in each store and in an export. Every later release must open them all.
//!
//! The fixtures are data that a real gateway wrote, with every record's expiry taken off and the portal token's put a
//! century on. Never change them: a new format gets a folder of its own.

use std::sync::Arc;

use tollgate::domain::{Audience, Period, Usd};
use tollgate::ledger::Ledger;
use tollgate::store::{self, Db, Retention, StoreSettings};

use super::*;

const WRITTEN_AT: &str = "2026-12-21T12:00:00Z";

fn fixture(name: &str) -> String {
    std::fs::read_to_string(project_file(&format!("integration/fleet/fixtures/{name}"))).unwrap()
}

/// The API shows only the present day and month, so the ledger is asked.
async fn spend_when_written(store: &Store) -> Vec<Usd> {
    let store = store::open(&StoreSettings::new(store.url().parse().unwrap(), PATIENCE)).unwrap();
    let ledger = Ledger::new(Db::new(store, Retention::default(), Audience::default()).into());
    ledger.spend("shop", &Period::BOTH.map(|period| (period, WRITTEN_AT.parse().unwrap()))).await.unwrap()
}

async fn assert_opens(store: Store) {
    let upstream = Upstream::start().await;
    let gateway = payments(&store, &upstream).start().await;
    let (owner, key) = (gateway.client(&jwt::user("owner")), gateway.client("version-1-live-key"));
    let list = async |what: &str| gateway.admin().list(&format!("/admin/v1/tenants{what}")).await;

    assert_eq!(list("?status=production_approved").await[0]["name"], "Example Shop");
    assert_eq!(owner.get("/v1/tenants/production-status").await.expect(200)["ceiling"]["perTx"], 250);
    assert_eq!(owner.get("/v1/scanner/credits/balance").await.expect(200)["balance"], 10);
    read(&key).await.expect(200);
    assert_eq!(gateway.client("version-1-agent").get("/v1/context/whoami").await.expect(200)["actorId"], "buyer");
    for records in ["/v1/notifications", "/v1/scanner/credits/ledger"] {
        assert_eq!(owner.list(records).await.len(), 1, "{records}");
    }
    for records in ["/v1/organization/scopes", "/v1/portal-tokens"] {
        assert_eq!(key.list(records).await.len(), 1, "{records}");
    }
    read(&gateway.client("version-1-revoked-key")).await.refused(401, "UNAUTHORIZED");
    transfer(&key, 251).await.refused(403, "LIMIT_EXCEEDED");
    assert_eq!(list("/shop/audit-events").await.len(), 12);
    assert_eq!(list("/shop/holds?state=committed").await[0]["amount"], 100);

    let unknown = list("/shop/holds?state=unknown").await[0]["id"].as_str().unwrap().to_owned();
    gateway.admin().post(&format!("/admin/v1/tenants/shop/holds/{unknown}/release")).await.expect(200);
    drop(gateway);
    assert_eq!(spend_when_written(&store).await, [Usd::from_micros(100_000_000); 2]);
}

#[tokio::test]
async fn a_sqlite_file_of_version_1_opens() {
    let store = Store::sqlite();
    let file = rusqlite::Connection::open(store.url().trim_start_matches("sqlite://")).unwrap();
    file.execute_batch(&fixture("v1/sqlite.sql")).unwrap();
    drop(file);

    assert_opens(store).await;
}

async fn redis_with(fixture_name: &str) -> Arc<Redis> {
    let redis = Redis::start(&[]).await;
    for line in fixture(fixture_name).lines() {
        let command: Vec<String> = serde_json::from_str(line).unwrap();
        redis.query::<()>(&command.iter().map(String::as_str).collect::<Vec<_>>()).await;
    }
    redis.into()
}

#[tokio::test]
async fn a_redis_of_version_1_opens() {
    let redis = redis_with("v1/redis.jsonl").await;

    assert_opens(Store::Redis(redis.clone())).await;

    assert_eq!(redis.query::<u32>(&["GET", "tollgate:format"]).await, 1);
}

/// Gateways of an earlier release may share it still.
#[tokio::test]
async fn a_redis_that_comes_back_empty_gets_its_version_back() {
    let mut redis = Redis::start(&[]).await;
    redis.query::<()>(&["SET", "tollgate:format", "1"]).await;
    let store = store::open(&StoreSettings::new(redis.url().parse().unwrap(), PATIENCE)).unwrap();
    store.probe().await.unwrap();
    redis.query::<()>(&["FLUSHALL"]).await;

    redis.restart().await;

    eventually("it is reached again", async || store.probe().await.is_ok()).await;
    assert_eq!(redis.query::<u32>(&["GET", "tollgate:format"]).await, 1);
}

/// It is version 1's data, imported, and one more payment that the upstream turned down.
#[tokio::test]
async fn a_redis_of_version_2_opens() {
    let store = Store::Redis(redis_with("v2/redis.jsonl").await);
    let gateway = payments(&store, &Upstream::start().await).start().await;

    let released = gateway.admin().list("/admin/v1/tenants/shop/holds?state=released").await;

    assert_eq!(released, [serde_json::from_str::<Value>(&fixture("v2/released.json")).unwrap()]);
    drop(gateway);
    assert_opens(store).await;
}

#[tokio::test]
async fn a_migrated_redis_keeps_its_records_and_abbreviates_new_holds() {
    let (redis, upstream) = (redis_with("v1/redis.jsonl").await, Upstream::start().await);
    let store = Store::Redis(redis.clone());
    let setup = payments(&store, &upstream);
    let running = setup.start().await;
    let stored_length = async |gateway: &Gateway| {
        transfer(&gateway.client("version-1-live-key"), 1).await.expect(200);
        let hold = upstream.seen().last().unwrap().header("x-tollgate-hold").unwrap().to_owned();
        redis.query::<usize>(&["STRLEN", &format!("tollgate:{{shop}}:hold:{hold}")]).await
    };
    let holds = async |gateway: &Gateway| gateway.admin().list("/admin/v1/tenants/shop/holds").await;
    assert!(stored_length(&running).await > 250);
    let before = holds(&running).await;

    for _ in 0..2 {
        assert!(setup.run(&["migrate"]).await.succeeded().stdout.contains("format version 2"));
    }

    let restarted = setup.start().await;
    assert_eq!(holds(&restarted).await, before);
    assert!(stored_length(&restarted).await < 110);
    // A gateway that has not noticed yet reads both forms too, and its first control does not lower the version.
    let after = holds(&running).await;
    assert_eq!((&after[1..], &after), (&before[..], &holds(&restarted).await));
    for hold in &after[..3] {
        let commit = format!("/admin/v1/tenants/shop/holds/{}/commit", hold["id"].as_str().unwrap());
        assert_eq!(running.admin().post(&commit).await.expect(200)["state"], "committed");
    }
    running.client(&jwt::user("owner")).put("/v1/tenants/freeze").json(json!({"reason": "A test"})).await.expect(200);
    assert_eq!(redis.query::<u32>(&["GET", "tollgate:format"]).await, 2);
}

#[tokio::test]
async fn no_redis_is_migrated_under_an_older_gateway_and_no_sqlite_file_at_all() {
    let (redis, upstream) = (redis_with("v1/redis.jsonl").await, Upstream::start().await);
    redis.query::<()>(&["SET", "tollgate:{~probe}:lease:probe", "0"]).await;

    let refused = payments(&Store::Redis(redis.clone()), &upstream).run(&["migrate"]).await;

    assert!(!refused.status.success() && refused.stderr.contains("older release"), "{refused:?}");
    assert_eq!(redis.query::<u32>(&["GET", "tollgate:format"]).await, 1);
    assert!(payments(&Store::sqlite(), &upstream).run(&["migrate"]).await.succeeded().stdout.contains("no migration"));
}

#[tokio::test]
async fn an_export_of_version_1_is_imported() {
    let store = Store::sqlite();
    data::import(&payments(&store, &Upstream::start().await), fixture("v1/export.jsonl"), &[]).await.succeeded();

    assert_opens(store).await;
}
