//! What the upstream learns about a caller, and what a caller cannot make it believe.

use super::*;

const FORGERIES: [&str; 13] = [
    "X-Tollgate-Tenant: forged",
    "x-tollgate-tenant: forged",
    "X_Tollgate_Tenant: forged",
    "X-Tollgate_Actor: forged",
    "X-Tollgate-Actor-Type: forged",
    "X-Tollgate-Scopes: forged",
    "X-Tollgate-Role: forged",
    "X-Tollgate-Customer: forged",
    "X-Tollgate-Live-Blocked: forged",
    "X_Environment: forged",
    "X_Request_ID: forged",
    "X-Forwarded-For: forged",
    "X_Forwarded_Host: forged",
];

#[track_caller]
fn assert_nothing_forged(seen: &Seen) {
    let fields = format!("{:?} {:?}", seen.headers, seen.trailers);
    assert!(!fields.contains("forged"), "{} {fields}", seen.uri);
}

async fn the_upstream_is_told_who_is_calling(store: Store) {
    let (gateway, upstream) = deploy(&store).await;
    let tenant = gateway.tenant().await;
    let key = tenant.api_key("test").await;
    let (member, agent) = (tenant.member("member").await, tenant.agent("buyer", "test").await);
    let (scanner, portal) = (tenant.scanner_key("test").await, portal_token(&key, "cus 1").await);

    for (call, kind, actor, role, customer) in [
        (key.get("/v1/accounts"), "api_key", &*key.id, None, None),
        (pay(&key, 1), "api_key", &key.id, None, None),
        (member.get("/v1/accounts"), "user", &member.id, Some("member"), None),
        (agent.get("/v1/accounts"), "agent", "buyer", None, None),
        (scanner.post("/v1/scans"), "scanner_key", &scanner.id, None, None),
        (portal.get("/v1/usage"), "portal_token", &portal.id, None, Some("cus 1")),
    ] {
        let reply = call.await;
        reply.expect(200);
        let seen = upstream.last();
        assert!(seen.header("x-tollgate-scopes").is_some_and(|scopes| !scopes.is_empty()));
        for (name, expected) in [
            ("x-tollgate-tenant", Some(&*tenant.id)),
            ("x-tollgate-actor-type", Some(kind)),
            ("x-tollgate-actor", Some(actor)),
            ("x-tollgate-role", role),
            ("x-tollgate-customer", customer),
            ("x-tollgate-live-blocked", None),
            ("x-environment", Some("test")),
            ("x-request-id", reply.header("x-request-id")),
            ("x-forwarded-for", Some("127.0.0.1")),
            ("x-forwarded-proto", Some("http")),
            ("x-forwarded-host", Some(&gateway.address().to_string())),
            ("host", upstream.test_url().strip_prefix("http://")),
            ("authorization", None),
        ] {
            assert_eq!(seen.header(name), expected, "{name} for {kind}");
        }
    }
}

async fn a_callers_own_identity_headers_never_arrive(store: Store) {
    let (gateway, upstream) = deploy(&store).await;
    let tenant = gateway.tenant().await;
    let authorization = bearer(&tenant.api_key("test").await.client);
    let headers =
        [&FORGERIES[..], &[&authorization, "X-Environment: forged", "Content-Type: application/json"]].concat();

    for (target, ours) in
        [("/v1/accounts", Some(&*tenant.id)), ("/v1/transfers", Some(&tenant.id)), ("/public/a", None)]
    {
        gateway.raw(Raw::request(&format!("POST {target}"), &headers, r#"{"amount":1}"#)).await.expect(200);

        assert_nothing_forged(&upstream.last());
        assert_eq!(upstream.last().header("x-tollgate-tenant"), ours);
        assert_eq!(upstream.last().header("authorization"), None);
    }
}

async fn neither_trailers_nor_connection_tamper_with_identity(store: Store) {
    let (gateway, upstream) = deploy(&store).await;
    let tenant = gateway.tenant().await;
    let authorization = bearer(&tenant.api_key("test").await.client);
    let headers = [
        &authorization,
        "Connection: X-Tollgate-Tenant, X-Environment",
        "Content-Type: application/json",
        "Transfer-Encoding: chunked",
        "Trailer: X-Tollgate-Tenant",
    ];

    for target in ["POST /v1/accounts", "POST /v1/transfers"] {
        let body = "c\r\n{\"amount\":1}\r\n0\r\nX-Tollgate-Tenant: forged\r\n\r\n";
        gateway.raw(Raw::request(target, &headers, "") + body).await.expect(200);

        let seen = upstream.last();
        assert_nothing_forged(&seen);
        assert_eq!((seen.header("x-tollgate-tenant"), seen.header("x-environment")), (Some(&*tenant.id), Some("test")));
        assert!(!seen.header("connection").unwrap_or_default().to_lowercase().contains("x-"), "{:?}", seen.headers);
    }
}

async fn a_request_id_is_kept_only_if_it_is_plain(store: Store) {
    let (gateway, upstream) = deploy(&store).await;
    let (longest, too_long) = ("a".repeat(128), "a".repeat(129));

    for (id, kept) in
        [("Ab-9_z", true), (&longest, true), (&too_long, false), ("a b", false), ("a\"", false), ("", false)]
    {
        for path in ["/public/a", "/v1/accounts", "/nowhere"] {
            let reply = gateway.anonymous().get(path).header("x-request-id", id).await;
            let given = reply.header("x-request-id").unwrap();
            assert!(if kept { given == id } else { uuid::Uuid::parse_str(given).is_ok() }, "{id:?} became {given}");
            if reply.status == 200 {
                assert_eq!(upstream.last().header("x-request-id"), Some(given));
            }
        }
    }
}

async fn only_a_user_chooses_an_environment(store: Store) {
    let (gateway, upstream) = deploy(&store).await;
    let tenant = gateway.approved_tenant().await;
    let (test, live) = (tenant.api_key("test").await, tenant.api_key("live").await);
    let agent = tenant.agent("buyer", "test").await;

    for (caller, asks, gets) in [
        (&tenant.owner, "LIVE", "live"),
        (&tenant.owner, "Test", "test"),
        (&test, "live", "test"),
        (&test, "staging", "test"),
        (&live, "test", "live"),
        (&agent, "live", "test"),
    ] {
        let reply = caller.get("/v1/accounts").header("x-environment", asks).await;
        let seen = upstream.last();
        assert_eq!((reply.status, reply.header("x-environment")), (200, Some(gets)));
        assert_eq!((seen.target, seen.header("x-environment")), (gets, Some(gets)));
    }
    assert_eq!(tenant.owner.get(WHOAMI).await.expect(200)["environment"], "test");
    tenant.owner.get(WHOAMI).header("x-environment", "staging").await.refused(400, "INVALID_REQUEST_FORMAT");
    let twice = tenant.owner.get(WHOAMI).header("x-environment", "test").header("x-environment", "live");
    twice.await.refused(400, "INVALID_REQUEST_FORMAT");
}

async fn the_upstreams_answer_passes_but_cannot_speak_for_the_gateway(store: Store) {
    let (gateway, upstream) = deploy(&store).await;
    let key = gateway.tenant().await.api_key("test").await;
    upstream.answer(|_| {
        let answer = Answer::body(418, "text/plain", "short and stout").header("x-own", "1").header("x-own", "2");
        answer.header("x-environment", "live").header("x-request-id", "theirs").header("x-ratelimit-limit", "1")
    });

    for call in [key.get("/v1/accounts"), pay(&key, 1)] {
        let reply = call.header("x-request-id", "ours").await;

        let all = |name: &str| reply.headers.get_all(name).iter().map(|v| v.to_str().unwrap()).collect::<Vec<_>>();
        assert_eq!((reply.status, reply.text().as_str()), (418, "short and stout"));
        assert_eq!(all("x-own"), ["1", "2"]);
        assert_eq!(
            [all("x-environment"), all("x-request-id"), all("x-ratelimit-limit")],
            [["test"], ["ours"], ["600"]]
        );
    }
}

async fn no_cache_may_give_one_callers_answer_to_another(store: Store) {
    let (gateway, upstream) = deploy(&store).await;
    let token = portal_token(&gateway.tenant().await.owner, "cus_1").await;
    // Right for the upstream, whose URL names the customer. The caller's does not.
    upstream.answer(|_| Answer::ok().header("cache-control", "public, max-age=60").header("vary", "Accept"));

    let reply = token.get("/v1/usage").await;

    assert_eq!(Vec::from_iter(reply.headers.get_all("vary")), ["Accept", "Authorization, X-Environment"]);
}

on_both_stores!(
    the_upstream_is_told_who_is_calling,
    a_callers_own_identity_headers_never_arrive,
    neither_trailers_nor_connection_tamper_with_identity,
    a_request_id_is_kept_only_if_it_is_plain,
    only_a_user_chooses_an_environment,
    the_upstreams_answer_passes_but_cannot_speak_for_the_gateway,
    no_cache_may_give_one_callers_answer_to_another,
);
