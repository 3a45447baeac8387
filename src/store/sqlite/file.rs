//! Opens the SQLite file: its lock, its settings, its schema and its format version.

use std::{path::Path, time::Duration};

use rusqlite::{Connection, OpenFlags};

use super::{
    format::Format,
    journal::Journal,
    lock::Lock,
    overlay::{Record, is_live},
};
use crate::{
    domain::Keyword,
    store::{FIRST_FORMAT, FORMAT_WITH_CONTROLS, Key, Row, Sink, StoreError, Table},
    system,
};

/// "TGAT": tells our files from other programs'.
const APPLICATION_ID: i32 = 0x5447_4154;

const SCHEMA: &str = "
    CREATE TABLE records (
        kind TEXT NOT NULL,
        part TEXT NOT NULL,
        id TEXT NOT NULL,
        expires_at INTEGER,
        body TEXT NOT NULL,
        PRIMARY KEY (kind, part, id)
    ) WITHOUT ROWID;
    CREATE INDEX records_by_expiry ON records (expires_at) WHERE expires_at IS NOT NULL;
";

pub fn name(path: Option<&Path>) -> &Path {
    path.unwrap_or(Path::new(":memory:"))
}

pub fn unusable(path: &Path, cause: impl std::fmt::Display) -> StoreError {
    StoreError::Unusable(format!("{}: {cause}", path.display()))
}

/// The connection, and the lock to hold for as long as it is open.
pub fn open(path: Option<&Path>) -> Result<(Connection, Option<Lock>), StoreError> {
    let name = name(path);
    let lock = path.map(Lock::take).transpose().map_err(|error| unusable(name, error))?;
    let connection = match &lock {
        // By its whole path: a relative name could be one that SQLite reads as a URI, or as no file at all.
        Some(lock) => Connection::open(&lock.path),
        None => Connection::open_in_memory(),
    };
    let connection = connection.map_err(|error| unusable(name, error))?;
    let is_new = check_format(&connection, name)?;
    prepare(&connection, is_new).map_err(|error| unusable(name, error))?;
    Ok((connection, lock))
}

/// Whether the file is still empty.
fn check_format(connection: &Connection, path: &Path) -> Result<bool, StoreError> {
    let number = |sql| connection.query_row(sql, [], |row| row.get::<_, i64>(0)).map_err(|error| unusable(path, error));
    if number("SELECT count(*) FROM sqlite_schema")? == 0 {
        return Ok(true);
    }
    if number("PRAGMA application_id")? != i64::from(APPLICATION_ID) {
        return Err(unusable(path, "is not a Tollgate database"));
    }
    match Format::read(connection).map_err(|error| unusable(path, error))?.version {
        version if version <= FIRST_FORMAT.into() || version == i64::from(FORMAT_WITH_CONTROLS) => Ok(false),
        version => Err(unusable(path, StoreError::newer_format(version, FIRST_FORMAT))),
    }
}

fn prepare(connection: &Connection, is_new: bool) -> rusqlite::Result<()> {
    connection.pragma_update(None, "journal_mode", "WAL")?;
    // Under NORMAL, a power cut may lose the last commits in WAL mode, and with them holds that were paid.
    connection.pragma_update(None, "synchronous", "FULL")?;
    connection.pragma_update(None, "cache_size", -16_384)?;
    if is_new {
        connection.execute_batch(&format!(
            "BEGIN; {SCHEMA} PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {FIRST_FORMAT}; COMMIT;"
        ))?;
    }
    Ok(())
}

/// One transaction is one snapshot, and in WAL mode it holds up no writer.
pub fn scan(path: &Path, sink: Sink) -> Result<(), StoreError> {
    let failed = |error: rusqlite::Error| unusable(path, error);
    let connection = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY).map_err(failed)?;
    connection.execute_batch("BEGIN").map_err(failed)?;
    if check_format(&connection, path)? {
        return Ok(());
    }
    let (journal, now) = (Journal::load(&connection).map_err(failed)?, system::now());
    let mut give = |partition: String, key: Key, record: Record| {
        if !is_live(record.expires_at, now) {
            return Ok(());
        }
        let ttl = record.expires_at.map(|expiry| Duration::from_millis(expiry.abs_diff(now.millis())));
        sink(Row { partition, key, body: record.body, ttl }).map_err(|error| StoreError::Unusable(error.to_string()))
    };
    let mut statement = connection.prepare("SELECT kind, part, id, body, expires_at FROM records").map_err(failed)?;
    let mut rows = statement.query([]).map_err(failed)?;
    while let Some(row) = rows.next().map_err(failed)? {
        let (kind, partition, id, body, expires_at): (String, String, String, String, Option<i64>) =
            row.try_into().map_err(failed)?;
        let table =
            Table::parse(&kind).map_err(|_| unusable(path, format!("holds a record of the unknown kind {kind}")))?;
        let key = table.key(id);
        if journal.overlay().get(&partition, &key).is_none() {
            give(partition, key, Record { body, expires_at })?;
        }
    }
    for (partition, key, change) in journal.overlay().changes() {
        if let Some(record) = change {
            give(partition.to_string(), key.clone(), record.clone())?;
        }
    }
    Ok(())
}
