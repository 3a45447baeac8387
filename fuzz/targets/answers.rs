//! Fuzzes what servers answer the gateway: links and cookies, settlements, look-ups, OAuth 2 tokens and key sets.

#![no_main]

use tollgate_fuzz::gateway::Gateway;

const TOKEN: &str = concat!(
    r#"<jwt><base64url>{"alg":"RS256","kid":"<unique>"}</base64url>."#,
    r#"<base64url>{"iss":"https://keys.test","aud":"api","sub":"<tenant>","exp":9999999999}</base64url></jwt>"#
);

// The input's first line says what is asked, and the rest is the answer.
libfuzzer_sys::fuzz_target!(|input: &str| {
    let (asked, answer) = input.split_once('\n').unwrap_or((input, ""));
    let (call, bearer, body) = match asked {
        "pay" => ("POST /pay", "<key>", r#"{"mode":"payment","amount":1,"key":"<unique>"}"#),
        "refund" => ("POST /refund", "<key>", r#"{"charge":"<unique>"}"#),
        "token" => ("GET /oauth", "<key>", ""),
        "keys" => ("GET /v1/context/whoami", TOKEN, ""),
        _ => ("GET /notes/1", "<key>", ""),
    };
    let gateway = Gateway::for_next_input();
    gateway.upstream.answer_with(gateway.message(answer));

    let request = format!("{call} HTTP/1.1\nAuthorization: Bearer {bearer}\nContent-Type: application/json\n\n{body}");
    let given = gateway.send(&request);

    assert!(asked != "keys" || given.second_word() != "200", "no published key signed that token");
    assert_eq!(given.values("alt-svc").count(), 0, "{given:?}");
    let around_the_gateway = format!("http://{}/base/notes", gateway.upstream.address);
    assert!(!given.values("location").any(|url| url.is_ascii() && url.starts_with(&around_the_gateway)), "{given:?}");
    if asked == "pay" {
        gateway.send(&request);
        let payments = gateway.upstream.take_seen().iter().filter(|sent| sent.second_word() == "/base/pay").count();
        let is_declined = given.second_word().starts_with('4') || given.body.contains("failed");
        assert!(payments <= 1 || is_declined, "it was sent again after {given:?}");
    }
});
