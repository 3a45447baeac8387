//! Paying by id: the amount is looked up, and `exclusive` keeps it from changing before the payment.

use std::time::Instant;

use super::scene::*;
use crate::harness::*;

const ROUTES: &str = r#"
routes:
  - match: POST /v1/checkouts/{id}/complete
    upstream: payments
    scope: checkouts:write
    exclusive: checkout/{id}
    money: {lookup: "GET /v1/checkouts/{id}", amount: $.total, currency: $.currency, settled: $.total}
  - match: PUT /v1/checkouts/{id}
    upstream: payments
    scope: checkouts:write
    exclusive: checkout/{id}
    money: none
"#;

async fn shop(store: &Store, config: &str) -> Scene {
    let scene = Scene::with(store, |setup| setup.policy(ROUTES).config(config)).await;
    scene.upstream.answer(|_| checkout(60));
    scene
}

fn checkout(total: u32) -> Answer {
    Answer::json(200, json!({"total": total, "currency": "USD"}))
}

fn complete(client: &Client) -> Call {
    client.post("/v1/checkouts/co_1/complete")
}

fn edit(client: &Client, id: &str) -> Call {
    client.put(&format!("/v1/checkouts/{id}")).json(json!({"total": 9999}))
}

fn payments(scene: &Scene) -> usize {
    scene.upstream.seen().iter().filter(|request| request.method == "POST").count()
}

async fn the_amount_comes_from_a_look_up_made_as_the_caller(store: Store) {
    let scene = shop(&store, "{}").await;

    let slanted = [("range", "bytes=0-9"), ("if-none-match", "*"), ("idempotency-key", "once")];
    let call = scene.key.post("/v1/checkouts/co_1/complete?fields=id").json(json!({"total": 1}));
    slanted.iter().fold(call, |call, (name, value)| call.header(name, value)).await.expect(200);

    let [lookup, payment] = &scene.upstream.seen()[..] else { panic!("{:?}", scene.upstream.seen()) };
    assert_eq!((lookup.method.as_str(), lookup.uri.as_str(), lookup.target), ("GET", "/v1/checkouts/co_1", "live"));
    for name in ["x-tollgate-tenant", "x-tollgate-actor", "x-environment"] {
        assert_eq!(lookup.header(name).unwrap(), payment.header(name).unwrap());
    }
    assert!(lookup.body.is_empty() && slanted.iter().all(|(name, _)| lookup.header(name).is_none()), "{lookup:?}");
    assert_eq!((payment.json(), scene.spent().await.as_str()), (json!({"total": 1}), "60"));

    scene.upstream.answer_next(checkout(150));
    over(complete(&scene.key).json(json!({"total": 1})).await, "per_tx");
    let zipped = Answer::body(200, JSON, gzip(r#"{"total":"10","currency":"eur"}"#));
    scene.upstream.answer_next(zipped.header("content-encoding", "gzip"));
    scene.upstream.answer_next(checkout(15));
    complete(&scene.key).await.expect(200);
    assert_eq!((payments(&scene), scene.spent().await.as_str()), (2, "78"));
}

async fn a_failed_look_up_refuses_the_payment_and_keeps_nothing(store: Store) {
    let scene = shop(&store, "limits: {held_body: 64KiB}").await;
    let attempt = || complete(&scene.key).header("idempotency-key", "once");
    let text = |body: &str| Answer::body(200, JSON, body.to_owned());

    for answer in [
        Answer::hang_up(),
        Answer::json(500, json!({"total": 1, "currency": "USD"})),
        Answer::json(302, json!({"total": 1, "currency": "USD"})).header("location", "/v1/checkouts/co_2"),
        text("<html>"),
        text(r#"{"currency":"USD"}"#),
        text(r#"{"total":-1,"currency":"USD"}"#),
        text(r#"{"total":9999,"total":1,"currency":"USD"}"#),
        text(&format!(r#"{{"total":1,"currency":"USD"}}{}"#, " ".repeat(70_000))),
    ] {
        scene.upstream.answer_next(answer);
        attempt().await.refused(502, "LOOKUP_FAILED");
    }
    scene.upstream.answer_next(Answer::status(404));
    attempt().await.refused(404, "NOT_FOUND");
    scene.upstream.answer_next(text(r#"{"total":1,"currency":"BTC"}"#));
    attempt().await.refused(400, "INVALID_REQUEST_FORMAT");
    assert_eq!((payments(&scene), scene.spent().await.as_str()), (0, "0"));

    attempt().await.expect(200);
}

async fn a_repeat_is_answered_without_another_look_up(store: Store) {
    let scene = shop(&store, "{}").await;

    for payer in [&scene.key, &scene.elsewhere()] {
        complete(payer).header("idempotency-key", "once").await.expect(200);
    }

    assert_eq!((scene.upstream.count(), scene.spent().await.as_str()), (2, "60"));
}

async fn a_checkout_cannot_be_edited_from_its_look_up_to_its_payment(store: Store) {
    let scene = shop(&store, "{}").await;
    let neighbour = scene.fleet[0].approved_tenant().await.api_key("live").await;
    let (during_lookup, during_payment) = (Latch::default(), Latch::default());
    scene.upstream.answer_next(checkout(60).held_by(&during_lookup));
    scene.upstream.answer_next(checkout(60).held_by(&during_payment));
    let call = complete(&scene.key).spawn();

    for (arrived, latch) in [(1, during_lookup), (2, during_payment)] {
        scene.upstream.wait_for(arrived).await;
        for id in ["co_1", "CO_1", "%63o%5f1", "co_1/", "co_1.json"] {
            edit(&scene.elsewhere(), id).await.refused(409, "IN_PROGRESS");
        }
        edit(&neighbour, "co_1").await.refused(409, "IN_PROGRESS");
        complete(&scene.elsewhere()).await.refused(409, "IN_PROGRESS");
        if arrived == 2 {
            edit(&scene.key, "co_2").await.expect(200);
            edit(&scene.tenant.api_key("test").await.client, "co_1").await.expect(200);
        }
        latch.release();
    }

    call.await.unwrap().expect(200);
    edit(&scene.elsewhere(), "co_1").await.expect(200);
}

async fn a_checkout_cannot_be_paid_during_an_edit_even_one_whose_caller_left(store: Store) {
    let scene = shop(&store, "{}").await;
    let latch = Latch::default();
    scene.upstream.answer_next(Answer::ok().held_by(&latch));
    let mut connection = Raw::connect(scene.fleet[0].address()).await;
    let authorization = format!("Authorization: Bearer {}", scene.key.token());

    connection.send(Raw::request("PUT /v1/checkouts/co_1", &[&authorization], "{}")).await;
    scene.upstream.wait_for(1).await;
    drop(connection);

    for _ in 0..10 {
        complete(&scene.elsewhere()).await.refused(409, "IN_PROGRESS");
    }
    latch.release();
    eventually("the payment goes through", async || complete(&scene.elsewhere()).await.status == 200).await;
    assert_eq!(payments(&scene), 1);
}

async fn after_an_unknown_outcome_the_name_stays_taken_until_its_deadline(store: Store) {
    let scene = shop(&store, "upstreams: {payments: {timeout: 3s}}").await;
    scene.upstream.answer_next(Answer::hang_up());
    let started = Instant::now();

    edit(&scene.key, "co_1").await.refused(502, "UPSTREAM_UNAVAILABLE");

    eventually("the lease ends", async || complete(&scene.elsewhere()).await.status == 200).await;
    assert!(started.elapsed().as_secs() >= 3, "the payment overtook an edit that might still have been running");
}

async fn a_suspension_during_the_look_up_stops_the_payment(store: Store) {
    let scene = shop(&store, "{}").await;
    let latch = Latch::default();
    scene.upstream.answer_next(checkout(60).held_by(&latch));
    let call = complete(&scene.elsewhere()).spawn();
    scene.upstream.wait_for(1).await;

    scene.tenant.review("suspend").await;
    latch.release();

    call.await.unwrap().refused(403, "FORBIDDEN");
    assert_eq!((payments(&scene), scene.spent().await.as_str()), (0, "0"));
}

async fn a_second_sending_cannot_pay_more_than_its_hold(store: Store) {
    let scene = shop(&store, "upstreams: {payments: {idempotent: true, timeout: 3s}}").await;
    let attempt = || complete(&scene.key).header("idempotency-key", "once");
    scene.upstream.answer_next(checkout(10));
    scene.upstream.answer_next(Answer::hang_up());
    attempt().await.refused(502, "UPSTREAM_UNAVAILABLE");

    // The first sending never took effect, and the checkout is then made dearer.
    eventually("the lease ends", async || edit(&scene.key, "co_1").await.status == 200).await;
    scene.upstream.answer(|_| checkout(9999));

    assert!(matches!(attempt().await.status, 403 | 409));
    assert_eq!((payments(&scene), scene.spent().await.as_str()), (1, "10"));
}

async fn what_a_caller_stored_cannot_make_an_answer_unreadable(store: Store) {
    let scene = shop(&store, "{}").await;
    let echoed = r#""currency":"USD","note":"\ud83d","metadata":{"__proto__":1,"$serde_json::private::Number":"x"}"#;
    for total in [10, 70] {
        scene.upstream.answer_next(Answer::body(200, JSON, format!(r#"{{"total":{total},{echoed}}}"#)));
    }

    complete(&scene.key).await.expect(200);

    assert_eq!(scene.spent().await, "70");
}

async fn an_unrelated_change_during_the_look_up_does_not_repeat_it(store: Store) {
    let (scene, latch) = (shop(&store, "{}").await, Latch::default());
    let other = scene.tenant.api_key("test").await;
    scene.upstream.answer_next(checkout(60).held_by(&latch));
    let call = complete(&scene.key).spawn();
    scene.upstream.wait_for(1).await;

    scene.tenant.owner.delete(&format!("/v1/api-keys/{}", other.id)).await.expect(200);
    latch.release();

    call.await.unwrap().expect(200);
    assert_eq!((scene.upstream.count(), scene.spent().await.as_str()), (2, "60"));
}

on_both_stores!(
    what_a_caller_stored_cannot_make_an_answer_unreadable,
    an_unrelated_change_during_the_look_up_does_not_repeat_it,
    the_amount_comes_from_a_look_up_made_as_the_caller,
    a_failed_look_up_refuses_the_payment_and_keeps_nothing,
    a_repeat_is_answered_without_another_look_up,
    a_checkout_cannot_be_edited_from_its_look_up_to_its_payment,
    a_checkout_cannot_be_paid_during_an_edit_even_one_whose_caller_left,
    after_an_unknown_outcome_the_name_stays_taken_until_its_deadline,
    a_suspension_during_the_look_up_stops_the_payment,
    a_second_sending_cannot_pay_more_than_its_hold,
);
