//! The `--config` flag, which every command that reads the deployment file takes.

use std::path::PathBuf;

use clap::Args;

use super::advice;
use crate::config::{self, Loaded};

#[derive(Args)]
pub struct ConfigArg {
    /// The deployment file
    #[arg(short = 'c', long = "config", value_name = "FILE", default_value = "tollgate.yaml")]
    pub path: PathBuf,
}

impl ConfigArg {
    pub fn load(&self) -> Result<Loaded, String> {
        config::load(&self.path).map_err(|problems| advice::on_config(&self.path, &problems))
    }
}
