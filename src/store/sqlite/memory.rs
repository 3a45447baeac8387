//! What is kept outside the file, so that a request that writes nothing never waits for the disk.

use std::{collections::HashMap, sync::Arc};

use parking_lot::RwLock;

use crate::{
    gate::Epoch,
    store::{Applied, RateWindows, Txn, Verdict},
};

pub struct Memory {
    /// A copy of the committed epochs. It is exact, since no other process may write the file.
    pub epochs: RwLock<HashMap<Arc<str>, Epoch, ahash::RandomState>>,
    rates: RateWindows,
}

impl Memory {
    pub fn new(epochs: HashMap<Arc<str>, Epoch>) -> Self {
        Self { epochs: RwLock::new(epochs.into_iter().collect()), rates: RateWindows::default() }
    }

    /// The epoch and rate guards, given the tenant's present epoch.
    pub fn check(&self, txn: &Txn, epoch: Epoch) -> Applied {
        if txn.epoch.is_some_and(|expected| expected != epoch) {
            return Applied { verdict: Verdict::Stale, rates: Vec::new() };
        }
        let (has_room, rates) = self.rates.admit(&txn.partition, &txn.rates);
        Applied { verdict: if has_room { Verdict::Done(Vec::new()) } else { Verdict::RateLimited }, rates }
    }
}
