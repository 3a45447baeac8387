//! A bad configuration stops start-up, and says which file, where in it, and why.

use super::*;

/// Checks that `serve` exits 1 before it listens, with all of `clues` in its complaint.
async fn check_refused(rows: &mut Rows, row: &str, setup: Setup, clues: &[&str]) {
    let finished = setup.run(&["serve"]).await;
    let missing: Vec<_> = clues.iter().filter(|clue| !finished.stderr.contains(**clue)).collect();
    let actual = (finished.status.code(), finished.stdout.contains("listening"), missing);
    rows.equal(format!("{row:.60} ({})", finished.stderr.trim()), actual, (Some(1), false, Vec::new()));
}

#[tokio::test]
async fn a_bad_deployment_file_stops_start_up() {
    let upstream = Upstream::start().await;
    let same_target = json!({"upstreams": {"payments": {"live": {"url": upstream.test_url()}}}}).to_string();
    let mut rows = Rows::default();

    for (change, place, cause) in [
        ("lisen: 127.0.0.1:0", "lisen", "listen"),
        ("listen: nowhere", "listen", "an IP address and a port"),
        ("threads: many", "threads", "whole number"),
        ("store: {timeout: soon}", "store.timeout", "with a unit"),
        ("store: {url: 'postgres://127.0.0.1/db'}", "store.url", "redis"),
        ("admin: {tokens: {ops: short}}", "admin.tokens", "24"),
        ("admin: {tokens: {ops: '${TOLLGATE_TEST_UNSET}'}}", "admin.tokens", "TOLLGATE_TEST_UNSET"),
        ("jwt: [{issuer: a, audience: b}]", "jwt", "jwks_url"),
        ("upstreams: {payments: {tenancy: null}}", "upstreams.payments", "tenancy"),
        ("upstreams: {payments: {test: {url: 'ftp://127.0.0.1'}}}", "upstreams.payments.test", "http"),
        ("upstreams: {payments: {both: {url: 'http://127.0.0.1:1'}}}", "upstreams.payments", "both"),
        (&same_target, "upstreams.payments", "same"),
    ] {
        let setup = setup(&Store::sqlite(), &upstream).config(change);
        check_refused(&mut rows, change, setup, &["tollgate.yaml", place, cause]).await;
    }
    let no_policies = setup(&Store::sqlite(), &upstream).config("policies: [absent]");
    check_refused(&mut rows, "policies", no_policies, &["/absent", "cannot be read"]).await;
}

#[tokio::test]
async fn a_bad_policy_stops_start_up() {
    let upstream = Upstream::start().await;
    let route = |fields: &str| format!("# The fault is on line 3.\nroutes:\n  - {{upstream: payments, {fields}}}");
    let money = "money: {amount: $.amount, currency: USD}";
    let mut rows = Rows::default();

    for (policy, cause) in [
        (route("match: POST /a, scope: 'a:write'"), "money"),
        (route("match: GET /a"), "scope"),
        (route("match: GET /a, scope: 'a:read', alow: public"), "alow"),
        (route("match: GET /a, scope: 'a:read', rate_limit: fast"), "600/min"),
        (route("match: GET /a, scope: 'usage:read', allow: [portal_token]"), "customer"),
        (route("match: GET /v1/accounts, scope: 'a:read'"), "1.yaml"),
        (route(&format!("match: POST /a, allow: public, {money}")), "public"),
        (route(&format!("match: POST /a, scope: scan, allow: [scanner_key], {money}")), "scanner"),
        (route("match: POST /a, scope: 'a:write', money: {amount: $.amount}"), "currency"),
        (route("match: GET /a, scope: 'a:read'").replace("payments", "paymints"), "paymints"),
        ("\n\nportal_scopes: []".to_owned(), "1.yaml"),
        ("\n\nceilings: {daily: -5}".to_owned(), "-5"),
    ] {
        let setup = setup(&Store::sqlite(), &upstream).policy(&policy);
        check_refused(&mut rows, cause, setup, &["2.yaml:3", cause]).await;
    }
}

#[tokio::test]
async fn a_taken_port_or_database_stops_start_up() {
    let store = Store::sqlite();
    let (gateway, upstream) = deploy(&store).await;
    let address = gateway.address().to_string();
    let mut rows = Rows::default();

    check_refused(&mut rows, "database", setup(&store, &upstream), &["tollgate.db"]).await;
    let same_port = setup(&Store::sqlite(), &upstream).config(json!({"listen": address}));
    check_refused(&mut rows, "port", same_port, &[&address]).await;
}
