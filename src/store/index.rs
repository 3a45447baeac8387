//! The indexes that span tenants. An entry is only a hint: it is written before the tenant's own commit and removed
//! after it, and whoever follows one checks the tenant's record. So a crash between the two is harmless.

use std::time::Duration;

use serde::{Deserialize, Serialize};

pub use super::due::{DUE, Due, due};
use super::{Db, Failure, Key, StoreError, Stored, Table, Txn};
use crate::{
    domain::{Credential, Hold, Refusal, Tenant, Timestamp},
    system,
};

pub const TENANTS: &str = "~tenants";
pub const UNKNOWN_HOLDS: &str = "~unknown";

/// How long a hint is taken to belong to a commit that is still on its way.
pub const LANDING: Duration = Duration::from_secs(30);

/// Says which tenant has a secret's credential, or a user's membership.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Pointer {
    pub tenant: String,
    pub table: Table,
    pub id: String,
    pub claimed_at: Timestamp,
    /// Makes each claim's text its own, so that one cannot be removed in place of another.
    pub nonce: u32,
}

/// Where a record that is named by a digest lies. The digest's first byte spreads such records over a cluster.
pub(crate) fn partition_of(digest: &str) -> String {
    ["~", digest.get(..2).unwrap_or_default()].concat()
}

/// One entry in an index by digest.
pub struct Entry {
    partition: String,
    key: Key,
}

impl Entry {
    pub fn secret(sha256: &str) -> Self {
        Self::new(Table::SecretIndex, sha256)
    }

    pub fn user(member_key: &str) -> Self {
        Self::new(Table::UserIndex, member_key)
    }

    fn new(table: Table, digest: &str) -> Self {
        Self { partition: partition_of(digest), key: table.key(digest) }
    }

    pub async fn follow(&self, db: &Db) -> Result<Option<Stored<Pointer>>, StoreError> {
        db.get(&self.partition, self.key.clone()).await
    }

    /// Points the entry at a record that is about to be committed. Fails with `taken` if it points elsewhere.
    pub async fn claim(
        &self,
        db: &Db,
        tenant: &str,
        record: &Key,
        ttl: Option<Duration>,
        taken: &str,
    ) -> Result<Stored<Pointer>, Failure> {
        let now = system::now();
        let current = self.follow(db).await?;
        if let Some(other) = current.as_ref().filter(|other| other.tenant != tenant || other.id != record.id) {
            let [truth] = db.read(&other.tenant, [other.table.key(&other.id)]).await?;
            if truth.is_some() || now < other.claimed_at + LANDING {
                return Err(Refusal::Conflict(taken.to_owned()).into());
            }
        }
        let (table, id) = (record.table, record.id.clone());
        let pointer =
            Stored::new(Pointer { tenant: tenant.to_owned(), table, id, claimed_at: now, nonce: rand::random() });
        let mut txn = Txn::new(self.partition.as_str());
        txn.expect(self.key.clone(), current.as_ref());
        txn.put_raw(self.key.clone(), pointer.raw.clone(), ttl);
        db.commit(txn).await.map(|()| pointer)
    }

    /// Removes the entry if it is still `pointer`. A failure leaves a hint that points at nothing.
    pub async fn release(&self, db: &Db, pointer: &Stored<Pointer>) {
        let mut txn = Txn::new(self.partition.as_str());
        txn.expect(self.key.clone(), Some(pointer));
        txn.deletes.push(self.key.clone());
        let _ = db.apply(txn).await;
    }

    /// Lets a credential's entry go when its record does.
    pub async fn expire_with(db: &Db, credential: &Credential, ttl: Option<Duration>) {
        let entry = Self::secret(&credential.sha256);
        if let Ok(Some(pointer)) = entry.follow(db).await
            && pointer.id == credential.id
        {
            let mut txn = Txn::new(entry.partition);
            txn.expect(entry.key.clone(), Some(&pointer));
            txn.put_raw(entry.key, pointer.raw, ttl);
            let _ = db.apply(txn).await;
        }
    }
}

/// What is kept at a tenant's places in the list of tenants.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Listing {
    pub tenant: String,
    pub written_at: Timestamp,
}

/// A tenant's place among all tenants.
pub fn by_age(tenant: &Tenant) -> Key {
    Table::TenantIndex.key(format!("all:{}:{}", tenant.created_at.sortable(), tenant.id))
}

/// A tenant's place among those of its status.
pub fn by_status(tenant: &Tenant) -> Key {
    Table::TenantIndex.key(format!("{}:{}:{}", tenant.status, tenant.status_since.sortable(), tenant.id))
}

/// Says that a tenant may have an unknown hold, whose id is the entry's.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct UnknownHold {
    pub tenant: String,
    pub environment: crate::domain::Environment,
}

pub fn unknown_hold(tenant: &str, hold: &Hold, ttl: Duration) -> Txn {
    let mut txn = Txn::new(UNKNOWN_HOLDS);
    let entry = UnknownHold { tenant: tenant.to_owned(), environment: hold.environment };
    txn.put(Table::UnknownHold.key(&hold.id), &entry, Some(ttl));
    txn
}

/// Removes hints that are no longer needed. One that stays costs a wasted read later.
pub async fn forget(db: &Db, partition: &str, keys: Vec<Key>) {
    if !keys.is_empty() {
        let _ = db.apply(Txn { deletes: keys, ..Txn::new(partition) }).await;
    }
}
