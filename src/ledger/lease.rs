//! Leases: a name that one holder has at a time, across all gateways, until it lets go or its time runs out.

use std::{sync::Arc, time::Duration};

use super::Ledger;
use crate::{
    domain::digest,
    store::{Key, StoreError, Stored, Table, Txn, Verdict},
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
        let partition = format!("~{}", id.get(..2).unwrap_or_default()).into();
        let lease = Lease { partition, key: Table::Lease.key(id), token: Stored::new(new_id("lease")) };
        let mut txn = Txn { once: Some(lease.key.clone()), durable: true, ..Txn::new(Arc::clone(&lease.partition)) };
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
            let txn = lease.ending();
            async move { ledger.db.apply(txn).await.is_ok() }
        });
    }
}
