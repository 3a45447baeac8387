//! The deployment file's `store` and `retention`, with their defaults.

use std::{path::PathBuf, time::Duration};

use schemars::JsonSchema;
use serde::Deserialize;

use super::{Secret, values::seconds};
use crate::{
    domain::Budgets,
    policy::yaml::{Parsed, Text},
    store::{Location, Retention},
};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub struct StoreFile {
    /// `sqlite://`, `redis://`, `redis+sentinel://` or `redis+cluster://`; `rediss` for TLS.
    pub url: Parsed<Location>,
    /// How long one call may take. Default: 500ms.
    pub timeout: Parsed<Duration>,
    /// How many Redis replicas must have a hold or a revocation before the gateway goes on.
    pub min_replicas: Parsed<u32>,
    /// The prefix of every Redis key. Default: tollgate.
    pub prefix: Text,
    /// The CA certificate for Redis's TLS, if the CA is a private one.
    pub ca_file: Option<Parsed<PathBuf>>,
    /// The Sentinels' own password. The one in the URL is the master's.
    pub sentinel_password: Option<Secret>,
    /// The most that one tenant may keep in the store.
    pub(crate) budgets: BudgetsFile,
}

impl Default for StoreFile {
    fn default() -> Self {
        Self {
            url: Parsed(Location::Sqlite("tollgate.db".into())),
            timeout: Parsed(Duration::from_millis(500)),
            min_replicas: Parsed(0),
            prefix: Parsed("tollgate".to_owned()),
            ca_file: None,
            sentinel_password: None,
            budgets: BudgetsFile::default(),
        }
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub(crate) struct BudgetsFile {
    /// For a tenant without production access. Default: 32MiB.
    unapproved: Parsed<usize>,
    /// For an approved tenant's test traffic. Default: 256MiB.
    approved_test: Parsed<usize>,
    /// For an approved tenant's live traffic. Default: 4GiB.
    approved_live: Parsed<usize>,
}

impl Default for BudgetsFile {
    fn default() -> Self {
        let Budgets { unapproved, approved_test, approved_live } = Budgets::default();
        Self {
            unapproved: Parsed(unapproved),
            approved_test: Parsed(approved_test),
            approved_live: Parsed(approved_live),
        }
    }
}

impl BudgetsFile {
    pub(crate) fn bytes(&self) -> Budgets {
        Budgets { unapproved: *self.unapproved, approved_test: *self.approved_test, approved_live: *self.approved_live }
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub struct RetentionFile {
    /// Default: 400d.
    pub audit_events: Parsed<Duration>,
    /// The audit events for minted portal tokens, which can far outnumber all others. Default: 30d.
    pub portal_mints: Parsed<Duration>,
    /// Settled holds. Default: 35d.
    pub holds: Parsed<Duration>,
    /// Default: 90d.
    pub credit_ledger: Parsed<Duration>,
}

impl Default for RetentionFile {
    fn default() -> Self {
        let Retention { audit_events, holds, credit_ledger } = Retention::default();
        Self {
            audit_events: Parsed(audit_events),
            portal_mints: seconds(30 * 86_400),
            holds: Parsed(holds),
            credit_ledger: Parsed(credit_ledger),
        }
    }
}
