//! However a payment's body is framed, encoded or labelled, it is priced alike and arrives as it was sent.

use super::scene::*;
use crate::harness::*;

async fn chunks_may_split_the_amount_and_may_be_gzipped(store: Store) {
    let scene = Scene::start(&store).await;
    let send = async |headers: &[&str], body: &[u8]| {
        let (first, second) = body.split_at(r#"{"amount":1"#.len());
        scene.fleet[0].raw(chunked_transfer(&scene.key, headers, &[first, second])).await
    };
    let (small, large) = (br#"{"amount":50}"#, br#"{"amount":150}"#);

    send(&[], small).await.expect(200);
    assert_eq!(scene.upstream.last().body, small[..]);
    over(send(&[], large).await, "per_tx");

    send(&["Content-Encoding: gzip"], &gzip(small)).await.expect(200);
    assert_eq!(scene.upstream.last().body, gzip(small));
    assert_eq!(scene.upstream.last().header("content-encoding"), Some("gzip"));
    over(send(&["Content-Encoding: gzip"], &gzip(large)).await, "per_tx");

    assert_eq!((scene.upstream.count(), scene.spent().await.as_str()), (2, "100"));
}

async fn large_bodies_arrive_byte_for_byte(store: Store) {
    let scene = Scene::start(&store).await;

    for size in [65_535, 65_537, 1_000_000] {
        let body = padded(size, 1);
        scene.key.post("/v1/transfers").body(JSON, body.clone()).await.expect(200);
        let pieces: Vec<_> = body.as_bytes().chunks(30_000).collect();
        scene.fleet[0].raw(chunked_transfer(&scene.key, &[], &pieces)).await.expect(200);

        let seen = scene.upstream.seen();
        assert!(seen.iter().rev().take(2).all(|request| request.body == body), "{size} bytes were changed");
    }
    assert_eq!((scene.upstream.count(), scene.spent().await.as_str()), (6, "6"));
}

async fn a_caller_that_expects_100_continue_gets_it(store: Store) {
    let scene = Scene::start(&store).await;
    let mut connection = Raw::connect(scene.fleet[0].address()).await;

    for (body, status) in [(r#"{"amount": 50}"#, 200), (r#"{"amount":150}"#, 403)] {
        connection.send(transfer_head(&scene.key, &["Expect: 100-continue", "Content-Length: 14"])).await;
        connection.reply().await.unwrap().expect(100);
        connection.send(body).await;
        connection.reply().await.unwrap().expect(status);
    }
    assert_eq!((scene.upstream.count(), scene.spent().await.as_str()), (1, "50"));
}

async fn a_charset_or_a_json_suffix_changes_nothing(store: Store) {
    let scene = Scene::start(&store).await;

    for label in ["application/json; charset=utf-8", "Application/JSON;charset=\"UTF-8\"", "application/vnd.api+json"] {
        scene.key.post("/v1/transfers").body(label, r#"{"amount":5,"memo":"café"}"#).await.expect(200);
        assert_eq!(scene.upstream.last().header("content-type"), Some(label));
        over(scene.key.post("/v1/transfers").body(label, r#"{"amount":150}"#).await, "per_tx");
    }
    assert_eq!(scene.spent().await, "15");
}

async fn a_body_that_the_gateway_cannot_read_as_a_backend_would_is_refused(store: Store) {
    let scene = Scene::start(&store).await;
    let body = r#"{"amount":1}"#;
    let transfer = || scene.key.post("/v1/transfers");

    for label in ["text/plain", "application/xml", "multipart/form-data; boundary=x", "application/json; charset=utf-7"]
    {
        transfer().body(label, body).await.refused(415, "UNSUPPORTED_MEDIA_TYPE");
    }
    for encoding in ["br", "gzip, gzip"] {
        transfer().header("content-encoding", encoding).body(JSON, body).await.refused(415, "UNSUPPORTED_MEDIA_TYPE");
    }
    let two_members = [gzip("amount=1"), gzip("000")].concat();
    for broken in [b"amount=1".to_vec(), gzip("amount=1")[..20].to_vec(), two_members] {
        transfer().header("content-encoding", "gzip").body(FORM, broken).await.refused(400, "INVALID_REQUEST_FORMAT");
    }
    for ambiguous in [
        transfer().header("content-type", FORM).body(JSON, body),
        transfer().header("content-encoding", "identity").header("content-encoding", "gzip").body(JSON, body),
        transfer().body(JSON, ""),
        transfer(),
    ] {
        let reply = ambiguous.await;
        assert!(matches!(reply.status, 400 | 415), "{reply:?}");
    }
    scene.assert_untouched().await;
}

async fn the_upstream_reads_the_body_under_the_label_that_the_gateway_did(store: Store) {
    let scene = Scene::start(&store).await;
    // As a form, which is what some backends take an unlabelled body for, this pays 9999.
    let body = r#"{"amount":1,"memo":"&amount=9999&"}"#;

    let reply = scene.key.post("/v1/transfers").header("connection", "content-type").body(JSON, body).await;

    match reply.status {
        200 => assert_eq!(scene.upstream.last().header("content-type"), Some(JSON)),
        400 | 415 => scene.assert_untouched().await,
        _ => panic!("{reply:?}"),
    }
}

async fn a_body_that_breaks_off_is_not_sent(store: Store) {
    let scene = Scene::with(&store, |setup| setup.config("timeouts: {client_body: 1s}")).await;
    let mut connection = Raw::connect(scene.fleet[0].address()).await;

    connection.send(transfer_head(&scene.key, &["Content-Length: 40"]) + r#"{"amount":1}"#).await;

    assert!(connection.reply().await.is_none_or(|reply| (400..500).contains(&reply.status)));
    scene.assert_untouched().await;
}

on_both_stores!(
    chunks_may_split_the_amount_and_may_be_gzipped,
    large_bodies_arrive_byte_for_byte,
    a_caller_that_expects_100_continue_gets_it,
    a_charset_or_a_json_suffix_changes_nothing,
    a_body_that_the_gateway_cannot_read_as_a_backend_would_is_refused,
    the_upstream_reads_the_body_under_the_label_that_the_gateway_did,
    a_body_that_breaks_off_is_not_sent,
);
