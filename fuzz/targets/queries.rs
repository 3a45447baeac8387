//! Fuzzes JSON paths and the JSON reader, against the libraries that they stand in for.

#![no_main]

use serde_json::Value;
use tollgate::policy::{
    amount::{Credits, Query, parse_json},
    yaml::FromText,
};

// The input is a path, then a document on the following lines.
libfuzzer_sys::fuzz_target!(|input: &str| {
    let (path, json) = input.split_once('\n').unwrap_or((input, "{}"));
    let (Ok(query), Ok(document)) = (Query::from_text(path), parse_json(json)) else { return };
    match serde_json::from_str::<Value>(json) {
        Ok(plain) => assert_eq!(document, plain),
        // Half of a surrogate pair is JSON by its grammar, and only the library refuses it.
        Err(error) => assert!(json.to_ascii_lowercase().contains("\\ud"), "{error}"),
    }

    // `select` is the library's walk, and a cost is counted by ours.
    let selected = query.select(&document).len();
    if let Ok(counted) = (Credits { each: Some(query), cost: 1.into() }).cost(&document, "") {
        assert_eq!(counted, selected as i64);
    }
});
