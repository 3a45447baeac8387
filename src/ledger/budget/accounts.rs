//! The tenants' storage accounts, as the rest of the gateway uses them.

use std::sync::Arc;

use super::{
    charge::Charge,
    counters::slot_end,
    footprint::Footprint,
    limits::{Budget, Priority},
    prepaid::{Prepayments, Reservation},
    recount::{Reading, Recounts},
    usage::Usage,
};
use crate::{
    domain::{Budgets, Environment, Hold, Refusal, Tenant, Timestamp},
    store::{Db, Failure, StoreError, Stored, Txn, Verdict},
};

pub(crate) struct Accounts {
    budgets: Budgets,
    usage: Usage,
    recounts: Recounts,
    prepayments: Prepayments,
}

impl Accounts {
    pub(in crate::ledger) fn new(db: Arc<Db>, budgets: Budgets, footprint: Footprint) -> Self {
        let usage = Usage { db, footprint };
        Self { budgets, recounts: Recounts::new(usage.clone()), usage, prepayments: Prepayments::default() }
    }

    pub fn budget(&self, tenant: &Tenant, environment: Environment) -> Budget {
        self.budgets.of(tenant, environment)
    }

    /// The bytes in one of a tenant's accounts, measured now.
    pub async fn used(&self, tenant: &Tenant, account: Environment, now: Timestamp) -> Result<i64, StoreError> {
        self.usage.bytes(&tenant.id, tenant.is_approved(), account, now).await
    }

    /// An empty charge, for a transaction of this tenant's.
    pub fn charge(&self, tenant: &Arc<str>, now: Timestamp) -> Charge {
        Charge::new(self.usage.footprint, Arc::clone(tenant), now)
    }

    pub(in crate::ledger) fn open_hold_bytes(&self, tenant: &str, hold: &Stored<Hold>) -> usize {
        self.usage.footprint.open_hold(tenant, hold, &self.usage.db.audience)
    }

    /// Sets prepaid bytes aside for a payment's open hold, if there are enough.
    pub(in crate::ledger) fn reserve(
        &self,
        tenant: &Arc<str>,
        budget: Budget,
        bytes: i64,
        now: Timestamp,
    ) -> Reservation {
        self.prepayments.reserve(tenant, budget, slot_end(now, self.usage.db.retention.holds), bytes)
    }

    /// Commits one of a tenant's changes, and charges it. With no priority it is never refused.
    pub async fn commit(
        &self,
        mut txn: Txn,
        mut charge: Charge,
        budget: Budget,
        priority: Option<Priority>,
    ) -> Result<(), Failure> {
        let (tenant, reading) = (Arc::clone(&txn.partition), Reading::pending(budget));
        let first_charged = txn.counters.len();
        charge.add_writes(&txn);
        charge.apply_to(&mut txn, budget.account(), priority.map(|priority| budget.limit(priority)));
        match (self.usage.db.apply(Txn { durable: true, ..txn }).await?.verdict, priority) {
            (Verdict::Done(_) | Verdict::Repeated(_), _) => return Ok(()),
            (Verdict::OutOfBounds { index, value }, Some(priority)) if index >= first_charged => {
                self.make_room(&tenant, Reading { total: value, ..reading }, priority, charge.bytes()).await?;
            }
            _ => {}
        }
        Err(Failure::Raced)
    }

    /// The total left no room for `bytes`. Refuses, unless a recount finds room for another try.
    pub(in crate::ledger) async fn make_room(
        &self,
        tenant: &Arc<str>,
        reading: Reading,
        priority: Priority,
        bytes: i64,
    ) -> Result<(), Refusal> {
        if self.refresh(tenant, reading).await?.has_room(priority, bytes) {
            Ok(())
        } else {
            Err(reading.budget.refuse(priority))
        }
    }

    /// Recounts well before the total would stand in a payment's way, so that none has to wait for it.
    pub(in crate::ledger) fn recount_early(&self, tenant: &Arc<str>, reading: Reading) {
        if !reading.has_room(Priority::Token, 0) {
            self.recounts.start(tenant, reading);
        }
    }

    /// The reading, after a recount if one is due.
    pub(in crate::ledger) async fn refresh(&self, tenant: &Arc<str>, reading: Reading) -> Result<Reading, Refusal> {
        self.recounts.refresh(tenant, reading).await
    }
}
