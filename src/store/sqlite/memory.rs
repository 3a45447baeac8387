//! What is kept outside the file, so that a request that writes nothing never waits for the disk.

use std::{collections::HashMap, sync::Arc};

use parking_lot::RwLock;

use crate::{
    gate::Epoch,
    store::{Applied, RateWindows, Txn, Verdict},
};

pub type Epochs = HashMap<Arc<str>, Epoch, ahash::RandomState>;

pub struct Memory {
    /// A copy of the committed epochs. It is exact, since no other process may write the file.
    pub epochs: RwLock<Epochs>,
    rates: RateWindows,
}

impl Memory {
    pub fn new(epochs: Epochs) -> Self {
        Self { epochs: RwLock::new(epochs), rates: RateWindows::default() }
    }

    pub fn epoch(&self, partition: &str) -> Epoch {
        self.epochs.read().get(partition).copied().unwrap_or(0)
    }

    /// The epoch and rate guards. `epoch` gives the tenant's present one.
    pub fn check(&self, txn: &Txn, epoch: impl FnOnce() -> Epoch) -> Applied {
        if txn.epoch.is_some_and(|expected| expected != epoch()) {
            return Applied { verdict: Verdict::Stale, rates: Vec::new() };
        }
        let (has_room, rates) = self.rates.admit(&txn.partition, &txn.rates);
        Applied { verdict: if has_room { Verdict::Done(Vec::new()) } else { Verdict::RateLimited }, rates }
    }
}
