//! No caller reaches another tenant's things, or makes a credential stronger than its own.

use super::*;

fn grant_for(agent_id: &str) -> Value {
    json!({"agent_id": agent_id, "scope": "treasury", "purpose": "Pay one supplier invoice"})
}

async fn ask_for_grant(agent: &Client) -> String {
    let body = json!({"scope": "treasury", "purpose": "Pay one supplier invoice"});
    agent.post("/v1/auth/scopes/request").json(body).await.expect(202)["request_id"].as_str().unwrap().to_owned()
}

async fn another_tenants_ids_are_not_found(store: Store) {
    let (gateway, _upstream) = deploy(&store).await;
    let (victim, intruder) = (gateway.approved_tenant().await, gateway.approved_tenant().await);
    let (key, scanner) = (victim.api_key("test").await, victim.scanner_key("test").await);
    let (agent, portal) = (victim.agent("buyer", "test").await, portal_token(&victim.owner, "cus_1").await);
    let grant = ask_for_grant(&agent).await;
    let notice = victim.owner.list("/v1/notifications").await[0]["id"].as_str().unwrap().to_owned();
    let history = victim.admin_list("/audit-events").await;
    let (their_key, their_agent) = (intruder.api_key("test").await, intruder.agent("buyer", "test").await);
    let mut rows = Rows::default();

    for (collection, id) in [("api-keys", &key.id), ("scanner/keys", &scanner.id), ("agent-tokens", &agent.id)] {
        for (method, action) in [("GET", ""), ("DELETE", ""), ("POST", "/rotate")] {
            let path = format!("/{collection}/{id}{action}");
            rows.status(
                format!("owner {method} {path}"),
                &intruder.owner.call(method, &format!("/v1{path}")).await,
                404,
            );
            rows.status(format!("operator {method} {path}"), &intruder.admin(method, &path).await, 404);
        }
    }
    for caller in [&intruder.owner, &their_key] {
        let decide = caller.post(&format!("/v1/organization/scopes/{grant}/decide"));
        rows.status("decide", &decide.json(json!({"decision": "approve"})).await, 404);
        rows.status("grant", &caller.delete(&format!("/v1/organization/scopes/{grant}")).await, 404);
        rows.status("portal", &caller.delete(&format!("/v1/portal-tokens/{}", portal.id)).await, 404);
        rows.status("key", &caller.post(&format!("/v1/api-keys/{}/rotate", key.id)).await, 404);
    }
    rows.status("request", &their_agent.get(&format!("/v1/auth/scopes/{grant}")).await, 404);
    rows.status("notice", &intruder.owner.post(&format!("/v1/notifications/{notice}/read")).await, 404);
    rows.status("member", &intruder.admin("DELETE", &format!("/members/{}", victim.owner_subject)).await, 404);

    for list in ["api-keys", "scanner/keys", "agent-tokens", "portal-tokens", "organization/scopes", "audit-events"] {
        let text = json!(intruder.owner.list(&format!("/v1/{list}")).await).to_string();
        let ids = [&victim.id, &key.id, &scanner.id, &agent.id, &portal.id, &grant];
        rows.equal(list, ids.into_iter().find(|id| text.contains(*id)), None);
    }
    assert_eq!(victim.admin_list("/audit-events").await, history);
    for caller in [&key, &scanner, &agent, &portal] {
        caller.get(WHOAMI).await.expect(200);
    }
}

async fn test_never_reaches_up_to_live(store: Store) {
    let (gateway, _upstream) = deploy(&store).await;
    let tenant = gateway.approved_tenant().await;
    let (live, live_agent) = (tenant.api_key("live").await, tenant.agent("buyer", "live").await);
    let (live_portal, request) = (portal_token(&live, "cus_1").await, ask_for_grant(&live_agent).await);
    let (test, member) = (tenant.api_key("test").await, tenant.member("member").await);
    let mut rows = Rows::default();

    for (who, caller) in [("test key", &test), ("member", &member)] {
        for (method, path, body) in [
            ("POST", "/v1/api-keys".to_owned(), json!({"environment": "live"})),
            ("POST", "/v1/scanner/keys".to_owned(), json!({"environment": "live"})),
            ("POST", "/v1/agent-tokens".to_owned(), json!({"environment": "live", "agent_id": "buyer"})),
            ("POST", format!("/v1/api-keys/{}/rotate", live.id), json!({})),
            ("POST", format!("/v1/agent-tokens/{}/rotate", live_agent.id), json!({})),
            ("POST", format!("/v1/organization/scopes/{request}/decide"), json!({"decision": "approve"})),
            ("DELETE", format!("/v1/api-keys/{}", live.id), json!({})),
            ("DELETE", format!("/v1/portal-tokens/{}", live_portal.id), json!({})),
            ("DELETE", format!("/v1/organization/scopes/{request}"), json!({})),
        ] {
            let reply = caller.call(method, &path).header("x-environment", "live").json(body).await;
            rows.equal(format!("{who}: {method} {path} ({reply:?})"), matches!(reply.status, 403 | 404), true);
        }
    }
    let portal = json!({"customer_reference": "cus_1", "scopes": ["usage:read"]});
    let mint_portal =
        |caller: &Client| caller.post("/v1/portal-tokens").header("x-environment", "live").json(portal.clone());
    rows.status("a member's live portal token", &mint_portal(&member).await, 403);
    assert!(mint_portal(&test).await.expect(201)["token"].as_str().unwrap().starts_with("portal_test_"));

    test.post("/v1/organization/scopes").header("x-environment", "live").json(grant_for("buyer")).await.expect(201);
    pay(&live_agent, 1).await.refused(403, "SCOPE_REQUIRED");
    assert_eq!(column(&test.list("/v1/api-keys").await, "id"), [&test.id]);
}

async fn a_narrow_key_hands_out_no_more_than_it_holds(store: Store) {
    let (gateway, _upstream) = deploy(&store).await;
    let tenant = gateway.tenant().await;
    let (wide, wide_agent) = (tenant.api_key("test").await, tenant.agent("buyer", "test").await);
    let held = ["api-keys:write", "agent-tokens:write", "portal-tokens:write", "accounts:read", "usage:read"];
    let narrow = tenant.owner.mint("/v1/api-keys", json!({"environment": "test", "scopes": held})).await;
    let key = |scopes: &[&str]| json!({"environment": "test", "scopes": scopes});
    let portal = |scope: &str| json!({"customer_reference": "cus_1", "scopes": [scope]});
    let mut rows = Rows::default();

    for (path, body, status) in [
        ("/v1/api-keys", key(&["accounts:read"]), 201),
        ("/v1/api-keys", key(&["accounts:read", "accounts:write"]), 403),
        ("/v1/api-keys", key(&["accounts:*"]), 403),
        ("/v1/api-keys", key(&["*"]), 403),
        ("/v1/api-keys", key(&["*:*"]), 403),
        ("/v1/agent-tokens", with(key(&["transfers:write"]), json!({"agent_id": "buyer"})), 403),
        (&format!("/v1/api-keys/{}/rotate", wide.id), json!({}), 403),
        (&format!("/v1/agent-tokens/{}/rotate", wide_agent.id), json!({}), 403),
        ("/v1/portal-tokens", portal("usage:read"), 201),
        ("/v1/portal-tokens", portal("invoices:read"), 403),
        ("/v1/scanner/keys", json!({"environment": "test"}), 403),
        ("/v1/organization/scopes", grant_for("buyer"), 403),
    ] {
        rows.status(format!("{path} {body}"), &narrow.post(path).json(body.clone()).await, status);
    }
    for path in ["/v1/api-keys", "/v1/audit-events", "/v1/tenants/spend", "/v1/organization/scopes"] {
        rows.status(path, &narrow.get(path).await, 403);
    }
    // Leaving the scopes out must not mean `*`.
    let unscoped = narrow.post("/v1/api-keys").json(json!({"environment": "test"})).await;
    assert!(unscoped.status == 403 || unscoped.json()["scopes"] == json!(held), "{unscoped:?}");
}

async fn an_expiring_key_mints_nothing_that_outlives_it(store: Store) {
    let (gateway, _upstream) = deploy(&store).await;
    let tenant = gateway.tenant().await;
    let forever = tenant.api_key("test").await;
    let body = json!({"environment": "test", "expires_at": seconds_from_now(600)});
    let brief = tenant.owner.mint("/v1/api-keys", body).await;

    for (path, body) in [
        ("/v1/api-keys", json!({"environment": "test"})),
        ("/v1/api-keys", json!({"environment": "test", "expires_at": seconds_from_now(6000)})),
        ("/v1/agent-tokens", json!({"environment": "test", "agent_id": "buyer"})),
        ("/v1/portal-tokens", json!({"customer_reference": "cus_1", "scopes": ["usage:read"]})),
    ] {
        assert_eq!(brief.mint(path, body).await.record["expires_at"], brief.record["expires_at"], "{path}");
    }
    brief.post(&format!("/v1/api-keys/{}/rotate", forever.id)).await.refused(403, "FORBIDDEN");
}

async fn agents_portal_tokens_and_viewers_change_nothing(store: Store) {
    let (gateway, _upstream) = deploy(&store).await;
    let tenant = gateway.tenant().await;
    let (key, agent) = (tenant.api_key("test").await, tenant.agent("buyer", "test").await);
    let (portal, viewer) = (portal_token(&key, "cus_1").await, tenant.member("viewer").await);
    let (scanner, request) = (tenant.scanner_key("test").await, ask_for_grant(&agent).await);
    let history = tenant.admin_list("/audit-events").await;
    let mut rows = Rows::default();

    for (who, caller, status) in
        [("agent", &agent, 403), ("portal", &portal, 403), ("viewer", &viewer, 403), ("scanner", &scanner, 401)]
    {
        for (method, path, body) in [
            ("POST", "/v1/api-keys".to_owned(), json!({"environment": "test"})),
            ("POST", "/v1/scanner/keys".to_owned(), json!({"environment": "test"})),
            ("POST", "/v1/agent-tokens".to_owned(), json!({"environment": "test", "agent_id": "twin"})),
            ("POST", "/v1/portal-tokens".to_owned(), json!({"customer_reference": "cus_2", "scopes": ["usage:read"]})),
            ("POST", "/v1/organization/scopes".to_owned(), grant_for("buyer")),
            ("POST", format!("/v1/organization/scopes/{request}/decide"), json!({"decision": "approve"})),
            ("POST", format!("/v1/agent-tokens/{}/rotate", agent.id), json!({})),
            ("POST", "/v1/tenants/declare-production".to_owned(), declaration()),
            ("DELETE", format!("/v1/api-keys/{}", key.id), json!({})),
            ("DELETE", format!("/v1/portal-tokens/{}", portal.id), json!({})),
            ("DELETE", format!("/v1/organization/scopes/{request}"), json!({})),
        ] {
            rows.status(format!("{who}: {method} {path}"), &caller.call(method, &path).json(body).await, status);
        }
    }
    for caller in [&agent, &portal] {
        for path in
            ["agent-tokens", "portal-tokens", "organization/scopes", "audit-events", "notifications", "tenants/spend"]
        {
            rows.status(path, &caller.get(&format!("/v1/{path}")).await, 403);
        }
    }
    assert_eq!(tenant.admin_list("/audit-events").await, history);
}

async fn a_member_cannot_become_or_act_as_an_owner(store: Store) {
    let (gateway, _upstream) = deploy(&store).await;
    let tenant = gateway.tenant().await;
    let member = tenant.member("member").await;
    let claimed = json!({"role": "owner", "tenant_id": tenant.id});
    let boastful = gateway
        .client(&jwt::sign(&jwt::claims(&member.id, json!({"user_metadata": claimed, "app_metadata": claimed}))));
    let promotion = format!("/admin/v1/tenants/{}/members/{}", tenant.id, member.id);

    assert_eq!(boastful.get(WHOAMI).header("x-tollgate-role", "owner").await.expect(200)["role"], "member");
    member.put(&promotion).json(json!({"role": "owner"})).await.expect(404);
    gateway.admin().with_token(member.token()).put(&promotion).json(json!({"role": "owner"})).await.expect(401);
    member.post("/v1/organization/scopes").json(grant_for("buyer")).await.refused(403, "FORBIDDEN");
    let key = member.mint("/v1/api-keys", json!({"environment": "test"})).await;
    key.post("/v1/tenants/declare-production").json(declaration()).await.refused(403, "FORBIDDEN");
}

on_both_stores!(
    another_tenants_ids_are_not_found,
    test_never_reaches_up_to_live,
    a_narrow_key_hands_out_no_more_than_it_holds,
    an_expiring_key_mints_nothing_that_outlives_it,
    agents_portal_tokens_and_viewers_change_nothing,
    a_member_cannot_become_or_act_as_an_owner,
);
