//! The embedded store: one SQLite file, one serving process, one thread that talks to it.

mod cache;
mod file;
mod format;
mod journal;
mod lock;
mod memory;
mod overlay;
mod queue;
mod records;
mod table;
mod transaction;
mod writer;

use std::{
    path::Path,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use async_trait::async_trait;

pub use file::scan;
use journal::Journal;
use lock::{Lock, OpenFiles};
use memory::Memory;
use queue::Queue;
use records::Records;

use super::{Applied, Key, Span, Store, StoreError, Table, Txn};

const LAST_FLUSH_BYTES: usize = 256 << 10;

pub struct SqliteStore {
    queue: Queue,
    memory: Arc<Memory>,
    timeout: Duration,
    files: OpenFiles,
    /// The last probe found one of the files deleted or replaced.
    has_lost_file: AtomicBool,
}

impl SqliteStore {
    /// With no path, the data lives in memory.
    pub fn open(path: Option<&Path>, timeout: Duration) -> Result<Self, StoreError> {
        let (connection, lock) = file::open(path)?;
        let unreadable = |error: rusqlite::Error| file::unusable(file::name(path), error);
        let journal = Journal::load(&connection).map_err(unreadable)?;
        let epochs = records::epochs(&connection, journal.overlay()).map_err(unreadable)?;
        let memory = Arc::new(Memory::new(epochs));
        let files = lock.as_ref().map(Lock::watch).unwrap_or_default();
        let shared = Arc::clone(&memory);
        let queue = Queue::start(move |jobs| {
            writer::run(connection, journal, &jobs, &shared);
            drop(lock);
        })?;
        Ok(Self { queue, memory, timeout, files, has_lost_file: AtomicBool::new(false) })
    }

    fn check_files(&self) -> Result<(), StoreError> {
        if self.has_lost_file.load(Relaxed)
            && let Some(path) = self.files.lost()
        {
            let path = path.display();
            return Err(StoreError::Unreached(format!(
                "{path} was deleted or replaced while in use; restart the gateway"
            )));
        }
        Ok(())
    }

    /// Runs `work` on the writer thread, and answers once its batch is on disk.
    async fn submit<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Records) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T, StoreError> {
        self.check_files()?;
        self.queue.submit(work, self.timeout).await
    }
}

#[async_trait]
impl Store for SqliteStore {
    async fn read(&self, partition: &str, keys: Vec<Key>) -> Result<Vec<Option<String>>, StoreError> {
        let partition = partition.to_owned();
        self.submit(move |records| keys.iter().map(|key| records.get(&partition, key)).collect()).await
    }

    async fn list(&self, partition: &str, table: Table, span: Span) -> Result<Vec<(String, String)>, StoreError> {
        let partition = partition.to_owned();
        self.submit(move |records| records.list(&partition, table, &span)).await
    }

    async fn apply(&self, txn: Txn) -> Result<Applied, StoreError> {
        if txn.is_check() {
            self.check_files()?;
            return Ok(self.memory.check(&txn, || self.memory.epoch(&txn.partition)));
        }
        let applied = self.submit(move |records| records.apply(txn)).await?;
        applied.ok_or_else(|| StoreError::Uncertain("SQLite holds a damaged counter".to_owned()))
    }

    /// The file's lock keeps every other gateway out already.
    async fn require_controls(&self) -> Result<bool, StoreError> {
        self.submit(|records| records.journal.require_controls(records.connection)).await.map(|()| true)
    }

    /// In slices, since each call has the store's timeout.
    async fn flush(&self) -> Result<(), StoreError> {
        let slice = |records: &mut Records| {
            records.journal.flush(records.connection, LAST_FLUSH_BYTES).map(|()| records.journal.is_empty())
        };
        while !self.submit(slice).await? {}
        Ok(())
    }

    async fn probe(&self) -> Result<(), StoreError> {
        self.has_lost_file.store(self.files.lost().is_some(), Relaxed);
        let mut txn = Txn::new("~probe");
        txn.put(Table::Lease.key("probe"), &0, Some(Duration::from_secs(10)));
        self.apply(txn).await.map(drop)
    }
}
