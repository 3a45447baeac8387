//! The stored records of a key's account: the limits and payees that it shares with the keys that replace it.

use super::issue;
use crate::{
    api::{call::TenantCall, change::Change},
    domain::{Credential, KeyAccount, KeyRules, Kind, Refusal},
    store::{Key, controls},
};

pub fn can_be_limited(kind: Kind) -> bool {
    matches!(kind, Kind::ApiKey | Kind::Agent)
}

/// Whatever a limited key could mint, loosen or grant would be a way around its limits. Call it after
/// [`TenantCall::begin`], so that no change lands once the caller has been limited.
pub async fn refuse_limited_caller(call: &TenantCall, what: &str) -> Result<(), Refusal> {
    let Some(account) = call.permit().and_then(|permit| permit.account()) else { return Ok(()) };
    match call.get::<KeyRules>(controls::rules_of(&account.id)).await? {
        Some(_) => Err(Refusal::forbidden(format!("A key that has limits or payees cannot {what}"))),
        None => Ok(()),
    }
}

/// Stores an account's rules for as long as its `newest` key is stored, which outlasts every older key.
pub async fn put_rules(
    call: &TenantCall,
    change: &mut Change<'_>,
    account: &KeyAccount,
    newest: &Credential,
) -> Result<(), Refusal> {
    let record = controls::rules_of(&account.id);
    if account.rules.restricts() {
        replace(call, change, record, &account.rules, newest).await
    } else {
        change.txn.deletes.push(record);
        Ok(())
    }
}

/// Puts both keys of a rotation in one account.
pub async fn share(
    call: &TenantCall,
    change: &mut Change<'_>,
    old: &Credential,
    new: &Credential,
) -> Result<(), Refusal> {
    if can_be_limited(old.kind) {
        let before_rotation = Credential { rotated_to: None, ..old.clone() };
        let account = call.db().key_account(&call.tenant.id, &before_rotation).await?;
        for key in [old, new] {
            replace(call, change, controls::account_of(&key.id), &account.id, key).await?;
        }
    }
    Ok(())
}

/// Lets a revoked key's records go when the key's own does.
pub async fn expire_with(call: &TenantCall, change: &mut Change<'_>, key: &Credential) -> Result<(), Refusal> {
    if can_be_limited(key.kind) && key.rotated_to.is_none() {
        let account = call.db().key_account(&call.tenant.id, key).await?;
        put_rules(call, change, &account, key).await?;
        if account.id != key.id {
            replace(call, change, controls::account_of(&key.id), &account.id, key).await?;
        }
    }
    Ok(())
}

/// It names the record's former value, so that only the growth counts against the storage budget.
async fn replace(
    call: &TenantCall,
    change: &mut Change<'_>,
    record: Key,
    value: &impl serde::Serialize,
    lives_with: &Credential,
) -> Result<(), Refusal> {
    let [before] = call.db().read(&call.tenant.id, [record.clone()]).await?;
    change.txn.expects.push((record.clone(), before));
    change.txn.put(record, value, issue::retention(lives_with, call.now));
    Ok(())
}
