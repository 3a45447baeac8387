//! Fuzzes the deployment file, as it is loaded and as a change to it is reloaded.

#![no_main]

use std::path::Path;

use libfuzzer_sys::Corpus;
use tollgate::{api::Services, config, store};
use tollgate_fuzz::folder;

libfuzzer_sys::fuzz_target!(|input: &str| -> Corpus {
    if could_name_a_file_elsewhere(input) {
        return Corpus::Reject;
    }
    folder::write("policy.yaml", "routes: []\n");
    folder::write("secret", "a-secret-of-24-or-more-characters\n");
    let file = folder::write("tollgate.yaml", input);
    let variable = |name: &str| (name == "PATH_OF_URL").then(|| "/tollgate-fuzz/status".to_owned());
    match config::load_with(Path::new(&file), &variable) {
        Ok(loaded) => {
            let services = Services::new(loaded, store::in_memory().unwrap());
            folder::write("tollgate.yaml", &input.as_bytes()[..input.len() * 3 / 4]);
            drop(services.policy.reload());
        }
        Err(problems) => assert!(!problems.to_string().is_empty()),
    }
    Corpus::Keep
});

/// The loader reads the files that its input names, and these must lie in the target's own folder.
fn could_name_a_file_elsewhere(input: &str) -> bool {
    let text = ["http", "https", "redis", "rediss", "sentinel", "cluster", "sqlite", "smtp"]
        .iter()
        .fold(input.to_owned(), |text, scheme| text.replace(&format!("{scheme}://"), "url "));
    let starts_a_path = |(at, _)| !text[..at].ends_with(|c: char| c.is_ascii_alphanumeric());
    input.contains(['\\', '\0']) || input.contains("..") || text.match_indices('/').any(starts_a_path)
}
