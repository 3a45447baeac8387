//! Fuzzes the bodies, paths, filters and cursors of the gateway's own endpoints.

#![no_main]

use libfuzzer_sys::Corpus;
use tollgate_fuzz::gateway::Gateway;

// The input is a method and a target, then the body on the following lines.
libfuzzer_sys::fuzz_target!(|input: &str| -> Corpus {
    let (call, body) = input.split_once('\n').unwrap_or((input, ""));
    // The fleet's freeze waits for seconds, and reads its body as a tenant's does.
    if call.contains("/admin/v1/freeze") {
        return Corpus::Reject;
    }
    let caller = if call.contains(" /admin/") { "<admin>" } else { "<owner>" };
    let head = format!("{call} HTTP/1.1\nAuthorization: Bearer {caller}\nContent-Type: application/json");

    let gateway = Gateway::for_next_input();
    let answer = gateway.send(&format!("{head}\n\n{body}"));

    // A 503 would mean that an input was stored as a record which cannot be read again.
    assert!(answer.second_word() != "503", "{answer:?}");
    Corpus::Keep
});
