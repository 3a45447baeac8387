//! The command line. Results go to standard output, and the cause of a failure to standard error, with exit status 1.

mod admin;
mod advice;
mod check;
mod config_arg;
mod data;
mod demo;
mod explain;
#[cfg(feature = "fuzz")]
pub mod fuzz;
mod init;
mod migrate;
mod next_steps;
mod openapi;
mod schema;
pub mod serve;
mod simulation;
mod terminal;
mod test;

use std::{net::SocketAddr, path::PathBuf, process::ExitCode};

use clap::{CommandFactory, Parser};
use clap_complete::Shell;

use config_arg::ConfigArg;

/// A reverse proxy that puts keys, a sandbox, approval and exact dollar ceilings in front of money APIs.
#[derive(Parser)]
#[command(
    name = "tollgate",
    version,
    after_help = "New here? Try `tollgate demo`, then `tollgate init` in an empty folder."
)]
enum Command {
    /// Run a gateway with a sample upstream and tenants, and print commands to try
    Demo(demo::DemoArgs),
    /// Write a deployment file and policies to start from, with a new admin token
    Init(init::InitArgs),
    /// Print a policy with a route for each operation of an OpenAPI document, with every write disabled
    Draft(openapi::DraftArgs),
    /// Report every problem in the deployment file and its policies, without using the network
    Check {
        #[command(flatten)]
        config: ConfigArg,
        #[command(flatten)]
        against: openapi::CompareArgs,
    },
    /// Run the `tests:` written in the policies
    Test {
        #[command(flatten)]
        config: ConfigArg,
        /// Run only the tests whose name or file contains this text
        filter: Option<String>,
    },
    /// Show what the gateway would do with a request, check by check
    Explain(Box<explain::ExplainArgs>),
    /// Run the gateway. SIGHUP reloads its files; SIGTERM lets running requests finish, and exits
    Serve {
        #[command(flatten)]
        config: ConfigArg,
        /// Take over the ports of a running gateway, through `upgrade_socket`
        #[arg(long)]
        upgrade: bool,
    },
    /// Write all stored data to standard output, as JSON Lines
    Export(ConfigArg),
    /// Check a file that `export` wrote, and load it into an empty store
    Import {
        #[command(flatten)]
        config: ConfigArg,
        /// The exported file
        #[arg(value_name = "PATH")]
        file: PathBuf,
        /// Delete everything in the store that is not in the file
        #[arg(long)]
        replace: bool,
    },
    /// Raise a Redis that an earlier release began to the latest format, which that release cannot open
    Migrate(ConfigArg),
    /// Manage the tenants, keys, ceilings and payments of a running gateway
    Admin(Box<admin::AdminArgs>),
    /// Print the JSON Schema of the deployment file or of a policy
    Schema {
        /// The kind of file
        file: schema::FileKind,
    },
    /// Print a script that completes these commands in your shell
    Completions {
        /// The shell that will load the script
        #[arg(ignore_case = true)]
        shell: Shell,
    },
    /// Run the demo's payments and scanner API alone. It keeps its data in memory and authenticates nobody
    SampleUpstream {
        /// The address to serve on
        #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:9001", value_parser = listen_address)]
        listen: SocketAddr,
    },
}

fn listen_address(text: &str) -> Result<SocketAddr, &'static str> {
    text.trim().parse().map_err(|_| "write an IP address and a port, such as 127.0.0.1:9001")
}

pub fn main() -> ExitCode {
    crate::system::install_crypto();
    match run(Command::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(cause) => {
            terminal::print_note(&cause);
            ExitCode::FAILURE
        }
    }
}

fn run(command: Command) -> Result<(), String> {
    match command {
        Command::Demo(args) => block_on(demo::run(args)),
        Command::Init(args) => init::run(&args),
        Command::Draft(args) => openapi::draft(&args),
        Command::Check { config, against } => {
            let loaded = config.load()?;
            openapi::compare(&against, &loaded)?;
            check::run(&loaded)
        }
        Command::Test { config, filter } => block_on(test::run(config.load()?, filter.as_deref())),
        Command::Explain(args) => block_on(explain::run(*args)),
        Command::Serve { config, upgrade } => serve::run(&config.path, upgrade),
        Command::Export(config) => block_on(data::export(config.load()?.config.store)),
        Command::Import { config, file, replace } => {
            block_on(data::import(config.load()?.config.store, &file, replace))
        }
        Command::Migrate(config) => block_on(migrate::run(config.load()?.config.store)),
        Command::Admin(args) => block_on(admin::run(*args)),
        Command::Schema { file } => terminal::print(&file.schema()),
        Command::Completions { shell } => terminal::print(&completions(shell)),
        Command::SampleUpstream { listen } => block_on(demo::sample_upstream(listen)),
    }
}

fn completions(shell: Shell) -> String {
    // `generate` panics if it cannot write, as to a closed pipe.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Command::command(), "tollgate", &mut script);
    String::from_utf8_lossy(&script).into_owned()
}

fn block_on(work: impl Future<Output = Result<(), String>>) -> Result<(), String> {
    tokio::runtime::Runtime::new().map_err(|error| format!("cannot start a runtime: {error}"))?.block_on(work)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_command_is_well_defined() {
        Command::command().debug_assert();
    }

    #[test]
    fn every_command_and_argument_has_help() {
        let (mut commands, mut missing) = (vec![Command::command()], Vec::new());
        while let Some(command) = commands.pop() {
            assert!(command.get_about().is_some(), "{command}");
            let arguments = command.get_arguments().filter(|argument| argument.get_help().is_none());
            missing.extend(arguments.map(|argument| format!("{command} {}", argument.get_id())));
            commands.extend(command.get_subcommands().cloned());
        }
        assert!(missing.is_empty(), "{missing:?}");
    }
}
