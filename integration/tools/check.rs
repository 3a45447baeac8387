//! `tollgate check` knows the dangerous mistakes, and reports every problem in one run.

use super::folder::{DEPLOYMENT, Folder};
use crate::harness::*;

/// Asserts that each problem starts with its place and holds its cause, and that there are no others.
#[track_caller]
fn assert_problems(found: &[String], expected: &[(impl AsRef<str>, &str)]) {
    assert_eq!(found.len(), expected.len(), "{found:#?}");
    for (problem, (start, cause)) in found.iter().zip(expected) {
        assert!(problem.starts_with(start.as_ref()) && problem.contains(cause), "{cause}: {problem}");
    }
}

#[tokio::test]
async fn every_dangerous_route_is_reported_at_its_line() {
    let pay = "scope: pay, money: {amount: $.a, currency: USD";
    let rows = [
        ("POST /a, scope: a".to_owned(), "money", "`money: none`"),
        ("GET|DELETE /b, scope: a".to_owned(), "money", "`money: none`"),
        ("POST /c, scope: a, money: $.amount".to_owned(), "money", "a map such as"),
        ("POST /d, scope: a, money: ".to_owned(), "money", "has no value"),
        ("GET /e, scope: a, allow: portal_token".to_owned(), "customer", "another's data"),
        ("POST /f, scope: a, money: none, allow: portal_token, customer: header".to_owned(), "allow", "only reads"),
        (format!("POST /g, {pay}}}, allow: scanner_key"), "allow", "money route"),
        (format!("POST /h, {pay}}}, allow: portal_token, customer: header"), "allow", "money route"),
        ("POST /i, allow: public, money: {amount: $.a, currency: USD}".to_owned(), "money", "public route"),
        ("GET /j, allow: public, credits: 1".to_owned(), "credits", "public route"),
        ("GET /k, scope: a, allow: [public, user]".to_owned(), "allow", "`public` alone"),
        ("GET /l".to_owned(), "scope", "required"),
        ("GET /m, scope: \"a:*\"".to_owned(), "scope", "resource:read"),
        (format!("POST /n, {pay}, lookup: GET /n}}"), "exclusive", "between the look-up and the payment"),
        (format!("POST /o, {pay}, lookup: \"GET /o/{{id}}\"}}, exclusive: o"), "money.lookup", "not a parameter"),
        (format!("POST /p, {pay}, release_on: [402, 500]}}"), "money.release_on", "only 4xx"),
        ("POST /q, scope: a, money: {amount: $.a}".to_owned(), "money", "`default_currency`"),
        ("POST /r, scope: a, money: {amount: $.a, currency: GBP}".to_owned(), "money", "has no rate"),
        (
            "POST /s, scope: a, money: {amount: [$.a, {value: $.b, subtract: true}], currency: USD}".to_owned(),
            "money.amount",
            "the caller chooses",
        ),
        ("POST /t, scope: a, money: {amount: amount, currency: USD}".to_owned(), "money.amount", "JSONPath"),
        ("GET /u, scope: a, rate_limit: ".to_owned(), "rate_limit", "has no value"),
        ("GET /V1/API-keys/, scope: a".to_owned(), "match", "the gateway's own endpoint GET /v1/api-keys"),
        ("GET /U, scope: a".to_owned(), "match", "same match as GET /u in policy.yaml"),
    ];
    let routes: String = rows.iter().map(|(route, ..)| format!("  - {{upstream: api, match: {route}}}\n")).collect();

    let problems = Folder::with_policy(format!("routes:\n{routes}")).problems().await;

    let at = |(n, (_, key, cause)): (usize, &(_, &str, &'static str))| {
        (format!("policy.yaml:{}: routes[{n}].{key} (", n + 2), *cause)
    };
    assert_problems(&problems, &rows.iter().enumerate().map(at).collect::<Vec<_>>());
}

#[tokio::test]
async fn every_dangerous_deployment_is_reported_at_its_line() {
    let deployment = r#"policies: [policy.yaml]
admin: {tokens: {ops: hunter2}}
jwt:
  - {issuer: a, audience: a, secret: s, claims: {tenant: $.user_metadata.tenant}}
  - {issuer: b, audience: b}
upstreams:
  same:
    tenancy: header
    timout: 5s
    test: {url: "http://localhost:3000/v1", headers: {Authorization: Bearer hunter2}}
    live: {url: "http://127.0.0.1:3000/v1/", headers: {authorization: Bearer hunter2}}
  mixed: {both: {url: "http://127.0.0.1:3000"}}
  forged: {tenancy: header, both: {url: "http://127.0.0.1:3000", headers: {X-Tollgate-Tenant: a}}}
  unset: {tenancy: header, both: {url: "${TOLLGATE_TEST_NEVER_SET}"}}
  password: {tenancy: header, both: {url: "http://me:hunter2@127.0.0.1:3000"}}
  fine:
    tenancy: header
    test: {url: "http://127.0.0.1:3000", headers: {Authorization: Bearer test}}
    live: {url: "http://127.0.0.1:3000", headers: {Authorization: Bearer live}}
"#;
    let problems = Folder::with_policy("").with("tollgate.yaml", deployment).problems().await;

    assert_problems(
        &problems,
        &[
            ("tollgate.yaml:2: admin.tokens.ops", "at least 24"),
            ("tollgate.yaml:4: jwt[0].claims", "users can edit"),
            ("tollgate.yaml:5: jwt[1]", "`jwks_url`"),
            ("tollgate.yaml:9: upstreams.same.timout", "did you mean `timeout`?"),
            ("tollgate.yaml:11: upstreams.same.live", "test keys would move real money"),
            ("tollgate.yaml:12: upstreams.mixed", "needs `tenancy`"),
            ("tollgate.yaml:13: upstreams.forged.both.headers.X-Tollgate-Tenant", "by the gateway"),
            ("tollgate.yaml:14: upstreams.unset.both.url", "TOLLGATE_TEST_NEVER_SET is not set"),
            ("tollgate.yaml:15: upstreams.password.both.url", "password"),
        ],
    );
    assert!(!problems.concat().contains("hunter2"), "{problems:#?}");
}

#[tokio::test]
async fn one_run_reports_every_file_and_no_problem_twice() {
    let first = "ceilings: {dialy: 5, monthly: 9}
currencies: {USD: 0}
portal_scopes: [usage:write]
routes:
  - match: POST /a
    upstream: apii
    scpoe: a
    allow: [api_kye, user, agnet]
  - match: GET /b
    upsteam: api
  - {match: GET /c, upstream: api, scope: c}
tests:
  - {name: a, request: GET /c, expct: {verdict: forward}}
  - {name: b, request: GET /c, caller: {role: viewer}, expect: {verdict: forward}}
";
    let second = "ceilings: {monthly: 10}\nroutes:\n  - {match: GET /c, upstream: api, scope: c}\n";
    let deployment = DEPLOYMENT.replace("[policy.yaml]", "[policies, missing.yaml]\nlisen: x");
    let folder = Folder::empty().with("tollgate.yaml", deployment).with("policies/1.yaml", first);
    let folder = folder.with("policies/2.yml", second).with("policies/3.yaml", "routes:\n  - a: b\n c: d\n");

    assert_problems(
        &folder.problems().await,
        &[
            ("missing.yaml", "cannot be read"),
            ("policies/1.yaml:1: ceilings.dialy", "did you mean `daily`?"),
            ("policies/1.yaml:2: currencies.USD", "above zero"),
            ("policies/1.yaml:3: portal_scopes", "only reads"),
            ("policies/1.yaml:5: routes[0].money (POST /a)", "is required"),
            ("policies/1.yaml:6: routes[0].upstream", "did you mean `api`?"),
            ("policies/1.yaml:7: routes[0].scpoe", "did you mean `scope`?"),
            ("policies/1.yaml:8: routes[0].allow[0]", "did you mean `api_key`?"),
            ("policies/1.yaml:8: routes[0].allow[2]", "did you mean `agent`?"),
            ("policies/1.yaml:9: routes[1].scope", "is required"),
            ("policies/1.yaml:10: routes[1].upsteam", "did you mean `upstream`?"),
            ("policies/1.yaml:13: tests[0].expct", "did you mean `expect`?"),
            ("policies/1.yaml:14: tests[1].caller.role", "`user` only"),
            ("policies/2.yml:1: ceilings.monthly", "already set in policies/1.yaml"),
            ("policies/2.yml:3: routes[0].match", "same match as GET /c in policies/1.yaml"),
            ("policies/3.yaml:3", "not valid YAML"),
            ("tollgate.yaml:3: lisen", "did you mean `listen`?"),
        ],
    );
}

#[tokio::test]
async fn what_is_allowed_but_doubtful_is_a_warning() {
    let deployment = "policies: policy.yaml\nupstreams: {api: {tenancy: header, test: {url: 'http://127.0.0.1:3000'}}}";
    let checked = Folder::with_policy("").with("tollgate.yaml", deployment).run(&["check"]).await.succeeded();

    let warnings: Vec<String> = checked.stderr.lines().map(str::to_owned).collect();
    assert_problems(&warnings, &[("warning: upstreams.api", "no `live` target"), ("warning: admin.tokens", "empty")]);
}

#[tokio::test]
async fn a_mail_server_that_was_meant_to_have_tls_is_a_warning() {
    for (url, is_doubtful) in [
        ("smtp://mail.example.com:587?tsl=required", true),
        ("smtp://user:hunter2@mail.example.com", true),
        ("smtp://user:hunter2@mail.example.com?tls=required", false),
        ("smtps://user:hunter2@mail.example.com", false),
        ("smtp://localhost", false),
    ] {
        let deployment = format!("{DEPLOYMENT}\nnotify: {{smtp: {{url: '{url}', from: pay@example.com}}}}");
        let checked = Folder::with_policy("").with("tollgate.yaml", deployment).run(&["check"]).await.succeeded();

        assert_eq!(checked.stderr.contains("warning: notify.smtp.url: has no TLS"), is_doubtful, "{url}");
        assert!(!checked.stderr.contains("hunter2"), "{}", checked.stderr);
    }
}

#[tokio::test]
async fn an_edit_that_can_overlap_a_looked_up_payment_is_a_warning() {
    let policy = r#"routes:
  - &edit {match: "PUT /carts/{cart}", upstream: api, scope: a, money: none, exclusive: "cart/{cart}"}
  - {<<: *edit, match: "PATCH /carts/{id}", exclusive: "carts/{id}"}
  - {match: "POST /carts/{id}", upstream: api, scope: a, money: none}
  - match: POST /carts/{id}/pay
    upstream: api
    scope: a
    exclusive: cart/{id}
    money: {lookup: "GET /carts/{id}?expand=total", amount: $.total, currency: USD}
"#;
    let checked = Folder::with_policy(policy).run(&["check"]).await.succeeded();

    let warnings: Vec<String> = checked.stderr.lines().map(str::to_owned).collect();
    let cause = "same `exclusive`";
    assert_problems(
        &warnings,
        &[("warning: policy.yaml: POST /carts/{id}:", cause), ("warning: policy.yaml: PATCH", cause)],
    );
}

#[tokio::test]
async fn neither_the_upstream_nor_the_store_is_touched() {
    let (upstream, store) = (Upstream::start().await, Port::reserve());
    let setup = Setup::new(&Store::sqlite()).upstream("api", &upstream).policy("");
    let setup = setup.config(json!({"store": {"url": format!("redis://{}", store.address())}}));
    setup.config("upstreams: {api: {health_check: {path: /health}}}").run(&["check"]).await.succeeded();
    assert_eq!(upstream.count(), 0);

    let folder = Folder::with_policy("");
    folder.run(&["check"]).await.succeeded();
    assert_eq!(folder.path().read_dir().unwrap().count(), 2);
}

#[tokio::test]
async fn serve_refuses_to_start_with_the_same_problems() {
    let folder = Folder::with_policy("routes:\n  - {match: POST /a, upstream: api, scope: a}\n");
    let served = folder.run(&["serve"]).await;

    assert_eq!(served.status.code(), Some(1));
    assert!(served.stderr.contains(&folder.problems().await[0]), "{served:?}");
}
