//! Leases: a name that one holder has at a time, across all gateways, until it lets go or its time runs out.

use std::{sync::Arc, time::Duration};

use super::{Ledger, ticket::TOMBSTONE};
use crate::{
    domain::digest,
    store::{Key, StoreError, Stored, Table, Txn, Verdict, index::partition_of},
    system::new_id,
};

/// Dropping it lets it run to its deadline.
#[derive(Clone, Debug)]
pub struct Lease {
    partition: Arc<str>,
    key: Key,
    token: Stored<String>,
}

impl Lease {
    /// Once this record exists, the lease can no longer be taken.
    fn tombstone(&self) -> Key {
        Table::Marker.key(&self.token.value)
    }

    fn ending(&self) -> Txn {
        let mut txn = Txn { deletes: vec![self.key.clone()], ..Txn::new(Arc::clone(&self.partition)) };
        txn.expect(self.key.clone(), Some(&self.token));
        txn
    }
}

impl Ledger {
    /// `None` while someone else has it.
    pub async fn lease(self: &Arc<Self>, name: &[&str], ttl: Duration) -> Result<Option<Lease>, StoreError> {
        let id = digest(&name.iter().map(|part| part.as_bytes()).collect::<Vec<_>>());
        let partition = partition_of(&id).into();
        let lease = Lease { partition, key: Table::Lease.key(id), token: Stored::new(new_id("lease")) };
        let mut txn = Txn { once: Some(lease.key.clone()), durable: true, ..Txn::new(Arc::clone(&lease.partition)) };
        txn.expect_absent(lease.tombstone());
        txn.put_raw(lease.key.clone(), lease.token.raw.clone(), Some(ttl));
        match self.db.apply(txn).await {
            Ok(applied) => Ok(match applied.verdict {
                Verdict::Repeated(holder) if holder != lease.token.raw => None,
                _ => Some(lease),
            }),
            Err(error) => {
                if matches!(error, StoreError::Uncertain(_)) {
                    self.unlease_later(lease);
                }
                Err(error)
            }
        }
    }

    pub async fn unlease(self: &Arc<Self>, lease: Lease) {
        if self.db.apply(lease.ending()).await.is_err() {
            self.unlease_later(lease);
        }
    }

    fn unlease_later(self: &Arc<Self>, lease: Lease) {
        self.persist(move |ledger| {
            // The call that takes it may itself still be on its way.
            let (mut bar, ending) = (Txn::new(Arc::clone(&lease.partition)), lease.ending());
            bar.put(lease.tombstone(), &true, Some(TOMBSTONE));
            async move { ledger.db.apply(bar).await.is_ok() && ledger.db.apply(ending).await.is_ok() }
        });
    }
}

#[cfg(test)]
mod tests {
    use parking_lot::Mutex;

    use super::*;
    use crate::store::{self, Applied, Db, Span, Store};

    /// Keeps back its first transaction, as a slow network would.
    struct Late(Arc<dyn Store>, Mutex<Vec<Txn>>);

    #[async_trait::async_trait]
    impl Store for Late {
        async fn read(&self, partition: &str, keys: Vec<Key>) -> Result<Vec<Option<String>>, StoreError> {
            self.0.read(partition, keys).await
        }

        async fn list(&self, partition: &str, table: Table, span: Span) -> Result<Vec<(String, String)>, StoreError> {
            self.0.list(partition, table, span).await
        }

        async fn apply(&self, txn: Txn) -> Result<Applied, StoreError> {
            if self.1.lock().is_empty() {
                self.1.lock().push(txn);
                return Err(StoreError::Uncertain("no answer".to_owned()));
            }
            let applied = self.0.apply(txn.clone()).await;
            self.1.lock().push(txn);
            applied
        }

        async fn probe(&self) -> Result<(), StoreError> {
            self.0.probe().await
        }
    }

    #[tokio::test]
    async fn a_lease_that_arrives_after_it_was_given_up_takes_nothing() {
        let late = Arc::new(Late(store::in_memory().unwrap(), Mutex::default()));
        let ledger = Ledger::new(Arc::new(Db::new(late.clone(), Default::default(), Default::default())));
        let lease = || ledger.lease(&["checkout"], Duration::from_secs(60));

        lease().await.unwrap_err();
        while !late.1.lock().iter().any(|txn| !txn.deletes.is_empty()) {
            tokio::task::yield_now().await;
        }
        let first = late.1.lock()[0].clone();
        late.0.apply(first).await.unwrap();

        assert!(lease().await.unwrap().is_some());
    }
}
