//! Fuzzes a policy together with its tests, so that its conditions, references and paths run on bodies that fit them.

#![no_main]

use libfuzzer_sys::Corpus;
use tollgate::cli::fuzz::run;
use tollgate_fuzz::folder;

libfuzzer_sys::fuzz_target!(|input: &str| -> Corpus {
    // These could spell `${file:PATH}`, which reads a file.
    if input.contains(['\\', '\0']) || input.contains("${") {
        return Corpus::Reject;
    }
    let config = folder::deployment(input);
    if run(&["check", "--config", &config]).is_ok()
        && let Err(cause) = run(&["test", "--config", &config])
    {
        assert!(!cause.is_empty());
    }
    Corpus::Keep
});
