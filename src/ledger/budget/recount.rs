//! Brings an account's total down to what is really stored, when the total stands in the way of a write.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use moka::sync::Cache;
use tokio::{sync::Mutex, task::JoinHandle};

use super::{
    counters,
    limits::{Budget, Priority},
    usage::Usage,
};
use crate::{
    domain::{Environment, Refusal},
    store::{Adjust, Bound, StoreError, Table, Txn, Verdict, counter_value},
    system,
};

/// A gateway recounts an account that stays full this often at most, and spends at most a twentieth of the time on it.
const MIN_PAUSE: Duration = Duration::from_secs(5);
const PAUSE_FACTOR: u32 = 20;
/// How long a request waits for a recount, which then goes on without it.
const MAX_WAIT: Duration = Duration::from_secs(2);

/// An account's total, as the store gave it in answer to a call that began at `asked_at`.
#[derive(Clone, Copy, Debug)]
pub(in crate::ledger) struct Reading {
    pub budget: Budget,
    pub total: i64,
    pub asked_at: Instant,
}

impl Reading {
    /// For a call that is about to begin.
    pub fn pending(budget: Budget) -> Self {
        Self { budget, total: 0, asked_at: Instant::now() }
    }

    pub fn has_room(&self, priority: Priority, bytes: i64) -> bool {
        self.total.saturating_add(bytes) <= self.budget.limit(priority)
    }
}

#[derive(Clone)]
struct LastRecount {
    total: Result<i64, StoreError>,
    ended_at: Instant,
    next_at: Instant,
}

/// Locked during a recount, so that all who need one share it.
type SharedRecount = Arc<Mutex<Option<LastRecount>>>;

#[derive(Clone)]
pub(super) struct Recounts {
    usage: Usage,
    /// By tenant and account.
    last: Cache<(Arc<str>, Environment), SharedRecount>,
}

impl Recounts {
    pub fn new(usage: Usage) -> Self {
        Self { usage, last: Cache::builder().max_capacity(100_000).time_to_idle(Duration::from_secs(600)).build() }
    }

    /// The reading after a recount, or as it is if one was made a moment before it.
    pub async fn refresh(&self, tenant: &Arc<str>, reading: Reading) -> Result<Reading, Refusal> {
        match tokio::time::timeout(MAX_WAIT, self.start(tenant, reading)).await {
            Ok(Ok(total)) => Ok(Reading { total: total?, ..reading }),
            _ => Err(Refusal::Unavailable("This organization's use of storage is being counted; try again".to_owned())),
        }
    }

    /// Recounts in the background, if one is due.
    pub fn start(&self, tenant: &Arc<str>, reading: Reading) -> JoinHandle<Result<i64, StoreError>> {
        tokio::spawn(self.clone().recount_if_due(Arc::clone(tenant), reading))
    }

    async fn recount_if_due(self, tenant: Arc<str>, reading: Reading) -> Result<i64, StoreError> {
        let last = self.last.get_with((Arc::clone(&tenant), reading.budget.account()), Arc::default);
        let mut last = last.lock().await;
        if let Some(last) = &*last {
            if reading.asked_at <= last.ended_at {
                return last.total.clone();
            }
            // A total that has grown much may be mostly surplus.
            if let Ok(total) = last.total
                && reading.total - total <= reading.budget.bytes / 16
                && Instant::now() < last.next_at
            {
                return Ok(reading.total);
            }
        }
        let began_at = Instant::now();
        let total = self.recount(&tenant, reading.budget).await;
        let ended_at = Instant::now();
        let next_at = ended_at + MIN_PAUSE.max((ended_at - began_at) * PAUSE_FACTOR);
        *last = Some(LastRecount { total: total.clone(), ended_at, next_at });
        total
    }

    /// Corrects the total by a difference, so that what other transactions add meanwhile stays in it.
    async fn recount(&self, tenant: &str, budget: Budget) -> Result<i64, StoreError> {
        let account = budget.account();
        let (total, recounts) = (counters::total_id(account), counters::recounts_id(account));
        let [before, recounts_before] =
            self.usage.db.read(tenant, [Table::Counter.key(&total), Table::Counter.key(&recounts)]).await?;
        let stored = self.usage.bytes(tenant, budget.is_for_approved(), account, system::now()).await?;
        let [after] = self.usage.db.read(tenant, [Table::Counter.key(&total)]).await?;
        // Settlements lower the total, and what they took off meanwhile must not be taken off again.
        let surplus = counter_value(before)?.min(counter_value(after)?) - stored;
        if surplus == 0 {
            return Ok(stored);
        }

        let mut txn = Txn::new(tenant);
        txn.expects.push((Table::Counter.key(&recounts), recounts_before));
        txn.counters.push(Adjust { id: recounts, by: 1, bound: Bound::None, ttl: None });
        txn.counters.push(Adjust { id: total, by: -surplus, bound: Bound::None, ttl: None });
        Ok(match self.usage.db.apply(txn).await?.verdict {
            Verdict::Done(counters) => counters.last().copied().unwrap_or(stored),
            // Another gateway has just done the same.
            _ => stored,
        })
    }
}
