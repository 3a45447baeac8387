//! The gateway's own endpoints beyond keys: how they read a body, what they record, and who sees it.

use std::io::Write;

use super::*;

async fn a_body_reads_the_same_however_it_is_encoded(store: Store) {
    let (gateway, _upstream) = deploy(&store).await;
    let owner = gateway.tenant().await.owner;
    let text = "{\r\n\"environment\": \" TEST \", \"name\": \" Zoë \", \"scopes\": [\" Accounts:Read\"]}\r\n";
    let utf16 = |unit: fn(u16) -> [u8; 2]| format!("\u{feff}{text}").encode_utf16().flat_map(unit).collect::<Vec<_>>();
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(text.as_bytes()).unwrap();
    let mint = |body: Vec<u8>| owner.post("/V1/Api-Keys/").body("Application/JSON", body);

    for call in [
        mint(text.into()),
        mint(format!("\u{feff}{text}").into()),
        mint(utf16(u16::to_le_bytes)),
        mint(utf16(u16::to_be_bytes)),
        mint(gzip.finish().unwrap()).header("content-encoding", "gzip"),
    ] {
        let reply = call.await;
        assert_fields(&reply.expect(201), json!({"environment": "test", "name": "Zoë", "scopes": ["accounts:read"]}));
        assert_eq!(reply.header("cache-control"), Some("no-store"));
    }
}

async fn every_bad_field_of_a_declaration_is_named_at_once(store: Store) {
    let (gateway, _upstream) = deploy(&store).await;
    let body = json!({"accepted_terms": false, "expected_monthly_volume_usd": -1, "website_url": "ftp://example.com"});

    let reply = gateway.tenant().await.owner.post("/v1/tenants/declare-production").json(body).await;

    assert_eq!(
        column(reply.refused(400, "INVALID_REQUEST_FORMAT")["details"].as_array().unwrap(), "field"),
        ["intended_use_case", "accepted_terms", "expected_monthly_volume_usd", "website_url"]
    );
}

async fn the_admin_listener_refuses_in_json(store: Store) {
    let (gateway, _upstream) = deploy(&store).await;
    let (admin, tenant) = (gateway.admin(), gateway.tenant().await);
    let mut rows = Rows::default();

    for (row, call, status) in [
        ("no such path", admin.get("/admin/v1/nothing"), 404),
        ("no such method", admin.delete("/admin/v1/tenants"), 404),
        ("no such method on a probe", admin.post("/health"), 404),
        ("no such file", admin.get("/console/nothing.js"), 404),
        ("a tenant's own endpoint", admin.get(WHOAMI), 404),
        ("an id that is not text", admin.get("/admin/v1/tenants/%ff"), 400),
        ("a subject of two lines", tenant.admin("PUT", "/members/a%0Ab").json(json!({"role": "viewer"})), 400),
        ("an unknown issuer", tenant.admin("PUT", "/members/a").json(json!({"role": "viewer", "issuer": "x"})), 400),
        ("a form", admin.post("/admin/v1/tenants").body("application/x-www-form-urlencoded", "name=Shop"), 415),
        ("too large", admin.post("/admin/v1/tenants").json(json!({"name": "a".repeat(70_000)})), 413),
        ("two tokens", admin.get("/admin/v1/tenants").header("authorization", "Bearer other"), 400),
        ("no token", admin.without_token().get("/admin/v1/tenants/unknown"), 401),
    ] {
        rows.status(row, &call.await, status);
    }
}

async fn a_ceiling_patch_keeps_what_it_omits_and_restores_what_is_null(store: Store) {
    let (gateway, _upstream) = deploy(&store).await;
    let tenant = gateway.tenant().await;
    let ceiling = |per_tx: f64, daily: u32, disabled: bool, source: &str| {
        format!(r#"{{"perTx":{per_tx},"daily":{daily},"monthly":2000,"disabled":{disabled},"source":"{source}"}}"#)
    };

    for (patch, expected) in [
        (json!({"beta_ceiling_per_tx": 0.3, "beta_ceiling_daily": 0}), ceiling(0.3, 0, false, "override")),
        (json!({"beta_ceiling_disabled": true}), ceiling(0.3, 0, true, "override")),
        (json!({"beta_ceiling_daily": null}), ceiling(0.3, 500, true, "override")),
        (
            json!({"beta_ceiling_per_tx": null, "beta_ceiling_disabled": null}),
            ceiling(100.0, 500, false, "platform_default"),
        ),
    ] {
        tenant.admin("PATCH", "/ceiling").json(patch).await.expect(200);
        assert_eq!(tenant.owner.get("/v1/tenants/production-status").await.json()["ceiling"].to_string(), expected);
    }
    for bad in [json!({"beta_ceiling_daily": -1}), json!({"beta_ceiling_daily": "5"}), json!({"daily": 5})] {
        tenant.admin("PATCH", "/ceiling").json(bad).await.refused(400, "INVALID_REQUEST_FORMAT");
    }
}

async fn every_kind_of_change_leaves_one_audit_event(store: Store) {
    let (gateway, _upstream) = deploy(&store).await;
    let tenant = gateway.tenant().await;
    let (agent, member) = (tenant.agent("buyer", "test").await, tenant.member("member").await);
    let (portal, grant) = (portal_token(&tenant.owner, "cus_1").await, tenant.grant("buyer", "test").await);
    let membership = format!("/members/{}", member.id);
    for call in [
        tenant.owner.post(&format!("/v1/agent-tokens/{}/rotate", agent.id)),
        tenant.owner.delete(&format!("/v1/portal-tokens/{}", portal.id)),
        tenant.owner.delete(&format!("/v1/organization/scopes/{grant}")),
        tenant.owner.delete(&format!("/v1/organization/scopes/{grant}")),
        tenant.admin("PUT", &membership).json(json!({"role": "viewer"})),
        tenant.admin("DELETE", &membership),
        tenant.admin("POST", "/credits").json(json!({"amount": 5})),
        tenant.admin("PATCH", "/ceiling").json(json!({"beta_ceiling_daily": 5})),
        tenant.admin("PATCH", "").json(json!({"active": false})),
    ] {
        assert!(call.await.status < 300);
    }

    let mut events = tenant.admin_list("/audit-events").await;
    events.reverse();

    assert_eq!(
        column(&events, "action").join(" "),
        "tenant.created agent_token.minted member.added portal_token.minted grant.created agent_token.rotated \
         portal_token.revoked grant.revoked member.updated member.removed credits.granted ceiling.changed \
         tenant.deactivated"
    );
}

async fn a_test_key_reads_no_audit_event_of_live(store: Store) {
    let (gateway, _upstream) = deploy(&store).await;
    let tenant = gateway.approved_tenant().await;
    let (test, live) = (tenant.api_key("test").await, tenant.api_key("live").await);

    for (reader, sees_live) in [(&test.client, false), (&live, true), (&tenant.owner, true)] {
        let events = reader.list("/v1/audit-events?limit=1").await;
        assert_eq!(column(&events, "target").contains(&&*live.id), sees_live);
        assert!(column(&events, "action").contains(&"production.approved"));
    }
}

async fn each_person_reads_a_notification_for_themselves(store: Store) {
    let (gateway, _upstream) = deploy(&store).await;
    let tenant = gateway.approved_tenant().await;
    let viewer = tenant.member("viewer").await;
    let newest = async |reader: &Client| reader.list("/v1/notifications").await.remove(0);
    let path = format!("/v1/notifications/{}/read", newest(&viewer).await["id"].as_str().unwrap());

    let (first, again) = (viewer.post(&path).await.expect(200), viewer.post(&path).await.expect(200));

    assert!(first["read_at"].is_string() && first == again && first == newest(&viewer).await, "{first} {again}");
    assert_fields(&newest(&tenant.owner).await, json!({"type": "production.approved", "read_at": null}));
}

async fn a_caller_cut_off_in_mid_request_changes_nothing(store: Store) {
    let (gateway, _upstream) = deploy(&store).await;
    let tenant = gateway.approved_tenant().await;
    let (test, live) = (tenant.api_key("test").await, tenant.api_key("live").await);
    let (leaving, demoted) = (tenant.member("admin").await, tenant.member("admin").await);
    let last = tenant.member("admin").await;

    for (caller, environment, cut_off, status) in [
        (&test, "test", tenant.admin("DELETE", &format!("/api-keys/{}", test.id)), 401),
        (&leaving, "test", tenant.admin("DELETE", &format!("/members/{}", leaving.id)), 403),
        (
            &demoted,
            "live",
            tenant.admin("PUT", &format!("/members/{}", demoted.id)).json(json!({"role": "member"})),
            403,
        ),
        (&live, "live", tenant.admin("POST", "/suspend"), 403),
        (&last, "test", tenant.admin("PATCH", "").json(json!({"active": false})), 403),
    ] {
        let body = json!({"environment": environment, "agent_id": "late"}).to_string();
        let length = format!("Content-Length: {}", body.len());
        let headers = [&bearer(caller), "Content-Type: application/json", "Expect: 100-continue", &length];
        let mut connection = Raw::connect(gateway.address()).await;
        connection.send(Raw::request("POST /v1/agent-tokens", &headers, "")).await;
        assert_eq!(connection.reply().await.unwrap().status, 100, "the caller has been let in");

        cut_off.await.expect(200);
        connection.send(body).await;

        connection.reply().await.unwrap().expect(status);
    }
    assert_eq!(tenant.admin_list("/agent-tokens").await, Vec::<Value>::new());
}

on_both_stores!(
    a_body_reads_the_same_however_it_is_encoded,
    every_bad_field_of_a_declaration_is_named_at_once,
    the_admin_listener_refuses_in_json,
    a_ceiling_patch_keeps_what_it_omits_and_restores_what_is_null,
    every_kind_of_change_leaves_one_audit_event,
    a_test_key_reads_no_audit_event_of_live,
    each_person_reads_a_notification_for_themselves,
    a_caller_cut_off_in_mid_request_changes_nothing,
);
