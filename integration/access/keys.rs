//! Keys in daily use: listing, expiry, rotation, the cap, and bringing in existing ones.

use sha2::{Digest, Sha256};

use super::*;

/// The kinds that are managed alike, each with the least that a mint must say.
fn collections() -> [(&'static str, Value); 3] {
    [
        ("/v1/api-keys", json!({"environment": "test"})),
        ("/v1/scanner/keys", json!({"environment": "test"})),
        ("/v1/agent-tokens", json!({"environment": "test", "agent_id": "buyer"})),
    ]
}

async fn a_secret_is_shown_once_and_revoking_is_repeatable(store: Store) {
    let (gateway, _upstream) = deploy(&store).await;
    let owner = gateway.tenant().await.owner;

    for (collection, body) in collections() {
        let key = owner.mint(collection, with(body, json!({"name": "Checkout ✓"}))).await;
        let path = format!("{collection}/{}", key.id);
        let shown = owner.get(&path).await.expect(200);
        assert_fields(
            &shown,
            json!({"name": "Checkout ✓", "expires_at": null, "revoked_at": null, "last_used_at": null}),
        );
        assert!(key.token().starts_with(shown["prefix"].as_str().unwrap()) && !shown.to_string().contains(key.token()));
        assert_eq!(owner.list(collection).await, [shown]);

        let (first, second) = (owner.delete(&path).await.expect(200), owner.delete(&path).await.expect(200));

        assert!(first["revoked_at"].is_string() && first == second, "{first} then {second}");
        owner.post(&format!("{path}/rotate")).json(json!({})).await.refused(409, "CONFLICT");
    }
    let revocations = owner.list("/v1/audit-events").await;
    assert_eq!(column(&revocations, "action").iter().filter(|action| action.ends_with(".revoked")).count(), 3);
}

async fn an_id_is_found_only_in_its_own_collection(store: Store) {
    let (gateway, _upstream) = deploy(&store).await;
    let tenant = gateway.tenant().await;
    let scanner = tenant.scanner_key("test").await;

    for collection in ["api-keys", "agent-tokens", "portal-tokens"] {
        tenant.owner.delete(&format!("/v1/{collection}/{}", scanner.id)).await.refused(404, "NOT_FOUND");
    }
    scanner.get(WHOAMI).await.expect(200);
}

async fn a_key_in_use_stops_when_it_expires_and_frees_its_place(store: Store) {
    let (upstream, clock) = (Upstream::start().await, Clock::stopped_now());
    let gateway = clock.install(setup(&store, &upstream)).config("limits: {active_keys: 1}").start().await;
    let tenant = gateway.tenant().await;
    let key =
        tenant.owner.mint("/v1/api-keys", json!({"environment": "test", "expires_at": seconds_from_now(600)})).await;

    clock.advance(seconds_between(&key.record["created_at"], &key.record["expires_at"]) - 1);
    key.get("/v1/accounts").await.expect(200);
    clock.advance(1);
    key.get("/v1/accounts").await.refused(401, "UNAUTHORIZED");

    tenant.api_key("test").await;
    assert_eq!(column(&tenant.owner.list("/v1/api-keys").await, "status"), ["active", "expired"]);
    assert_eq!(column(&tenant.owner.list("/v1/api-keys?status=expired").await, "id"), [&key.id]);
}

async fn a_rotated_key_keeps_its_rights_and_the_old_one_its_grace(store: Store) {
    let (gateway, _upstream) = deploy(&store).await;
    let owner = gateway.tenant().await.owner;
    let rights = json!({"environment": "test", "name": "Billing", "scopes": ["accounts:read"]});
    let first = owner.mint("/v1/api-keys", rights.clone()).await;
    let rotate = async |key: &Key, grace: u32| {
        owner.mint(&format!("/v1/api-keys/{}/rotate", key.id), json!({"grace_seconds": grace})).await
    };

    let second = rotate(&first, 604_800).await;
    let third = rotate(&second, 1).await;

    assert_fields(&third.record, with(rights, json!({"expires_at": null})));
    eventually("the short grace ends", async || second.get("/v1/accounts").await.status == 401).await;
    first.get("/v1/accounts").await.expect(200);
    third.get("/v1/accounts").await.expect(200);
    owner.delete(&format!("/v1/api-keys/{}", first.id)).await.expect(200);
    first.get("/v1/accounts").await.expect(401);
}

async fn a_grace_never_lengthens_a_keys_life(store: Store) {
    let (gateway, _upstream) = deploy(&store).await;
    let owner = gateway.tenant().await.owner;
    let old = owner.mint("/v1/api-keys", json!({"environment": "test", "expires_at": seconds_from_now(600)})).await;
    let path = format!("/v1/api-keys/{}", old.id);

    owner.mint(&format!("{path}/rotate"), json!({"grace_seconds": 86_400})).await;

    assert_eq!(owner.get(&path).await.expect(200)["expires_at"], old.record["expires_at"]);
}

async fn of_simultaneous_rotations_one_wins(store: Store) {
    let upstream = Upstream::start().await;
    let fleet = setup(&store, &upstream).start_fleet().await;
    let tenant = fleet[0].tenant().await;
    let path = format!("/v1/api-keys/{}/rotate", tenant.api_key("test").await.id);

    let replies = race((0..8).map(|n| tenant.owner.via(&fleet[n]).post(&path))).await;

    assert_eq!((count_of(201, &replies), count_of(409, &replies)), (1, 7), "{replies:?}");
}

async fn a_key_shows_when_it_was_last_used(store: Store) {
    let (gateway, _upstream) = deploy(&store).await;
    let tenant = gateway.tenant().await;
    let (used, idle) = (tenant.api_key("test").await, tenant.api_key("test").await);
    let last_used =
        async |key: &Key| tenant.admin("GET", &format!("/api-keys/{}", key.id)).await.json()["last_used_at"].take();

    used.get("/v1/accounts").await.expect(200);

    eventually("the use is recorded", async || last_used(&used).await.is_string()).await;
    assert_eq!(last_used(&idle).await, Value::Null);
}

async fn pages_neither_skip_nor_repeat_while_keys_are_added(store: Store) {
    let (gateway, _upstream) = deploy(&store).await;
    let tenant = gateway.tenant().await;
    let mut newest_first = Vec::new();
    for _ in 0..53 {
        newest_first.insert(0, tenant.api_key("test").await.id);
    }

    let first = tenant.owner.get("/v1/api-keys").await.expect(200);
    tenant.api_key("test").await;
    let cursor = first["next_cursor"].as_str().unwrap();
    let second = tenant.owner.get(&format!("/v1/api-keys?limit=3&cursor={cursor}")).await.expect(200);

    assert_eq!(column(first["data"].as_array().unwrap(), "id"), newest_first[..50]);
    assert_eq!(column(second["data"].as_array().unwrap(), "id"), newest_first[50..]);
    assert_eq!(second["next_cursor"], Value::Null);
}

async fn the_cap_on_active_keys_holds_under_a_race(store: Store) {
    let upstream = Upstream::start().await;
    let fleet = setup(&store, &upstream).config("limits: {active_keys: 3}").start_fleet().await;
    let tenant = fleet[0].tenant().await;
    let mint = |n: usize| tenant.owner.via(&fleet[n]).post("/v1/api-keys").json(json!({"environment": "test"}));

    let replies = race((0..10).map(mint)).await;

    assert_eq!((count_of(201, &replies), count_of(409, &replies)), (3, 7), "{replies:?}");
    assert!(mint(0).await.refused(409, "CONFLICT")["error"].as_str().unwrap().contains('3'), "the cap is stated");
    tenant.scanner_key("test").await;
    // A leaked key must be replaceable even at the cap.
    let leaked = tenant.owner.list("/v1/api-keys").await[0]["id"].take();
    let replacement = tenant.owner.mint(&format!("/v1/api-keys/{}/rotate", leaked.as_str().unwrap()), json!({})).await;
    mint(1).await.expect(409);
    tenant.owner.delete(&format!("/v1/api-keys/{}", replacement.id)).await.expect(200);
    mint(1).await.expect(201);
}

async fn an_operator_imports_an_existing_key_by_its_hash(store: Store) {
    let upstream = Upstream::start().await;
    let fleet = setup(&store, &upstream).start_fleet().await;
    let (tenant, other) = (fleet[0].approved_tenant().await, fleet[0].tenant().await);
    let import = |secret: &str, environment: &str| json!({"environment": environment, "sha256": hex::encode(Sha256::digest(secret))});

    // The record decides the environment, whatever the secret looks like.
    for (secret, environment) in
        [("legacy-0123456789", "live"), ("pk_live_misnamed", "test"), ("v1.legacy.key", "test")]
    {
        let caller = fleet[1].client(secret);
        caller.get("/v1/accounts").await.expect(401);
        tenant.owner.post("/v1/api-keys").json(import(secret, environment)).await.refused(403, "FORBIDDEN");

        let record = tenant.admin("POST", "/api-keys").json(import(secret, environment)).await.expect(201);

        assert_eq!(record["key"], Value::Null);
        caller.get("/v1/accounts").await.expect(200);
        assert_eq!(upstream.last().target, environment);
        other.admin("POST", "/scanner/keys").json(import(secret, "test")).await.refused(409, "CONFLICT");
        tenant.admin("DELETE", &format!("/api-keys/{}", record["id"].as_str().unwrap())).await.expect(200);
        tenant.admin("POST", "/api-keys").json(import(secret, "test")).await.refused(409, "CONFLICT");
        caller.get("/v1/accounts").await.expect(401);
    }
}

async fn keys_in_their_grace_may_double_the_cap_and_no_more(store: Store) {
    let upstream = Upstream::start().await;
    let gateway = setup(&store, &upstream).config("limits: {active_keys: 1}").start().await;
    let tenant = gateway.tenant().await;
    let rotate = |key: &Key, grace: u32| {
        tenant.owner.post(&format!("/v1/api-keys/{}/rotate", key.id)).json(json!({"grace_seconds": grace}))
    };

    let second = tenant.owner.key_from(rotate(&tenant.api_key("test").await, 600).await.expect(201));

    rotate(&second, 600).await.refused(409, "CONFLICT");
    rotate(&second, 0).await.expect(201);
}

on_both_stores!(
    a_secret_is_shown_once_and_revoking_is_repeatable,
    an_id_is_found_only_in_its_own_collection,
    a_key_in_use_stops_when_it_expires_and_frees_its_place,
    a_rotated_key_keeps_its_rights_and_the_old_one_its_grace,
    a_grace_never_lengthens_a_keys_life,
    of_simultaneous_rotations_one_wins,
    a_key_shows_when_it_was_last_used,
    pages_neither_skip_nor_repeat_while_keys_are_added,
    the_cap_on_active_keys_holds_under_a_race,
    an_operator_imports_an_existing_key_by_its_hash,
    keys_in_their_grace_may_double_the_cap_and_no_more,
);
