//! Bad input gets the contract's refusal: never a 500, a hang or a forwarded request.

use super::*;

async fn a_bad_field_is_named_in_the_refusal(store: Store) {
    let (gateway, _upstream) = deploy(&store).await;
    let tenant = gateway.tenant().await;
    let (owner, operator) = (&tenant.owner, &gateway.admin());
    let rotate = format!("/v1/api-keys/{}/rotate", tenant.api_key("test").await.id);
    let admin = |path: &str| format!("/admin/v1/tenants/{}/{path}", tenant.id);
    let key = json!({"environment": "test"});
    let agent = json!({"environment": "test", "agent_id": "buyer"});
    let portal = json!({"customer_reference": "cus_1", "scopes": ["usage:read"]});
    let grant = json!({"agent_id": "buyer", "scope": "treasury", "purpose": "Pay one supplier invoice"});
    let (named, empty, long) = (json!({"name": "Example Ltd"}), json!({}), "a".repeat(5000));
    let mut rows = Rows::default();

    for (caller, path, valid, field, values) in [
        (owner, "/v1/api-keys", &key, "environment", json!([null, "staging", 1, ["test"]])),
        (owner, "/v1/api-keys", &key, "name", json!([7, long])),
        (owner, "/v1/api-keys", &key, "scopes", json!(["*", [""], ["a b"], ["a:b:c"], ["a:read\n"], [1]])),
        (owner, "/v1/api-keys", &key, "expires_at", json!(["soon", "2001-01-01T00:00:00Z", 5])),
        (owner, "/v1/api-keys", &key, "scope", json!([["accounts:read"]])),
        (owner, &rotate, &empty, "grace_seconds", json!([-1, 604_801, 1.5, "60", u64::MAX])),
        (owner, "/v1/scanner/keys", &key, "rate_limit_per_min", json!([0, -1, "many"])),
        (owner, "/v1/agent-tokens", &agent, "agent_id", json!([null, "", "a\r\nb", long])),
        (owner, "/v1/portal-tokens", &portal, "customer_reference", json!([null, "", "é", "a\n", long, ["a", "b"]])),
        (owner, "/v1/portal-tokens", &portal, "scopes", json!([null, []])),
        (owner, "/v1/portal-tokens", &portal, "expires_in", json!([0, -1, 86_401])),
        (owner, "/v1/organization/scopes", &grant, "scope", json!([null, "admin"])),
        (owner, "/v1/organization/scopes", &grant, "purpose", json!([null, "", long])),
        (owner, "/v1/organization/scopes", &grant, "max_amount", json!([-1, "lots", 1e300])),
        (owner, "/v1/organization/scopes", &grant, "duration_minutes", json!([0, 61])),
        (operator, "/admin/v1/tenants", &named, "name", json!([null, "", " ", long])),
        (operator, "/admin/v1/tenants", &named, "id", json!(["", "a/b", "a{b}", "a b", "..", long])),
        (operator, "/admin/v1/tenants", &named, "attributes", json!([{"a": 1}, {"a": "x\ny"}, "a"])),
        (operator, "/admin/v1/tenants", &named, "owner", json!([{}, {"subject": ""}, {"subject": "a\nb"}])),
        (operator, &admin("credits"), &empty, "amount", json!([null, 0, 1.5, "5", u64::MAX])),
        (operator, &admin("api-keys"), &key, "sha256", json!(["abc", "z".repeat(64)])),
    ] {
        for value in values.as_array().unwrap() {
            let reply = caller.post(path).json(with(valid.clone(), json!({field: value}))).await;
            let named = reply.json()["details"][0]["field"].as_str().is_some_and(|name| name.starts_with(field));
            rows.equal(
                format!("{path} {field} = {:.30} ({reply:?})", value.to_string()),
                (reply.status, named),
                (400, true),
            );
        }
    }
}

async fn an_unreadable_body_or_query_is_refused(store: Store) {
    let (gateway, _upstream) = deploy(&store).await;
    let owner = gateway.tenant().await.owner;
    let mut rows = Rows::default();

    for (body, status) in [
        (Vec::new(), 400),
        (b"{".to_vec(), 400),
        (br#"["test"]"#.to_vec(), 400),
        (b"null".to_vec(), 400),
        (b"\xff\xfe".to_vec(), 400),
        (br#"{"environment":"test"} x"#.to_vec(), 400),
        (br#"{"environment":"live","environment":"test"}"#.to_vec(), 400),
        (vec![b'['; 50_000], 413),
        (vec![b' '; 70_000], 413),
    ] {
        let row = String::from_utf8_lossy(&body).into_owned();
        rows.status(row, &owner.post("/v1/api-keys").body("application/json", body).await, status);
    }
    rows.status("text", &owner.post("/v1/api-keys").body("text/plain", r#"{"environment":"test"}"#).await, 415);
    for query in ["limit=0", "limit=201", "limit=-1", "limit=many", "cursor=%00%ff"] {
        rows.status(query, &owner.get(&format!("/v1/api-keys?{query}")).await, 400);
    }
    for id in ["key_unknown", "%F0%9F%99%82", "*", &"a".repeat(2000)] {
        rows.status(id, &owner.get(&format!("/v1/api-keys/{id}")).await, 404);
        rows.status(id, &gateway.admin().get(&format!("/admin/v1/tenants/{id}/api-keys")).await, 404);
    }
    rows.status("status", &gateway.admin().get("/admin/v1/tenants?status=famous").await, 400);
    assert!(owner.list("/v1/api-keys").await.is_empty());
}

async fn an_oversized_request_is_refused_with_its_limit(store: Store) {
    let upstream = Upstream::start().await;
    let limits = "limits: {url: 1KiB, headers: 4KiB, held_body: 2KiB}";
    let gateway = setup(&store, &upstream).config(limits).start().await;
    let key = gateway.tenant().await.api_key("test").await;

    for (call, status, limit) in [
        (key.get(&format!("/v1/accounts?q={}", "a".repeat(1100))), 414, 1024),
        (key.get("/v1/accounts").header("x-padding", &"a".repeat(4200)), 431, 4096),
        (key.post("/v1/transfers").json(json!({"amount": 1, "memo": "a".repeat(2100)})), 413, 2048),
    ] {
        assert_eq!(call.await.refused(status, "LIMIT_TOO_LARGE")["limit"], limit);
    }
    assert_eq!(upstream.count(), 0);
}

async fn broken_http_is_never_forwarded(store: Store) {
    let (gateway, upstream) = deploy(&store).await;
    let post = |headers: &[&str]| Raw::request("POST /public/a", headers, "") + "0\r\n\r\n";

    for request in [
        "\x16\x03\x01 not http at all\r\n\r\n".to_owned(),
        Raw::request("GET public/a", &[], ""),
        Raw::request("OPTIONS *", &[], ""),
        Raw::request("CONNECT gateway.test:443", &[], ""),
        post(&["Content-Length: 1", "Content-Length: 5"]),
        post(&["Content-Length: -1"]),
        post(&["Content-Length : 5"]),
        post(&["Transfer-Encoding: chunked, identity"]),
        post(&["X-Nul: a\0b"]),
    ] {
        let mut connection = Raw::connect(gateway.address()).await;
        connection.send(&request).await;
        let status = connection.reply().await.map(|reply| reply.status);
        assert!(matches!(status, None | Some(400..500)), "{request:?} got {status:?}");
    }
    assert_eq!(upstream.count(), 0);
    gateway.anonymous().get("/public/a").await.expect(200);
}

on_both_stores!(
    a_bad_field_is_named_in_the_refusal,
    an_unreadable_body_or_query_is_refused,
    an_oversized_request_is_refused_with_its_limit,
    broken_http_is_never_forwarded,
);

#[tokio::test]
async fn numbers_are_read_as_clients_write_them() {
    let (gateway, _upstream) = deploy(&Store::sqlite()).await;
    let tenant = gateway.tenant().await;

    let body = with(declaration(), json!({"expected_monthly_volume_usd": 10_000.0 / 3.0}));
    tenant.owner.post("/v1/tenants/declare-production").json(body).await.expect(202);
    let body = json!({"customer_reference": "cus_1", "scopes": ["usage:read"], "expires_in": 60.0});
    tenant.owner.post("/v1/portal-tokens").json(body).await.expect(201);

    let status = tenant.owner.get("/v1/tenants/production-status").await.expect(200);
    assert_eq!(status["declaration"]["expected_monthly_volume_usd"].to_string(), "3333.333333");
}
