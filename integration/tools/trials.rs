//! `tollgate test` and `tollgate explain` say what `serve` would do.

use super::folder::Folder;
use crate::harness::*;

const POLICY: &str = r#"
routes:
  - {match: POST /pay, upstream: api, scope: "pay:write", money: {amount: $.amount, currency: USD}}
  - {match: POST /watched, upstream: api, scope: "pay:write", money: {amount: $.amount, currency: USD}, mode: shadow}
  - {match: POST /scan, upstream: api, scope: scan, money: none, credits: {each: "$.hosts[*]", cost: 2}}
  - {match: GET /quote, upstream: api, scope: "quote:read", rate_limit: 2/hour}
  - {match: GET /status, upstream: api, allow: public}
  - match: POST /carts/{id}/pay
    upstream: api
    scope: pay:write
    exclusive: cart/{id}
    money: {lookup: "GET /carts/{id}", amount: $.total, currency: $.currency}
"#;

async fn explain(arguments: &str) -> Finished {
    Folder::with_policy(POLICY).run(&[&["explain"], &arguments.split(' ').collect::<Vec<_>>()[..]].concat()).await
}

fn squeezed(text: &str) -> Vec<String> {
    text.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ")).collect()
}

#[tokio::test]
async fn every_shipped_policy_has_tests_and_they_pass() {
    for path in super::shipped_policies() {
        let policy: serde_yaml::Value = serde_yaml::from_slice(&std::fs::read(&path).unwrap()).unwrap();
        let both = json!({"tenancy": "header", "both": {"url": "http://127.0.0.1:3000"}});
        let scanner = json!({"tenancy": "header", "both": both["both"], "moves_money": false});
        let upstream = policy["routes"][0]["upstream"].as_str().unwrap();
        let deployment = json!({"policies": path, "upstreams": {upstream: both, "scanner": scanner}});

        let tested = Folder::empty().with("tollgate.yaml", deployment.to_string()).run(&["test"]).await.succeeded();

        let count = policy["tests"].as_sequence().unwrap().len();
        assert!(tested.stdout.ends_with(&format!("\n{count} tests passed\n")), "{tested:?}");
    }
}

#[tokio::test]
async fn a_wrong_expectation_fails_with_its_line_and_the_difference() {
    let rows = [
        ("verdict: FORBIDDEN", "expected verdict FORBIDDEN, got forward"),
        ("verdict: forward, reason: live_gate", "expected reason live_gate, got none"),
        ("verdict: forward, route: POST /scan", "expected route POST /scan, got POST /pay"),
        ("verdict: forward, environment: test", "expected environment test, got live"),
        ("verdict: forward, amount: 5.01", "expected amount 5.01, got 5"),
        ("verdict: forward, credits: 1", "expected credits 1, got 0"),
    ];
    let test =
        |name, expect| format!("  - {{name: {name}, request: POST /pay, body: {{amount: 5}}, expect: {{{expect}}}}}\n");
    let wrong: String = rows.iter().map(|(expect, _)| test("wrong", *expect)).collect();
    let folder =
        Folder::with_policy(format!("tests:\n{wrong}{}{POLICY}", test("right", "verdict: forward, amount: 5.00")));

    let tested = folder.run(&["test"]).await;

    assert_eq!((tested.status.code(), tested.stderr.as_str()), (Some(1), "6 of 7 tests failed\n"));
    for (n, (_, difference)) in rows.iter().enumerate() {
        assert!(tested.stdout.contains(&format!("policy.yaml:{}: tests[{n}]: {difference}\n", n + 2)), "{tested:?}");
    }
    assert_eq!(folder.run(&["test", "Right"]).await.succeeded().stdout, "ok    right\n1 test passed\n");
    assert_eq!(folder.run(&["test", "neither"]).await.status.code(), Some(1));
    assert_eq!(Folder::with_policy(POLICY).run(&["test"]).await.status.code(), Some(1));
}

#[tokio::test]
async fn explain_names_the_check_that_refuses() {
    for (arguments, line) in [
        ("GET /a/../quote", "REFUSED request shape GET /a/../quote"),
        ("GET /nowhere", "REFUSED route none"),
        ("GET /quote --kind anonymous", "REFUSED credential none"),
        ("GET /quote --active false", "REFUSED tenant active"),
        ("GET /quote --status production_denied", "REFUSED live gate production_denied"),
        ("GET /quote --kind portal_token --customer c", "REFUSED kind allowed api_key, user, agent"),
        ("GET /quote --scopes a:read,b:read", "REFUSED scope needs quote:read; has a:read b:read"),
        ("GET /quote --recent-requests 2", "REFUSED rate limit 0 of 2 left in 3600s, by route"),
        (r#"POST /pay -d {"amount":5} --kind agent --grant 4"#, "REFUSED treasury grant up to $4"),
        (r#"POST /scan -d {"hosts":[1,2]} --credits 3"#, "REFUSED credits costs 4 of 3"),
        (r#"POST /pay -d {"amount":5} --spent-this-month $1,996"#, "REFUSED monthly ceiling $1996 + $5 of $2000"),
        (r#"POST /watched -d {"amount":101}"#, "shadowed per_tx ceiling $101 of $100"),
        (r#"POST /carts/1/pay --lookup {"total":7,"currency":"usd"}"#, "ok amount $7, from the look-up"),
        ("GET /quote --kind user --status sandbox_only", "verdict: forward to api (test)"),
        ("get /status --kind anonymous", "verdict: forward to api (test)"),
        ("GET /v1/api-keys", "verdict: serve, by the gateway's own endpoint"),
    ] {
        let lines = squeezed(&explain(arguments).await.succeeded().stdout);
        assert!(lines.contains(&line.to_owned()), "{arguments}: {lines:#?}");
    }
}

#[tokio::test]
async fn explain_gives_no_verdict_on_a_request_that_is_not_fully_described() {
    for (arguments, cause) in [
        ("/pay", "a method and a path"),
        ("POST /carts/1/pay", "`lookup` is needed"),
        ("POST /pay --grant 5", "--grant is for the kind `agent`"),
        ("POST /pay --spent-today 5 --spent-this-month 4", "includes today"),
        ("POST /pay --body @missing.json", "cannot read missing.json"),
    ] {
        let explained = explain(arguments).await;
        assert!(explained.status.code() == Some(1) && explained.stderr.contains(cause), "{arguments}: {explained:?}");
    }
}

/// The same requests go to a real gateway, and the two must agree on the status and the whole refusal.
#[tokio::test]
async fn explain_agrees_with_a_running_gateway() {
    const JSON: &str = "content-type:application/json";
    let upstream = Upstream::start().await;
    let gateway = Setup::new(&Store::sqlite()).upstream("api", &upstream).policy(POLICY).start().await;
    let key = gateway.approved_tenant().await.api_key("live").await;

    for (path, header, body, lookup) in [
        ("/pay", JSON, r#"{"amount":100}"#, "{}"),
        ("/PAY/", JSON, r#"{"amount":100.5}"#, "{}"),
        ("/pay", JSON, r#"{"amount":1,"Amount":2}"#, "{}"),
        ("/pay?amount=9", JSON, r#"{"amount":1}"#, "{}"),
        ("/pay?_method=PUT", JSON, r#"{"amount":1}"#, "{}"),
        ("/pay", "x-http-method-override:PUT", r#"{"amount":1}"#, "{}"),
        ("/pay", "content-encoding:br", r#"{"amount":1}"#, "{}"),
        ("/pay", "content-type:text/plain", r#"{"amount":1}"#, "{}"),
        ("/pay", "content-type:application/x-www-form-urlencoded", "amount=101", "{}"),
        ("/pay", JSON, "", "{}"),
        ("/pay.json", JSON, r#"{"amount":1}"#, "{}"),
        ("/watched", JSON, r#"{"amount":101}"#, "{}"),
        ("/scan", JSON, r#"{"hosts":[1]}"#, "{}"),
        ("/scan", JSON, r#"{"hosts":"a"}"#, "{}"),
        ("/carts/1/pay", JSON, "", r#"{"total":101,"currency":"usd"}"#),
        ("/carts/1/pay", JSON, "", r#"{"total":1,"currency":"gbp"}"#),
        ("/carts/1/pay", JSON, "", r#"{"currency":"usd"}"#),
        ("/carts/1/pay", JSON, "", "<html>"),
        ("/carts/1/pay", JSON, r#"{"_method":"PUT"}"#, r#"{"total":1,"currency":"usd"}"#),
    ] {
        upstream.answer(move |_| Answer::body(200, "application/json", lookup));
        let reply = match header.split_once(':').unwrap() {
            ("content-type", media) => key.post(path).body(media, body).await,
            (name, value) => key.post(path).body("application/json", body).header(name, value).await,
        };
        let served = match reply.status {
            200 => "verdict: forward to api (live)".to_owned(),
            status => format!("verdict: {status} {}", reply.text()),
        };

        let explained = explain(&format!("POST {path} -H {header} --body={body} --lookup {lookup}")).await.succeeded();
        assert_eq!(explained.stdout.lines().last().unwrap(), served, "{path} {header} {body} {lookup}");
    }
}
