//! What a gateway does in the background for as long as it serves.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use super::{Gateway, upstream::Sender};
use crate::{domain::Environment, system};

const LOOK_EVERY: Duration = Duration::from_secs(1);

impl Gateway {
    /// Keeps the issuers' keys, the upstreams' addresses and the fleet's freeze fresh, and reconciles unknown holds. It
    /// never ends.
    pub async fn maintain(self: Arc<Self>) {
        let targets = async {
            loop {
                let current = self.current.load_full();
                tokio::select! {
                    () = current.targets.watch() => {}
                    () = self.reloaded.notified() => {}
                }
            }
        };
        tokio::join!(
            self.pipeline.callers.run(),
            targets,
            self.services.ledger.fleet_freeze.watch(),
            reconcile(&self, Environment::Live),
            reconcile(&self, Environment::Test)
        );
    }
}

/// Gives the pipeline the unknown holds that are due. Each environment has its own loop, so that a slow sandbox holds up
/// no live hold.
async fn reconcile(gateway: &Gateway, environment: Environment) {
    loop {
        let (current, started) = (gateway.current.load_full(), Instant::now());
        let mut due = Vec::new();
        if current.settings.policy.rules.iter().any(|rules| rules.money.reconcile.is_some()) {
            due = gateway.services.ledger.due_holds(environment, system::now()).await.unwrap_or_default();
        }
        // However many there are, finding them takes a small share of the store's time.
        let least = if due.is_empty() { LOOK_EVERY } else { LOOK_EVERY / 10 };
        let pause = (started.elapsed() * 10).clamp(least, LOOK_EVERY * 30);
        let (targets, answer_limit) = (&current.targets, *gateway.services.config.file.limits.held_body);
        let sender = || Sender { targets, answer_limit, waited: Duration::ZERO, last_error: None };
        gateway.pipeline.reconcile(&current.settings, due, sender).await;
        drop(current);
        tokio::time::sleep(pause).await;
    }
}
