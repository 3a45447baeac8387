//! The SQL for the table of records. The journal may have something newer for any of them.

use std::sync::Arc;

use rusqlite::{Connection, OptionalExtension, Result, params};

use super::overlay::Record;
use crate::{
    domain::{Keyword, Timestamp},
    store::{Key, Span, Table},
};

const GET: &str = "SELECT body, expires_at FROM records WHERE kind = ? AND part = ? AND id = ?";
/// Leaves the index of expiries alone, and so changes nothing if the record has another expiry.
const PUT_BODY: &str = "INSERT INTO records (kind, part, id, expires_at, body) VALUES (?, ?, ?, ?, ?)
    ON CONFLICT DO UPDATE SET body = excluded.body WHERE expires_at IS excluded.expires_at";
const REPLACE: &str = "INSERT OR REPLACE INTO records (kind, part, id, expires_at, body) VALUES (?, ?, ?, ?, ?)";
const LAST_ID: &str = "SELECT max(id) FROM records WHERE kind = ? AND part = ?";
const DELETE: &str = "DELETE FROM records WHERE kind = ? AND part = ? AND id = ?";
const EXPIRED: &str = "SELECT kind, part, id FROM records WHERE expires_at <= ? LIMIT ?";

fn list_statement(order: &str) -> String {
    format!(
        "SELECT id, body FROM records WHERE kind = ? AND part = ? AND id > ? AND id < ?
         AND (expires_at IS NULL OR expires_at > ?) ORDER BY id {order}"
    )
}

/// Each partition that has an epoch, with its body.
pub fn epochs(connection: &Connection) -> Result<Vec<(Arc<str>, String)>> {
    let mut statement = connection.prepare("SELECT part, body FROM records WHERE kind = ?")?;
    statement.query_map([Table::Epoch.as_str()], |row| row.try_into())?.collect()
}

/// It may have expired.
pub fn get(connection: &Connection, partition: &str, table: Table, id: &str) -> Result<Option<Record>> {
    connection
        .prepare_cached(GET)?
        .query_row([table.as_str(), partition, id], |row| Ok(Record { body: row.get(0)?, expires_at: row.get(1)? }))
        .optional()
}

/// The highest id, of an expired record too.
pub fn last_id(connection: &Connection, partition: &str, table: Table) -> Result<Option<String>> {
    connection.prepare_cached(LAST_ID)?.query_row([table.as_str(), partition], |row| row.get(0))
}

/// The ids and bodies of the first live records in the span whose ids are wanted.
pub fn list(
    connection: &Connection,
    partition: &str,
    table: Table,
    span: &Span,
    now: Timestamp,
    is_wanted: impl Fn(&str) -> bool,
) -> Result<Vec<(String, String)>> {
    let mut statement = connection.prepare_cached(&list_statement(if span.descending { "DESC" } else { "ASC" }))?;
    let values = params![table.as_str(), partition, span.above, span.below, now.millis()];
    let rows = statement.query_map(values, |row| <(String, String)>::try_from(row))?;
    rows.filter(|row| row.as_ref().map_or(true, |(id, _)| is_wanted(id))).take(span.limit).collect()
}

pub fn put(connection: &Connection, partition: &str, key: &Key, record: &Record) -> Result<()> {
    let values = params![key.table.as_str(), partition, key.id, record.expires_at, record.body];
    if connection.prepare_cached(PUT_BODY)?.execute(values)? == 0 {
        connection.prepare_cached(REPLACE)?.execute(values)?;
    }
    Ok(())
}

pub fn delete(connection: &Connection, kind: &str, partition: &str, id: &str) -> Result<()> {
    connection.prepare_cached(DELETE)?.execute([kind, partition, id]).map(drop)
}

/// Deletes up to `limit` expired records, with one sync to disk, and says how many. As one statement, SQLite would
/// first read the whole table into a Bloom filter.
pub fn sweep(connection: &Connection, now: Timestamp, limit: usize) -> Result<usize> {
    let mut expired = connection.prepare_cached(EXPIRED)?;
    let expired = expired.query_map([now.millis(), limit as i64], |row| row.try_into())?;
    let expired: Vec<(String, String, String)> = expired.collect::<Result<_>>()?;
    let transaction = connection.unchecked_transaction()?;
    for (kind, partition, id) in &expired {
        delete(connection, kind, partition, id)?;
    }
    transaction.commit().map(|()| expired.len())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_statement_goes_by_an_index() {
        let (connection, _) = crate::store::sqlite::file::open(None).unwrap();
        for sql in [GET, LAST_ID, &list_statement("ASC"), &list_statement("DESC"), DELETE, EXPIRED] {
            let mut explain = connection.prepare(&format!("EXPLAIN QUERY PLAN {sql}")).unwrap();
            let plan: Vec<String> = explain.raw_query().mapped(|row| row.get("detail")).map(Result::unwrap).collect();
            assert!(matches!(&plan[..], [step] if step.starts_with("SEARCH")), "{sql}: {plan:?}");
        }
    }
}
