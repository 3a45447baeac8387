//! The deployment file, and the policy files it names, loaded from disk into checked types.

mod checker;
mod concurrency;
mod dialect;
mod error_body;
mod file;
mod inputs;
mod issuer;
mod live;
mod load;
mod notices;
mod policies;
mod resolved;
mod settings;
mod store;
mod target;
mod truncation;
mod upstream;
mod values;

use std::collections::BTreeMap;

pub use checker::Tls;
pub(crate) use concurrency::Concurrency;
pub(crate) use dialect::ClientAuth;
pub(crate) use error_body::{ErrorBody, ErrorFacts};
pub use file::{Admin, DeploymentFile, Limits, Log, LogLevel, Shutdown, Timeouts};
pub use inputs::{process_environ, read_past};
pub use issuer::{Claims, Issuer};
pub(crate) use issuer::{IssuerDetails, IssuerSettings, USER_EDITABLE_CLAIMS};
pub use live::LivePolicy;
pub use load::{load, load_with};
pub use notices::{Notify, Smtp, Webhook};
pub use policies::PolicyFiles;
pub(crate) use settings::{Reloadable, Settings, UpstreamSettings};
pub use target::Target;
pub(crate) use target::{TargetAuth, TokenRequest};
pub use upstream::{HealthCheck, Tenancy, Upstream};
pub use values::{HttpUrl, Secret};

pub use crate::policy::yaml::{Problem, Problems};
use crate::{
    policy::Policy,
    store::{Retention, StoreSettings},
};

/// The deployment as the process started with it. [`LivePolicy`] has what a reload replaces.
pub struct Config {
    /// The plain settings, with defaults filled in and paths made absolute.
    pub file: DeploymentFile,
    pub store: StoreSettings,
    pub upstreams: BTreeMap<String, Upstream>,
    pub policy_files: PolicyFiles,
}

pub struct Loaded {
    pub config: Config,
    pub policy: Policy,
}

impl Config {
    pub fn threads(&self) -> usize {
        let cores = || std::thread::available_parallelism().map_or(1, usize::from);
        self.file.threads.map_or_else(cores, |threads| threads.0 as usize)
    }

    pub fn retention(&self) -> Retention {
        let file = &self.file.retention;
        Retention { audit_events: *file.audit_events, holds: *file.holds, credit_ledger: *file.credit_ledger }
    }
}
