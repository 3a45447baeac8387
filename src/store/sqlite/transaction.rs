//! Applies one transaction, inside the writer's open batch. `redis/apply.lua` is the other implementation.

use std::{sync::Arc, time::Duration};

use rusqlite::{Connection, Result};

use super::{
    cache::{self, Counter},
    journal::Journal,
    overlay::{Change, Record, is_live},
    table,
};
use crate::{
    domain::Timestamp,
    store::{Adjust, Applied, COUNTER_MAX, Key, Table, Txn, Verdict},
};

/// A record with a longer life than this may be kept for up to twice [`SLACK_MILLIS`] more than was asked.
const LONG_LIFE: Duration = Duration::from_secs(3600);
const SLACK_MILLIS: i64 = 1000;

/// One partition, as a transaction sees it.
pub struct Partition<'a> {
    pub name: &'a Arc<str>,
    pub connection: &'a Connection,
    pub journal: &'a mut Journal,
    pub cached: &'a mut cache::Partition,
    pub now: Timestamp,
}

impl Partition<'_> {
    /// `check` gives the verdict of the epoch and the rates. `None` if one of the counters is damaged, which must not
    /// fail the other transactions of the batch.
    pub fn apply(&mut self, txn: Txn, check: impl FnOnce(&Txn) -> Applied) -> Result<Option<Applied>> {
        if let Some(key) = &txn.once
            && let Some(body) = self.get(key)?
        {
            return Ok(Some(Applied { verdict: Verdict::Repeated(body), rates: Vec::new() }));
        }
        let mut applied = check(&txn);
        if matches!(applied.verdict, Verdict::Done(_)) {
            let mut counted = Vec::with_capacity(txn.counters.len());
            let Some(verdict) = self.guard(&txn, &mut counted)? else { return Ok(None) };
            applied.verdict = verdict;
            if matches!(applied.verdict, Verdict::Done(_)) && !txn.dry_run {
                self.write(txn, counted)?;
            }
        }
        Ok(Some(applied))
    }

    fn get(&mut self, key: &Key) -> Result<Option<String>> {
        if self.is_above_every_id(key)? {
            return Ok(None);
        }
        Ok(self.journal.read(self.connection, self.name, key, self.now)?.map(|record| record.body))
    }

    fn is_above_every_id(&mut self, key: &Key) -> Result<bool> {
        let Some(last) = self.cached.last_id(key.table) else { return Ok(false) };
        if last.is_none() {
            let in_table = table::last_id(self.connection, self.name, key.table)?;
            *last = Some(in_table.max(self.journal.overlay().last_id(self.name, key.table)).unwrap_or_default());
        }
        Ok(last.as_ref().is_some_and(|last| *last < key.id))
    }

    /// Leaves in `counted` what each counter would become.
    fn guard(&mut self, txn: &Txn, counted: &mut Vec<Counter>) -> Result<Option<Verdict>> {
        for (index, (key, expected)) in txn.expects.iter().enumerate() {
            let found = self.get(key)?;
            if found != *expected {
                return Ok(Some(Verdict::Conflict { index, found }));
            }
        }
        for (index, counter) in txn.counters.iter().enumerate() {
            let Some(before) = self.counter(&counter.id)? else { return Ok(None) };
            let value = if is_live(before.expires_at, self.now) { before.value } else { 0 };
            let next = value.saturating_add(counter.by);
            if !counter.bound.admits(next) {
                return Ok(Some(Verdict::OutOfBounds { index, value }));
            }
            let expires_at = counter.ttl.map(|ttl| self.expiry(ttl, before.expires_at));
            counted.push(Counter { value: next.clamp(0, COUNTER_MAX), expires_at });
        }
        Ok(Some(Verdict::Done(counted.iter().map(|counter| counter.value).collect())))
    }

    fn counter(&self, id: &str) -> Result<Option<Counter>> {
        if let Some(known) = self.cached.counter(id) {
            return Ok(Some(known));
        }
        Ok(match self.journal.read(self.connection, self.name, &Table::Counter.key(id), self.now)? {
            Some(Record { body, expires_at }) => body.parse().ok().map(|value| Counter { value, expires_at }),
            None => Some(Counter::default()),
        })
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

    fn write(&mut self, txn: Txn, counted: Vec<Counter>) -> Result<()> {
        for (Adjust { id, .. }, counter) in txn.counters.into_iter().zip(counted) {
            self.cached.set_counter(&id, counter);
            let record =
                Record { body: itoa::Buffer::new().format(counter.value).into(), expires_at: counter.expires_at };
            self.journal.write(self.name, Table::Counter.key(id), Some(record), false)?;
        }
        for put in txn.puts {
            let record = Record { body: put.body, expires_at: put.ttl.map(|ttl| self.expiry(ttl, None)) };
            self.change(put.key, Some(record))?;
        }
        txn.deletes.into_iter().try_for_each(|key| self.change(key, None))
    }

    fn change(&mut self, key: Key, change: Change) -> Result<()> {
        if key.table == Table::Counter {
            self.cached.forget_counter(&key.id);
        }
        let mut is_new = false;
        if let Some(Some(last)) = self.cached.last_id(key.table)
            && *last < key.id
        {
            last.clone_from(&key.id);
            is_new = true;
        }
        self.journal.write(self.name, key, change, is_new)
    }
}
