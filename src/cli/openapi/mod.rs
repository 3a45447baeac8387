//! `tollgate draft` and `tollgate check --openapi`: drafts a policy from an OpenAPI document, or compares the two.

mod amounts;
mod compare;
mod document;
mod draft;
mod header;
mod money;
mod pairing;
mod prose;
mod read;
mod review;
mod route;
mod schema;
mod select;
#[cfg(test)]
mod tests;
mod unit;

use std::path::{Path, PathBuf};

use clap::Args;

use super::terminal;
use crate::{config::Loaded, domain::suggestion};
use document::Document;

#[derive(Args)]
pub struct DraftArgs {
    /// An OpenAPI 3.0 or 3.1 document: JSON or YAML, plain or gzipped
    spec: PathBuf,
    /// The upstream that the routes go to, as the deployment file names it
    #[arg(long, value_name = "NAME")]
    upstream: String,
}

#[derive(Args)]
pub struct CompareArgs {
    /// Also warn where the routes of one upstream disagree with this OpenAPI document
    #[arg(long, value_name = "SPEC", requires = "upstream")]
    openapi: Option<PathBuf>,
    /// The upstream that the document describes
    #[arg(long, value_name = "NAME", requires = "openapi")]
    upstream: Option<String>,
}

pub fn draft(DraftArgs { spec, upstream }: &DraftArgs) -> Result<(), String> {
    let is_odd = |c: char| terminal::is_unsafe(c) || c == '{';
    if upstream.is_empty() || upstream.trim() != upstream || upstream.contains(is_odd) {
        return Err("--upstream: must be the name of an upstream, such as `payments`".to_owned());
    }
    terminal::print(&drafted_policy(spec, upstream)?)
}

/// Prints the warnings, and gives the policy.
pub fn drafted_policy(spec: &Path, upstream: &str) -> Result<String, String> {
    let document = open(spec)?;
    let draft = draft::draft(&document, upstream).map_err(|cause| about(spec, &cause))?;
    let left_out = draft.left_out.iter().map(|cause| format!("no route for {cause}"));
    left_out.chain(document.warnings()).for_each(|warning| warn(&about(spec, &warning)));
    Ok(draft.policy)
}

/// Does nothing without `--openapi`.
pub fn compare(args: &CompareArgs, loaded: &Loaded) -> Result<(), String> {
    let (Some(spec), Some(upstream)) = (&args.openapi, &args.upstream) else {
        return Ok(());
    };
    if !loaded.config.upstreams.contains_key(upstream) {
        let hint = suggestion(upstream, loaded.config.upstreams.keys().map(String::as_str));
        return Err(format!("--upstream: there is no upstream `{upstream}` in the deployment file{hint}"));
    }
    let document = open(spec)?;
    let found = compare::compare(&document, &loaded.policy, upstream).map_err(|cause| about(spec, &cause))?;
    found.of_routes.iter().for_each(|warning| warn(warning));
    document.warnings().iter().chain(&found.of_document).for_each(|warning| warn(&about(spec, warning)));
    if found.without_route > 0 {
        return Ok(());
    }
    let count = format!("0 operations have no route, out of {}\n", found.operations);
    terminal::print(&about(spec, &count))
}

fn open(spec: &Path) -> Result<Document, String> {
    let advice = if spec.exists() && !spec.is_dir() {
        ""
    } else if spec.to_string_lossy().contains("://") {
        "\nTollgate fetches nothing. Download the document, and name the file."
    } else {
        "\nName the file that has the API's OpenAPI document, such as openapi.json."
    };
    read::file(spec).and_then(Document::new).map_err(|cause| about(spec, &cause) + advice)
}

fn about(spec: &Path, text: &str) -> String {
    format!("{}: {text}", spec.display())
}

/// One line, whatever the document's names hold.
fn warn(warning: &str) {
    terminal::print_note(&format!("warning: {}", terminal::escaped(warning)));
}
