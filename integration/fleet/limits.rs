//! Slow clients are cut off, and oversized requests are told the limit.

use std::time::Duration;

use tokio::io::AsyncReadExt;

use super::*;

/// Sends `start`, then `drip` every 200 ms, until the gateway closes the connection. Gives what it said.
async fn until_cut_off(gateway: &Gateway, start: &str, drip: &str) -> String {
    let (mut connection, mut said) = (Raw::connect(gateway.address()).await, Vec::new());
    connection.send(start).await;
    within("the gateway to hang up", async {
        while tokio::time::timeout(Duration::from_millis(200), connection.0.read_to_end(&mut said)).await.is_err() {
            connection.send(drip).await;
        }
    })
    .await;
    String::from_utf8(said).unwrap()
}

#[tokio::test]
async fn headers_that_never_end_are_cut_off_even_as_they_drip() {
    let upstream = Upstream::start().await;
    let timeouts = "timeouts: {client_header: 2s, client_idle: 3s}";
    let gateway = payments(&Store::sqlite(), &upstream).config(timeouts).start().await;
    let unfinished = "GET /status HTTP/1.1\r\nHost: gateway.test\r\nX-Slow: ";
    let after_another = Raw::request("GET /health", &[], "") + unfinished;

    tokio::join!(
        until_cut_off(&gateway, "", ""),
        until_cut_off(&gateway, unfinished, ""),
        until_cut_off(&gateway, unfinished, "a"),
        until_cut_off(&gateway, "PRI * HTTP/2.0\r\n", ""),
        until_cut_off(&gateway, &after_another, "a"),
    );

    assert_eq!(upstream.count(), 0);
}

#[tokio::test]
async fn an_idle_connection_is_closed() {
    let setup = payments(&Store::sqlite(), &Upstream::start().await);
    let gateway = setup.config("timeouts: {client_idle: 1s}").start().await;

    let said = until_cut_off(&gateway, &Raw::request("GET /health", &[], ""), "").await;
    assert!(said.starts_with("HTTP/1.1 200"), "{said}");

    let mut http2 = Raw::connect(gateway.address()).await;
    http2.send(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0").await;
    within("the gateway to hang up", http2.0.read_to_end(&mut Vec::new())).await.unwrap();
}

#[tokio::test]
async fn a_body_that_stalls_or_drips_is_cut_off_and_holds_nothing() {
    let upstream = Upstream::start().await;
    let gateway = payments(&Store::sqlite(), &upstream).config("timeouts: {client_body: 2s}").start().await;
    let (tenant, key) = customer(&gateway).await;
    let authorization = format!("Authorization: Bearer {}", key.token());
    let headers = [&authorization, "Content-Type: application/json", "Content-Length: 50000"];
    let [held, own, streamed] = ["/v1/transfers", "/v1/api-keys", "/v1/files"]
        .map(|path| Raw::request(&format!("POST {path}"), &headers, "") + r#"{"amount": 5}"#);

    tokio::join!(
        until_cut_off(&gateway, &held, ""),
        until_cut_off(&gateway, &held, " "),
        until_cut_off(&gateway, &own, " "),
        until_cut_off(&gateway, &streamed, ""),
    );

    assert!(upstream.seen().iter().all(|seen| seen.uri == "/v1/files"));
    assert_eq!(tenant.spent_today().await, "0");
    assert_eq!(gateway.metric("tollgate_held_body_bytes", &[]).await, 0.0);
}

#[tokio::test]
async fn an_upstream_that_never_answers_is_a_504() {
    let (upstream, never) = (Upstream::start().await, Latch::default());
    let gateway = payments(&Store::sqlite(), &upstream).config("upstreams: {payments: {timeout: 1s}}").start().await;
    let (_, key) = customer(&gateway).await;
    upstream.answer(move |_| Answer::ok().held_by(&never));

    read(&key).await.refused(504, "UPSTREAM_TIMEOUT");
    assert_eq!(transfer(&key, 1).await.refused(504, "UPSTREAM_TIMEOUT")["outcome"], "unknown");
}

#[tokio::test]
async fn each_size_limit_lets_the_small_through_and_states_itself_to_the_large() {
    let upstream = Upstream::start().await;
    let limits = "limits: {url: 1000, headers: 2000, management_body: 3000, held_body: 4000}";
    let gateway = payments(&Store::sqlite(), &upstream).config(limits).start().await;
    let (_, key) = customer(&gateway).await;
    let padded = |call: Call, json: &str, size: usize| call.body("application/json", format!("{json:size$}"));
    let call = |limit: usize, size: usize| match limit {
        1000 => key.get(&format!("{:a<size$}", "/v1/accounts/")),
        2000 => read(&key).header("x-padding", &"a".repeat(size - 300 * usize::from(size == limit))),
        3000 => padded(key.post("/v1/api-keys"), r#"{"environment": "live"}"#, size),
        _ => padded(key.post("/v1/transfers"), r#"{"amount": 1}"#, size),
    };

    for (limit, status) in [(1000, 414), (2000, 431), (3000, 413), (4000, 413)] {
        let fits = call(limit, limit).await;
        assert!(matches!(fits.status, 200 | 201), "{limit}: {fits:?}");

        let arrived = upstream.count();
        assert_eq!(call(limit, limit + 1).await.refused(status, "LIMIT_TOO_LARGE")["limit"], limit);
        assert_eq!(upstream.count(), arrived);
    }
    let operator = padded(gateway.admin().post("/admin/v1/tenants"), r#"{"name": "Example Ltd"}"#, 3001);
    operator.await.refused(413, "LIMIT_TOO_LARGE");
}
