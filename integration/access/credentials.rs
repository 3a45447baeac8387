//! Reading the `Authorization` header, and what each kind of credential is by default.

use super::*;

async fn the_scheme_is_read_in_any_case_and_spacing(store: Store) {
    let (gateway, _upstream) = deploy(&store).await;
    let key = gateway.tenant().await.api_key("test").await;
    let mut rows = Rows::default();
    for scheme in ["Bearer ", "bearer ", "BEARER ", "Bearer  "] {
        let header = format!("{scheme}{}", key.token());
        rows.status(scheme, &gateway.anonymous().get("/v1/accounts").header("authorization", &header).await, 200);
    }
}

async fn two_authorization_lines_are_refused(store: Store) {
    let (gateway, upstream) = deploy(&store).await;
    let line = bearer(&gateway.tenant().await.api_key("test").await.client);

    for lines in [[&*line, &line], [&line, "Authorization: Bearer other"], ["authorization: Basic YTpi", &line]] {
        gateway.raw(Raw::request("GET /v1/accounts", &lines, "")).await.refused(400, "INVALID_REQUEST_FORMAT");
    }
    assert_eq!(upstream.count(), 0);
}

async fn each_bad_credential_is_named_in_its_401(store: Store) {
    const MISSING: &str = "Missing or invalid authorization header";
    let (gateway, upstream) = deploy(&store).await;
    let tenant = gateway.tenant().await;
    let (key, scanner) = (tenant.api_key("test").await, tenant.scanner_key("test").await);
    let anonymous = gateway.anonymous();
    let read = |token: &str| gateway.client(token).get("/v1/accounts");
    let mut rows = Rows::default();

    for (call, error) in [
        (anonymous.get("/v1/accounts"), MISSING),
        (anonymous.get("/v1/accounts").header("authorization", "Bearer"), MISSING),
        (anonymous.get("/v1/accounts").header("authorization", key.token()), MISSING),
        (anonymous.get("/v1/accounts").header("authorization", &format!("Basic {}", key.token())), MISSING),
        (read("pk_test_unknown"), "Invalid API key"),
        (read(&key.token().replace("pk_test_", "pk_live_")), "Invalid API key"),
        (read(&key.id), "Invalid API key"),
        (read(ADMIN_TOKEN), "Invalid API key"),
        (read(scanner.token()), "Invalid API key"),
        (key.post("/v1/scans"), "Invalid scanner API key"),
        (gateway.client("psk_test_unknown").post("/v1/scans"), "Invalid scanner API key"),
        (gateway.client("portal_test_unknown").get("/v1/usage"), "Invalid portal token"),
        (read("agent_unknown"), "Invalid agent token"),
        (read(&format!("{}A", tenant.owner.token())), "Invalid or expired session token"),
    ] {
        let reply = call.await;
        let actual = (reply.status, reply.json(), reply.header("www-authenticate"));
        rows.equal(error, actual, (401, json!({"error": error, "code": "UNAUTHORIZED"}), Some("Bearer")));
    }
    assert_eq!(upstream.count(), 0);
}

async fn each_kind_has_its_form_scopes_and_rate(store: Store) {
    let (gateway, _upstream) = deploy(&store).await;
    let tenant = gateway.approved_tenant().await;
    let live = tenant.api_key("live").await;
    let scanning = json!(["scan", "batch", "read", "tests"]);

    for (key, kind, secret, id, scopes, rate) in [
        (tenant.api_key("test").await, "api_key", "pk_test_", "key_", json!(["*"]), "600"),
        (live.clone(), "api_key", "pk_live_", "key_", json!(["*"]), "600"),
        (tenant.scanner_key("test").await, "scanner_key", "psk_test_", "skey_", scanning.clone(), "60"),
        (tenant.scanner_key("live").await, "scanner_key", "psk_live_", "skey_", scanning, "60"),
        (portal_token(&tenant.owner, "c").await, "portal_token", "portal_test_", "ptk_", json!(["usage:read"]), "60"),
        (portal_token(&live, "c").await, "portal_token", "portal_live_", "ptk_", json!(["usage:read"]), "60"),
        (tenant.agent("buyer", "test").await, "agent", "agent_", "atk_", json!(["*"]), "300"),
    ] {
        // 190 bits take at least 32 letters and digits.
        assert!(key.token().strip_prefix(secret).is_some_and(|random| random.len() >= 32), "{secret}");
        assert!(key.id.starts_with(id), "{}", key.id);
        let reply = key.get(WHOAMI).await;
        let expected =
            json!({"tenantId": tenant.id, "actorType": kind, "role": null, "liveBlocked": false, "scopes": scopes});
        assert_fields(&reply.expect(200), expected);
        assert_eq!(reply.header("x-ratelimit-limit"), Some(rate), "{kind}");
    }
    let reply = tenant.owner.get(WHOAMI).await;
    assert_fields(&reply.expect(200), json!({"actorType": "user", "actorId": tenant.owner_subject, "role": "owner"}));
    assert_eq!(reply.header("x-ratelimit-limit"), Some("120"));
}

async fn a_scope_grants_what_it_names_and_write_does_not_imply_read(store: Store) {
    let (gateway, _upstream) = deploy(&store).await;
    let tenant = gateway.tenant().await;
    let mut rows = Rows::default();

    for (scope, read, write) in [
        ("accounts:read", 200, 403),
        ("accounts:write", 403, 200),
        ("accounts:*", 200, 200),
        ("*", 200, 200),
        ("*:*", 200, 200),
        ("account:*", 403, 403),
        ("accounts-old:*", 403, 403),
    ] {
        let key = tenant.owner.mint("/v1/api-keys", json!({"environment": "test", "scopes": [scope]})).await;
        let reply = key.get("/v1/accounts").await;
        rows.status(format!("{scope} reads"), &reply, read);
        rows.status(format!("{scope} writes"), &key.post("/v1/accounts").await, write);
        if read == 403 {
            let refusal = reply.refused(403, "INSUFFICIENT_SCOPE");
            assert_fields(
                &refusal,
                json!({"error": "Insufficient scope", "required": "accounts:read", "granted": [scope]}),
            );
        }
    }
}

async fn the_admin_api_takes_only_an_operators_token(store: Store) {
    let upstream = Upstream::start().await;
    let gateway = setup(&store, &upstream).start().await;
    let (tenant, admin) = (gateway.tenant().await, gateway.admin());
    let key = tenant.api_key("test").await;

    for path in ["/health", "/ready", "/metrics"] {
        admin.without_token().get(path).await.expect(200);
    }
    gateway.anonymous().get("/health").await.expect(200);
    for token in [tenant.owner.token(), key.token(), &ADMIN_TOKEN[1..], &format!("{ADMIN_TOKEN}x"), "ops"] {
        admin.with_token(token).get("/admin/v1/tenants").await.refused(401, "UNAUTHORIZED");
    }
    admin.without_token().post("/admin/v1/reload").await.refused(401, "UNAUTHORIZED");
    drop(gateway);

    let unstaffed = setup(&store, &upstream).config("admin: {tokens: null}").start().await;
    for caller in [unstaffed.admin(), unstaffed.admin().with_token(""), unstaffed.admin().without_token()] {
        caller.get("/admin/v1/tenants").await.refused(401, "UNAUTHORIZED");
    }
}

on_both_stores!(
    the_scheme_is_read_in_any_case_and_spacing,
    two_authorization_lines_are_refused,
    each_bad_credential_is_named_in_its_401,
    each_kind_has_its_form_scopes_and_rate,
    a_scope_grants_what_it_names_and_write_does_not_imply_read,
    the_admin_api_takes_only_an_operators_token,
);
