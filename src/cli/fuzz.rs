//! Runs a command in a fuzzer's own process, where its coverage can be seen.

use clap::Parser;

/// `arguments` are those after `tollgate`.
pub fn run(arguments: &[&str]) -> Result<(), String> {
    let command = super::Command::try_parse_from(["tollgate"].iter().chain(arguments));
    super::run(command.map_err(|error| error.to_string())?)
}
