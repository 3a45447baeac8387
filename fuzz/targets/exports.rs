//! Fuzzes the files that `import` reads.

#![no_main]

use std::sync::LazyLock;

use tollgate::cli::fuzz::run;
use tollgate_fuzz::folder;

static CONFIG: LazyLock<String> = LazyLock::new(|| folder::deployment("routes: []"));

// A file is refused before anything is written, or else it is imported whole and can be exported again.
libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    match run(&["import", "--config", &CONFIG, "--replace", &folder::write("export.jsonl", input)]) {
        Ok(()) => run(&["export", "--config", &CONFIG]).unwrap(),
        Err(cause) => assert!(cause.contains("Nothing was imported"), "{cause}"),
    }
});
