//! Stores treasury grants, and finds the ones that can pay for a request.

use std::time::Duration;

use super::Ledger;
use crate::{
    domain::{Environment, Grant, GrantStatus, Timestamp, Usd, digest},
    gate::Permit,
    store::{PageRequest, StoreError, Stored, Table, Txn},
};

const RETENTION: Duration = Duration::from_secs(90 * 86_400);
const MAX_CANDIDATES: usize = 500;

fn agent_prefix(agent_id: &str, environment: Environment) -> String {
    format!("{}:{environment}:", digest(&[agent_id.as_bytes()]))
}

/// Writes a grant, and keeps its agent's list of active grants in step.
pub fn put_grant(txn: &mut Txn, grant: &Stored<Grant>, now: Timestamp) {
    txn.put_raw(Table::Grant.key(&grant.id), grant.raw.clone(), Some(RETENTION));
    let pointer = Table::AgentGrant.key(agent_prefix(&grant.agent_id, grant.environment) + &grant.id);
    if grant.status(now) == GrantStatus::Active {
        txn.put(pointer, &grant.id, Some(grant.expires_at.since(now)));
    } else {
        txn.deletes.push(pointer);
    }
}

impl Ledger {
    /// The agent's grants that cover `amount`. The last is the one to use first: the smallest, then the oldest.
    pub(super) async fn usable_grants(
        &self,
        permit: &Permit,
        amount: Usd,
        now: Timestamp,
    ) -> Result<Vec<Stored<Grant>>, StoreError> {
        let tenant = &permit.caller.partition;
        let request =
            PageRequest::oldest(MAX_CANDIDATES).within(agent_prefix(&permit.caller.id, permit.standing.environment));
        let pointers = self.db.page::<String>(tenant, Table::AgentGrant, &request).await?;
        let keys = pointers.items.into_iter().map(|(_, id)| Table::Grant.key(id.value)).collect();
        let mut grants = self.db.get_all::<Grant>(tenant, keys).await?;
        grants.retain(|grant| grant.can_pay(amount, now));
        grants.sort_by_key(|grant| std::cmp::Reverse((grant.max_amount.unwrap_or(Usd::MAX_SPEND), grant.expires_at)));
        Ok(grants)
    }
}
