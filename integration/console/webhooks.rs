//! Webhooks, verified by the Standard Webhooks project's own library.

use std::collections::BTreeSet;
use std::time::Duration;

use super::{MARKUP, notices, pay, script, setup, unknown_hold};
use crate::harness::*;

pub const SECRET: &str = "whsec_YS1zaWduaW5nLWtleS1mb3ItaW50ZWdyYXRpb24tdGVzdHM=";
const OTHER_SECRET: &str = "whsec_YW5vdGhlci1rZXktZm9yLWludGVncmF0aW9uLXRlc3Rz";

fn hooked(store: &Store, upstream: &Upstream, webhooks: Value) -> Setup {
    setup(store, upstream).config(json!({"notify": {"webhooks": webhooks, "first_retry": "200ms"}}))
}

fn endpoint(receiver: &Upstream, events: &[&str]) -> Value {
    json!({"url": receiver.test_url(), "secret": SECRET, "events": events})
}

/// Each delivery's payload, or null where `standardwebhooks` refuses its signature.
async fn verified(receiver: &Upstream, secret: &str) -> Vec<Value> {
    let describe = |seen: &Seen| {
        let headers = ["webhook-id", "webhook-timestamp", "webhook-signature"].map(|name| (name, seen.header(name)));
        json!({"headers": Value::from_iter(headers), "body": str::from_utf8(&seen.body).unwrap()})
    };
    let deliveries: Vec<_> = receiver.seen().iter().map(describe).collect();
    let verdicts = run(&mut script("verify.mjs", json!({"secret": secret, "deliveries": deliveries}))).await;
    serde_json::from_value(verdicts.json()).unwrap()
}

fn ids(receiver: &Upstream) -> BTreeSet<String> {
    receiver.seen().iter().map(|seen| seen.header("webhook-id").unwrap().to_owned()).collect()
}

async fn every_event_is_delivered_and_verifies(store: Store) {
    let (upstream, receiver) = (Upstream::start().await, Upstream::start().await);
    let gateway = hooked(&store, &upstream, json!([{"url": receiver.test_url(), "secret": SECRET}])).start().await;
    let tenant = gateway.tenant().await;

    tenant.declare().await;
    tenant.admin("POST", "/deny").json(json!({"notes": MARKUP})).await.expect(200);
    tenant.declare().await;
    tenant.review("approve").await;
    let key = tenant.api_key("live").await;
    let hold = unknown_hold(&key, &upstream, 100).await;
    for _ in 0..3 {
        pay(&key, 100).await.expect(200);
    }
    tenant.review("suspend").await;
    receiver.wait_for(7).await;

    let payloads = verified(&receiver, SECRET).await;
    let mut types: Vec<_> = payloads.iter().map(|payload| payload["type"].as_str().expect("a bad signature")).collect();
    types.sort_unstable();
    let production = ["approved", "declared", "declared", "denied", "suspended"].map(|end| format!("production.{end}"));
    assert_eq!(types[..2], ["ceiling.approaching", "hold.unknown"]);
    assert_eq!(types[2..], production);
    assert!(payloads.iter().all(|payload| payload["data"]["tenant_id"] == tenant.id.as_str()));
    let data = |name: &str| &payloads.iter().find(|payload| payload["type"] == name).unwrap()["data"];
    assert_eq!(data("production.denied")["notes"], MARKUP);
    assert_eq!((&data("hold.unknown")["hold_id"], &data("hold.unknown")["amount"]), (&json!(hold), &json!(100)));
    assert_eq!(ids(&receiver).len(), 7);
    assert!(verified(&receiver, OTHER_SECRET).await.iter().all(Value::is_null));
}

async fn a_ceiling_warns_once_from_exactly_four_fifths(store: Store) {
    let (upstream, receiver) = (Upstream::start().await, Upstream::start().await);
    let events = ["ceiling.approaching", "production.suspended"];
    let gateway = hooked(&store, &upstream, json!([endpoint(&receiver, &events)])).start().await;
    let tenant = gateway.approved_tenant().await;
    let (test, live) = (tenant.api_key("test").await, tenant.api_key("live").await);

    pay(&test, 450).await.expect(200);
    for amount in [100, 100, 100, 99, 1, 50] {
        pay(&live, amount).await.expect(200);
    }
    // Queued last, so its arrival shows that every warning has had its turn.
    tenant.review("suspend").await;
    let arrived =
        |name: &str| Vec::from_iter(receiver.seen().iter().map(Seen::json).filter(|body| body["type"] == name));
    eventually("both events arrive", async || events.iter().all(|name| !arrived(name).is_empty())).await;

    let resets_at = &tenant.spend().await["daily"]["resets_at"];
    let warning = json!({"tenant_id": tenant.id, "window": "daily", "used": 400, "limit": 500, "resets_at": resets_at});
    assert_eq!(Vec::from_iter(arrived("ceiling.approaching").iter().map(|body| &body["data"])), [&warning]);
}

#[tokio::test]
async fn a_large_answer_is_no_reason_to_deliver_again() {
    let receiver = Upstream::start().await;
    receiver.answer(|_| Answer::body(200, "text/html", "x".repeat(2 << 20)));
    let gateway = hooked(&Store::sqlite(), &receiver, json!([endpoint(&receiver, &["production.declared"])]));
    let gateway = gateway.start().await;

    gateway.tenant().await.declare().await;

    eventually("it is delivered", async || notices(&gateway, "webhook", "delivered").await == 1.0).await;
    assert_eq!(receiver.count(), 1);
}

async fn a_failed_delivery_is_retried_for_its_own_endpoint_only(store: Store) {
    let (flaky, steady) = (Upstream::start().await, Upstream::start().await);
    flaky.answer_next(Answer::status(500));
    flaky.answer_next(Answer::hang_up());
    flaky.answer_next(Answer::status(302).header("location", &steady.test_url()));
    let other = json!({"url": steady.test_url(), "secret": OTHER_SECRET});
    let gateway = hooked(&store, &steady, json!([endpoint(&flaky, &["production.declared"]), other])).start().await;

    gateway.tenant().await.declare().await;

    eventually("both are delivered", async || notices(&gateway, "webhook", "delivered").await == 2.0).await;
    assert_eq!((flaky.count(), ids(&flaky).len(), steady.count()), (4, 1, 1));
    assert_eq!(notices(&gateway, "webhook", "failed").await, 3.0);
    let payloads = verified(&steady, OTHER_SECRET).await;
    assert_eq!(payloads[0]["type"], "production.declared");
    assert_eq!(verified(&flaky, SECRET).await, vec![payloads[0].clone(); 4]);
}

async fn ceiling_requests_reach_the_endpoints_that_name_them_or_name_nothing(store: Store) {
    let (all, some) = (Upstream::start().await, Upstream::start().await);
    let named = endpoint(&some, &["ceiling.approved", "hold.unknown"]);
    let gateway = hooked(&store, &all, json!([{"url": all.test_url(), "secret": SECRET}, named])).start().await;
    let tenant = gateway.tenant().await;

    let mut id = String::new();
    for decision in ["deny", "approve"] {
        let asked = tenant.owner.post("/v1/tenants/ceiling-requests").json(json!({"daily": 900, "reason": MARKUP}));
        id = asked.await.expect(202)["id"].as_str().unwrap().to_owned();
        tenant.admin("POST", &format!("/ceiling-requests/{id}/{decision}")).await.expect(200);
    }
    all.wait_for(4).await;
    some.wait_for(1).await;

    let payloads = verified(&all, SECRET).await;
    let mut types: Vec<_> = payloads.iter().map(|payload| payload["type"].as_str().unwrap()).collect();
    types.sort_unstable();
    assert_eq!(types, ["ceiling.approved", "ceiling.denied", "ceiling.requested", "ceiling.requested"]);
    let asked = payloads.iter().find(|payload| payload["type"] == "ceiling.requested").unwrap();
    assert_eq!((&asked["data"]["reason"], &asked["data"]["daily"]), (&json!(MARKUP), &json!(900)));
    let approval = json!({
        "tenant_id": tenant.id, "name": "Example Ltd", "id": id, "per_tx": 100, "daily": 900, "monthly": 2000, "notes": null,
    });
    assert_eq!(Vec::from_iter(verified(&some, SECRET).await.iter().map(|payload| &payload["data"])), [&approval]);
}

async fn a_tenants_freeze_and_the_fleets_are_delivered(store: Store) {
    let receiver = Upstream::start().await;
    let gateway = hooked(&store, &receiver, json!([endpoint(&receiver, &["payments.frozen"])])).start().await;
    let tenant = gateway.tenant().await;

    tenant.owner.put("/v1/tenants/freeze").json(json!({"reason": "A leak"})).await.expect(200);
    receiver.wait_for(1).await;
    tenant.owner.delete("/v1/tenants/freeze").await.expect(200);
    gateway.admin().put("/admin/v1/freeze").json(json!({"reason": "An outage"})).await.expect(200);
    receiver.wait_for(2).await;

    let own = json!({"tenant_id": tenant.id, "name": "Example Ltd", "reason": "A leak", "by": "tenant"});
    let fleet = json!({"tenant_id": null, "reason": "An outage", "by": "operator"});
    assert_eq!(
        Vec::from_iter(verified(&receiver, SECRET).await.iter().map(|payload| &payload["data"])),
        [&own, &fleet]
    );
}

on_both_stores!(
    a_tenants_freeze_and_the_fleets_are_delivered,
    ceiling_requests_reach_the_endpoints_that_name_them_or_name_nothing,
    every_event_is_delivered_and_verifies,
    a_ceiling_warns_once_from_exactly_four_fifths,
    a_failed_delivery_is_retried_for_its_own_endpoint_only,
);

#[tokio::test]
async fn two_gateways_deliver_each_message_once() {
    const TENANTS: usize = 12;
    let (store, receiver) = (Store::redis().await, Upstream::start().await);
    // Slow enough that the other gateway looks at the queue while each delivery is in flight.
    receiver.answer(|_| Answer::ok().after(Duration::from_secs(3)));
    let fleet = hooked(&store, &receiver, json!([endpoint(&receiver, &["production.declared"])])).start_fleet().await;

    for n in 0..TENANTS {
        fleet[n].tenant().await.declare().await;
    }

    let delivered = async |n: usize| notices(&fleet[n], "webhook", "delivered").await as usize;
    eventually("all are delivered", async || delivered(0).await + delivered(1).await >= TENANTS).await;
    assert_eq!((receiver.count(), ids(&receiver).len()), (TENANTS, TENANTS));
}

#[tokio::test]
async fn a_message_claimed_by_a_gateway_that_dies_is_delivered_by_another() {
    let (store, receiver) = (Store::redis().await, Upstream::start().await);
    receiver.answer_next(Answer::ok().held_by(&Latch::default()));
    let setup = hooked(&store, &receiver, json!([endpoint(&receiver, &["production.declared"])]));
    let setup = setup.config("notify: {timeout: 5s}");
    let doomed = setup.start().await;
    doomed.tenant().await.declare().await;
    receiver.wait_for(1).await;

    doomed.process.kill();
    let survivor = setup.start().await;

    eventually("it is delivered", async || notices(&survivor, "webhook", "delivered").await == 1.0).await;
    assert_eq!((receiver.count(), ids(&receiver).len()), (2, 1));
}

#[tokio::test]
async fn an_endpoint_that_hangs_holds_up_only_its_own_messages() {
    const MESSAGES: usize = 20;
    let (stuck, steady, latch) = (Upstream::start().await, Upstream::start().await, Latch::default());
    let held = latch.clone();
    stuck.answer(move |_| Answer::ok().held_by(&held));
    let both = [&stuck, &steady].map(|receiver| endpoint(receiver, &["production.declared"]));
    let gateway = hooked(&Store::sqlite(), &steady, json!(both)).config("notify: {timeout: 5m}").start().await;

    for _ in 0..MESSAGES {
        gateway.tenant().await.declare().await;
    }

    steady.wait_for(MESSAGES).await;
    stuck.wait_for(8).await;
    assert_eq!(stuck.count(), 8, "no more than eight are sent to one endpoint at a time");
    latch.release();
    stuck.wait_for(MESSAGES).await;
    assert_eq!(ids(&stuck).len(), MESSAGES);
}

#[tokio::test]
async fn a_failure_is_logged_without_the_url_or_the_secret() {
    let closed = Port::reserve();
    let hook = json!({"url": format!("{}/hooks/hidden-path?token=hidden-token", closed.url()), "secret": SECRET});
    let gateway = hooked(&Store::sqlite(), &Upstream::start().await, json!([hook])).start().await;

    gateway.tenant().await.declare().await;

    let line = gateway.process.line_with("a notice will be tried again").await;
    assert!(line.contains("webhook 1") && line.contains("refused"), "{line}");
    let output = gateway.process.stdout() + &gateway.process.stderr() + &gateway.metrics().await;
    assert!(!output.contains("hidden-") && !output.contains(&SECRET[6..]), "{output}");
}

#[tokio::test]
async fn a_url_that_is_listed_twice_is_refused() {
    let receiver = Upstream::start().await;
    let twice = ["production.declared", "hold.unknown"].map(|event| endpoint(&receiver, &[event]));

    let checked = hooked(&Store::sqlite(), &receiver, json!(twice)).run(&["check"]).await;

    assert_eq!(checked.status.code(), Some(1));
    assert!((checked.stdout + &checked.stderr).contains("is listed twice"));
}
