//! The command line. Results go to standard output, and the cause of a failure to standard error, with exit status 1.

pub mod serve;

use std::{path::PathBuf, process::ExitCode};

use clap::Parser;

/// A reverse proxy that puts keys, a sandbox, approval and exact dollar ceilings in front of money APIs.
#[derive(Parser)]
#[command(name = "tollgate", version)]
enum Command {
    /// Run the gateway. SIGHUP reloads the policies; SIGTERM drains and exits
    Serve {
        /// The deployment file
        #[arg(short, long, value_name = "FILE", default_value = "tollgate.yaml")]
        config: PathBuf,
        /// Take the listeners over from the gateway at `upgrade_socket`
        #[arg(long)]
        upgrade: bool,
    },
}

pub fn main() -> ExitCode {
    crate::system::install_crypto();
    let Command::Serve { config, upgrade } = Command::parse();
    match serve::run(&config, upgrade) {
        Ok(()) => ExitCode::SUCCESS,
        Err(cause) => {
            eprintln!("{cause}");
            ExitCode::FAILURE
        }
    }
}
