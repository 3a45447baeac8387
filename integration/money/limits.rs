//! Bounds on what the gateway holds in memory for a payment.

use axum::body::Body;
use futures::{StreamExt, stream};

use super::scene::*;
use crate::harness::*;

const MEBIBYTE: usize = 1 << 20;

async fn a_body_may_be_one_mebibyte_however_it_is_sent(store: Store) {
    let scene = Scene::start(&store).await;
    let transfer = || scene.key.post("/v1/transfers");
    let zipped = |size| transfer().header("content-encoding", "gzip").body(JSON, gzip(padded(size, 1)));
    let too_long = padded(MEBIBYTE + 1, 1);

    // The declared length is enough: none of this body is ever sent.
    let declared = transfer_head(&scene.key, &["Content-Length: 1048577"]);
    scene.fleet[0].raw(declared).await.refused(413, "LIMIT_TOO_LARGE");
    let pieces: Vec<_> = too_long.as_bytes().chunks(50_000).collect();
    scene.fleet[0].raw(chunked_transfer(&scene.key, &[], &pieces)).await.refused(413, "LIMIT_TOO_LARGE");
    zipped(MEBIBYTE + 1).await.refused(413, "LIMIT_TOO_LARGE");
    scene.assert_untouched().await;

    transfer().body(JSON, padded(MEBIBYTE, 1)).await.expect(200);
    zipped(MEBIBYTE).await.expect(200);
}

async fn a_body_may_be_nested_64_deep(store: Store) {
    let scene = Scene::start(&store).await;
    let json = |depth: usize| {
        let body = format!(r#"{{"amount":1,"x":{}{}}}"#, "[".repeat(depth - 1), "]".repeat(depth - 1));
        scene.key.post("/v1/transfers").body(JSON, body)
    };
    let form =
        |depth: usize| scene.key.post("/v1/transfers").body(FORM, format!("amount=1&x{}=1", "[x]".repeat(depth - 1)));

    for too_deep in [json(65), json(100_000), form(65), form(100_000)] {
        too_deep.await.refused(413, "LIMIT_TOO_LARGE");
    }
    scene.assert_untouched().await;

    json(64).await.expect(200);
    form(64).await.expect(200);
}

async fn ten_times_a_limit_is_refused_as_clearly_as_one_past_it(store: Store) {
    let scene = Scene::start(&store).await;
    let transfer = || scene.key.post("/v1/transfers");
    let large = padded(10 * MEBIBYTE, 1);

    let pieces: Vec<_> = large.as_bytes().chunks(MEBIBYTE).collect();
    scene.fleet[0].raw(chunked_transfer(&scene.key, &[], &pieces)).await.refused(413, "LIMIT_TOO_LARGE");
    transfer().header("content-encoding", "gzip").body(JSON, gzip(&large)).await.refused(413, "LIMIT_TOO_LARGE");
    let fields: String = (0..10_000).map(|field| format!("&f{field}=1")).collect();
    transfer().body(FORM, format!("amount=1{fields}")).await.refused(400, "INVALID_REQUEST_FORMAT");
    pay(&scene.key, "1e10").await.refused(400, "INVALID_REQUEST_FORMAT");
    let long_url = Raw::request(&format!("POST /v1/transfers?{}", "a".repeat(80 << 10)), &[], "");
    scene.fleet[0].raw(long_url).await.refused(414, "LIMIT_TOO_LARGE");

    scene.assert_untouched().await;
}

async fn the_bytes_held_are_capped_without_stopping_small_payments(store: Store) {
    let scene = Scene::with(&store, |setup| setup.config("limits: {held_body: 64KiB, held_total: 120000}")).await;
    let latch = Latch::default();
    let transfer = || scene.key.post("/v1/transfers").body(JSON, padded(60_000, 1));
    let calls = [(); 2].map(|()| {
        scene.upstream.answer_next(Answer::ok().held_by(&latch));
        transfer().spawn()
    });
    scene.upstream.wait_for(2).await;

    let reply = transfer().await;
    reply.refused(503, "UNAVAILABLE");
    assert!(reply.header("retry-after").is_some());
    assert_eq!((scene.upstream.count(), scene.spent().await.as_str()), (2, "2"));
    pay(&scene.key, 1).await.expect(200);

    latch.release();
    for call in calls {
        call.await.unwrap().expect(200);
    }
    let held = async || scene.fleet[0].metric("tollgate_held_body_bytes", &[]).await;
    eventually("the memory is given back", async || held().await == 0.0).await;
    transfer().await.expect(200);
}

async fn an_answer_too_large_to_keep_reaches_the_caller_and_settles(store: Store) {
    let scene = Scene::start(&store).await;
    let large = padded(3 * MEBIBYTE, 1);
    let pieces: Vec<_> = large.as_bytes().chunks(50_000).map(|piece| std::io::Result::Ok(piece.to_vec())).collect();

    for (key, body) in [("sized", Body::from(large.clone())), ("chunked", Body::from_stream(stream::iter(pieces)))] {
        scene.upstream.answer_next(Answer::body(201, JSON, body));
        let reply = pay(&scene.key, 40).header("idempotency-key", key).await;
        assert!(reply.status == 201 && reply.body == large, "{key}: {} bytes, {reply:?}", reply.body.len());
        pay(&scene.key, 40).header("idempotency-key", key).await.refused(409, "ALREADY_DONE");
    }
    assert_eq!((scene.holds("committed").await.len(), scene.spent().await.as_str()), (2, "80"));
}

async fn an_answer_that_never_ends_stays_counted_and_is_not_replayed(store: Store) {
    let scene = Scene::with(&store, |setup| setup.config("upstreams: {payments: {timeout: 2s}}")).await;
    let unfinished = stream::iter([std::io::Result::Ok("{\"id\":")]).chain(stream::pending());
    scene.upstream.answer_next(Answer::body(200, JSON, Body::from_stream(unfinished)));
    let attempt = || pay(&scene.key, 40).header("idempotency-key", "once");

    attempt().await.refused(504, "UPSTREAM_TIMEOUT");

    attempt().await.expect(409);
    assert_eq!((scene.upstream.count(), scene.spent().await.as_str()), (1, "40"));
}

on_both_stores!(
    a_body_may_be_one_mebibyte_however_it_is_sent,
    a_body_may_be_nested_64_deep,
    ten_times_a_limit_is_refused_as_clearly_as_one_past_it,
    the_bytes_held_are_capped_without_stopping_small_payments,
    an_answer_too_large_to_keep_reaches_the_caller_and_settles,
    an_answer_that_never_ends_stays_counted_and_is_not_replayed,
);
