//! Fuzzes policy files.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| tollgate_fuzz::properties::a_policy_is_refused_or_safe(input));
