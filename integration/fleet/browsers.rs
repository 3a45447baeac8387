//! A page on an allowed origin can read what the gateway refuses it.

use super::*;

const ORIGIN: &str = "https://app.example.com";

#[track_caller]
fn lists(reply: &Reply, header: &str, name: &str) -> bool {
    let mut entries = reply.headers.get_all(header).iter().flat_map(|line| line.to_str().unwrap().split(','));
    entries.any(|listed| listed.trim().eq_ignore_ascii_case(name))
}

#[tokio::test]
async fn a_preflight_uses_no_quota_and_the_page_can_read_every_refusal() {
    let (redis, upstream) = (Redis::start(&[]).await, Upstream::start().await);
    let policy = POLICY.replace("{api_key: 1000000/min}", "{api_key: 2/hour, anonymous: 3/hour}");
    let setup = Setup::new(&Store::At(redis.url())).upstream("payments", &upstream).policy(policy);
    let gateway = setup.policy(format!("cors: {{origins: ['{ORIGIN}']}}")).start().await;
    let (_, key) = customer(&gateway).await;
    let preflight = |origin| {
        (gateway.anonymous().call("OPTIONS", "/v1/transfers").header("origin", origin))
            .header("access-control-request-method", "POST")
            .header("access-control-request-headers", "authorization, content-type, idempotency-key")
    };

    for _ in 0..10 {
        let reply = preflight(ORIGIN).await;
        assert_eq!((reply.status, reply.header("access-control-allow-origin")), (204, Some(ORIGIN)));
        assert!(lists(&reply, "access-control-allow-methods", "POST"));
        assert!(lists(&reply, "access-control-allow-headers", "idempotency-key"));
    }
    assert_eq!(preflight("https://elsewhere.example").await.header("access-control-allow-origin"), None);
    assert_eq!(upstream.count(), 0);
    gateway.anonymous().get("/status").await.expect(200);

    let assert_readable = async |call: Call, status| {
        let reply = call.header("origin", ORIGIN).await;
        assert_eq!((reply.status, reply.header("access-control-allow-origin")), (status, Some(ORIGIN)), "{reply:?}");
        assert!(lists(&reply, "access-control-expose-headers", "retry-after") && lists(&reply, "vary", "origin"));
        assert_eq!(reply.header("retry-after").is_some(), status >= 429);
    };
    assert_readable(transfer(&key, 1), 200).await;
    assert_readable(transfer(&gateway.anonymous(), 1), 401).await;
    assert_readable(transfer(&key, 150), 403).await;
    transfer(&key, 1).await;
    assert_readable(transfer(&key, 1), 429).await;
    redis.process.kill();
    assert_readable(transfer(&key, 1), 503).await;
}
