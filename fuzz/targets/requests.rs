//! Fuzzes what a caller sends through the gateway: headers, credentials, token requests, x402, conditions and ids.

#![no_main]

use base64::prelude::{BASE64_STANDARD_NO_PAD, Engine};
use serde_json::Value;
use tollgate_fuzz::{gateway::Gateway, message::Message};

/// The policy's `per_tx`.
const CEILING: f64 = 100.0;

libfuzzer_sys::fuzz_target!(|input: &str| {
    let gateway = Gateway::for_next_input();
    gateway.send(input);

    for sent in gateway.upstream.take_seen() {
        let Some(target) = sent.second_word().strip_prefix("/base") else { continue };
        assert!(["<key>", "<jwt>", "<owner>"].iter().any(|tag| input.contains(tag)), "no credential: {sent:?}");
        assert_eq!(sent.values("authorization").chain(sent.values("x-api-key")).count(), 0, "{sent:?}");
        assert_eq!(sent.values("x-tollgate-tenant").count(), 1, "{sent:?}");
        if let Some(id) = target.strip_prefix("/charges/") {
            assert!(!id.contains(['/', '\\', '?', '#']) && !["", ".", ".."].contains(&id), "{sent:?}");
        }
        if sent.values("x-environment").eq(["live"]) {
            assert!(dollars(target, &sent).is_none_or(|dollars| dollars <= CEILING), "{sent:?}");
        }
    }
});

/// What a backend with plain parsers would pay.
fn dollars(target: &str, sent: &Message) -> Option<f64> {
    let number = |value: &Value| value.as_f64().or_else(|| value.as_str()?.trim().parse().ok());
    if target.starts_with("/premium") {
        let header = sent.values("payment-signature").chain(sent.values("x-payment")).last()?;
        let json = BASE64_STANDARD_NO_PAD.decode(header.trim_end_matches('=')).ok()?;
        let payment: Value = serde_json::from_slice(&json).ok()?;
        return Some(number(&payment["payload"]["authorization"]["value"])? / 1e6);
    }
    let is_json = sent.values("content-type").any(|media| media.contains("json"));
    if !is_json || target.starts_with("/notes") {
        return None;
    }
    let body: Value = serde_json::from_str(&sent.body).ok()?;
    assert!(!target.starts_with("/pay") || (body["mode"] == "payment" && body["plan"].is_null()), "{sent:?}");
    number(&body["amount"])
}
