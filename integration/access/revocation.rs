//! A change made on one gateway binds the very next request on every other, however warm its caches.

use super::*;

async fn start_fleet(store: &Store) -> (Fleet, Upstream) {
    let upstream = Upstream::start().await;
    (setup(store, &upstream).start_fleet().await, upstream)
}

/// Asks each gateway twice, so that the second answer comes from whatever the first left cached.
async fn assert_everywhere(fleet: &Fleet, caller: &Client, method: &str, path: &str, status: u16) {
    for turn in [1, 0, 1, 0] {
        caller.via(&fleet[turn]).call(method, path).await.expect(status);
    }
}

async fn a_revoked_credential_of_any_kind_fails_at_once(store: Store) {
    let (fleet, _upstream) = start_fleet(&store).await;
    let tenant = fleet[0].tenant().await;

    for (key, collection, method, path) in [
        (tenant.api_key("test").await, "api-keys", "GET", "/v1/accounts"),
        (tenant.scanner_key("test").await, "scanner/keys", "POST", "/v1/scans"),
        (tenant.agent("buyer", "test").await, "agent-tokens", "GET", "/v1/accounts"),
        (portal_token(&tenant.owner, "cus_1").await, "portal-tokens", "GET", "/v1/usage"),
    ] {
        assert_everywhere(&fleet, &key, method, path, 200).await;
        tenant.owner.delete(&format!("/v1/{collection}/{}", key.id)).await.expect(200);
        assert_everywhere(&fleet, &key, method, path, 401).await;
    }
}

async fn an_open_connection_does_not_outlive_a_revocation(store: Store) {
    let (fleet, upstream) = start_fleet(&store).await;
    let tenant = fleet[0].tenant().await;
    let key = tenant.api_key("test").await;
    let request = Raw::request("GET /v1/accounts", &[&bearer(&key)], "");
    let mut connections = [Raw::connect(fleet[1].address()).await, Raw::connect(fleet[0].address()).await];

    for status in [200, 401] {
        for connection in &mut connections {
            connection.send(&request).await;
            connection.reply().await.unwrap().expect(status);
        }
        tenant.owner.delete(&format!("/v1/api-keys/{}", key.id)).await.expect(200);
    }
    assert_eq!(upstream.count(), 2);
}

async fn a_rotation_swaps_the_keys_in_one_step(store: Store) {
    let (fleet, _upstream) = start_fleet(&store).await;
    let old = fleet[0].tenant().await.api_key("test").await;
    assert_everywhere(&fleet, &old, "GET", WHOAMI, 200).await;

    let new = old.mint(&format!("/v1/api-keys/{}/rotate", old.id), json!({})).await;

    assert_everywhere(&fleet, &old, "GET", WHOAMI, 401).await;
    assert_everywhere(&fleet, &new, "GET", WHOAMI, 200).await;
}

async fn suspension_and_approval_both_hold_at_once(store: Store) {
    let (fleet, _upstream) = start_fleet(&store).await;
    let tenant = fleet[0].approved_tenant().await;
    let key = tenant.api_key("live").await;
    assert_everywhere(&fleet, &key, "GET", "/v1/accounts", 200).await;

    tenant.review("suspend").await;
    let refusal = pay(&key.via(&fleet[1]), 1).await.refused(403, "FORBIDDEN");
    assert_eq!(refusal["productionStatus"], "production_suspended");
    assert_everywhere(&fleet, &key, "GET", "/v1/accounts", 403).await;

    tenant.review("approve").await;
    assert_everywhere(&fleet, &key, "GET", "/v1/accounts", 200).await;
}

async fn deactivation_and_reactivation_both_hold_at_once(store: Store) {
    let (fleet, _upstream) = start_fleet(&store).await;
    let tenant = fleet[0].tenant().await;
    let key = tenant.api_key("test").await;
    assert_everywhere(&fleet, &key, "GET", "/v1/accounts", 200).await;

    tenant.admin("PATCH", "").json(json!({"active": false})).await.expect(200);
    assert_everywhere(&fleet, &key, "GET", "/v1/accounts", 403).await;
    assert_eq!(tenant.owner.get(WHOAMI).await.refused(403, "FORBIDDEN")["error"], "Organization is not active");

    tenant.admin("PATCH", "").json(json!({"active": true})).await.expect(200);
    assert_everywhere(&fleet, &key, "GET", "/v1/accounts", 200).await;
}

async fn joining_changing_role_and_leaving_all_hold_at_once(store: Store) {
    let (fleet, _upstream) = start_fleet(&store).await;
    let (first, second) = (fleet[0].tenant().await, fleet[0].tenant().await);
    let user = fleet[0].client(&jwt::user("newcomer"));
    assert_everywhere(&fleet, &user, "GET", "/v1/accounts", 403).await;

    for (role, write) in [("member", 200), ("viewer", 403), ("admin", 200)] {
        first.admin("PUT", "/members/newcomer").json(json!({"role": role})).await.expect(200);
        assert_everywhere(&fleet, &user, "POST", "/v1/accounts", write).await;
    }
    first.admin("DELETE", "/members/newcomer").await.expect(200);
    user.get("/v1/accounts").await.refused(403, "FORBIDDEN");

    // The other gateway still remembers the first tenant.
    second.admin("PUT", "/members/newcomer").json(json!({"role": "viewer"})).await.expect(200);
    assert_eq!(user.via(&fleet[1]).get(WHOAMI).await.expect(200)["tenantId"], second.id);
}

async fn a_restart_forgets_neither_a_key_nor_a_revocation(store: Store) {
    let (mut gateway, _upstream) = deploy(&store).await;
    let tenant = gateway.approved_tenant().await;
    let (kept, revoked) = (tenant.api_key("live").await, tenant.api_key("live").await);
    tenant.owner.delete(&format!("/v1/api-keys/{}", revoked.id)).await.expect(200);

    gateway.restart().await;

    kept.get("/v1/accounts").await.expect(200);
    revoked.get("/v1/accounts").await.expect(401);
}

on_both_stores!(
    a_revoked_credential_of_any_kind_fails_at_once,
    an_open_connection_does_not_outlive_a_revocation,
    a_rotation_swaps_the_keys_in_one_step,
    suspension_and_approval_both_hold_at_once,
    deactivation_and_reactivation_both_hold_at_once,
    joining_changing_role_and_leaving_all_hold_at_once,
    a_restart_forgets_neither_a_key_nor_a_revocation,
);
