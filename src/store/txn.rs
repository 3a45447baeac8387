//! The one transaction that a store offers: guards, then writes, all or nothing.

use std::{sync::Arc, time::Duration};

use serde::Serialize;

use super::{
    Key,
    stored::{Stored, encode},
};
use crate::{
    domain::{RateCheck, Timestamp},
    gate::Epoch,
};

/// Counters stop here, below 2^53, so that Redis's Lua adds them exactly.
pub const COUNTER_MAX: i64 = 8_000_000_000_000_000;

/// Its parts are taken in the order of its fields, and the first guard to fail gives the verdict.
#[derive(Clone, Debug)]
pub struct Txn {
    pub partition: Arc<str>,
    /// A record that the transaction writes. If it is there, this is a repeat after a lost reply.
    pub once: Option<Key>,
    pub epoch: Option<Epoch>,
    /// All are counted if all have room, even when a later guard fails.
    pub rates: Vec<RateCheck>,
    /// Records that must have exactly this body, or be absent.
    pub expects: Vec<(Key, Option<String>)>,
    /// At most one for each counter.
    pub counters: Vec<Adjust>,
    pub puts: Vec<Put>,
    pub deletes: Vec<Key>,
    /// Give the verdict and count the rates, but write nothing else.
    pub dry_run: bool,
    /// Wait for `min_replicas` to have it.
    pub durable: bool,
}

#[derive(Clone, Debug)]
pub struct Adjust {
    pub id: String,
    pub by: i64,
    pub bound: Bound,
    pub ttl: Option<Duration>,
}

impl Adjust {
    /// The ledger's counters of spend and of storage. The name of each fixes when it expires, so a store may keep the
    /// expiry that it has, and one that is at zero is as good as absent.
    pub(super) fn has_fixed_expiry(&self) -> bool {
        self.id.starts_with("spend:") || self.id.starts_with("stored:")
    }
}

/// What a counter's new value must satisfy. Whatever the bound, it is then kept from 0 to [`COUNTER_MAX`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Bound {
    None,
    NotNegative,
    AtMost(i64),
}

impl Bound {
    pub fn admits(self, value: i64) -> bool {
        match self {
            Self::None => true,
            Self::NotNegative => value >= 0,
            Self::AtMost(most) => value <= most,
        }
    }
}

#[derive(Clone, Debug)]
pub struct Put {
    pub key: Key,
    pub body: String,
    /// Retention, by the store's own clock. What a caller may rely on expires by a time in the body.
    pub ttl: Option<Duration>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// With each counter's new value.
    Done(Vec<i64>),
    /// With the body of the `once` record.
    Repeated(String),
    Stale,
    RateLimited,
    /// The position of the expectation that failed, and what is there instead.
    Conflict {
        index: usize,
        found: Option<String>,
    },
    /// The position of the counter that would leave its bound, and its value, unchanged.
    OutOfBounds {
        index: usize,
        value: i64,
    },
}

/// One rate limit after a transaction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RateUse {
    pub used: u32,
    /// Until there is more room than now.
    pub reset: Duration,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Applied {
    pub verdict: Verdict,
    /// One for each rate, unless the verdict came before them.
    pub rates: Vec<RateUse>,
}

impl Txn {
    pub fn new(partition: impl Into<Arc<str>>) -> Self {
        Self {
            partition: partition.into(),
            once: None,
            epoch: None,
            rates: Vec::new(),
            expects: Vec::new(),
            counters: Vec::new(),
            puts: Vec::new(),
            deletes: Vec::new(),
            dry_run: false,
            durable: false,
        }
    }

    pub fn expect_absent(&mut self, key: Key) {
        self.expects.push((key, None));
    }

    /// Expects a record to be as it was read: the same, or still absent.
    pub fn expect<T>(&mut self, key: Key, read: Option<&Stored<T>>) {
        self.expects.push((key, read.map(|stored| stored.raw.clone())));
    }

    pub fn put(&mut self, key: Key, value: &impl Serialize, ttl: Option<Duration>) {
        self.put_raw(key, encode(value), ttl);
    }

    pub fn put_raw(&mut self, key: Key, body: String, ttl: Option<Duration>) {
        self.puts.push(Put { key, body, ttl });
    }

    /// Makes every gateway reload the tenant. Starting from the clock keeps an epoch that a failover lost from
    /// being used again for a different state.
    pub fn raise_epoch(&mut self, from: Epoch, now: Timestamp) {
        self.epoch = Some(from);
        self.put(Key::EPOCH, &(from + 1).max(now.millis().unsigned_abs()), None);
    }

    /// Whether it needs no more than the epoch and the rates.
    pub fn is_check(&self) -> bool {
        self.once.is_none()
            && self.expects.is_empty()
            && self.counters.is_empty()
            && self.puts.is_empty()
            && self.deletes.is_empty()
            && !self.durable
    }
}
