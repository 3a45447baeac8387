//! Lists a table by its ordered set of ids, and keeps that set free of the ids of expired records.

use std::sync::Arc;

use rand::Rng;
use redis::cmd;

use super::{client::RedisStore, scripts::PRUNE};
use crate::store::{Span, StoreError, Table, Txn};

/// An ordered set keeps the id of an expired record until it is listed, or until one put in this many tidies the set.
const TIDY_EVERY: u32 = 256;
const TIDY_SAMPLE: usize = 32;
const TIDY_ROUNDS: usize = 100;

impl RedisStore {
    pub(super) async fn list_live(
        &self,
        partition: &str,
        table: Table,
        mut span: Span,
    ) -> Result<Vec<(String, String)>, StoreError> {
        let (wanted, mut rows) = (span.limit, Vec::new());
        loop {
            let ids = self.ids(partition, table, &span).await?;
            let bodies = self.get_all(partition, ids.iter().map(|id| table.key(id)).collect()).await?;
            let last = ids.last().filter(|_| ids.len() == span.limit).cloned();
            let mut expired = Vec::new();
            for (id, body) in ids.into_iter().zip(bodies) {
                match body {
                    Some(body) => rows.push((id, body)),
                    None => expired.push(id),
                }
            }
            self.prune(partition, table, &expired).await?;
            match last.filter(|_| rows.len() < wanted) {
                Some(last) if span.descending => span.below = last,
                Some(last) => span.above = last,
                None => break,
            }
            span.limit = span.limit.max(500);
        }
        rows.truncate(wanted);
        Ok(rows)
    }

    async fn ids(&self, partition: &str, table: Table, span: &Span) -> Result<Vec<String>, StoreError> {
        let (above, below) = (format!("({}", span.above), format!("({}", span.below));
        let (name, from, to) =
            if span.descending { ("ZREVRANGEBYLEX", below, above) } else { ("ZRANGEBYLEX", above, below) };
        self.query(
            partition,
            cmd(name)
                .arg(self.dialer.names.order(partition, table))
                .arg(from)
                .arg(to)
                .arg("LIMIT")
                .arg(0)
                .arg(span.limit),
        )
        .await
    }

    /// Removes those of `ids` whose records have expired from the table's ordered set, and says how many.
    async fn prune(&self, partition: &str, table: Table, ids: &[String]) -> Result<i64, StoreError> {
        if ids.is_empty() {
            return Ok(0);
        }
        let records: Vec<String> = ids.iter().map(|id| self.dialer.names.record(partition, table, id)).collect();
        let order = self.dialer.names.order(partition, table);
        self.query(partition, PRUNE.command().arg(ids.len() + 1).arg(&order).arg(&records).arg(ids)).await
    }

    /// Prunes random samples for as long as over a quarter of each has expired, as Redis does with its own keys.
    /// The order of the ids is no guide, since it need not be the order of their expiry.
    async fn tidy(self, partition: Arc<str>, table: Table) -> Result<(), StoreError> {
        let order = self.dialer.names.order(&partition, table);
        for _ in 0..TIDY_ROUNDS {
            let ids: Vec<String> = self.query(&partition, cmd("ZRANDMEMBER").arg(&order).arg(TIDY_SAMPLE)).await?;
            if self.prune(&partition, table, &ids).await? * 4 <= ids.len() as i64 {
                break;
            }
        }
        Ok(())
    }

    pub(super) fn tidy_sometimes(&self, txn: &Txn) {
        let expiring = txn.puts.iter().filter(|put| put.ttl.is_some() && put.key.table.is_listed());
        for put in expiring.filter(|_| rand::thread_rng().gen_ratio(1, TIDY_EVERY)) {
            tokio::spawn(self.clone().tidy(Arc::clone(&txn.partition), put.key.table));
        }
    }
}
