//! Making, saving and deleting a member's record, together with the index entry that finds the user's tenant.

use serde_json::json;

use super::invitations;
use crate::{
    api::{
        call::{Call, TenantCall},
        change::Change,
        unique,
    },
    domain::{Identity, Member, Refusal, Role},
    store::{Failure, Key, Table, index::Entry},
    system::new_id,
};

pub const TAKEN: &str = "This user already belongs to an organization";

pub fn record_of(member: &Member) -> Key {
    Table::Member.key(Member::key(&member.issuer, &member.subject))
}

/// Notices go to a member's address, so one that the issuer marks as unverified is not kept.
pub fn member_of(call: &Call, user: &Identity, role: Role) -> Member {
    let (email, name) = (user.email.clone().filter(|_| !user.email_unverified), user.name.clone());
    Member { email, name, ..new_member(call, &user.issuer, &user.subject, role) }
}

/// The configured issuer of that name, or the first. With none configured it is the empty name.
pub fn issuer(call: &Call, field: &str, named: Option<&str>) -> Result<String, Refusal> {
    let settings = call.services.policy.settings();
    let mut configured = settings.deployment.issuers.iter().map(|entry| entry.base.issuer.0.clone());
    match named {
        Some(named) => configured
            .find(|issuer| issuer == named.trim())
            .ok_or_else(|| Refusal::invalid(field, "is not one of the issuers under `jwt`")),
        None => Ok(configured.next().unwrap_or_default()),
    }
}

pub fn new_member(call: &Call, issuer: &str, subject: &str, role: Role) -> Member {
    let (issuer, subject) = (issuer.to_owned(), subject.to_owned());
    Member { id: new_id("mem"), issuer, subject, role, email: None, name: None, joined_at: call.now }
}

/// Claims the user for the tenant, and adds their record to the change. Call it last before the commit, so that
/// no refusal leaves the claim behind.
pub async fn add_to_change(call: &Call, change: &mut Change<'_>, member: &Member) -> Result<(), Failure> {
    let record = record_of(member);
    unique::claim(call.db(), &Entry::user(&record.id), &change.tenant.id, &record, None, TAKEN).await?;
    change.txn.put(record, member, None);
    Ok(())
}

/// Commits a member who is new, or who had `previous_role`.
pub async fn save(
    call: &TenantCall,
    mut change: Change<'_>,
    member: &Member,
    previous_role: Option<Role>,
) -> Result<(), Failure> {
    let action = if previous_role.is_some() { "member.updated" } else { "member.added" };
    let details = json!({"issuer": member.issuer, "role": member.role, "previous_role": previous_role});
    change.audit(action, &member.subject, details);
    change.raise_epoch();
    if previous_role.is_some_and(|previous| member.role < previous) {
        change.priority = None;
        invitations::revoke_those_of(call, &mut change, &member.id, Some(member.role)).await?;
    }
    add_to_change(call, &mut change, member).await?;
    change.commit().await.map(drop)
}

/// Commits a member's removal.
pub async fn delete(call: &TenantCall, mut change: Change<'_>, member: &Member) -> Result<(), Failure> {
    let record = record_of(member);
    let entry = Entry::user(&record.id);
    // Read before the commit, so that a claim made after it, by a rejoining, is not the one released.
    let claim = entry.follow(call.db()).await?.filter(|claim| claim.tenant == call.tenant.id);
    change.txn.deletes.push(record);
    change.audit("member.removed", &member.subject, json!({"issuer": member.issuer, "role": member.role}));
    change.raise_epoch();
    change.priority = None;
    invitations::revoke_those_of(call, &mut change, &member.id, None).await?;
    change.commit().await?;
    if let Some(claim) = claim {
        entry.release(call.db(), &claim).await;
    }
    Ok(())
}
