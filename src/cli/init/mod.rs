//! `tollgate init`: a folder that `check`, `test` and `serve` accept as it is.

mod presets;

use std::{
    fs::{self, OpenOptions},
    io::{self, Write},
    os::unix::fs::OpenOptionsExt,
    path::{Path, PathBuf},
};

use clap::{Args, builder::PossibleValuesParser};

use self::presets::{PRESETS, PolicyFile, Preset};
use super::{
    next_steps::{self, FIRST_TENANT, USUAL_ADMIN_URL, USUAL_PUBLIC_URL},
    openapi,
    schema::FileKind,
    terminal,
};
use crate::system::new_secret;

pub const CONFIG: &str = "tollgate.yaml";

const SCHEMA_HINT: &str = "# yaml-language-server: $schema=";

const SAMPLE_POLICIES: &[PolicyFile] = &[
    ("policies/payments.yaml", include_str!("../../../policies/payments.yaml")),
    ("policies/portal.yaml", include_str!("../../../policies/portal.yaml")),
    ("policies/scanner.yaml", include_str!("../../../policies/scanner.yaml")),
];

#[derive(Args)]
pub struct InitArgs {
    /// The folder to write into. It is created if it is missing
    #[arg(default_value = ".")]
    dir: PathBuf,
    /// Guard this payment provider's API, with a ready policy
    #[arg(long, value_name = "NAME", ignore_case = true)]
    #[arg(value_parser = PossibleValuesParser::new(PRESETS.iter().map(|preset| preset.name)))]
    api: Option<String>,
    /// Guard your own API, with a policy drafted from this OpenAPI document
    #[arg(long, value_name = "SPEC", conflicts_with = "api")]
    openapi: Option<PathBuf>,
}

pub fn run(args: &InitArgs) -> Result<(), String> {
    if let Some(spec) = &args.openapi {
        let policy = format!("{SCHEMA_HINT}\n{}", openapi::drafted_policy(spec, "api")?);
        let review =
            "Review policies/api.yaml. Every write in it is disabled until you remove its `enabled: false`.\n\n";
        let (upstreams, policies) = (include_str!("own.yaml"), [("policies/api.yaml", policy.as_str())]);
        return set_up(&args.dir, Template { upstreams, policies: &policies, note: review, commands: "" });
    }
    let template = match args.api.as_deref().and_then(Preset::named) {
        Some(preset) => Template {
            upstreams: preset.deployment,
            policies: preset.policies,
            note: "",
            commands: "  tollgate test\n",
        },
        None => Template {
            upstreams: include_str!("sample.yaml"),
            policies: SAMPLE_POLICIES,
            note: "These guard a sample API. For a real one, see `tollgate init --help`.\n\n",
            commands: "  tollgate test\n  tollgate sample-upstream &\n",
        },
    };
    set_up(&args.dir, template)
}

/// What differs between the sample API, a preset and an OpenAPI document.
struct Template<'a> {
    /// The end of the deployment file. If it needs variables, it opens with a comment that lists them, indented.
    upstreams: &'static str,
    policies: &'a [PolicyFile<'a>],
    /// A paragraph to print first.
    note: &'static str,
    /// What to run between `check` and `serve`.
    commands: &'static str,
}

fn set_up(folder: &Path, Template { upstreams, policies, note, commands }: Template) -> Result<(), String> {
    let token = new_secret("admin_");
    let settings = include_str!("tollgate.yaml").replace("FRESH_ADMIN_TOKEN", &token);
    let written = write_with_policies(folder, &format!("{settings}\n{upstreams}"), policies)?;
    terminal::print(&format!(
        "Wrote into {folder}: {files}.

{note}{variables}From that folder, start the gateway and create a tenant with a test key:

  tollgate check
{commands}  tollgate serve > gateway.log &
  tollgate admin wait
  export TOLLGATE_ADMIN_TOKEN={token}
{FIRST_TENANT}
Ceilings apply to live keys. To approve the tenant and give it one:

  tollgate admin declare shop --use-case 'Paying our suppliers' --accepted-terms
  tollgate admin approve shop
  tollgate admin keys create shop --environment live

{addresses}",
        folder = std::path::absolute(folder).as_deref().unwrap_or(folder).display(),
        files = written.join(", "),
        variables = variables_to_set(upstreams),
        addresses = next_steps::addresses(USUAL_PUBLIC_URL, USUAL_ADMIN_URL, false),
    ))
}

/// A paragraph with each variable's name and what it should contain.
fn variables_to_set(upstreams: &str) -> String {
    let Some(rest) = upstreams.strip_prefix("# Variables:\n") else { return String::new() };
    let lines: String =
        rest.lines().map_while(|line| line.strip_prefix("#   ")).flat_map(|line| ["  ", line, "\n"]).collect();
    format!("Set these variables, with `export NAME=VALUE`:\n\n{lines}\n")
}

/// Writes this deployment file with the sample policies and the schemas, and names them. It replaces nothing.
pub fn write(folder: &Path, config: &str) -> Result<Vec<&'static str>, String> {
    write_with_policies(folder, config, SAMPLE_POLICIES)
}

fn write_with_policies(folder: &Path, config: &str, policies: &[PolicyFile]) -> Result<Vec<&'static str>, String> {
    let mut files = vec![(CONFIG, config.to_owned())];
    files.extend(policies.iter().map(|(name, text)| (*name, with_schema_path(text))));
    files.push(("schemas/config.schema.json", FileKind::Config.schema()));
    files.push(("schemas/policy.schema.json", FileKind::Policy.schema()));

    if let Some(path) = files.iter().map(|(name, _)| folder.join(name)).find(|path| path.symlink_metadata().is_ok()) {
        return Err(format!(
            "{} already exists, so nothing was written\nName an empty folder: `tollgate init FOLDER`.",
            path.display()
        ));
    }
    for (name, content) in &files {
        let path = folder.join(name);
        // Only the deployment file holds a secret.
        let mode = if *name == CONFIG { 0o600 } else { 0o666 };
        create(&path, content, mode).map_err(|error| {
            format!("cannot write {}: {error}\nName a folder that you can write to.", path.display())
        })?;
    }
    Ok(files.into_iter().map(|(name, _)| name).collect())
}

/// A shipped policy's first line leads an editor to the schema, from wherever that policy lies in the source.
fn with_schema_path(policy: &str) -> String {
    match policy.split_once('\n') {
        Some((first, rest)) if first.starts_with(SCHEMA_HINT) => {
            format!("{SCHEMA_HINT}../schemas/policy.schema.json\n{rest}")
        }
        _ => policy.to_owned(),
    }
}

fn create(path: &Path, content: &str, mode: u32) -> io::Result<()> {
    path.parent().map_or(Ok(()), fs::create_dir_all)?;
    OpenOptions::new().write(true).create_new(true).mode(mode).open(path)?.write_all(content.as_bytes())
}
