//! No minting, rotating, granting or repeating leads around a key's limits.

use super::*;

async fn a_rotation_shares_limits_payees_and_spend(store: Store) {
    let scene = scene(&store).await;
    let owner = &scene.tenant.owner;
    let rotate = async |key: &Key| {
        let rotation = owner.post(&format!("/v1/api-keys/{}/rotate", key.id)).json(json!({"grace_seconds": 600}));
        owner.key_from(rotation.await.expect(201))
    };
    let first = limited(&scene.tenant, json!({"limits": {"daily": 30}, "payees": ["acct_1"]})).await;
    wire(&first, 10, "acct_1").await.expect(200);

    let second = rotate(&first).await;
    assert_eq!((&second.record["payees"], &second.record["spend"]["daily"]), (&json!(["acct_1"]), &json!(10)));
    let third = rotate(&second).await;
    wire(&third, 10, "acct_1").await.expect(200);
    wire(&second.via(&scene.fleet[1]), 10, "acct_1").await.expect(200);
    for key in [&first, &second, &third] {
        over_key(wire(key, 1, "acct_1").await, "daily");
        wire(key, 1, "acct_2").await.refused(403, "PAYEE_NOT_ALLOWED");
    }

    let change = |key: &Key| owner.patch(&format!("/v1/api-keys/{}", key.id)).json(json!({"limits": {"daily": 31}}));
    change(&first).await.refused(409, "CONFLICT");
    change(&third).await.expect(200);
    owner.delete(&format!("/v1/api-keys/{}", third.id)).await.expect(200);
    wire(&first, 1, "acct_1").await.expect(200);
    over_key(wire(&first, 1, "acct_1").await, "daily");
}

async fn a_limited_key_cannot_mint_rotate_loosen_or_grant(store: Store) {
    let scene = scene(&store).await;
    let agent = scene.tenant.agent("buyer", "live").await;
    let terms = json!({"scope": "treasury", "purpose": "Pay one supplier invoice"});
    let asked = agent.post("/v1/auth/scopes/request").json(terms).await.expect(202);
    let asked = asked["request_id"].as_str().or(asked["id"].as_str()).unwrap();

    for rules in [json!({"limits": {"monthly": 5}}), json!({"payees": ["acct_1"]})] {
        let key = limited(&scene.tenant, rules).await;
        let grant = json!({"agent_id": "buyer", "scope": "treasury", "purpose": "Pay one supplier invoice"});
        for call in [
            key.post("/v1/api-keys").json(json!({"environment": "live"})),
            key.post("/v1/agent-tokens").json(json!({"environment": "live", "agent_id": "buyer"})),
            key.post(&format!("/v1/api-keys/{}/rotate", key.id)),
            key.post(&format!("/v1/api-keys/{}/rotate", scene.key.id)),
            key.post(&format!("/v1/agent-tokens/{}/rotate", agent.id)),
            key.patch(&format!("/v1/api-keys/{}", key.id)).json(json!({"limits": null, "payees": null})),
            key.patch(&format!("/v1/agent-tokens/{}", agent.id)).json(json!({"limits": null})),
            key.post("/v1/organization/scopes").json(grant),
            key.post(&format!("/v1/organization/scopes/{asked}/decide")).json(json!({"decision": "approve"})),
        ] {
            let refusal = call.await.refused(403, "FORBIDDEN");
            assert!(refusal["error"].as_str().unwrap().contains("limits or payees"), "{refusal}");
        }
    }
    pay(&agent, 1).await.refused(403, "SCOPE_REQUIRED");
}

async fn a_limited_key_may_revoke_a_grant(store: Store) {
    let scene = scene(&store).await;
    let (agent, grant) = (scene.tenant.agent("buyer", "live").await, scene.tenant.grant("buyer", "live").await);
    let key = limited(&scene.tenant, json!({"limits": {"monthly": 5}})).await;

    for _ in 0..2 {
        assert_eq!(key.delete(&format!("/v1/organization/scopes/{grant}")).await.expect(200)["status"], "revoked");
    }

    pay(&agent, 1).await.refused(403, "SCOPE_REQUIRED");
    assert_eq!(scene.tenant.admin_list("/audit-events?action=grant.revoked").await.len(), 1);
}

async fn only_who_may_mint_a_key_may_change_its_limits(store: Store) {
    let scene = scene(&store).await;
    let key = limited(&scene.tenant, json!({"limits": {"daily": 5}})).await;
    let narrow = limited(&scene.tenant, json!({"scopes": ["api-keys:write"]})).await;
    let stranger = scene.fleet[0].approved_tenant().await.api_key("live").await;
    let (member, test) = (scene.tenant.member("member").await, scene.tenant.api_key("test").await);
    for (caller, status) in [(&member, 403), (&narrow, 403), (&test, 404), (&stranger, 404), (&scene.key, 200)] {
        caller.patch(&format!("/v1/api-keys/{}", key.id)).json(json!({"limits": null})).await.expect(status);
    }
}

async fn a_limited_key_cannot_send_anothers_unknown_payment_again(store: Store) {
    let scene = scene(&store).await;
    let once = |key: &Key| wire(key, 40, "acct_1").header("idempotency-key", "order-1");
    scene.upstream.answer_next(Answer::hang_up());
    once(&scene.key).await.expect(502);

    over_key(once(&limited(&scene.tenant, json!({"limits": {"per_tx": 5}})).await).await, "per_tx");
    once(&limited(&scene.tenant, json!({"payees": ["acct_2"]})).await).await.refused(403, "PAYEE_NOT_ALLOWED");
    once(&limited(&scene.tenant, json!({"limits": {"daily": 5}})).await).await.refused(409, "OUTCOME_UNKNOWN");
    assert_eq!(scene.upstream.count(), 1);
    once(&scene.key).await.expect(200);
}

on_both_stores!(
    a_rotation_shares_limits_payees_and_spend,
    a_limited_key_cannot_mint_rotate_loosen_or_grant,
    a_limited_key_may_revoke_a_grant,
    only_who_may_mint_a_key_may_change_its_limits,
    a_limited_key_cannot_send_anothers_unknown_payment_again,
);
