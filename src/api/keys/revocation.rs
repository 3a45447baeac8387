//! Revoking a credential of any kind.

use super::{
    account,
    issue::{audit, find_stored, put, record, retention},
    roster,
};
use crate::{
    api::call::TenantCall,
    domain::{Credential, Kind, Refusal},
    store::{index::Entry, retrying},
};

/// Ends a credential on every gateway. A repeat writes no second audit event, but it does commit again: the first
/// call may have failed before the replicas had it.
pub async fn revoke(call: &TenantCall, kind: Kind, id: &str) -> Result<Credential, Refusal> {
    let revoked = retrying(|| async {
        let mut change = call.begin().await?;
        let stored = match find_stored(call, kind, id).await {
            Err(gone @ Refusal::NotFound(_)) => return Err(change.refuse(gone).await),
            found => found?,
        };
        call.may_manage(stored.environment)?;
        change.priority = None;
        change.txn.expect(record(&stored), Some(&stored));
        let mut credential = stored.value;
        if credential.revoked_at.is_none() {
            credential.revoked_at = Some(call.now);
            audit(&mut change, "revoked", &credential);
        }
        put(call, &mut change, &credential);
        account::expire_with(call, &mut change, &credential).await?;
        change.raise_epoch();
        if kind != Kind::PortalToken {
            roster::update(call, &mut change, &[&credential], None).await?;
        }
        change.commit().await?;
        Ok(credential)
    })
    .await?;
    Entry::expire_with(call.db(), &revoked, retention(&revoked, call.now)).await;
    Ok(revoked)
}
