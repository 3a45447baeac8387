//! A payment that may have happened stays counted, is not sent again, and waits for an operator.

use futures::future::join_all;

use super::scene::*;
use crate::harness::*;

async fn a_connection_lost_on_a_warm_pool_is_not_retried(store: Store) {
    let scene = Scene::start(&store).await;

    for method in ["POST", "PUT"] {
        pay(&scene.key, 1).await.expect(200);
        scene.upstream.answer_next(Answer::hang_up());
        let reply = scene.key.call(method, "/v1/transfers").json(json!({"amount": 40})).await;

        let refusal = reply.refused(502, "UPSTREAM_UNAVAILABLE");
        assert_eq!(refusal["outcome"], "unknown");
        assert_eq!(scene.holds("unknown").await[0]["id"], refusal["hold_id"]);
    }
    assert_eq!((scene.upstream.count(), scene.spent().await.as_str()), (4, "82"));
}

async fn a_timeout_stays_counted_and_refunds_its_credits(store: Store) {
    let scene = Scene::with(&store, |setup| setup.config("upstreams: {payments: {timeout: 2s}}")).await;
    scene.tenant.add_credits(3).await;
    scene.upstream.answer_next(Answer::ok().held_by(&Latch::default()));

    let refusal = scene.key.post("/v1/priced").json(json!({"amount": 40})).await.refused(504, "UPSTREAM_TIMEOUT");

    assert_eq!(refusal["outcome"], "unknown");
    assert_eq!(scene.holds("unknown").await[0]["id"], refusal["hold_id"]);
    assert_eq!((scene.spent().await.as_str(), scene.credits().await), ("40", json!(3)));
}

async fn an_operator_resolves_an_unknown_hold_once(store: Store) {
    let scene = Scene::start(&store).await;
    scene.upstream.answer(|_| Answer::status(500));
    for amount in [10, 20] {
        pay(&scene.key, amount).await.expect(500);
    }
    let unknown = scene.holds("unknown").await;
    let (twenty, ten) = (&unknown[0]["id"], &unknown[1]["id"]);
    assert_eq!(scene.fleet[1].admin().list("/admin/v1/holds").await.len(), 2);

    let neighbour = scene.fleet[0].tenant().await;
    neighbour.admin("POST", &format!("/holds/{}/release", ten.as_str().unwrap())).await.refused(404, "NOT_FOUND");
    scene.resolve(&json!("hold_unheard_of"), "release").await.refused(404, "NOT_FOUND");

    let releases = join_all((0..8).map(|_| scene.resolve(twenty, "release").into_future())).await;
    assert!(releases.iter().all(|reply| reply.expect(200)["state"] == "released"), "{releases:?}");
    assert_eq!(scene.resolve(ten, "commit").await.expect(200)["state"], "committed");
    scene.resolve(ten, "release").await.refused(409, "CONFLICT");
    scene.resolve(twenty, "commit").await.refused(409, "CONFLICT");

    assert_eq!(scene.spent().await, "10");
    assert_eq!(scene.fleet[1].admin().list("/admin/v1/holds").await, Vec::<Value>::new());
    for (action, hold) in [("hold.released", twenty), ("hold.committed", ten)] {
        let events = scene.audited(action).await;
        assert_eq!((events.len(), &events[0]["target"], &events[0]["actor"]["id"]), (1, hold, &json!("ops")));
    }
}

async fn the_hold_of_a_dead_gateway_becomes_unknown(store: Store) {
    let mut scene = Scene::with(&store, |setup| setup.config("upstreams: {payments: {timeout: 5s}}")).await;
    scene.tenant.add_credits(10).await;
    scene.upstream.answer_next(Answer::ok().held_by(&Latch::default()));
    let key = scene.key.clone();
    let buy = || key.post("/v1/priced").header("idempotency-key", "once").json(json!({"amount": 80}));

    let call = tokio::spawn(buy().send());
    scene.upstream.wait_for(1).await;
    scene.fleet.0[0].restart().await;
    assert!(call.await.unwrap().is_err());
    assert_eq!(scene.spent().await, "80");

    eventually("the hold reads as unknown", async || scene.holds("unknown").await.len() == 1).await;
    buy().await.refused(409, "OUTCOME_UNKNOWN");
    eventually("the hold is reported", async || scene.audited("hold.unknown").await.len() == 1).await;
    assert_eq!((scene.spent().await.as_str(), scene.credits().await), ("80", json!(7)));

    scene.resolve(&scene.newest_hold().await["id"], "release").await.expect(200);
    assert_eq!((scene.spent().await.as_str(), scene.upstream.count()), ("0", 1));
}

on_both_stores!(
    a_connection_lost_on_a_warm_pool_is_not_retried,
    a_timeout_stays_counted_and_refunds_its_credits,
    an_operator_resolves_an_unknown_hold_once,
    the_hold_of_a_dead_gateway_becomes_unknown,
);
