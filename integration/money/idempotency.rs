//! An idempotency key makes a payment safe to repeat, at any gateway and after any outcome.

use futures::future::join_all;

use super::scene::*;
use crate::harness::*;

pub const KEY: &str = "idempotency-key";

pub fn once(client: &Client) -> Call {
    pay(client, 40).header(KEY, "invoice-7")
}

#[track_caller]
pub fn replayed(reply: Reply, status: u16) -> Reply {
    assert_eq!((reply.status, reply.header("idempotent-replayed")), (status, Some("true")), "{reply:?}");
    reply
}

async fn a_repeat_gets_the_first_answer_in_any_spelling_of_the_key(store: Store) {
    let scene = Scene::start(&store).await;
    scene.set_ceiling(json!({"beta_ceiling_daily": 40})).await;
    scene.upstream.answer_next(Answer::json(201, json!({"id": "tr_1"})).header("location", "/v1/transfers/tr_1"));
    let first = once(&scene.key).await;
    assert_eq!((first.status, first.header("idempotent-replayed")), (201, None));

    for repeat in [
        once(&scene.elsewhere()),
        once(&scene.tenant.api_key("live").await.client),
        pay(&scene.key, 40).header(KEY, "\"invoice-7\""),
        pay(&scene.key, 40).header("x-idempotency-key", "invoice-7"),
    ] {
        let reply = replayed(repeat.await, 201);
        assert_eq!((&reply.body, reply.header("location")), (&first.body, Some("/v1/transfers/tr_1")));
        assert_ne!(reply.header("x-request-id"), first.header("x-request-id"));
    }
    assert_eq!((scene.upstream.count(), scene.spent().await.as_str()), (1, "40"));
}

async fn of_simultaneous_repeats_one_is_sent(store: Store) {
    let scene = Scene::start(&store).await;
    let latch = Latch::default();
    scene.upstream.answer_next(Answer::ok().held_by(&latch));

    let calls: Vec<_> = (0..20).map(|n| once(&scene.key.via(&scene.fleet[n])).spawn()).collect();
    eventually("all but one are answered", async || calls.iter().filter(|call| call.is_finished()).count() >= 19).await;
    latch.release();

    let replies = join_all(calls).await.into_iter().map(Result::unwrap);
    let refusals: Vec<_> =
        replies.filter(|reply| reply.status != 200).map(|reply| reply.refused(409, "IN_PROGRESS")).collect();
    assert_eq!(refusals.len(), 19);
    assert_eq!((scene.upstream.count(), scene.spent().await.as_str()), (1, "40"));
}

async fn a_different_request_under_the_same_key_is_refused(store: Store) {
    let scene = Scene::start(&store).await;
    let (buyer, other) = (scene.tenant.agent("buyer", "live").await, scene.tenant.agent("other", "live").await);
    scene.tenant.grant("buyer", "live").await;
    once(&buyer).await.expect(200);
    let same_body = |call: Call| call.json(json!({"amount": 40}));

    for different in [
        pay(&buyer, 41),
        pay(&other, 40),
        pay(&scene.key, 40),
        same_body(buyer.put("/v1/transfers")),
        same_body(buyer.post("/v1/payouts")),
        same_body(buyer.post("/v1/transfers?speed=instant")),
    ] {
        different.header(KEY, "invoice-7").await.refused(422, "IDEMPOTENCY_KEY_CONFLICT");
    }
    // The grant is used up, and a replay needs none.
    replayed(once(&buyer).await, 200);
    assert_eq!(scene.upstream.count(), 1);
}

async fn a_key_belongs_to_one_tenant_and_environment(store: Store) {
    let scene = Scene::start(&store).await;
    let neighbour = scene.fleet[0].approved_tenant().await;

    for payer in [scene.key.clone(), scene.tenant.api_key("test").await, neighbour.api_key("live").await] {
        assert_eq!(once(&payer).await.header("idempotent-replayed"), None);
    }

    let seen = scene.upstream.seen();
    let keys: std::collections::HashSet<_> = seen.iter().map(|request| request.header(KEY).unwrap()).collect();
    assert_eq!(keys.len(), 3);
}

async fn a_replay_is_only_for_a_caller_who_could_have_paid(store: Store) {
    let scene = Scene::start(&store).await;
    once(&scene.key).await.expect(200);
    let reader = json!({"environment": "live", "scopes": ["transfers:read"]});

    once(&scene.tenant.owner.mint("/v1/api-keys", reader).await.client).await.refused(403, "INSUFFICIENT_SCOPE");
    scene.tenant.owner.delete(&format!("/v1/api-keys/{}", scene.key.id)).await.expect(200);
    once(&scene.key).await.refused(401, "UNAUTHORIZED");
}

async fn a_malformed_key_is_refused(store: Store) {
    let scene = Scene::start(&store).await;

    for malformed in [
        pay(&scene.key, 1).header(KEY, &"k".repeat(256)),
        pay(&scene.key, 1).header(KEY, "one").header(KEY, "two"),
        pay(&scene.key, 1).header(KEY, "one").header("x-idempotency-key", "two"),
    ] {
        malformed.await.refused(400, "INVALID_REQUEST_FORMAT");
    }
    scene.assert_untouched().await;

    pay(&scene.key, 1).header(KEY, &"k".repeat(255)).await.expect(200);
    assert!(scene.upstream.last().header(KEY).unwrap().len() <= 255);
}

async fn a_caller_that_hangs_up_is_counted_and_can_fetch_the_answer(store: Store) {
    let scene = Scene::start(&store).await;
    let latch = Latch::default();
    scene.upstream.answer_next(Answer::json(201, json!({"id": "tr_1"})).held_by(&latch));
    let mut connection = Raw::connect(scene.fleet[0].address()).await;

    let head = transfer_head(&scene.key, &["Idempotency-Key: invoice-7", "Content-Length: 13"]);
    connection.send(head + r#"{"amount":40}"#).await;
    scene.upstream.wait_for(1).await;
    drop(connection);
    once(&scene.key).await.refused(409, "IN_PROGRESS");
    latch.release();

    eventually("the hold is committed", async || scene.holds("committed").await.len() == 1).await;
    assert_eq!(replayed(once(&scene.elsewhere()).await, 201).json()["id"], "tr_1");
    assert_eq!((scene.upstream.count(), scene.spent().await.as_str()), (1, "40"));
}

async fn a_release_frees_the_key(store: Store) {
    let mut scene = Scene::start(&store).await;
    scene.upstream.close().await;
    once(&scene.key).await.refused(502, "UPSTREAM_UNAVAILABLE");
    scene.upstream.open().await;
    scene.upstream.answer_next(Answer::status(402));
    once(&scene.key).await.expect(402);

    pay(&scene.key, 25).header(KEY, "invoice-7").await.expect(200);

    assert_eq!((scene.upstream.count(), scene.spent().await.as_str()), (2, "25"));
}

async fn after_an_unknown_outcome_the_operator_decides_what_a_repeat_gets(store: Store) {
    let scene = Scene::start(&store).await;

    for (action, outcome) in [("release", Answer::hang_up()), ("commit", Answer::status(500))] {
        scene.upstream.answer_next(outcome);
        assert!(once(&scene.key).await.status >= 500);
        once(&scene.elsewhere()).await.refused(409, "OUTCOME_UNKNOWN");
        scene.resolve(&scene.newest_hold().await["id"], action).await.expect(200);
    }

    once(&scene.key).await.refused(409, "ALREADY_DONE");
    assert_eq!((scene.upstream.count(), scene.spent().await.as_str()), (2, "40"));
}

on_both_stores!(
    a_repeat_gets_the_first_answer_in_any_spelling_of_the_key,
    of_simultaneous_repeats_one_is_sent,
    a_different_request_under_the_same_key_is_refused,
    a_key_belongs_to_one_tenant_and_environment,
    a_replay_is_only_for_a_caller_who_could_have_paid,
    a_malformed_key_is_refused,
    a_caller_that_hangs_up_is_counted_and_can_fetch_the_answer,
    a_release_frees_the_key,
    after_an_unknown_outcome_the_operator_decides_what_a_repeat_gets,
);
