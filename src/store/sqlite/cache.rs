//! What a payment would otherwise read from the table: its counters, and that its hold is a new one.
//!
//! No other process may write the file, and every write comes past here, so what the cache has is exact.

use std::{collections::HashMap, sync::Arc};

use ahash::RandomState;

use crate::store::Table;

/// Past this many, a quarter are forgotten. Each takes about 120 bytes.
const MAX_COUNTERS: usize = 300_000;

#[derive(Clone, Copy, Default)]
pub struct Counter {
    pub value: i64,
    pub expires_at: Option<i64>,
}

#[derive(Default)]
pub struct Partition {
    counters: HashMap<Box<str>, Counter, RandomState>,
    last_open_hold: Option<String>,
    last_hold: Option<String>,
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

    /// The place for an id that no record of the table is above. Only holds have one: their ids rise with time, so
    /// that of a new hold nearly always is above it.
    pub fn last_id(&mut self, table: Table) -> Option<&mut Option<String>> {
        match table {
            Table::OpenHold => Some(&mut self.last_open_hold),
            Table::Hold => Some(&mut self.last_hold),
            _ => None,
        }
    }

    fn size(&self) -> usize {
        self.counters.len() + usize::from(self.last_open_hold.is_some()) + usize::from(self.last_hold.is_some())
    }
}

#[derive(Default)]
pub struct Cache {
    partitions: HashMap<Arc<str>, Partition, RandomState>,
    size: usize,
}

impl Cache {
    /// When the cache is full afterwards, partitions go in the hash table's order, which is as good as random.
    pub fn with<T>(&mut self, name: &Arc<str>, work: impl FnOnce(&mut Partition) -> T) -> T {
        let partition = self.partitions.entry(Arc::clone(name)).or_default();
        self.size -= partition.size();
        let result = work(partition);
        match partition.size() {
            0 => drop(self.partitions.remove(name)),
            size => self.size += size,
        }
        if self.size > MAX_COUNTERS {
            self.partitions.retain(|_, partition| {
                let stays = self.size <= MAX_COUNTERS / 4 * 3;
                self.size -= if stays { 0 } else { partition.size() };
                stays
            });
        }
        result
    }
}
