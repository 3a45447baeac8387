//! What a payment would otherwise read from the table: its counters, and that its hold has not been settled.
//!
//! No other process may write the file, and every write comes past here, so what the cache has is exact.

use std::{collections::HashMap, sync::Arc};

use ahash::RandomState;

use crate::domain::Timestamp;

/// Past this many, a quarter are forgotten. Each takes about 120 bytes.
const MAX_COUNTERS: usize = 300_000;

#[derive(Clone, Copy, Default)]
pub struct Counter {
    pub value: i64,
    pub expires_at: Option<i64>,
}

impl Counter {
    pub fn value_at(self, now: Timestamp) -> i64 {
        if self.expires_at.is_none_or(|expiry| expiry > now.millis()) { self.value } else { 0 }
    }
}

#[derive(Default)]
pub struct Partition {
    counters: HashMap<Box<str>, Counter, RandomState>,
    /// No settled hold has a higher id. Ids rise with time, so that of a new hold nearly always is.
    pub last_hold: Option<String>,
}

impl Partition {
    pub fn counter(&self, id: &str) -> Option<Counter> {
        self.counters.get(id).copied()
    }

    pub fn set_counter(&mut self, id: &str, counter: Counter) {
        match self.counters.get_mut(id) {
            Some(known) => *known = counter,
            None => drop(self.counters.insert(id.into(), counter)),
        }
    }

    pub fn forget_counter(&mut self, id: &str) {
        self.counters.remove(id);
    }

    pub fn note_hold(&mut self, id: &str) {
        if let Some(last) = self.last_hold.as_mut().filter(|last| last.as_str() < id) {
            id.clone_into(last);
        }
    }

    fn size(&self) -> usize {
        self.counters.len() + usize::from(self.last_hold.is_some())
    }
}

#[derive(Default)]
pub struct Cache {
    partitions: HashMap<Arc<str>, Partition, RandomState>,
    size: usize,
}

impl Cache {
    /// Takes a partition out, for one transaction.
    pub fn take(&mut self, name: &str) -> Partition {
        let partition = self.partitions.remove(name).unwrap_or_default();
        self.size -= partition.size();
        partition
    }

    /// When the cache is full, partitions go in the hash table's order, which is as good as random.
    pub fn put_back(&mut self, name: Arc<str>, partition: Partition) {
        if partition.size() == 0 {
            return;
        }
        self.size += partition.size();
        self.partitions.insert(name, partition);
        if self.size > MAX_COUNTERS {
            self.partitions.retain(|_, partition| {
                let stays = self.size <= MAX_COUNTERS / 4 * 3;
                self.size -= if stays { 0 } else { partition.size() };
                stays
            });
        }
    }
}
