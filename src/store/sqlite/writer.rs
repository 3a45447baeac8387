//! The thread that owns the connection. It runs whatever is queued as one transaction, so that one write to disk
//! serves many requests, and answers none of them until that write is done.

use std::{
    collections::HashMap,
    sync::mpsc::TryRecvError,
    time::{Duration, Instant},
};

use rusqlite::Connection;

use super::{
    cache::Cache,
    journal::Journal,
    memory::Memory,
    queue::{self, Job, Jobs},
    records::Records,
    table,
};
use crate::{store::StoreError, system};

const MAX_BATCH: usize = 512;
const MAX_BATCH_BYTES: usize = 4 << 20;
/// Once nothing has been written for this long, the journal is flushed whatever its size.
const FLUSH_AFTER: Duration = Duration::from_millis(100);
const RETRY_FLUSH_AFTER: Duration = Duration::from_secs(1);
/// Requests wait while this many bytes are flushed, and then have their turn.
const FLUSH_BYTES: usize = 128 << 10;
const SWEEP_EVERY: Duration = Duration::from_secs(1);
/// Requests wait while this many expired records are deleted, and then have their turn.
const SWEEP_SIZE: usize = 250;

pub fn run(connection: Connection, journal: Journal, queue: &Jobs, memory: &Memory) {
    let mut writer =
        Writer { connection, loaded: Some((journal, Cache::default())), memory, flush_at: Some(Instant::now()) };
    let mut sweep_at = Instant::now();
    loop {
        let wake_at = writer.flush_at.map_or(sweep_at, |flush_at| flush_at.min(sweep_at));
        match queue.try_recv() {
            Ok(first) => writer.run_batch(first, queue),
            Err(TryRecvError::Empty) => std::thread::park_timeout(wake_at.saturating_duration_since(Instant::now())),
            Err(TryRecvError::Disconnected) => return writer.flush(usize::MAX),
        }
        if writer.flush_at.is_some_and(|flush_at| flush_at <= Instant::now()) {
            writer.flush(FLUSH_BYTES);
        }
        if sweep_at <= Instant::now() {
            let swept = table::sweep(&writer.connection, system::now(), SWEEP_SIZE);
            let has_more = swept.is_ok_and(|deleted| deleted == SWEEP_SIZE);
            sweep_at = Instant::now() + if has_more { Duration::ZERO } else { SWEEP_EVERY };
        }
    }
}

struct Writer<'a> {
    connection: Connection,
    /// `None` after a transaction that failed, whose changes they had.
    loaded: Option<(Journal, Cache)>,
    memory: &'a Memory,
    flush_at: Option<Instant>,
}

impl Writer<'_> {
    fn run_batch(&mut self, first: Box<dyn Job>, queue: &Jobs) {
        let mut batch = vec![first];
        let has_written = self.transact(|records| {
            let mut done = 0;
            while let Some(job) = batch.get_mut(done) {
                job.run(records)?;
                done += 1;
                if done < MAX_BATCH && records.journal.unsaved_bytes() < MAX_BATCH_BYTES {
                    batch.extend(queue.try_recv().ok());
                }
            }
            Ok(records.journal.unsaved_bytes() > 0)
        });
        if matches!(has_written, Ok(true)) {
            self.flush_at = self.has_more_to_flush().then(|| Instant::now() + FLUSH_AFTER);
        }
        let result = has_written.map(drop).map_err(|error| StoreError::Uncertain(format!("SQLite: {error}")));
        queue::answer(batch, &result);
    }

    fn flush(&mut self, bytes: usize) {
        let flushed = self.transact(|records| records.journal.flush(records.connection, bytes));
        let pause = if flushed.is_ok() { Duration::ZERO } else { RETRY_FLUSH_AFTER };
        self.flush_at = self.has_more_to_flush().then(|| Instant::now() + pause);
    }

    fn has_more_to_flush(&self) -> bool {
        !self.loaded.as_ref().is_some_and(|(journal, _)| journal.is_empty())
    }

    /// Commits all that `work` does, or leaves no trace of it.
    fn transact<T>(&mut self, work: impl FnOnce(&mut Records) -> rusqlite::Result<T>) -> rusqlite::Result<T> {
        self.try_commit(work).inspect_err(|_| drop(self.connection.execute_batch("ROLLBACK")))
    }

    fn try_commit<T>(&mut self, work: impl FnOnce(&mut Records) -> rusqlite::Result<T>) -> rusqlite::Result<T> {
        let (connection, memory, loaded) = (&self.connection, self.memory, self.loaded.take());
        connection.prepare_cached("BEGIN")?.execute([])?;
        let (journal, cache) = match loaded {
            Some(loaded) => loaded,
            None => (Journal::load(connection)?, Cache::default()),
        };
        let mut records = Records { connection, journal, cache, memory, now: system::now(), raised: HashMap::new() };
        let result = work(&mut records)?;
        records.journal.save(connection)?;
        connection.prepare_cached("COMMIT")?.execute([])?;
        if !records.raised.is_empty() {
            memory.epochs.write().extend(records.raised);
        }
        self.loaded = Some((records.journal, records.cache));
        Ok(result)
    }
}
