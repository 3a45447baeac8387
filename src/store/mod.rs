//! Storage. A backend knows only records and one kind of transaction, so every business rule is written once, in Rust.
//!
//! Records live in partitions: one for each tenant, and a few, named with a leading `~`, for the indexes that span
//! tenants. A transaction touches one partition, and is all or nothing.

mod backend;
pub(crate) mod controls;
mod db;
mod due;
mod error;
mod format;
pub mod index;
mod journal;
mod page;
mod redis;
mod settings;
mod sqlite;
mod stored;
mod table;
mod txn;
mod window;

use std::{sync::Arc, time::Duration};

pub(crate) use self::redis::LEASE;
pub use backend::{Row, Sink, Span, Store};
pub use db::{Db, Failure, Retention, retrying};
pub use error::StoreError;
pub(crate) use format::FIRST_FORMAT;
pub use format::FORMAT_VERSION;
use format::FORMAT_WITH_CONTROLS;
pub use page::{Page, PageRequest};
pub use settings::{Location, RedisLocation, StoreSettings, Topology};
pub use stored::Stored;
pub(crate) use stored::counter_value;
pub use table::{Key, Table};
pub use txn::{Adjust, Applied, Bound, COUNTER_MAX, Put, RateUse, Txn, Verdict};
pub use window::RateWindows;

/// SQLite is opened and locked here. Redis is connected to on first use, and again whenever that is needed.
pub fn open(settings: &StoreSettings) -> Result<Arc<dyn Store>, StoreError> {
    Ok(match &settings.location {
        Location::Sqlite(path) => Arc::new(sqlite::SqliteStore::open(Some(path), settings.timeout)?),
        Location::Redis(location) => Arc::new(redis::RedisStore::new(location, settings)),
    })
}

/// A store that lives as long as its handle, for trying policies.
pub fn in_memory() -> Result<Arc<dyn Store>, StoreError> {
    Ok(Arc::new(sqlite::SqliteStore::open(None, Duration::from_secs(10))?))
}

/// Gives every record to `sink`, once. It works beside a running gateway. Only SQLite gives a snapshot of one instant.
pub async fn scan(settings: &StoreSettings, sink: Sink<'_>) -> Result<(), StoreError> {
    match &settings.location {
        Location::Sqlite(path) => sqlite::scan(path, sink),
        Location::Redis(location) => redis::RedisStore::new(location, settings).scan(sink).await,
    }
}

/// Raises a Redis to the latest format. False if a gateway of a release without controls is using it.
pub(crate) async fn migrate(location: &RedisLocation, settings: &StoreSettings) -> Result<bool, StoreError> {
    redis::RedisStore::new(location, settings).migrate().await
}
