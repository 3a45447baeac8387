//! The cap on a tenant's active keys of one kind. One record lists them, so that racing mints cannot pass it.

use std::collections::BTreeMap;

use crate::{
    api::{call::TenantCall, change::Change},
    domain::{Credential, Keyword, Refusal, Timestamp},
    store::Table,
};

/// When each active key ends, by its id.
type Roster = BTreeMap<String, Option<Timestamp>>;

/// Records keys of one kind as they will be after the change, and refuses if more than `cap` would then be active.
pub async fn update(
    call: &TenantCall,
    change: &mut Change<'_>,
    keys: &[&Credential],
    cap: Option<usize>,
) -> Result<(), Refusal> {
    let Some(kind) = keys.first().map(|key| key.kind) else { return Ok(()) };
    let record = Table::Roster.key(kind.as_str());
    let stored = call.get::<Roster>(record.clone()).await?;
    change.txn.expect(record.clone(), stored.as_ref());
    let mut roster = stored.map(|stored| stored.value).unwrap_or_default();
    roster.extend(keys.iter().map(|key| (key.id.clone(), key.ends_at())));
    roster.retain(|_, end| end.is_none_or(|end| call.now < end));
    if let Some(cap) = cap.filter(|cap| roster.len() > *cap) {
        return Err(Refusal::Conflict(format!(
            "This would make more than {cap} active credentials of the kind {kind}; revoke one first"
        )));
    }
    change.txn.put(record, &roster, None);
    Ok(())
}
