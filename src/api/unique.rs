//! Claims a secret's hash, or a user, for one tenant. Each may belong to only one.

use std::time::Duration;

use crate::{
    domain::Refusal,
    store::{
        Db, Failure, Key, Stored, Txn,
        index::{Entry, LANDING, Pointer},
    },
};

/// [`Entry::claim`], but it refuses with `taken` only if the other record exists and is durable. The other claim may be
/// from the caller's own earlier attempt, and `taken` would wrongly tell the caller that the attempt succeeded.
pub async fn claim(
    db: &Db,
    entry: &Entry,
    tenant: &str,
    record: &Key,
    ttl: Option<Duration>,
    taken: &str,
) -> Result<Stored<Pointer>, Failure> {
    let conflict = match entry.claim(db, tenant, record, ttl, taken).await {
        Err(Failure::Refused(conflict @ Refusal::Conflict(_))) => conflict,
        result => return result,
    };
    let holder = entry.follow(db).await?.ok_or(Failure::Raced)?;
    let held = holder.table.key(&holder.id);
    let [body] = db.read(&holder.tenant, [held.clone()]).await?;
    let exists = body.is_some();
    db.commit(Txn { expects: vec![(held, body)], ..Txn::new(holder.tenant.as_str()) }).await?;
    if exists {
        return Err(conflict.into());
    }
    let seconds = LANDING.as_secs();
    Err(Refusal::Conflict(format!(
        "An earlier request for the same key or user has not finished; try again in {seconds} s"
    ))
    .into())
}
