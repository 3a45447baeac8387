//! Redis loses its reply to a hold or a release, or loses the hold itself. Each still applies exactly once.

use super::{relay::Relay, scene::*};
use crate::harness::*;

/// A scene in which 30 dollars are spent, so that a release applied twice would show.
async fn behind_a_relay() -> (Scene, Relay, Redis) {
    let redis = Redis::start(&[]).await;
    let relay = Relay::to(redis.port.address()).await;
    let scene = Scene::start(&Store::At(format!("redis://{}", relay.address))).await;
    pay(&scene.key, 30).await.expect(200);
    (scene, relay, redis)
}

#[tokio::test]
async fn a_hold_whose_reply_is_lost_counts_only_if_it_is_sent() {
    let (scene, relay, _redis) = behind_a_relay().await;
    let attempt = || pay(&scene.key, 20).header("idempotency-key", "once");
    relay.drop_answers(1, "lose-this-hold");

    let first = attempt().header("x-request-id", "lose-this-hold").await;

    assert_eq!(relay.dropped(), 1);
    if first.status != 200 {
        first.refused(503, "STORE_UNAVAILABLE");
        assert_eq!(scene.upstream.count(), 1);
    }
    eventually("the payment goes through", async || attempt().await.status == 200).await;
    assert_eq!((scene.upstream.count(), scene.spent().await.as_str()), (2, "50"));
}

#[tokio::test]
async fn a_release_whose_reply_is_lost_applies_once() {
    let (scene, relay, _redis) = behind_a_relay().await;
    let latch = Latch::default();
    scene.upstream.answer_next(Answer::status(422).held_by(&latch));
    let call = pay(&scene.key, 20).spawn();
    scene.upstream.wait_for(2).await;
    relay.drop_answers(1, scene.newest_hold().await["id"].as_str().unwrap());

    latch.release();
    call.await.unwrap().expect(422);

    let pending = async || scene.fleet[0].metric("tollgate_pending_settlements", &[]).await;
    eventually("the release is confirmed", async || relay.dropped() == 1 && pending().await == 0.0).await;
    assert_eq!((scene.holds("released").await.len(), scene.spent().await.as_str()), (1, "30"));
}

#[tokio::test]
async fn a_hold_that_the_store_lost_is_counted_again_when_it_settles() {
    let mut redis = Redis::start(&[]).await;
    let scene = Scene::start(&Store::At(redis.url())).await;
    let attempt = || pay(&scene.key, 20).header("idempotency-key", "once");
    redis.query::<()>(&["SAVE"]).await;
    let latch = Latch::default();
    scene.upstream.answer_next(Answer::ok().held_by(&latch));
    let call = attempt().spawn();
    scene.upstream.wait_for(1).await;

    redis.restart().await;
    eventually("the store is back", async || scene.tenant.admin("GET", "/spend").await.status == 200).await;
    assert_eq!(scene.spent().await, "0");
    latch.release();
    call.await.unwrap().expect(200);

    eventually("the hold is committed", async || scene.holds("committed").await.len() == 1).await;
    assert_eq!(attempt().await.header("idempotent-replayed"), Some("true"));
    assert_eq!((scene.upstream.count(), scene.spent().await.as_str()), (1, "20"));
}

#[tokio::test]
async fn a_hold_refused_on_its_second_sending_is_barred_in_case_the_first_is_late() {
    let (scene, relay, _redis) = behind_a_relay().await;
    scene.tenant.admin("PATCH", "/ceiling").json(json!({"beta_ceiling_daily": 40})).await.expect(200);
    pay(&scene.key, 1).await.expect(200);
    relay.drop_answers(1, "lose-this-hold");

    pay(&scene.key, 20).header("x-request-id", "lose-this-hold").await.refused(503, "STORE_UNAVAILABLE");

    eventually("its id is closed", async || scene.holds("released").await.len() == 1).await;
    assert_eq!((scene.upstream.count(), scene.spent().await.as_str()), (2, "31"));
}
