//! Draining on SIGTERM, and handing the listeners to a new process.

use std::cell::Cell;

use super::streaming::Events;
use super::*;

/// Far beyond the harness's patience, so a process that sleeps through its grace fails the test.
const LONG_GRACE: &str = "shutdown: {grace: 10m}";

async fn refuses_connections(gateway: &Gateway) -> bool {
    tokio::net::TcpStream::connect(gateway.address()).await.is_err()
}

/// With a port that stays closed once the gateway has left it.
fn on_port(setup: Setup, port: &Port) -> Setup {
    setup.config(json!({"listen": port.address()})).config(LONG_GRACE)
}

async fn a_transfer_under_way_finishes_and_settles_and_then_the_process_exits(store: Store) {
    let (upstream, latch, port) = (Upstream::start().await, Latch::default(), Port::reserve());
    let mut gateway = on_port(payments(&store, &upstream), &port).start().await;
    let (tenant, key) = customer(&gateway).await;
    upstream.answer(move |_| Answer::ok().after(std::time::Duration::from_secs(2)));
    let waiting = transfer(&key, 30).spawn();
    upstream.wait_for(1).await;
    upstream.answer_next(Answer::ok().held_by(&latch));
    let abandoned = transfer(&key, 40).spawn();
    upstream.wait_for(2).await;
    abandoned.abort();

    gateway.process.signal("TERM");

    waiting.await.unwrap().expect(200);
    eventually("it stops accepting", async || refuses_connections(&gateway).await).await;
    assert!(gateway.process.is_running(), "it left a payment whose caller had hung up");
    latch.release();
    gateway.process.finish().await.succeeded();

    gateway.restart().await;
    assert_eq!(tenant.admin_list("/holds?state=committed").await.len(), 2);
}

on_both_stores!(a_transfer_under_way_finishes_and_settles_and_then_the_process_exits);

#[tokio::test]
async fn an_idle_gateway_exits_without_waiting_for_idle_connections() {
    let setup = payments(&Store::sqlite(), &Upstream::start().await).config(LONG_GRACE);
    let gateway = setup.config("timeouts: {client_idle: 10m, client_header: 10m}").start().await;
    let _silent = Raw::connect(gateway.address()).await;
    gateway.anonymous().get("/health").await.expect(200);

    gateway.process.signal("TERM");

    gateway.process.finish().await.succeeded();
}

#[tokio::test]
async fn ready_turns_false_while_requests_are_still_served_for_the_delay() {
    let upstream = Upstream::start().await;
    let gateway = payments(&Store::sqlite(), &upstream).config("shutdown: {delay: 10m, grace: 20m}").start().await;
    let (_, key) = customer(&gateway).await;
    assert!(is_ready(&gateway).await);

    gateway.process.signal("TERM");

    eventually("/ready turns false", async || !is_ready(&gateway).await).await;
    transfer(&Client::at(gateway.address()).with_token(key.token()), 1).await.expect(200);
}

#[tokio::test]
async fn an_endless_stream_is_served_through_the_grace_and_no_longer() {
    let (upstream, port) = (Upstream::start().await, Port::reserve());
    let gateway = on_port(payments(&Store::sqlite(), &upstream), &port).config("shutdown: {grace: 6s}").start().await;
    let mut events = Events::open(&upstream, read(&customer(&gateway).await.1)).await;

    gateway.process.signal("TERM");

    eventually("it stops accepting", async || refuses_connections(&gateway).await).await;
    events.pass("while draining").await;
    gateway.process.finish().await.succeeded();
}

#[tokio::test]
async fn a_draining_gateway_waits_for_the_store_to_take_its_settlements() {
    let mut redis = Redis::start(&["--appendonly", "yes", "--appendfsync", "always"]).await;
    let (upstream, latch, port) = (Upstream::start().await, Latch::default(), Port::reserve());
    let mut gateway = on_port(payments(&Store::At(redis.url()), &upstream), &port).start().await;
    let (tenant, key) = customer(&gateway).await;
    upstream.answer_next(Answer::status(422).held_by(&latch));
    let declined = transfer(&key, 30).spawn();
    upstream.wait_for(1).await;
    redis.process.kill();
    latch.release();
    declined.await.unwrap().expect(422);

    gateway.process.signal("TERM");
    eventually("it stops accepting", async || refuses_connections(&gateway).await).await;
    redis.restart().await;
    gateway.process.finish().await.succeeded();

    gateway.restart().await;
    assert_eq!(tenant.spent_today().await, "0");
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn an_upgrade_fails_no_request() {
    let (store, upstream, latch) = (Store::redis().await, Upstream::start().await, Latch::default());
    let (public, admin) = (Port::reserve(), Port::reserve());
    let handover = json!({"admin": {"listen": admin.address()}, "upgrade_socket": "upgrade.sock"});
    let setup = on_port(payments(&store, &upstream), &public).config(handover);
    let old = setup.policy("ceilings: {per_tx: 100, daily: 1000000, monthly: 1000000}").start().await;
    let (tenant, key) = customer(&old).await;
    upstream.answer_next(Answer::ok().held_by(&latch));
    let slow = transfer(&key, 1).spawn();
    upstream.wait_for(1).await;

    let upgraded = Cell::new(false);
    let pay = async |client: reqwest::ClientBuilder| {
        let (client, url) = (client.build().unwrap(), format!("{}/v1/transfers", old.url()));
        while !upgraded.get() {
            let call = client.post(&url).bearer_auth(key.token()).json(&json!({"amount": 1}));
            let response = call.send().await.unwrap();
            assert_eq!(response.status(), 200, "{:?}", response.text().await);
        }
    };
    let upgrade = async {
        upstream.wait_for(20).await;
        let new = Process::spawn(tollgate().args(["serve", "--upgrade", "--config"]).arg(old.path("tollgate.yaml")));
        eventually("the new process waits for the listeners", async || old.path("upgrade.sock").exists()).await;
        old.process.signal("QUIT");
        new.line_with(r#""message":"listening""#).await;
        latch.release();
        old.process.finish().await.succeeded();
        upstream.wait_for(upstream.count() + 20).await;
        upgraded.set(true);
        new
    };
    let (_new, ..) = tokio::join!(
        upgrade,
        pay(http_client()),
        pay(http_client().pool_max_idle_per_host(0)),
        pay(http_client().http2_prior_knowledge()),
    );

    slow.await.unwrap().expect(200);
    assert_eq!(tenant.spent_today().await, upstream.count().to_string());
    assert!(is_ready(&old).await, "the new process answers on the admin port");
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn an_upgrade_that_cannot_work_says_why_and_the_old_process_serves_on() {
    let (upstream, nobody) = (Upstream::start().await, Port::reserve());
    let on = |store: &Store| payments(store, &upstream).config("upgrade_socket: upgrade.sock");
    let setup = on(&Store::redis().await);
    let old = setup.start().await;
    let refused = async |setup: Setup, cause: &str| {
        let ended = setup.run(&["serve", "--upgrade"]).await;
        assert!(ended.status.code() == Some(1) && ended.stderr.contains(cause), "{cause}: {ended:?}");
    };

    old.process.signal("QUIT");
    tokio::join!(
        refused(on(&Store::sqlite()), "needs Redis"),
        refused(on(&Store::At(format!("redis://{}", nobody.address()))), "cannot use the store"),
        refused(setup.clone().config("upgrade_socket: null"), "needs `upgrade_socket`"),
        refused(setup.clone().config("upgrade_socket: no/such/folder.sock"), "cannot listen at"),
        refused(setup.clone(), "no gateway handed over"),
        old.process.line_with("the upgrade failed"),
    );

    transfer(&customer(&old).await.1, 1).await.expect(200);
    assert!(is_ready(&old).await);
}

#[tokio::test]
async fn a_port_that_is_taken_stops_the_start_and_is_named() {
    let setup = payments(&Store::redis().await, &Upstream::start().await);
    let first = setup.start().await;

    let ended = setup.config(json!({"listen": first.address()})).run(&["serve"]).await;

    assert_eq!(ended.status.code(), Some(1), "{ended:?}");
    assert!(ended.stderr.contains(&format!("cannot listen on {}", first.address())), "{ended:?}");
}
