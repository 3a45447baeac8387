//! The fleet's store: Redis alone, behind Sentinel, or as a Cluster.

mod abbreviate;
mod batch;
mod bodies;
mod client;
mod connection;
mod dial;
mod discovery;
mod error;
mod essential;
mod format;
mod heartbeat;
mod hints;
mod inspect;
mod keys;
mod listing;
mod master;
mod plan;
mod queue;
mod rollback;
mod routing;
mod scripts;
mod single_flight;
mod verdicts;

use std::sync::Arc;

use async_trait::async_trait;

pub use client::RedisStore;
pub use heartbeat::LEASE;

use super::{Applied, Key, Span, Store, StoreError, Table, Txn, Verdict};

#[async_trait]
impl Store for RedisStore {
    async fn read(&self, partition: &str, keys: Vec<Key>) -> Result<Vec<Option<String>>, StoreError> {
        self.get_all(partition, keys).await
    }

    async fn list(&self, partition: &str, table: Table, span: Span) -> Result<Vec<(String, String)>, StoreError> {
        self.list_live(partition, table, span).await
    }

    async fn apply(&self, mut txn: Txn) -> Result<Applied, StoreError> {
        if txn.expects.iter().any(bodies::has_two_forms) {
            Box::pin(self.expect_as_stored(&mut txn)).await?;
        }
        bodies::encode(&mut txn, &self.dialer);
        let txn = Arc::new(txn);
        let applied = if self.dialer.is_cluster() && hints::is_hint(&txn) {
            Box::pin(self.apply_hint(&txn)).await?
        } else {
            self.submit(&txn).await?
        };
        if matches!(applied.verdict, Verdict::Done(_)) {
            self.tidy_sometimes(&txn);
        }
        Ok(Applied { verdict: bodies::decode_verdict(&txn, applied.verdict), ..applied })
    }

    async fn probe(&self) -> Result<(), StoreError> {
        self.heartbeat.beat_all(&self.dialer.location.topology).await?;
        if self.dialer.is_cluster() {
            self.move_hints_soon();
        }
        Ok(())
    }

    async fn require_controls(&self) -> Result<bool, StoreError> {
        self.mark_controls().await
    }

    fn losses(&self) -> u64 {
        self.rollback.epoch_floor()
    }

    async fn risks(&self) -> Vec<String> {
        self.inspect().await
    }
}
