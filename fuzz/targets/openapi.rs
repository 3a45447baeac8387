//! Fuzzes OpenAPI documents.

#![no_main]

use std::sync::LazyLock;

use tollgate::cli::fuzz::run;
use tollgate_fuzz::folder;

static CONFIG: LazyLock<String> = LazyLock::new(|| {
    let money = "{amount: $.amount, currency: $.currency}";
    folder::deployment(&format!("routes: [{{match: POST /pay, upstream: api, scope: 'pay:write', money: {money}}}]"))
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let document = folder::write("openapi", input);
    match run(&["draft", &document, "--upstream", "api"]) {
        Ok(()) => run(&["check", "--config", &CONFIG, "--openapi", &document, "--upstream", "api"]).unwrap(),
        // `draft` loads the policy that it wrote.
        Err(cause) => assert!(!cause.contains("would not load"), "{cause}"),
    }
});
