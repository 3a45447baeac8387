//! What the gateway shows of itself: metrics, logs and trace context.

use std::process::{Command, Stdio};

use futures::StreamExt;
use tokio::io::{AsyncBufReadExt, BufReader};

use super::*;

#[tokio::test]
async fn requests_refusals_time_and_dollars_are_counted() {
    let upstream = Upstream::start().await;
    let gateway = payments(&Store::sqlite(), &upstream).start().await;
    let (tenant, key) = customer(&gateway).await;

    for _ in 0..2 {
        transfer(&key, 10).header("idempotency-key", "a").await.expect(200);
    }
    upstream.answer_next(Answer::status(422));
    transfer(&key, 20).await.expect(422);
    upstream.answer_next(Answer::hang_up());
    transfer(&key, 40).await.expect(502);
    transfer(&key, 150).await.expect(403);
    transfer(&tenant.api_key("test").await.client, 80).await.expect(200);
    read(&key).await.expect(200);

    let transfers = |outcome| vec![("route", "POST /v1/transfers"), ("outcome", outcome)];
    for (name, labels, expected) in [
        ("tollgate_requests_total", transfers("forwarded"), 3.0),
        ("tollgate_requests_total", transfers("replayed"), 1.0),
        ("tollgate_requests_total", transfers("upstream_failed"), 1.0),
        ("tollgate_requests_total", transfers("refused"), 1.0),
        ("tollgate_requests_total", vec![("route", "GET /v1/accounts/{*rest}"), ("status", "2xx")], 1.0),
        ("tollgate_refusals_total", vec![("reason", "exceeds_tenant_beta_ceiling_per_tx")], 1.0),
        ("tollgate_upstream_duration_seconds_count", vec![("upstream", "payments")], 4.0),
        ("tollgate_held_dollars_total", vec![], 70.0),
        ("tollgate_committed_dollars_total", vec![], 10.0),
        ("tollgate_released_dollars_total", vec![], 20.0),
        ("tollgate_unknown_holds_total", vec![], 1.0),
        ("tollgate_unknown_holds", vec![("environment", "live")], 1.0),
        ("tollgate_store_up", vec![], 1.0),
    ] {
        let what = format!("{name}{labels:?} is {expected}");
        eventually(&what, async || gateway.metric(name, &labels).await == expected).await;
    }
    for histogram in ["tollgate_gateway_duration_seconds_count", "tollgate_store_duration_seconds_count"] {
        assert!(gateway.metric(histogram, &[]).await >= 7.0, "{histogram}");
    }
    gateway.anonymous().get("/metrics").await.refused(404, "NOT_FOUND");
}

#[tokio::test]
async fn the_exposition_follows_prometheus_conventions_and_names_no_caller() {
    let upstream = Upstream::start().await;
    let gateway = payments(&Store::sqlite(), &upstream).start().await;
    let (tenant, key) = customer(&gateway).await;
    transfer(&key, 10).await.expect(200);
    tenant.owner.get(&format!("/v1/api-keys/{}", key.id)).await.expect(200);

    let exposition = gateway.metrics().await;

    let lint = Process::spawn(Command::new("promtool").args(["check", "metrics"]));
    lint.tell(exposition.trim_end());
    lint.finish().await.succeeded();
    for private in [&tenant.id, &tenant.owner_subject, &key.id, key.token()] {
        assert!(!exposition.contains(private), "{private} is in a label");
    }
}

#[tokio::test]
async fn strange_paths_keys_and_methods_add_no_series() {
    let upstream = Upstream::start().await;
    let gateway = payments(&Store::sqlite(), &upstream).start().await;
    let (_, key) = customer(&gateway).await;
    let strange = |n: usize| match n % 7 {
        0 => key.get(&format!("/v1/accounts/{n}?page={n}")),
        1 => key.get(&format!("/nowhere/{n}")),
        2 => read(&key.with_token(&format!("pk_live_{n}"))),
        3 => key.call(&format!("MADEUP{n}"), "/v1/accounts/main"),
        4 => key.get(&format!("/v1/api-keys/key_{n}")),
        5 => key.call(&format!("MADEUP{n}"), "/v1/api-keys"),
        _ => gateway.admin().call(&format!("MADEUP{n}"), &format!("/admin/v1/tenants/{n}")),
    };
    let series_after = async |requests: std::ops::Range<usize>| {
        futures::stream::iter(requests).for_each_concurrent(8, async |n| _ = strange(n).await).await;
        // Background work times its own store calls whenever it first runs.
        gateway.metrics().await.lines().filter(|line| !line.contains("tollgate_store_duration")).count()
    };
    gateway.metrics().await;

    assert_eq!(series_after(0..100).await, series_after(100..2100).await);
}

#[tokio::test]
async fn trace_context_passes_through_even_to_a_target_that_filters_headers() {
    const PARENT: &str = "00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01";
    let upstream = Upstream::start().await;
    let filtered = "upstreams: {payments: {live: {headers: {X-Key: operator}}}}";
    let gateway = payments(&Store::sqlite(), &upstream).config(filtered).start().await;
    let (_, key) = customer(&gateway).await;

    for call in [transfer(&key, 1), read(&key), gateway.anonymous().get("/status")] {
        call.header("traceparent", PARENT).header("tracestate", "shop=1").await.expect(200);

        let seen = upstream.last();
        assert_eq!((seen.header("traceparent"), seen.header("tracestate")), (Some(PARENT), Some("shop=1")));
    }
}

#[tokio::test]
async fn a_log_that_nobody_reads_drops_lines_and_blocks_no_request() {
    let store = Store::sqlite();
    let folder = payments(&store, &Upstream::start().await).write();
    let mut serve = tokio::process::Command::from(tollgate());
    serve.args(["serve", "--config"]).arg(folder.path().join("tollgate.yaml"));
    let mut gateway = serve.stdout(Stdio::piped()).kill_on_drop(true).spawn().unwrap();
    let mut log = BufReader::new(gateway.stdout.take().unwrap()).lines();
    let listening = loop {
        let line: Value = serde_json::from_str(&log.next_line().await.unwrap().unwrap()).unwrap();
        if line["message"] == "listening" {
            break line;
        }
    };
    let [public, admin] =
        ["public", "admin"].map(|name| Client::at(listening[name].as_str().unwrap().parse().unwrap()));

    let drops_lines = async || {
        futures::stream::iter(0..2000)
            .for_each_concurrent(16, async |_| _ = public.get("/none").await.expect(404))
            .await;
        let metrics = admin.get("/metrics").await.text();
        metrics.lines().filter_map(|line| line.strip_prefix("tollgate_log_lines_dropped_total ")).any(|n| n != "0")
    };
    eventually("the log overflows", drops_lines).await;
}

/// `increase` would miss the first event of a series that appeared with it.
#[tokio::test]
async fn the_counters_of_overloads_and_dropped_holds_start_at_zero() {
    let metrics = Setup::new(&Store::sqlite()).policy("routes: []").start().await.metrics().await;
    for series in [
        r#"overloads_total{limit="connections"}"#,
        r#"overloads_total{limit="requests"}"#,
        r#"overloads_total{limit="requests_per_tenant"}"#,
        r#"overloads_total{limit="held_total"}"#,
        r#"store_budget_drops_total{budget="unapproved",record="test_hold"}"#,
        r#"store_budget_drops_total{budget="approved_test",record="test_hold"}"#,
    ] {
        assert!(metrics.contains(&format!("tollgate_{series} 0\n")), "{series}");
    }
}
