//! Everything that must be counted atomically: rates, idempotency keys, grants, credits, ceilings and storage.
//!
//! A request is *admitted* in one transaction that takes all it needs or nothing, and *settled* in a second.
//! Both are optimistic: they state what they expect to find, and decide again if the store finds something else.

mod admit;
mod ask;
mod budget;
mod claim_record;
mod claims;
mod close;
mod counters;
mod deadlines;
mod fleet_freeze;
mod grants;
mod guards;
mod holds;
mod idempotency;
mod keep;
mod key_spend;
mod lease;
mod meter;
mod open;
mod payments;
mod reconcile;
mod refusals;
mod request_ids;
mod settle;
mod ticket;
mod unknown_hint;
mod warning;
mod windows;

use std::{sync::Arc, time::Duration};

use moka::sync::Cache;

pub use ask::Ask;
pub(crate) use ask::Particulars;
use budget::Accounts;
pub(crate) use budget::{Charge, Footprint, Priority};
pub(crate) use claim_record::ClaimRecord;
pub use counters::{Balance, grant_credits};
pub(crate) use deadlines::Deadlines;
pub(crate) use fleet_freeze::{FLEET, freeze_to_import};
use fleet_freeze::{FleetFreeze, Sharing};
pub use grants::put_grant;
pub use idempotency::Idempotency;
pub(crate) use key_spend::KeySpend;
pub use lease::Lease;
pub use meter::{Meter, Stop};
pub(crate) use payments::PaymentFilter;
pub(crate) use reconcile::{DueHold, Inquiry};
pub use ticket::{Admission, Ending, Ticket};

use crate::{
    domain::Budgets,
    store::{Db, RateWindows, StoreSettings},
    telemetry::METRICS,
};

/// Past this many, a settlement is given up, and its hold becomes unknown at its deadline.
const MAX_PENDING: i64 = 100_000;

pub struct Ledger {
    pub db: Arc<Db>,
    /// Warnings that are known to be in the store already.
    known_stored: Cache<String, ()>,
    /// Limits anonymous requests while the store is unreachable.
    fallback: RateWindows,
    pub(crate) storage: Accounts,
    pub(crate) fleet_freeze: FleetFreeze,
    pub(crate) deadlines: Arc<Deadlines>,
}

impl Ledger {
    /// With the default budgets.
    pub fn new(db: Arc<Db>) -> Arc<Self> {
        Self::build(db, Budgets::default(), Footprint::Sqlite, Sharing::Alone)
    }

    pub(crate) fn of_store(db: Arc<Db>, budgets: Budgets, store: &StoreSettings) -> Arc<Self> {
        Self::build(db, budgets, Footprint::of(store), Sharing::of(store))
    }

    fn build(db: Arc<Db>, budgets: Budgets, footprint: Footprint, sharing: Sharing) -> Arc<Self> {
        let known_stored = Cache::builder().max_capacity(100_000).time_to_live(Duration::from_secs(120)).build();
        let storage = Accounts::new(Arc::clone(&db), budgets, footprint);
        let fleet_freeze = FleetFreeze::new(Arc::clone(&db), sharing);
        let deadlines = Deadlines::new(Arc::clone(&db));
        Arc::new(Self { db, known_stored, fallback: RateWindows::default(), storage, fleet_freeze, deadlines })
    }

    /// Repeats `attempt` in the background until it succeeds.
    fn persist<F: Future<Output = bool> + Send>(self: &Arc<Self>, attempt: impl Fn(Arc<Self>) -> F + Send + 'static) {
        if METRICS.pending_settlements.get() >= MAX_PENDING {
            return tracing::error!("too many settlements are waiting for the store; one is given up");
        }
        METRICS.pending_settlements.inc();
        let ledger = Arc::clone(self);
        tokio::spawn(async move {
            let mut pause = Duration::from_millis(25);
            while !attempt(Arc::clone(&ledger)).await {
                tokio::time::sleep(pause).await;
                pause = (pause * 2).min(Duration::from_secs(1));
            }
            METRICS.pending_settlements.dec();
        });
    }
}
