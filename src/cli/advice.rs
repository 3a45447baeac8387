//! Adds what to do next to the failures that several commands share.

use std::path::Path;

use super::terminal::counted;
use crate::{
    config::Problems,
    store::{Location, StoreError},
};

/// For a deployment file that did not load.
pub fn on_config(path: &Path, problems: &Problems) -> String {
    let advice = if path.is_dir() {
        format!(" Name the file in that folder: --config {}", path.join("tollgate.yaml").display())
    } else if path.try_exists().is_ok_and(|exists| !exists) {
        " Run `tollgate init` to write a deployment file here, or name yours with --config FILE.".to_owned()
    } else if problems.iter().any(|problem| problem.message.contains("environment variable")) {
        " Set each variable with `export NAME=VALUE`, and try again.".to_owned()
    } else {
        String::new()
    };
    let count = counted(problems.iter().count(), "problem");
    if advice.is_empty() { format!("{problems}\n{count}") } else { format!("{problems}\n{count}.{advice}") }
}

/// For a store that could not be opened or read.
pub fn on_store(location: &Location, error: &StoreError) -> String {
    let cause = error.to_string();
    let advice = match location {
        _ if cause.contains("format version") => "Use the release that last wrote to this store, or a later one.",
        Location::Redis(_) => "Check that Redis is running, and that `store.url` has its address and password.",
        Location::Sqlite(_) if cause.contains("in use by") => {
            "Stop that process, or name another store in `store.url`."
        }
        Location::Sqlite(path) if missing_folder(path).is_some() => "Create that folder, or change `store.url`.",
        Location::Sqlite(_) => "`store.url` must name a Tollgate database or a new file, which this user can write.",
    };
    format!("{cause}\n{advice}")
}

/// For an address that could not be bound. `setting` is the key or flag that chose it.
pub fn on_listen(cause: &str, setting: &str) -> String {
    if cause.contains("in use") {
        format!("{cause}\nStop the program that has that port, or choose another with {setting}.")
    } else {
        format!("{cause}\nChoose one of this machine's addresses and a port above 1023 with {setting}.")
    }
}

/// The folder that a file would be in, if there is no such folder.
pub fn missing_folder(file: &Path) -> Option<&Path> {
    file.parent().filter(|folder| !folder.as_os_str().is_empty() && !folder.is_dir())
}
