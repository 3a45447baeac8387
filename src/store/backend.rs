//! What SQLite and Redis each provide.

use std::time::Duration;

use async_trait::async_trait;

use super::{Applied, Key, StoreError, Table, Txn};

/// The ids strictly between `above` and `below`.
#[derive(Clone, Debug)]
pub struct Span {
    pub above: String,
    pub below: String,
    pub descending: bool,
    pub limit: usize,
}

#[async_trait]
pub trait Store: Send + Sync {
    /// Reads several records as of one instant.
    async fn read(&self, partition: &str, keys: Vec<Key>) -> Result<Vec<Option<String>>, StoreError>;

    /// The ids and bodies of a [listed](Table::is_listed) table, in the order of their ids.
    async fn list(&self, partition: &str, table: Table, span: Span) -> Result<Vec<(String, String)>, StoreError>;

    async fn apply(&self, txn: Txn) -> Result<Applied, StoreError>;

    /// Succeeds while the store takes writes. A full Redis counts, since it serves reads and takes revocations.
    async fn probe(&self) -> Result<(), StoreError>;

    /// From now on, keeps out every release that does not enforce freezes, key limits and payees. False if one is
    /// using the store.
    async fn require_controls(&self) -> Result<bool, StoreError> {
        Ok(true)
    }

    /// Changes whenever the store may have lost writes that it had acknowledged.
    fn losses(&self) -> u64 {
        0
    }

    /// Before a gateway stops: leaves the data in the form that an earlier release reads. None is lost without it.
    async fn flush(&self) -> Result<(), StoreError> {
        Ok(())
    }

    /// The settings of the server under which it could lose our data.
    async fn risks(&self) -> Vec<String> {
        Vec::new()
    }
}

/// One stored record, with the time it has left.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Row {
    pub partition: String,
    pub key: Key,
    pub body: String,
    pub ttl: Option<Duration>,
}

pub type Sink<'a> = &'a mut (dyn FnMut(Row) -> std::io::Result<()> + Send);
