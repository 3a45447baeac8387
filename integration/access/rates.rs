//! Rate limits per credential, route, tenant and client address.

use std::time::{Duration, Instant};

use super::*;

async fn limited(store: &Store, upstream: &Upstream, limits: &str) -> Fleet {
    setup(store, upstream).policy(format!("rate_limits: {{{limits}}}")).start_fleet().await
}

async fn statuses(calls: impl IntoIterator<Item = Call>) -> Vec<u16> {
    let mut statuses = Vec::new();
    for call in calls {
        statuses.push(call.await.status);
    }
    statuses
}

fn number(reply: &Reply, header: &str) -> u64 {
    reply.header(header).unwrap_or_else(|| panic!("no {header} on {reply:?}")).parse().unwrap()
}

async fn the_headers_count_down_to_a_429(store: Store) {
    let upstream = Upstream::start().await;
    let fleet = limited(&store, &upstream, "api_key: 3/hour").await;
    let tenant = fleet[0].tenant().await;
    let key = tenant.api_key("test").await;

    // A refusal for another cause carries the headers too.
    for (path, status, remaining) in [("/v1/accounts", 200, 2), (WHOAMI, 200, 1), ("/v1/notifications", 403, 0)] {
        let reply = key.get(path).await;
        let (left, reset) = (number(&reply, "x-ratelimit-remaining"), number(&reply, "x-ratelimit-reset"));
        assert_eq!((reply.status, number(&reply, "x-ratelimit-limit"), left), (status, 3, remaining));
        assert!((1..=3700).contains(&reset), "{reset}");
        assert_eq!(reply.header("ratelimit-policy"), Some(r#""key";q=3;w=3600"#));
        assert_eq!(reply.header("ratelimit").unwrap(), format!(r#""key";r={remaining};t={reset}"#));
    }
    let reply = key.get("/v1/accounts").await;

    let expected = json!({"error": "rate_limit_exceeded", "limit": 3, "reset_seconds": number(&reply, "retry-after")});
    assert_fields(&reply.refused(429, "RATE_LIMITED"), expected);
    assert_eq!((number(&reply, "x-ratelimit-remaining"), upstream.count()), (0, 1));
    tenant.api_key("test").await.get("/v1/accounts").await.expect(200);
}

async fn a_burst_over_all_gateways_admits_exactly_the_limit(store: Store) {
    let upstream = Upstream::start().await;
    let fleet = limited(&store, &upstream, "api_key: 25/hour").await;
    let key = fleet[0].tenant().await.api_key("test").await;

    let replies = race((0..80).map(|n| key.via(&fleet[n]).get("/v1/accounts"))).await;

    assert_eq!((count_of(200, &replies), count_of(429, &replies), upstream.count()), (25, 55, 25));
}

async fn no_span_of_one_window_admits_more_than_the_limit(store: Store) {
    let upstream = Upstream::start().await;
    let fleet = limited(&store, &upstream, "api_key: 4/s").await;
    let key = fleet[0].tenant().await.api_key("test").await;

    // Each admission happened between its request's start and end, so a slow machine can only widen a span.
    let mut admitted = Vec::new();
    eventually("three windows' worth are admitted", async || {
        for turn in 0..3 {
            let start = Instant::now();
            if key.via(&fleet[turn]).get("/v1/accounts").await.status == 200 {
                admitted.push((start, Instant::now()));
            }
        }
        admitted.len() >= 12
    })
    .await;

    for five in admitted.windows(5) {
        let span = five[4].1 - five[0].0;
        assert!(span >= Duration::from_millis(999), "five were admitted within {span:?}");
    }
}

async fn waiting_retry_after_gets_in_despite_refused_attempts(store: Store) {
    let upstream = Upstream::start().await;
    let fleet = limited(&store, &upstream, "api_key: 2/3s").await;
    let key = fleet[0].tenant().await.api_key("test").await;

    let replies = race((0..20).map(|_| key.get("/v1/accounts"))).await;
    let waits = replies.iter().filter(|reply| reply.status == 429).map(|reply| number(reply, "retry-after"));
    tokio::time::sleep(Duration::from_secs(waits.min().unwrap())).await;

    key.via(&fleet[1]).get("/v1/accounts").await.expect(200);
}

async fn a_routes_limit_adds_to_the_keys_and_its_refusals_are_free(store: Store) {
    let upstream = Upstream::start().await;
    let policy = "
rate_limits: {api_key: 4/hour}
routes: [{match: GET /v1/report, upstream: payments, scope: 'reports:read', rate_limit: 2/hour}]";
    let gateway = setup(&store, &upstream).policy(policy).start().await;
    let tenant = gateway.tenant().await;
    let key = tenant.api_key("test").await;

    assert_eq!(statuses([(); 5].map(|()| key.get("/v1/report"))).await, [200, 200, 429, 429, 429]);
    assert_eq!(statuses([(); 3].map(|()| key.get("/v1/accounts"))).await, [200, 200, 429]);
    tenant.api_key("test").await.get("/v1/report").await.expect(200);
}

async fn the_tenant_limit_spans_its_credentials_and_no_other_tenants(store: Store) {
    let upstream = Upstream::start().await;
    let fleet = limited(&store, &upstream, "tenant: 5/hour").await;
    let (tenant, neighbour) = (fleet[0].tenant().await, fleet[0].tenant().await);
    // The owner's two mints are the first two requests.
    let callers = [tenant.api_key("test").await.client, tenant.agent("buyer", "test").await.client, tenant.owner];

    let replies = race((0..12).map(|n| callers[n % 3].via(&fleet[n]).get("/v1/accounts"))).await;

    assert_eq!((count_of(200, &replies), count_of(429, &replies)), (3, 9));
    neighbour.owner.get("/v1/accounts").await.expect(200);
}

async fn the_anonymous_limit_never_locks_out_a_valid_credential(store: Store) {
    let upstream = Upstream::start().await;
    let fleet = limited(&store, &upstream, "anonymous: 4/hour").await;
    let tenant = fleet[0].tenant().await;
    let (anonymous, guesser) = (fleet[0].anonymous(), fleet[0].client("pk_test_guess"));
    let spoofed = |address: &str| guesser.get("/v1/accounts").header("x-forwarded-for", address);

    let calls = [anonymous.get("/public/a"), anonymous.get("/v1/accounts"), spoofed("192.0.2.1"), spoofed("192.0.2.2")];
    assert_eq!(statuses(calls).await, [200, 401, 401, 401]);
    assert_eq!(statuses([anonymous.get("/public/a"), spoofed("192.0.2.3")]).await, [429, 429]);

    // A key that no gateway has seen yet, so that only the store can vouch for it.
    let key = tenant.api_key("test").await;
    key.get("/v1/accounts").await.expect(200);
    anonymous.get("/health").await.expect(200);
}

async fn behind_a_trusted_proxy_each_client_has_its_own_limit(store: Store) {
    let upstream = Upstream::start().await;
    let setup = setup(&store, &upstream).policy("rate_limits: {anonymous: 1/hour}");
    let gateway = setup.config("trusted_proxies: [127.0.0.0/8]").start().await;
    let from = |chain: &str| gateway.anonymous().get("/public/a").header("x-forwarded-for", chain);

    // Only the entries that trusted proxies appended count; the rest is the client's own claim.
    let chains = ["192.0.2.1", "192.0.2.2", "192.0.2.1", "192.0.2.9, 192.0.2.1", "192.0.2.1, 127.0.0.5"];

    assert_eq!(statuses(chains.map(from)).await, [200, 200, 429, 429, 429]);
    assert!(upstream.last().header("x-forwarded-for").unwrap().starts_with("192.0.2.2"));
}

on_both_stores!(
    the_headers_count_down_to_a_429,
    a_burst_over_all_gateways_admits_exactly_the_limit,
    no_span_of_one_window_admits_more_than_the_limit,
    waiting_retry_after_gets_in_despite_refused_attempts,
    a_routes_limit_adds_to_the_keys_and_its_refusals_are_free,
    the_tenant_limit_spans_its_credentials_and_no_other_tenants,
    the_anonymous_limit_never_locks_out_a_valid_credential,
    behind_a_trusted_proxy_each_client_has_its_own_limit,
);
