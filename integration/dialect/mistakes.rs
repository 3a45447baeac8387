//! `tollgate check` names each mistake in the keys of a dialect.

use super::*;

async fn check(upstream: &str, route: &str) -> Finished {
    let both = "{upstreams: {api: {tenancy: shared, both: {url: 'http://127.0.0.1:1'}}}}";
    let policy = format!("routes: [{{match: 'POST /a/{{id}}', upstream: api, scope: 'a:write', {route}}}]");
    let setup = Setup::new(&Store::sqlite()).config(both).config(format!("{{upstreams: {{api: {{{upstream}}}}}}}"));
    setup.policy(policy).run(&["check"]).await
}

#[tokio::test]
async fn in_an_upstream() {
    let oauth2 = "oauth2: {token_url: 'http://127.0.0.1:1', client_id: a, client_secret: b}";
    for (upstream, cause) in [
        ("client_auth: [basik]", "did you mean `basic`"),
        ("client_auth: {header: Authorization}", "write `bare`"),
        ("client_auth: {header: X-Tollgate-Tenant}", "a meaning of its own"),
        ("client_auth: {header: X-A}, idempotency: {header: x_a}", "so does `idempotency`"),
        ("refuse_headers: X-A, forward_headers: X-A", "so does `forward_headers`"),
        ("token_endpoint: token", "must be a plain path"),
        ("token_endpoint: '/a/{id}'", "must be a plain path"),
        ("token_endpoint: /v1/api-keys", "the gateway's own endpoint"),
        ("token_endpoint: /token, tenancy: forwarded", "would not know the gateway's tokens"),
        ("idempotency: {header: X-A, body: $.a}", "not both"),
        ("idempotency: {header: Content-Type}", "a meaning of its own"),
        ("idempotency: {header: X-A}, both: {headers: {X-A: b}}", "each request's own idempotency key"),
        ("minor_units: {IDR: 100}", "decimal places"),
        ("error_body: {a: '{mesage}'}", "did you mean `message`"),
        ("error_body: [a]", "must be a map"),
        (&format!("both: {{{oauth2}, headers: {{Authorization: a}}}}"), "sets `Authorization`"),
        (&format!("both: {{{oauth2}}}, tenancy: forwarded"), "sets `Authorization`"),
        ("both: {basic_auth: {username: a}, headers: {authorization: b}}", "a second time"),
        ("both: {client_cert: {cert: a.pem, key: a.pem}}", "needs an https url"),
        ("both: {url: 'https://127.0.0.1:1', client_cert: {cert: a.pem, key: a.pem}}", "cannot read"),
        ("both: {headers: {X-A: '${file:missing}'}}", "missing does not exist"),
    ] {
        let checked = check(upstream, "money: none").await;
        assert!(checked.status.code() == Some(1) && checked.stderr.contains(cause), "{upstream}: {checked:?}");
    }
}

#[tokio::test]
async fn in_a_route() {
    let money = |more: &str| format!("exclusive: a, money: {{amount: $.a, currency: USD, {more}}}");
    for (route, cause) in [
        ("money: none, require: {}".to_owned(), "needs at least one path"),
        ("money: none, require: {mode: a}".to_owned(), "is not a JSONPath"),
        ("money: none, require: {$.a: {exist: true}}".to_owned(), "must be a value, a list of values"),
        ("money: none, require: {$.a: []}".to_owned(), "must be a value, a list of values"),
        ("money: none, exclusive: 'a/{$a}'".to_owned(), "is not a JSONPath"),
        ("money: none, exclusive: 'a/{$.a} | b'".to_owned(), "an alternative with no"),
        ("enabled: false".to_owned(), "is required on a route that takes writes"),
        (money("request_amount: $.a"), "needs `lookup`"),
        (money("lookup: 'GET /a/{id}', optional: true"), "needs `request_amount`"),
        (money("lookup: 'GET /a/{$.a} | /b/{$.b}'"), "must be GET and a path"),
        (money("source: {header: Authorization}"), "a meaning of its own"),
        (money("source: {header: X-Refused}"), "has another use for `x-refused`"),
    ] {
        let checked = check("refuse_headers: X-Refused", &route).await;
        assert!(checked.status.code() == Some(1) && checked.stderr.contains(cause), "{route}: {checked:?}");
    }
}

#[tokio::test]
async fn in_a_header_that_a_route_reads_and_its_upstream_has_another_use_for() {
    let payment = "money: {source: {header: X-Pay}, amount: $.a, currency: USD}";
    for route in [payment, "money: none, idempotency: {header: X-Pay}"] {
        for (upstream, key) in [
            ("both: {headers: {X-Pay: a}}", "headers"),
            ("both: {headers: {X_Pay: a}}", "headers"),
            ("refuse_headers: X_Pay", "refuse_headers"),
            ("client_auth: {header: X-Pay}", "client_auth"),
            ("client_auth: {header: X_Pay}", "client_auth"),
        ] {
            let checked = check(upstream, route).await;
            let cause = format!("has another use for `x-pay`, in `{key}`, but POST /a/{{id}} in");
            assert!(checked.status.code() == Some(1) && checked.stderr.contains(&cause), "{upstream}: {checked:?}");
        }
    }
}

#[tokio::test]
async fn what_is_allowed_but_risky_is_a_warning() {
    let by_absence = "money: {amount: $.a, currency: USD, declined_if: {$.id: {exists: false}}}";
    for (upstream, route, warning) in [
        ("idempotency: {send: verbatim}", "money: none", "upstreams.api: sends idempotency keys `verbatim`"),
        ("", "money: none, idempotency: {send: verbatim}", "POST /a/{id}: sends idempotency keys `verbatim`"),
        ("", by_absence, "an answer that says nothing"),
    ] {
        assert!(check(upstream, route).await.succeeded().stderr.contains(warning), "{upstream} {route}");
    }
    assert_eq!(check("idempotency: {send: verbatim}, tenancy: header", "money: none").await.succeeded().stderr, "");
}

#[tokio::test]
async fn targets_on_one_address_may_differ_by_their_oauth2_client_alone() {
    let target = |id| {
        format!(
            "{{url: 'http://127.0.0.1:1', oauth2: {{token_url: 'http://127.0.0.1:1', client_id: {id}, client_secret: b}}}}"
        )
    };
    let with =
        async |live| check(&format!("both: null, test: {}, live: {}", target("a"), target(live)), "money: none").await;

    with("b").await.succeeded();
    assert!(with("a").await.stderr.contains("same url and credentials"));
}
