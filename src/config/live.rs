//! The policy in force, and replacing it while requests run.

use std::sync::Arc;

use arc_swap::ArcSwap;
use parking_lot::Mutex;

use super::{PolicyFiles, Problems, policies::fingerprint};
use crate::{policy::Policy, telemetry::METRICS};

pub struct LivePolicy {
    files: PolicyFiles,
    current: ArcSwap<Policy>,
    /// The fingerprint of the files as last tried. Its lock keeps an older reading from replacing a newer one.
    tried: Mutex<String>,
}

impl LivePolicy {
    pub fn new(files: PolicyFiles, policy: Policy) -> Self {
        announce(&policy);
        Self { tried: Mutex::new(fingerprint(&files)), files, current: ArcSwap::from_pointee(policy) }
    }

    /// A request keeps the policy that it started under.
    pub fn get(&self) -> Arc<Policy> {
        self.current.load_full()
    }

    /// Puts the files in force, or keeps the last good policy if they have any problem. It blocks on the disk.
    pub fn reload(&self) -> Result<Arc<Policy>, Problems> {
        let mut tried = self.tried.lock();
        *tried = fingerprint(&self.files);
        let loaded = self.files.load().map(Arc::new);
        METRICS.reloads.with_label_values(&[if loaded.is_ok() { "ok" } else { "failed" }]).inc();
        match &loaded {
            Ok(policy) => {
                self.current.store(Arc::clone(policy));
                announce(policy);
                tracing::info!(routes = policy.routes.len(), "the policies were reloaded");
            }
            Err(problems) => {
                METRICS.last_reload_successful.set(0);
                tracing::error!(%problems, "the policies were not reloaded; the last good ones stay in force");
            }
        }
        loaded
    }

    /// Reloads if the files differ from the last try and are still as `seen` at the look before, so that a save in
    /// progress is not taken for a whole file. It blocks on the disk.
    pub fn reload_if_changed(&self, seen: &mut String) {
        let now = fingerprint(&self.files);
        if std::mem::replace(seen, now.clone()) == now && *self.tried.lock() != now {
            let _ = self.reload();
        }
    }
}

fn announce(policy: &Policy) {
    METRICS.last_reload_successful.set(1);
    METRICS.shadowed_ceiling_routes.set(policy.shadowed_ceilings().count().try_into().unwrap_or(i64::MAX));
    for route in policy.shadowed_ceilings() {
        tracing::warn!(route = &*route.label, "shadow mode: this route's ceilings are counted but not enforced");
    }
}
