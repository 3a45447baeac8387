//! After an unknown outcome, a repeat goes again to an upstream marked `idempotent`, under the first one's hold.

use super::idempotency::{KEY, once, replayed};
use super::scene::*;
use crate::harness::*;

async fn idempotent(store: &Store) -> Scene {
    Scene::with(store, |setup| setup.config("upstreams: {payments: {idempotent: true}}")).await
}

async fn an_idempotent_upstream_is_asked_again_under_the_same_hold(store: Store) {
    let scene = idempotent(&store).await;
    scene.set_ceiling(json!({"beta_ceiling_daily": 40})).await;
    let agent = scene.tenant.agent("buyer", "live").await;
    scene.tenant.grant("buyer", "live").await;

    // The 409 says nothing about the first sending, so it must not release the hold.
    for (status, state) in [(500, "unknown"), (409, "unknown"), (201, "committed")] {
        scene.upstream.answer_next(Answer::status(status));
        once(&agent).await.expect(status);
        let holds = scene.tenant.admin_list("/holds").await;
        assert_eq!((holds.len(), &holds[0]["state"], scene.spent().await.as_str()), (1, &json!(state), "40"));
    }

    replayed(once(&agent).await, 201);
    let seen = scene.upstream.seen();
    assert_eq!(seen.len(), 3);
    assert!(seen.iter().all(|request| request.header(KEY).unwrap() == seen[0].header(KEY).unwrap()));
}

async fn a_second_sending_runs_alone_and_cannot_be_released_from_under(store: Store) {
    let scene = idempotent(&store).await;
    let latch = Latch::default();
    scene.upstream.answer_next(Answer::hang_up());
    scene.upstream.answer_next(Answer::ok().held_by(&latch));
    let hold = once(&scene.key).await.expect(502)["hold_id"].clone();

    let again = once(&scene.key).spawn();
    scene.upstream.wait_for(2).await;
    once(&scene.elsewhere()).await.refused(409, "IN_PROGRESS");
    scene.resolve(&hold, "release").await.refused(409, "CONFLICT");
    latch.release();

    again.await.unwrap().expect(200);
    assert_eq!((scene.upstream.count(), scene.spent().await.as_str()), (2, "40"));
}

async fn a_second_sending_that_never_leaves_does_not_say_that_nothing_was_sent(store: Store) {
    let mut scene = idempotent(&store).await;
    scene.upstream.answer_next(Answer::hang_up());
    let first = once(&scene.key).await.refused(502, "UPSTREAM_UNAVAILABLE");
    scene.upstream.close().await;

    let second = once(&scene.key).await.refused(502, "UPSTREAM_UNAVAILABLE");

    assert_eq!((&second["hold_id"], &second["outcome"]), (&first["hold_id"], &json!("unknown")));
    assert_eq!((scene.holds("unknown").await.len(), scene.spent().await.as_str()), (1, "40"));
}

async fn a_key_cannot_be_hidden_from_an_idempotent_upstream(store: Store) {
    let scene = idempotent(&store).await;
    scene.upstream.answer(|_| Answer::status(500));
    once(&scene.key).await.expect(500);
    let sent = scene.upstream.last().header(KEY).unwrap().to_owned();

    // Were either sent without the first one's key, the upstream would pay again under a hold counted once.
    once(&scene.key).header("connection", KEY).await;
    pay(&scene.key, 40).header("x-idempotency-key", "\"invoice-7\"").await.expect(500);

    for request in scene.upstream.seen() {
        assert_eq!(request.header(KEY), Some(sent.as_str()));
    }
}

on_both_stores!(
    an_idempotent_upstream_is_asked_again_under_the_same_hold,
    a_second_sending_runs_alone_and_cannot_be_released_from_under,
    a_second_sending_that_never_leaves_does_not_say_that_nothing_was_sent,
    a_key_cannot_be_hidden_from_an_idempotent_upstream,
);
