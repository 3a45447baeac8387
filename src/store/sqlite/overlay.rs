//! The changes that the table of records does not have yet. Every read looks here first.

use std::{
    collections::{BTreeMap, HashMap, btree_map::Entry},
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

pub fn is_live(expires_at: Option<i64>, now: Timestamp) -> bool {
    expires_at.is_none_or(|expiry| expiry > now.millis())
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
    ordered: BTreeMap<Key, Ordered>,
}

struct Ordered {
    change: Change,
    /// The table has no row for the record. If it is deleted before a flush, the table need never hear of it.
    is_new: bool,
}

impl Changes {
    fn is_empty(&self) -> bool {
        self.counters.is_empty() && self.ordered.is_empty()
    }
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
        if key.table == Table::Counter { changes.counters.get(key) } else { Some(&changes.ordered.get(key)?.change) }
    }

    /// The highest id that has been changed.
    pub fn last_id(&self, partition: &str, table: Table) -> Option<String> {
        let ordered = &self.partitions.get(partition)?.ordered;
        ordered.range(table.key("")..table.key(char::MAX)).next_back().map(|(key, _)| key.id.clone())
    }

    /// `is_new` if the table is known to have no row for the record.
    pub fn set(&mut self, partition: &Arc<str>, key: Key, change: Change, is_new: bool) {
        let (id_length, added) = (key.id.len(), size(partition, &key.id, &change));
        let changes = self.partitions.entry(Arc::clone(partition)).or_default();
        self.bytes += added;
        let replaced = if key.table == Table::Counter {
            changes.counters.insert(key, change)
        } else {
            match changes.ordered.entry(key) {
                Entry::Occupied(entry) if entry.get().is_new && change.is_none() => {
                    self.bytes -= added;
                    Some(entry.remove().change)
                }
                Entry::Occupied(mut entry) => Some(std::mem::replace(&mut entry.get_mut().change, change)),
                Entry::Vacant(entry) => {
                    entry.insert(Ordered { change, is_new });
                    None
                }
            }
        };
        if let Some(replaced) = replaced {
            self.bytes -= size(partition, "", &replaced) + id_length;
        }
        if changes.is_empty() {
            self.partitions.remove(partition);
        }
    }

    /// Removes some of the partition's changes, in the order of their keys: counters, or else one other record.
    pub fn take_some(&mut self, partition: &str) -> Vec<(Key, Change)> {
        let Some(changes) = self.partitions.get_mut(partition) else { return Vec::new() };
        let mut taken: Vec<_> = changes.counters.extract_if(|_, _| true).take(COUNTERS_AT_ONCE).collect();
        taken.sort_unstable_by(|(one, _), (other, _)| one.cmp(other));
        if taken.is_empty() {
            taken.extend(changes.ordered.pop_first().map(|(key, ordered)| (key, ordered.change)));
        }
        if changes.is_empty() {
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
        let live = range.filter_map(|(key, Ordered { change, .. })| {
            change
                .as_ref()
                .filter(|record| is_live(record.expires_at, now))
                .map(|record| (key.id.clone(), record.body.clone()))
        });
        if span.descending { live.rev().take(span.limit).collect() } else { live.take(span.limit).collect() }
    }

    pub fn changes(&self) -> impl Iterator<Item = (&Arc<str>, &Key, &Change)> {
        self.partitions.iter().flat_map(|(partition, changes)| {
            let ordered = changes.ordered.iter().map(|(key, ordered)| (key, &ordered.change));
            changes.counters.iter().chain(ordered).map(move |(key, change)| (partition, key, change))
        })
    }
}
