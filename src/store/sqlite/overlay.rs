//! The changes that the table of records does not have yet. Every read looks here first.

use std::{
    collections::{BTreeMap, HashMap},
    ops::Bound::Excluded,
    sync::Arc,
};

use ahash::RandomState;

use crate::{
    domain::Timestamp,
    store::{Key, Span, Table},
};

/// About what a change takes beside its texts.
const CHANGE_OVERHEAD: usize = 48;
/// More than most tenants have, and few enough for one commit.
const COUNTERS_AT_ONCE: usize = 256;

#[derive(Clone)]
pub struct Record {
    pub body: String,
    pub expires_at: Option<i64>,
}

impl Record {
    pub fn is_live(&self, now: Timestamp) -> bool {
        self.expires_at.is_none_or(|expiry| expiry > now.millis())
    }
}

/// What a record has become. `None` is a deletion.
pub type Change = Option<Record>;

pub fn size(partition: &str, id: &str, change: &Change) -> usize {
    CHANGE_OVERHEAD + partition.len() + id.len() + change.as_ref().map_or(0, |record| record.body.len())
}

/// The changes of one partition.
#[derive(Default)]
struct Changes {
    /// They change most often and are never listed, so they are put in order only for a flush.
    counters: HashMap<Key, Change, RandomState>,
    ordered: BTreeMap<Key, Change>,
}

#[derive(Default)]
pub struct Overlay {
    /// None of them is empty.
    partitions: HashMap<Arc<str>, Changes, RandomState>,
    bytes: usize,
}

impl Overlay {
    /// The sum of the [`size`] of its changes.
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn partitions(&self) -> impl ExactSizeIterator<Item = &Arc<str>> {
        self.partitions.keys()
    }

    pub fn get(&self, partition: &str, key: &Key) -> Option<&Change> {
        let changes = self.partitions.get(partition)?;
        if key.table == Table::Counter { changes.counters.get(key) } else { changes.ordered.get(key) }
    }

    /// The highest id that has been changed.
    pub fn last_id(&self, partition: &str, table: Table) -> Option<String> {
        let keys = self.partitions.get(partition)?.ordered.range(table.key("")..).map(|(key, _)| key);
        keys.take_while(|key| key.table == table).last().map(|key| key.id.clone())
    }

    pub fn set(&mut self, partition: &Arc<str>, key: Key, change: Change) {
        self.bytes += size(partition, &key.id, &change);
        let id_length = key.id.len();
        let changes = self.partitions.entry(Arc::clone(partition)).or_default();
        let replaced = match key.table {
            Table::Counter => changes.counters.insert(key, change),
            _ => changes.ordered.insert(key, change),
        };
        if let Some(replaced) = replaced {
            self.bytes -= size(partition, "", &replaced) + id_length;
        }
    }

    /// Removes some of the partition's changes, in the order of their keys: counters, or else one other record.
    pub fn take_some(&mut self, partition: &str) -> Vec<(Key, Change)> {
        let Some(changes) = self.partitions.get_mut(partition) else { return Vec::new() };
        let mut taken: Vec<_> = changes.counters.extract_if(|_, _| true).take(COUNTERS_AT_ONCE).collect();
        taken.sort_unstable_by(|(one, _), (other, _)| one.cmp(other));
        if taken.is_empty() {
            taken.extend(changes.ordered.pop_first());
        }
        if changes.counters.is_empty() && changes.ordered.is_empty() {
            self.partitions.remove(partition);
        }
        self.bytes -= taken.iter().map(|(key, change)| size(partition, &key.id, change)).sum::<usize>();
        taken
    }

    /// The ids and bodies of the first live records in the span.
    pub fn list(&self, partition: &str, table: Table, span: &Span, now: Timestamp) -> Vec<(String, String)> {
        let Some(changes) = self.partitions.get(partition).filter(|_| span.above < span.below) else {
            return Vec::new();
        };
        let range = changes.ordered.range((Excluded(table.key(&span.above)), Excluded(table.key(&span.below))));
        let live = range.filter_map(|(key, change)| {
            change.as_ref().filter(|record| record.is_live(now)).map(|record| (key.id.clone(), record.body.clone()))
        });
        if span.descending { live.rev().take(span.limit).collect() } else { live.take(span.limit).collect() }
    }

    pub fn changes(&self) -> impl Iterator<Item = (&Arc<str>, &Key, &Change)> {
        self.partitions.iter().flat_map(|(partition, changes)| {
            changes.counters.iter().chain(&changes.ordered).map(move |(key, change)| (partition, key, change))
        })
    }
}
