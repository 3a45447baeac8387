//! What each outcome does to a hold, and to the credits and the grant taken with it.

use super::scene::*;
use crate::harness::*;

const NARROW: &str = r#"
routes:
  - match: POST /v1/narrow
    upstream: payments
    scope: transfers:write
    money: {amount: $.amount, currency: USD, release_on: [402]}
    credits: 3
"#;

async fn the_upstreams_status_settles_the_hold_and_its_credits(store: Store) {
    let scene = Scene::with(&store, |setup| setup.policy(NARROW)).await;
    scene.tenant.add_credits(100).await;
    let (mut spent, mut credits) = (0, 100);

    for (path, status, state) in [
        ("/v1/priced", 200, "committed"),
        ("/v1/priced", 202, "committed"),
        ("/v1/priced", 204, "committed"),
        ("/v1/priced", 303, "committed"),
        ("/v1/priced", 400, "released"),
        ("/v1/priced", 402, "released"),
        ("/v1/priced", 429, "released"),
        ("/v1/priced", 408, "unknown"),
        ("/v1/priced", 500, "unknown"),
        ("/v1/priced", 503, "unknown"),
        ("/v1/narrow", 402, "released"),
        ("/v1/narrow", 400, "unknown"),
    ] {
        scene.upstream.answer_next(Answer::status(status));
        scene.key.post(path).json(json!({"amount": 10})).await.expect(status);

        spent += if state == "released" { 0 } else { 10 };
        credits -= if state == "committed" { 3 } else { 0 };
        assert_eq!(scene.newest_hold().await["state"], state, "{path} {status}");
        assert_eq!(scene.spent().await, spent.to_string(), "{path} {status}");
        assert_eq!(scene.credits().await, credits, "{path} {status}");
    }
    assert_eq!(scene.upstream.count(), 12);
}

async fn the_amount_is_held_before_the_upstream_answers(store: Store) {
    let scene = Scene::start(&store).await;
    let latch = Latch::default();
    scene.upstream.answer_next(Answer::status(422).held_by(&latch));

    let call = pay(&scene.key, 70).header("x-request-id", "the-payment").spawn();
    scene.upstream.wait_for(1).await;

    let hold = &scene.holds("held").await[0];
    assert_eq!((&hold["amount"], &hold["request_id"]), (&json!(70), &json!("the-payment")));
    for action in ["release", "commit"] {
        scene.resolve(&hold["id"], action).await.refused(409, "CONFLICT");
    }
    assert_eq!(scene.spent().await, "70");
    latch.release();
    call.await.unwrap().expect(422);
    assert_eq!(scene.spent().await, "0");
}

async fn failed_and_unsent_transfers_use_no_ceiling(store: Store) {
    let mut scene = Scene::start(&store).await;
    scene.upstream.answer(|_| Answer::status(422).header("connection", "close"));
    for _ in 0..10 {
        pay(&scene.key, 100).await.expect(422);
    }
    scene.upstream.close().await;
    for _ in 0..10 {
        let refusal = pay(&scene.key, 100).await.refused(502, "UPSTREAM_UNAVAILABLE");
        assert_eq!(refusal["outcome"], "not_sent");
        assert!(refusal["hold_id"].is_string(), "{refusal}");
    }
    assert_eq!(scene.spent().await, "0");

    scene.upstream.open().await;
    scene.upstream.answer(|_| Answer::ok());
    for _ in 0..5 {
        pay(&scene.key, 100).await.expect(200);
    }
    assert_eq!(scene.spent().await, "500");
}

async fn a_pooled_connection_that_the_upstream_has_closed_loses_no_payment(store: Store) {
    let mut scene = Scene::start(&store).await;
    pay(&scene.key, 1).await.expect(200);

    scene.upstream.close().await;
    scene.upstream.open().await;

    assert_eq!(scene.spent().await, "1");
    pay(&scene.key, 1).await.expect(200);
    assert_eq!(scene.holds("committed").await.len(), 2);
}

async fn only_a_release_restores_the_grant(store: Store) {
    let scene = Scene::start(&store).await;
    let agent = scene.tenant.agent("buyer", "live").await;
    scene.tenant.grant("buyer", "live").await;

    for status in [402, 500] {
        scene.upstream.answer_next(Answer::status(status));
        pay(&agent, 10).await.expect(status);
    }

    pay(&agent, 10).await.refused(403, "SCOPE_REQUIRED");
    assert_eq!(scene.upstream.count(), 2);
}

async fn a_test_hold_works_alike_but_counts_against_nothing(store: Store) {
    let scene = Scene::start(&store).await;
    pay(&scene.key, 30).await.expect(200);
    scene.upstream.answer_next(Answer::status(500));

    pay(&scene.tenant.api_key("test").await.client, 9000).await.expect(500);

    let hold = &scene.holds("unknown").await[0];
    assert_eq!((&hold["environment"], scene.spent().await.as_str()), (&json!("test"), "30"));
    scene.resolve(&hold["id"], "release").await.expect(200);
    assert_eq!(scene.spent().await, "30");
}

on_both_stores!(
    the_upstreams_status_settles_the_hold_and_its_credits,
    the_amount_is_held_before_the_upstream_answers,
    failed_and_unsent_transfers_use_no_ceiling,
    a_pooled_connection_that_the_upstream_has_closed_loses_no_payment,
    only_a_release_restores_the_grant,
    a_test_hold_works_alike_but_counts_against_nothing,
);
