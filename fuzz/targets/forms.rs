//! Fuzzes form bodies.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| tollgate_fuzz::properties::a_form_is_never_underpriced(input));
