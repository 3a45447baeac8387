//! Sentinel and Cluster: credentials, TLS, moving slots, and what survives the loss of a master.

use super::authority::Authority;
use super::topology::{Cluster, Node, SENTINEL_PASSWORD, SentinelGroup};
use super::*;

const REPLICATED: &str = "store: {min_replicas: 1}";

/// Two gateways share one ceiling, and a revocation on one holds on the other.
async fn assert_enforces(setup: Setup, upstream: &Upstream, tenants: usize) {
    let fleet = setup.start_fleet().await;
    for _ in 0..tenants {
        let (tenant, key) = customer(&fleet[0]).await;
        let call = |n: usize| transfer(&key.via(&fleet[n]), 100).header("idempotency-key", &n.to_string());
        let replies = futures::future::join_all((0..8).map(|n| call(n).into_future())).await;
        let mut statuses: Vec<_> = replies.iter().map(|reply| reply.status).collect();
        statuses.sort_unstable();
        assert_eq!(statuses, [200, 200, 200, 200, 200, 403, 403, 403], "{replies:?}");

        tenant.owner.delete(&format!("/v1/api-keys/{}", key.id)).await.expect(200);
        read(&key.via(&fleet[1])).await.refused(401, "UNAUTHORIZED");
    }
    assert_eq!(upstream.count(), 5 * tenants);
    assert_eq!(fleet[1].admin().list("/admin/v1/tenants").await.len(), tenants);
}

fn trusting(authority: &Authority, url: String, upstream: &Upstream) -> Setup {
    payments(&Store::At(url), upstream).config(json!({"store": {"ca_file": authority.ca_file()}}))
}

#[tokio::test]
async fn one_server_takes_tls_a_user_and_a_password() {
    let (authority, upstream) = (Authority::for_loopback(), Upstream::start().await);
    let redis = Node::start(Some(&authority), "").await;

    assert_enforces(trusting(&authority, redis.url(), &upstream), &upstream, 1).await;
}

#[tokio::test]
async fn a_wrong_password_or_authority_is_never_ready_and_logs_why_without_the_secret() {
    let (authority, upstream) = (Authority::for_loopback(), Upstream::start().await);
    let (redis, stranger) = (Node::start(Some(&authority), "").await, Authority::for_loopback());
    let mistyped = redis.url().replace("word", "wrod");

    for (trusted, url, cause) in [(&authority, mistyped, "WRONGPASS"), (&stranger, redis.url(), "certificate")] {
        let gateway = trusting(trusted, url, &upstream).start().await;
        assert!(!is_ready(&gateway).await);
        gateway.process.line_with(cause).await;
        let log = gateway.process.stdout();
        assert!(!log.contains("p%40ss") && !log.contains("p@ss"), "{log}");
    }
}

#[tokio::test]
async fn sentinel_takes_tls_and_both_passwords_and_may_lack_a_sentinel() {
    let (authority, upstream) = (Authority::for_loopback(), Upstream::start().await);
    let group = SentinelGroup::start(Some(&authority)).await;
    group.sentinels[0].process.kill();

    let setup = trusting(&authority, group.url(), &upstream).config(REPLICATED);
    assert_enforces(setup.config(json!({"store": {"sentinel_password": SENTINEL_PASSWORD}})), &upstream, 1).await;
}

#[tokio::test]
async fn a_transfer_on_a_cluster_is_enforced_with_tls_a_user_and_a_password() {
    let (authority, upstream) = (Authority::for_loopback(), Upstream::start().await);
    let cluster = Cluster::start(Some(&authority)).await;

    assert_enforces(trusting(&authority, cluster.url(), &upstream), &upstream, 6).await;

    for node in &cluster.nodes {
        assert_eq!(node.info("errorstat_CROSSSLOT").await, "");
    }
}

/// Spends 450 of 500 and revokes a key, loses the master, and expects both to be remembered.
async fn assert_survives(gateway: &Gateway, lose_master: impl AsyncFnOnce(&Tenant)) {
    let (tenant, key) = customer(gateway).await;
    let revoked = tenant.api_key("live").await;
    for n in 0..5 {
        transfer(&revoked, 90).header("idempotency-key", &n.to_string()).await.expect(200);
    }
    tenant.owner.delete(&format!("/v1/api-keys/{}", revoked.id)).await.expect(200);

    lose_master(&tenant).await;
    recovered(gateway, &key).await;

    read(&revoked).await.refused(401, "UNAUTHORIZED");
    assert_eq!(transfer(&key, 51).await.refused(403, "LIMIT_EXCEEDED")["used"], 450);
    assert_eq!(transfer(&key, 90).header("idempotency-key", "4").await.header("idempotent-replayed"), Some("true"));
}

#[tokio::test]
async fn holds_and_revocations_survive_a_sentinel_failover() {
    let (group, upstream) = (SentinelGroup::start(None).await, Upstream::start().await);
    let gateway = payments(&Store::At(group.url()), &upstream).config(REPLICATED).start().await;

    assert_survives(&gateway, async |_| _ = group.lose_master("KILL").await).await;
}

#[tokio::test]
async fn a_master_that_freezes_with_its_connections_open_is_left_behind() {
    let (group, upstream) = (SentinelGroup::start(None).await, Upstream::start().await);
    let gateway = payments(&Store::At(group.url()), &upstream).config(REPLICATED).start().await;

    assert_survives(&gateway, async |_| _ = group.lose_master("STOP").await).await;
}

#[tokio::test]
async fn a_planned_failover_is_followed_though_the_old_master_still_answers() {
    let (group, upstream) = (SentinelGroup::start(None).await, Upstream::start().await);
    let gateway = payments(&Store::At(group.url()), &upstream).start().await;
    let (tenant, key) = customer(&gateway).await;
    transfer(&key, 100).await.expect(200);
    // The sentinels can now neither demote the old master nor close its connections.
    group.nodes[0].query::<()>(&["ACL", "SETUSER", "default", "-slaveof", "-replicaof", "-client|kill"]).await;

    group.sentinels[2].ask::<()>("FAILOVER").await;

    eventually("a replica is promoted", async || group.master().await != 0).await;
    let new = &group.nodes[group.master().await];
    let pays_on_the_new_master = async || {
        let hold = format!("*{}*:hold:*", tenant.id);
        let before = new.query::<Vec<String>>(&["KEYS", &hold]).await.len();
        transfer(&key, 0).await;
        new.query::<Vec<String>>(&["KEYS", &hold]).await.len() > before
    };
    eventually("the gateway follows", pays_on_the_new_master).await;
    assert_eq!((group.nodes[0].info("role").await, tenant.spent_today().await), ("master".into(), "100".into()));
}

#[tokio::test]
async fn holds_and_revocations_survive_a_cluster_failover() {
    let (mut cluster, upstream) = (Cluster::start(None).await, Upstream::start().await);
    cluster.add_replicas().await;
    let gateway = payments(&Store::At(cluster.url()), &upstream).config(REPLICATED).start().await;

    assert_survives(&gateway, async |tenant| cluster.fail_over(cluster.keys_of(&tenant.id).await.0).await).await;
}

#[tokio::test]
async fn nothing_is_acknowledged_that_no_replica_has() {
    let (master, replica) = (Node::start(None, "").await, Node::start(None, "").await);
    replica.follow(&master).await;
    let upstream = Upstream::start().await;
    let gateway = payments(&Store::At(master.url()), &upstream).config(REPLICATED).start().await;
    let (tenant, key) = customer(&gateway).await;
    let spare = format!("/v1/api-keys/{}", tenant.api_key("live").await.id);

    replica.process.signal("STOP");
    transfer(&key, 100).await.refused(503, "STORE_UNAVAILABLE");
    assert_eq!(upstream.count(), 0);
    // The second call finds the key revoked on the master already, which is no reason to acknowledge it.
    for _ in 0..2 {
        tenant.owner.delete(&spare).await.refused(503, "STORE_UNAVAILABLE");
    }
    replica.process.signal("CONT");

    recovered(&gateway, &key).await;
    tenant.owner.delete(&spare).await.expect(200);
    eventually("the refused hold is undone", async || tenant.spent_today().await == "0").await;
}

#[tokio::test]
async fn a_tenant_keeps_its_ceiling_while_its_slot_moves() {
    let (cluster, upstream) = (Cluster::start(None).await, Upstream::start().await);
    let gateway = payments(&Store::At(cluster.url()), &upstream).start().await;
    let (tenant, key) = customer(&gateway).await;
    transfer(&key, 100).await.expect(200);

    let (from, keys) = cluster.keys_of(&tenant.id).await;
    // Redis runs no script over keys that are partly here and partly there.
    let meanwhile = async { _ = transfer(&key, 100).await.refused(503, "STORE_UNAVAILABLE") };
    cluster.move_slot(from, &keys, meanwhile).await;

    eventually("nothing is pending", async || gateway.metric("tollgate_pending_settlements", &[]).await == 0.0).await;
    for _ in 0..4 {
        transfer(&key, 100).await.expect(200);
    }
    transfer(&key, 1).await.refused(403, "LIMIT_EXCEEDED");
    assert_eq!(upstream.count(), 5);
    assert_ne!(cluster.keys_of(&tenant.id).await.0, from);
}
