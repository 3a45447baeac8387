//! Reads and transactions, inside the writer's open batch. `redis/apply.lua` is the other implementation.

use std::{collections::HashMap, sync::Arc, time::Duration};

use rusqlite::{Connection, Result};

use super::{
    cache::{self, Cache, Counter},
    journal::Journal,
    memory::Memory,
    overlay::{Overlay, Record},
    table,
};
use crate::{
    domain::Timestamp,
    gate::Epoch,
    store::{Adjust, Applied, COUNTER_MAX, Key, Span, Table, Txn, Verdict},
};

/// A record with a longer life than this may be kept for up to twice [`SLACK_MILLIS`] more than was asked.
const LONG_LIFE: Duration = Duration::from_secs(3600);
const SLACK_MILLIS: i64 = 1000;

pub struct Records<'a> {
    pub connection: &'a Connection,
    pub journal: Journal,
    pub cache: Cache,
    pub memory: &'a Memory,
    pub now: Timestamp,
    /// Epochs written in this batch. They reach `memory` once it is committed.
    pub raised: HashMap<Arc<str>, Epoch>,
}

pub fn epochs(connection: &Connection, overlay: &Overlay) -> Result<HashMap<Arc<str>, Epoch>> {
    let mut epochs = HashMap::new();
    for (partition, body) in table::epochs(connection)? {
        epochs.insert(partition, number(&body)?);
    }
    for (partition, _, change) in overlay.changes().filter(|(_, key, _)| key.table == Table::Epoch) {
        epochs.insert(Arc::clone(partition), change.as_ref().map_or(Ok(0), |record| number(&record.body))?);
    }
    Ok(epochs)
}

fn number<T: std::str::FromStr<Err = std::num::ParseIntError>>(body: &str) -> Result<T> {
    body.parse()
        .map_err(|error| rusqlite::Error::FromSqlConversionFailure(0, rusqlite::types::Type::Text, Box::new(error)))
}

impl Records<'_> {
    pub fn get(&self, partition: &str, key: &Key) -> Result<Option<String>> {
        Ok(self.record(partition, key)?.map(|record| record.body))
    }

    fn record(&self, partition: &str, key: &Key) -> Result<Option<Record>> {
        let record = match self.journal.overlay().get(partition, key) {
            Some(change) => change.clone(),
            None => table::get(self.connection, partition, key.table, &key.id)?,
        };
        Ok(record.filter(|record| record.is_live(self.now)))
    }

    pub fn list(&self, partition: &str, table: Table, span: &Span) -> Result<Vec<(String, String)>> {
        let overlay = self.journal.overlay();
        let is_current = |id: &str| overlay.get(partition, &table.key(id)).is_none();
        let mut found = table::list(self.connection, partition, table, span, self.now, is_current)?;
        found.extend(overlay.list(partition, table, span, self.now));
        found.sort_by(|(one, _), (other, _)| if span.descending { other.cmp(one) } else { one.cmp(other) });
        found.truncate(span.limit);
        Ok(found)
    }

    /// `None` if one of its counters is damaged. That must not fail the other transactions of the batch.
    pub fn apply(&mut self, txn: Txn) -> Result<Option<Applied>> {
        if let Some(key) = &txn.once
            && let Some(body) = self.get(&txn.partition, key)?
        {
            return Ok(Some(Applied { verdict: Verdict::Repeated(body), rates: Vec::new() }));
        }
        let committed = || self.memory.epochs.read().get(&txn.partition).copied();
        let epoch = self.raised.get(&txn.partition).copied().or_else(committed).unwrap_or(0);
        let mut applied = self.memory.check(&txn, epoch);
        if matches!(applied.verdict, Verdict::Done(_)) {
            let (partition, mut cached) = (Arc::clone(&txn.partition), self.cache.take(&txn.partition));
            let mut counted = Vec::with_capacity(txn.counters.len());
            let Some(verdict) = self.guard(&txn, &mut cached, &mut counted)? else { return Ok(None) };
            applied.verdict = verdict;
            if matches!(applied.verdict, Verdict::Done(_)) && !txn.dry_run {
                self.write(txn, &mut cached, counted)?;
            }
            self.cache.put_back(partition, cached);
        }
        Ok(Some(applied))
    }

    /// Leaves in `counted` what each counter would become.
    fn guard(&self, txn: &Txn, cached: &mut cache::Partition, counted: &mut Vec<Counter>) -> Result<Option<Verdict>> {
        for (index, (key, expected)) in txn.expects.iter().enumerate() {
            let is_absent = key.table == Table::Hold && self.is_above_every_hold(&txn.partition, &key.id, cached)?;
            let found = if is_absent { None } else { self.get(&txn.partition, key)? };
            if found != *expected {
                return Ok(Some(Verdict::Conflict { index, found }));
            }
        }
        for (index, counter) in txn.counters.iter().enumerate() {
            let before = match cached.counter(&counter.id) {
                None => self.counter(&txn.partition, &counter.id)?,
                known => known,
            };
            let Some(before) = before else { return Ok(None) };
            let value = before.value_at(self.now);
            let next = value.saturating_add(counter.by);
            if !counter.bound.admits(next) {
                return Ok(Some(Verdict::OutOfBounds { index, value }));
            }
            let expires_at = counter.ttl.map(|ttl| self.expiry(ttl, before.expires_at));
            counted.push(Counter { value: next.clamp(0, COUNTER_MAX), expires_at });
        }
        Ok(Some(Verdict::Done(counted.iter().map(|counter| counter.value).collect())))
    }

    fn counter(&self, partition: &str, id: &str) -> Result<Option<Counter>> {
        Ok(match self.record(partition, &Table::Counter.key(id))? {
            Some(Record { body, expires_at }) => body.parse().ok().map(|value| Counter { value, expires_at }),
            None => Some(Counter::default()),
        })
    }

    fn is_above_every_hold(&self, partition: &str, id: &str, cached: &mut cache::Partition) -> Result<bool> {
        if cached.last_hold.is_none() {
            let in_table = table::last_id(self.connection, partition, Table::Hold)?;
            let in_overlay = self.journal.overlay().last_id(partition, Table::Hold);
            cached.last_hold = Some(in_table.max(in_overlay).unwrap_or_default());
        }
        Ok(cached.last_hold.as_deref().is_some_and(|last| last < id))
    }

    /// A long life is rounded up, which keeps the index of expiries cheap. A counter, for which each payment asks the
    /// same expiry give or take the time that it was queued, stays where it is. And the records of one second lie
    /// there in the order of their keys, in which a flush writes them.
    fn expiry(&self, ttl: Duration, before: Option<i64>) -> i64 {
        let asked = (self.now + ttl).millis();
        match before {
            _ if ttl <= LONG_LIFE => asked,
            Some(before) if (asked..=asked + 2 * SLACK_MILLIS).contains(&before) => before,
            _ => (asked + SLACK_MILLIS / 2) / SLACK_MILLIS * SLACK_MILLIS + SLACK_MILLIS,
        }
    }

    fn write(&mut self, txn: Txn, cached: &mut cache::Partition, counted: Vec<Counter>) -> Result<()> {
        for (Adjust { id, .. }, counter) in txn.counters.into_iter().zip(counted) {
            cached.set_counter(&id, counter);
            let record =
                Record { body: itoa::Buffer::new().format(counter.value).into(), expires_at: counter.expires_at };
            self.journal.write(&txn.partition, Table::Counter.key(id), Some(record))?;
        }
        let puts = txn.puts.into_iter().map(|put| (put.key, Some((put.body, put.ttl))));
        for (key, written) in puts.chain(txn.deletes.into_iter().map(|key| (key, None))) {
            let change = written.map(|(body, ttl)| Record { body, expires_at: ttl.map(|ttl| self.expiry(ttl, None)) });
            match key.table {
                Table::Epoch => {
                    let epoch = change.as_ref().map_or(Ok(0), |record| number(&record.body))?;
                    self.raised.insert(Arc::clone(&txn.partition), epoch);
                }
                Table::Counter => cached.forget_counter(&key.id),
                Table::Hold => cached.note_hold(&key.id),
                _ => {}
            }
            self.journal.write(&txn.partition, key, change)?;
        }
        Ok(())
    }
}
