//! Portal tokens under the shipped portal policy: one customer's data, read only, for a short while.

use std::io::Write;

use super::*;

const READS: [&str; 4] = ["usage:read", "invoices:read", "transfers:read", "agents:read"];

/// A gateway, its upstream, a tenant, and a token for that tenant's customer `cus_1`.
async fn portal(store: &Store) -> (Gateway, Upstream, Tenant, Key) {
    let upstream = Upstream::start().await;
    let setup = Setup::new(store).upstream("payments", &upstream).shipped_policy("policies/portal.yaml");
    let gateway = setup.start().await;
    let tenant = gateway.tenant().await;
    let token = tenant.owner.mint("/v1/portal-tokens", json!({"customer_reference": "cus_1", "scopes": READS})).await;
    (gateway, upstream, tenant, token)
}

async fn a_query_is_filled_in_or_must_already_match(store: Store) {
    let (gateway, upstream, tenant, token) = portal(&store).await;
    let mut rows = Rows::default();

    for query in [
        "customer_id=cus_2",
        "customer_id=CUS_1",
        "customer_id=",
        "customer_id",
        "customer_id=cus_1,cus_2",
        "customer_id=cus_1&customer_id=cus_2",
        "customer_id=cus_2&customer_id=cus_1",
        "customer%5Fid=cus_2",
        "CUSTOMER_ID=cus_2",
        "customer_id[]=cus_2",
        "customer_id%5Bne%5D=cus_1",
        "customer.id=cus_2",
        "customer+id=cus_2",
        "+customer_id=cus_2",
        "a=1;customer_id=cus_2",
    ] {
        rows.status(
            query,
            &gateway.raw(Raw::request(&format!("GET /v1/usage?{query}"), &[&bearer(&token)], "")).await,
            403,
        );
    }
    rows.equal("forwarded", upstream.count(), 0);
    for path in ["/v1/usage", "/v1/invoices/1"] {
        token.get(path).json(json!({"customer_id": "cus_2"})).await;
        let seen = upstream.last();
        rows.equal(
            "a body, which some backends read as the query",
            (seen.uri.starts_with(path), seen.body.len()),
            (true, 0),
        );
    }

    for (caller, asked, forwarded) in [
        (&token.client, "/v1/usage", "/v1/usage?customer_id=cus_1"),
        (&token, "/v1/invoices?page=2", "/v1/invoices?customer_id=cus_1&page=2"),
        (&token, "/v1/usage?customer_id=cus_1", "/v1/usage?customer_id=cus_1"),
        (&tenant.owner, "/v1/usage?customer_id=cus_2", "/v1/usage?customer_id=cus_2"),
    ] {
        caller.get(asked).await.expect(200);
        rows.equal(asked, upstream.last().uri, forwarded);
    }
}

async fn a_customer_reference_stays_one_value_whatever_it_holds(store: Store) {
    let (_gateway, upstream, tenant, _) = portal(&store).await;
    let reference = "a&customer_id=cus_2 #%2F+";

    portal_token(&tenant.owner, reference).await.get("/v1/usage").await.expect(200);

    let seen = upstream.last();
    let query: Vec<_> = form_urlencoded::parse(seen.uri.split_once('?').unwrap().1.as_bytes()).collect();
    assert_eq!(query, [("customer_id".into(), reference.into())]);
    assert_eq!(seen.header("x-tollgate-customer"), Some(reference));
    // HTTP trims a header's value, so this one would reach the upstream as another customer.
    let padded = json!({"customer_reference": "cus_2 ", "scopes": READS});
    tenant.owner.post("/v1/portal-tokens").json(padded).await.expect(400);
}

async fn a_path_must_name_the_tokens_customer(store: Store) {
    let (gateway, upstream, _tenant, token) = portal(&store).await;
    let mut rows = Rows::default();

    for (path, status) in [
        ("/v1/usage/cus_1", 200),
        ("/V1/Usage/cus%5F1/", 200),
        ("/v1/usage/cus_2", 403),
        ("/v1/usage/CUS_1", 403),
        ("/v1/usage/cus_1,cus_2", 403),
        ("/v1/usage/cus_1?customer=cus_2", 403),
        ("/v1/usage/cus_1/../cus_2", 400),
        ("/v1/usage/cus_1%2F..%2Fcus_2", 400),
    ] {
        rows.status(path, &gateway.raw(Raw::request(&format!("GET {path}"), &[&bearer(&token)], "")).await, status);
    }
    assert_eq!(upstream.count(), 2);
}

async fn an_answer_about_anyone_else_is_withheld(store: Store) {
    let (_gateway, upstream, tenant, token) = portal(&store).await;
    let mut rows = Rows::default();

    for (path, answer, status) in [
        ("/v1/invoices/1", r#"{"data": {"customer_id": "cus_1"}}"#, 200),
        ("/v1/invoices/1", r#"{"data": {"customer_id": "cus_2"}}"#, 404),
        ("/v1/invoices/1", r#"{"data": {"customer_id": "cus_11"}}"#, 404),
        ("/v1/invoices/1", r#"{"data": {"customer_id": "cus_2", "customer_id": "cus_1"}}"#, 404),
        ("/v1/invoices/1", r#"{"data": {"owner": "cus_2"}}"#, 404),
        ("/v1/invoices/1", r#"{"data": {"customer_id": "cus_1"}} cus_2"#, 404),
        ("/v1/agents/1", "<p>cus_2</p>", 404),
        ("/v1/transfers/1", r#"{"data": {"from": "cus_2", "to": "cus_1"}}"#, 200),
        ("/v1/transfers/1", r#"{"data": {"from": "cus_2", "to": "cus_3"}}"#, 404),
        ("/v1/transfers", r#"{"data": []}"#, 200),
        ("/v1/transfers", r#"{"data": [{"from": "cus_1", "to": "cus_2"}, {"from": "cus_3", "to": "cus_1"}]}"#, 200),
        ("/v1/transfers", r#"{"data": [{"from": "cus_1", "to": "cus_2"}, {"from": "cus_3", "to": "cus_2"}]}"#, 404),
        ("/v1/transfers", r#"{"results": [{"from": "cus_3", "to": "cus_2"}]}"#, 404),
    ] {
        upstream.answer(move |_| Answer::body(200, "application/json", answer).header("x-about", "cus_2"));
        let reply = token.get(path).await;
        rows.status(answer, &reply, status);
        let leaked = format!("{:?} {}", reply.headers, reply.text()).contains("cus_2");
        rows.equal(answer, if status == 200 { reply.text() == answer } else { !leaked }, true);
        rows.equal(answer, tenant.owner.get(path).await.text(), answer);
    }
}

async fn no_framing_of_an_answer_slips_past_the_check(store: Store) {
    let (_gateway, upstream, _tenant, token) = portal(&store).await;
    let invoice =
        |customer: &str, padding: usize| json!({"data": {"customer_id": customer, "memo": " ".repeat(padding)}});
    let gzipped = |customer: &str| {
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        encoder.write_all(invoice(customer, 0).to_string().as_bytes()).unwrap();
        Answer::body(200, "application/json", encoder.finish().unwrap()).header("content-encoding", "gzip")
    };
    let mut rows = Rows::default();

    for (row, method, answer, status) in [
        ("gzip, ours", "GET", gzipped("cus_1"), 200),
        ("gzip, theirs", "GET", gzipped("cus_2"), 404),
        ("too large to read", "GET", Answer::json(200, invoice("cus_1", 2 << 20)), 404),
        ("an error about them", "GET", Answer::json(409, invoice("cus_2", 0)), 404),
        ("a redirect", "GET", Answer::status(302).header("location", "/files/cus_2.pdf"), 404),
        ("only the head", "HEAD", Answer::json(200, invoice("cus_2", 0)), 404),
    ] {
        upstream.answer_next(answer);
        rows.equal(row, token.call(method, "/v1/invoices/1").await.status, status);
    }
}

async fn the_header_form_names_the_customer_to_the_upstream(store: Store) {
    let (_gateway, upstream, tenant, token) = portal(&store).await;

    for (caller, named) in [(&token.client, Some("cus_1")), (&tenant.owner, None)] {
        caller.get("/v1/agents").header("x-tollgate-customer", "cus_2").await.expect(200);
        assert_eq!(upstream.last().header("x-tollgate-customer"), named);
    }
}

async fn a_token_holds_only_portal_scopes_and_its_mint_names_the_customer(store: Store) {
    let (_gateway, upstream, tenant, token) = portal(&store).await;
    for scope in ["*", "usage:*", "transfers:write", "api-keys:read"] {
        let body = json!({"customer_reference": "cus_1", "scopes": ["usage:read", scope]});
        tenant.owner.post("/v1/portal-tokens").json(body).await.expect(400);
    }

    let narrow = portal_token(&tenant.owner, "cus_2").await;

    narrow.get("/v1/invoices").await.refused(403, "INSUFFICIENT_SCOPE");
    assert_eq!(upstream.count(), 0);
    let event = &tenant.owner.list("/v1/audit-events").await[0];
    assert_eq!((&event["target"], &event["details"]["customer_reference"]), (&json!(narrow.id), &json!("cus_2")));
    assert_eq!(seconds_between(&event["at"], &narrow.record["expires_at"]), 3600);
    let listed = tenant.owner.list("/v1/portal-tokens?customer_reference=cus_1&limit=1").await;
    assert_eq!(column(&listed, "id"), [&token.id]);
}

async fn an_expired_token_stops_and_is_cleaned_away(store: Store) {
    let (_gateway, _upstream, tenant, lasting) = portal(&store).await;
    let body = json!({"customer_reference": "cus_1", "scopes": READS, "expires_in": 1});
    let brief = tenant.owner.mint("/v1/portal-tokens", body).await;
    let key = tenant.api_key("test").await;

    eventually("the token expires", async || brief.get("/v1/usage").await.status == 401).await;

    eventually("it is gone", async || column(&key.list("/v1/portal-tokens").await, "id") == [&lasting.id]).await;
    key.delete(&format!("/v1/portal-tokens/{}", brief.id)).await.expect(404);
}

async fn a_token_ends_with_the_key_or_membership_that_minted_it(store: Store) {
    let (_gateway, _upstream, tenant, unrelated) = portal(&store).await;
    let (revoked, rotated) = (tenant.api_key("test").await, tenant.api_key("test").await);
    let member = tenant.member("member").await;

    for (minter, ending) in [
        (&revoked, tenant.admin("DELETE", &format!("/api-keys/{}", revoked.id))),
        (&rotated, tenant.admin("POST", &format!("/api-keys/{}/rotate", rotated.id))),
        (&member, tenant.admin("DELETE", &format!("/members/{}", member.id))),
    ] {
        let token = portal_token(minter, "cus_1").await;
        token.get("/v1/usage").await.expect(200);
        ending.await;
        assert_eq!(token.get("/v1/usage").await.refused(401, "UNAUTHORIZED")["error"], "Invalid portal token");
    }
    unrelated.get("/v1/usage").await.expect(200);
    let listed = tenant.owner.list("/v1/portal-tokens").await;
    assert_eq!(column(&listed, "status"), ["revoked", "revoked", "revoked", "active"]);
}

async fn rejoining_does_not_revive_a_members_tokens(store: Store) {
    let (_gateway, _upstream, tenant, _) = portal(&store).await;
    let member = tenant.member("member").await;
    let token = portal_token(&member, "cus_1").await;
    let path = format!("/members/{}", member.id);

    tenant.admin("DELETE", &path).await.expect(200);
    tenant.admin("PUT", &path).json(json!({"role": "member"})).await.expect(200);

    token.get("/v1/usage").await.expect(401);
}

async fn simultaneous_mints_all_land(store: Store) {
    let upstream = Upstream::start().await;
    let fleet = setup(&store, &upstream).start_fleet().await;
    let key = fleet[0].tenant().await.api_key("test").await;
    let mint = |n: usize| {
        let body = json!({"customer_reference": format!("cus_{}", n % 2), "scopes": ["usage:read"]});
        key.via(&fleet[n]).post("/v1/portal-tokens").json(body)
    };

    assert_eq!(count_of(201, &race((0..100).map(mint)).await), 100);

    assert_eq!(key.list("/v1/portal-tokens?customer_reference=cus_1&limit=7").await.len(), 50);
}

async fn in_time_the_store_holds_no_trace_of_a_token(store: Store) {
    let setup = setup(&store, &Upstream::start().await).config("retention: {portal_mints: 1s}");
    let gateway = setup.start().await;
    let key = gateway.tenant().await.api_key("test").await;
    let body = json!({"customer_reference": "cus_1", "scopes": ["usage:read"], "expires_in": 1});
    let (brief, lasting) = (key.mint("/v1/portal-tokens", body).await, portal_token(&key, "cus_1").await);
    let stored = async || setup.run(&["export"]).await.succeeded().stdout;

    eventually("its records are gone", async || !stored().await.contains(&brief.id)).await;

    let rest = stored().await;
    assert!(rest.contains(&lasting.id) && rest.contains("api_key.minted"), "{rest}");
}

on_both_stores!(
    a_query_is_filled_in_or_must_already_match,
    a_customer_reference_stays_one_value_whatever_it_holds,
    a_path_must_name_the_tokens_customer,
    an_answer_about_anyone_else_is_withheld,
    no_framing_of_an_answer_slips_past_the_check,
    the_header_form_names_the_customer_to_the_upstream,
    a_token_holds_only_portal_scopes_and_its_mint_names_the_customer,
    an_expired_token_stops_and_is_cleaned_away,
    a_token_ends_with_the_key_or_membership_that_minted_it,
    rejoining_does_not_revive_a_members_tokens,
    simultaneous_mints_all_land,
    in_time_the_store_holds_no_trace_of_a_token,
);

#[tokio::test]
async fn one_customers_answer_is_never_replayed_to_another() {
    let upstream = Upstream::start().await;
    upstream.answer(|seen| Answer::json(200, json!({"for": seen.header("x-tollgate-customer")})));
    let route = "{match: GET /v1/report, upstream: payments, allow: portal_token, scope: usage:read, customer: header, credits: 1}";
    let gateway = setup(&Store::sqlite(), &upstream).policy(format!("routes: [{route}]")).start().await;
    let tenant = gateway.tenant().await;
    tenant.add_credits(5).await;
    let key = tenant.api_key("test").await;

    for customer in ["cus_a", "cus_b"] {
        let token = portal_token(&key, customer).await;
        let report = |query: &str| token.get(&format!("/v1/report{query}")).header("idempotency-key", "1");
        let (first, changed) = (report("").await, report("?page=2").await);

        assert_eq!(first.expect(200)["for"], customer);
        changed.refused(422, "IDEMPOTENCY_KEY_CONFLICT");
        assert_eq!(changed.header("x-credits-remaining").unwrap(), first.header("x-credits-remaining").unwrap());
    }
    let seen = upstream.seen();
    assert_ne!(seen[0].header("idempotency-key"), seen[1].header("idempotency-key"));
}
