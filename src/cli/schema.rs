//! JSON Schemas of both kinds of file, generated from the types that read them.

use clap::ValueEnum;
use schemars::generate::SchemaSettings;

use crate::{config::DeploymentFile, policy::file::PolicyFile};

#[derive(Clone, Copy, ValueEnum)]
pub enum FileKind {
    /// The deployment file
    Config,
    /// A policy file
    Policy,
}

impl FileKind {
    /// Draft 7, which every editor's YAML support reads.
    pub fn schema(self) -> String {
        let generator = SchemaSettings::draft07().into_generator();
        let schema = match self {
            Self::Config => generator.into_root_schema_for::<DeploymentFile>(),
            Self::Policy => generator.into_root_schema_for::<PolicyFile>(),
        };
        format!("{:#}\n", schema.as_value())
    }
}
