//! Fuzzes request paths.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &str| tollgate_fuzz::properties::a_path_has_one_reading(input));
