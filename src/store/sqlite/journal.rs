//! Makes a busy store's commits cheap. Payments of many tenants change pages all over the table of records, so a
//! commit writes its changes as one row of the `journal` table instead, and keeps them in an [`Overlay`]. A flush later
//! moves them into the table in the order of their keys, a slice at a time. By then a counter has one value to
//! write, and a settled hold was never open.
//!
//! The store's content is always the table with the journal's rows applied in order. A row holds whole values, so it
//! does no harm to apply one that has been flushed already.

use std::{collections::VecDeque, sync::Arc};

use rusqlite::{Connection, Error, Result, params, types::Type};

use super::{
    format::Format,
    overlay::{self, Change, Overlay, Record},
    table,
};
use crate::{
    domain::{Keyword, Timestamp},
    store::{FORMAT_WITH_CONTROLS, Key, Table},
};

const SCHEMA: &str = "CREATE TABLE IF NOT EXISTS journal (number INTEGER PRIMARY KEY, changes BLOB NOT NULL)";

/// Changes of up to this many bytes go straight to the table, so a store with little traffic has no journal.
const DIRECT_BYTES: usize = 4 << 10;
/// A flush begins when the overlay has reached a size that grows with the tenants in it. It writes some pages for each
/// tenant however little has changed, so it waits until they have made a few payments each.
const LIMIT_BASE: usize = 64 << 10;
const LIMIT_PER_PARTITION: usize = 4 << 10;
const LIMIT_AT_MOST: usize = 32 << 20;
/// It also begins when the journal, which has every value that a record has had, is this many times that size.
const JOURNAL_FACTOR: usize = 3;
/// During a flush, commits move this many bytes for each that they add, so the flush overtakes the writes.
const FLUSH_PACE: usize = 2;
/// They do so in at most this many slices. Each slice writes the upper pages of the table and the ends of its index
/// again, and its commit waits for it.
const FLUSH_SLICES: usize = 256;
/// How much cheaper it is to delete a byte of the journal than to move one.
const DELETE_PACE: usize = 16;

/// The memory that is kept for the next row.
const USUAL_ROW: usize = 128 << 10;

/// A change in a row, as JSON: the kind, the partition, the id, the expiry and the body.
type Line<Text> = (Text, Text, Text, Option<i64>, Option<Text>);

/// After an error it no longer agrees with the file, and must be loaded again.
pub struct Journal {
    overlay: Overlay,
    /// The changes of the open transaction.
    row: Vec<u8>,
    row_bytes: usize,
    /// The rows in the file, oldest first: the number of each, and the size of its changes.
    rows: VecDeque<(i64, usize)>,
    saved_bytes: usize,
    flush: Option<Flush>,
    /// For the next slice of a flush.
    bytes_to_move: usize,
    format: Format,
}

struct Flush {
    /// Those still to do, the next one last.
    partitions: Vec<Arc<str>>,
    /// The last row from before it began. Once the partitions are done, the rows up to this one are not needed.
    last_row: i64,
}

impl Journal {
    pub fn load(connection: &Connection) -> Result<Self> {
        let mut journal = Self {
            overlay: Overlay::default(),
            row: Vec::new(),
            row_bytes: 0,
            rows: VecDeque::new(),
            saved_bytes: 0,
            flush: None,
            bytes_to_move: 0,
            format: Format::read(connection)?,
        };
        if journal.format.has_journal {
            let mut statement = connection.prepare("SELECT number, changes FROM journal ORDER BY number")?;
            let mut rows = statement.query([])?;
            while let Some(row) = rows.next()? {
                journal.replay(row.get_ref(1)?.as_bytes()?)?;
                journal.close_row(row.get(0)?);
            }
        }
        Ok(journal)
    }

    fn replay(&mut self, row: &[u8]) -> Result<()> {
        // The parser's own message could quote a record.
        let damaged = || Error::FromSqlConversionFailure(1, Type::Blob, "a row of the journal is damaged".into());
        for line in serde_json::Deserializer::from_slice(row).into_iter::<Line<String>>() {
            let (kind, partition, id, expires_at, body) = line.map_err(|_| damaged())?;
            let key = Table::parse(&kind).map_err(|_| damaged())?.key(id);
            let change = body.map(|body| Record { body, expires_at });
            self.row_bytes += overlay::size(&partition, &key.id, &change);
            self.overlay.set(&partition.into(), key, change, false);
        }
        Ok(())
    }

    fn close_row(&mut self, number: i64) {
        self.saved_bytes += self.row_bytes;
        self.rows.push_back((number, std::mem::take(&mut self.row_bytes)));
    }

    fn last_row(&self) -> i64 {
        self.rows.back().map_or(0, |(number, _)| *number)
    }

    pub fn overlay(&self) -> &Overlay {
        &self.overlay
    }

    /// Whether the table has everything.
    pub fn is_empty(&self) -> bool {
        self.rows.is_empty() && self.overlay.bytes() == 0
    }

    /// The size of the changes in the open transaction.
    pub fn unsaved_bytes(&self) -> usize {
        self.row_bytes
    }

    /// A live record, as the open transaction has it.
    pub fn read(&self, connection: &Connection, partition: &str, key: &Key, now: Timestamp) -> Result<Option<Record>> {
        let record = match self.overlay.get(partition, key) {
            Some(change) => change.clone(),
            None => table::get(connection, partition, key.table, &key.id)?,
        };
        Ok(record.filter(|record| overlay::is_live(record.expires_at, now)))
    }

    /// `is_new` if the table is known to have no row for the record.
    pub fn write(&mut self, partition: &Arc<str>, key: Key, change: Change, is_new: bool) -> Result<()> {
        let (expires_at, body) = change.as_ref().map(|record| (record.expires_at, record.body.as_str())).unzip();
        let line: Line<&str> = (key.table.as_str(), partition, &key.id, expires_at.flatten(), body);
        serde_json::to_writer(&mut self.row, &line).map_err(|error| Error::ToSqlConversionFailure(error.into()))?;
        self.row_bytes += overlay::size(partition, &key.id, &change);
        self.overlay.set(partition, key, change, is_new);
        Ok(())
    }

    pub fn require_controls(&mut self, connection: &Connection) -> Result<()> {
        self.format.version = FORMAT_WITH_CONTROLS.into();
        self.format.write(connection)
    }

    /// Puts the open transaction's changes in the file. Call it last before the commit.
    pub fn save(&mut self, connection: &Connection) -> Result<()> {
        if self.row_bytes > 0 {
            self.flush_if_due(connection)?;
            self.append_row(connection)?;
            self.row.clear();
            self.row.shrink_to(USUAL_ROW);
        }
        if self.format.has_journal == self.rows.is_empty() {
            self.format.has_journal = !self.rows.is_empty();
            self.format.write(connection)?;
        }
        Ok(())
    }

    fn flush_if_due(&mut self, connection: &Connection) -> Result<()> {
        let limit = (LIMIT_BASE + LIMIT_PER_PARTITION * self.overlay.partitions().len()).min(LIMIT_AT_MOST);
        let is_full = self.overlay.bytes() >= limit || self.saved_bytes + self.row_bytes >= JOURNAL_FACTOR * limit;
        let is_direct = self.overlay.bytes() <= DIRECT_BYTES;
        if self.flush.is_some() || is_full || is_direct {
            self.bytes_to_move += FLUSH_PACE * self.row_bytes;
        }
        if is_direct || self.bytes_to_move >= limit / FLUSH_SLICES {
            let bytes = std::mem::take(&mut self.bytes_to_move);
            self.flush(connection, bytes.max(DIRECT_BYTES))?;
        }
        Ok(())
    }

    fn append_row(&mut self, connection: &Connection) -> Result<()> {
        // While there is an older row, even changes that are in the table need one, or a replay would undo them.
        if self.is_empty() {
            self.row_bytes = 0;
            return Ok(());
        }
        if self.rows.is_empty() {
            connection.execute_batch(SCHEMA)?;
        }
        let number = self.last_row() + 1;
        connection.prepare_cached("INSERT INTO journal VALUES (?, ?)")?.execute(params![number, self.row])?;
        self.close_row(number);
        Ok(())
    }

    /// Moves about `bytes` of changes into the table, within the open transaction.
    pub fn flush(&mut self, connection: &Connection, bytes: usize) -> Result<()> {
        let bytes_to_leave = self.overlay.bytes().saturating_sub(bytes);
        // If all fits, a new flush takes in what the one under way has passed by.
        let mut flush = match self.flush.take() {
            Some(flush) if bytes_to_leave > 0 => flush,
            _ => self.begin_flush(),
        };
        while let Some(partition) = flush.partitions.last() {
            if bytes_to_leave > 0 && self.overlay.bytes() <= bytes_to_leave {
                self.flush = Some(flush);
                return Ok(());
            }
            let changes = self.overlay.take_some(partition);
            for (key, change) in &changes {
                match change {
                    Some(record) => table::put(connection, partition, key, record)?,
                    None => table::delete(connection, key.table.as_str(), partition, &key.id)?,
                }
            }
            if changes.is_empty() {
                flush.partitions.pop();
            }
        }
        self.delete_rows(connection, flush.last_row, bytes.saturating_mul(DELETE_PACE))?;
        if self.rows.front().is_some_and(|(number, _)| *number <= flush.last_row) {
            self.flush = Some(flush);
        }
        Ok(())
    }

    fn begin_flush(&self) -> Flush {
        let mut partitions: Vec<_> = self.overlay.partitions().cloned().collect();
        partitions.sort_unstable_by(|one, other| other.cmp(one));
        Flush { partitions, last_row: self.last_row() }
    }

    /// Deletes about `bytes` of the rows up to `last_row`. The oldest go first, so what is left has the newest values.
    fn delete_rows(&mut self, connection: &Connection, last_row: i64, bytes: usize) -> Result<()> {
        let bytes_to_leave = self.saved_bytes.saturating_sub(bytes);
        while self.saved_bytes > bytes_to_leave
            && let Some((number, row_bytes)) = self.rows.pop_front_if(|(number, _)| *number <= last_row)
        {
            connection.prepare_cached("DELETE FROM journal WHERE number = ?")?.execute([number])?;
            self.saved_bytes -= row_bytes;
        }
        Ok(())
    }
}
