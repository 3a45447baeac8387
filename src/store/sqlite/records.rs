//! Reads and transactions, inside the writer's open batch.

use std::{collections::HashMap, sync::Arc};

use rusqlite::{Connection, Result};

use super::{
    cache::Cache,
    journal::Journal,
    memory::{Epochs, Memory},
    overlay::{Change, Overlay},
    table,
    transaction::Partition,
};
use crate::{
    domain::Timestamp,
    gate::Epoch,
    store::{Applied, Key, Span, Table, Txn},
};

pub struct Records<'a> {
    pub connection: &'a Connection,
    pub journal: Journal,
    pub cache: Cache,
    pub memory: &'a Memory,
    pub now: Timestamp,
    /// Epochs written in this batch. They reach `memory` once it is committed.
    pub raised: HashMap<Arc<str>, Epoch>,
}

pub fn epochs(connection: &Connection, overlay: &Overlay) -> Result<Epochs> {
    let mut epochs = Epochs::default();
    for (partition, body) in table::epochs(connection)? {
        epochs.insert(partition, number(&body)?);
    }
    for (partition, _, change) in overlay.changes().filter(|(_, key, _)| key.table == Table::Epoch) {
        epochs.insert(Arc::clone(partition), epoch_in(change)?);
    }
    Ok(epochs)
}

fn epoch_in(change: &Change) -> Result<Epoch> {
    change.as_ref().map_or(Ok(0), |record| number(&record.body))
}

fn number(body: &str) -> Result<Epoch> {
    body.parse()
        .map_err(|error| rusqlite::Error::FromSqlConversionFailure(0, rusqlite::types::Type::Text, Box::new(error)))
}

impl Records<'_> {
    pub fn get(&self, partition: &str, key: &Key) -> Result<Option<String>> {
        Ok(self.journal.read(self.connection, partition, key, self.now)?.map(|record| record.body))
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

    /// `None` if one of its counters is damaged.
    pub fn apply(&mut self, txn: Txn) -> Result<Option<Applied>> {
        let Self { connection, journal, cache, memory, now, raised } = self;
        let name = &Arc::clone(&txn.partition);
        let mut written = txn.puts.iter().map(|put| &put.key).chain(&txn.deletes);
        let writes_epoch = written.any(|key| key.table == Table::Epoch).then_some(Key::EPOCH);
        let check = |txn: &Txn| memory.check(txn, || raised.get(name).copied().unwrap_or_else(|| memory.epoch(name)));
        let applied = cache.with(name, |cached| {
            Partition { name, connection, journal: &mut *journal, cached, now: *now }.apply(txn, check)
        })?;
        if let Some(change) = writes_epoch.and_then(|key| journal.overlay().get(name, &key)) {
            raised.insert(Arc::clone(name), epoch_in(change)?);
        }
        Ok(applied)
    }
}
