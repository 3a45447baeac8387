//! The commands around the gateway, and the manual that describes them.

mod admin;
mod check;
mod completions;
mod demo;
mod downloads;
mod failures;
mod folder;
mod init;
mod links;
mod manual;
mod openapi;
mod pages;
mod saved_yaml;
mod schemas;
mod shadow;
mod tasks;
mod terminal;
mod trials;
mod walkthroughs;

use std::path::PathBuf;

use crate::harness::project_file;

/// The files with this extension in one of the project's folders.
fn files_in(folder: &str, extension: &str) -> Vec<PathBuf> {
    let paths = project_file(folder).read_dir().unwrap().map(|entry| entry.unwrap().path());
    let paths: Vec<_> = paths.filter(|path| path.extension().is_some_and(|found| found == extension)).collect();
    assert!(!paths.is_empty(), "{folder} has no .{extension} file");
    paths
}

fn shipped_policies() -> Vec<PathBuf> {
    [files_in("policies", "yaml"), files_in("policies/examples", "yaml")].concat()
}
