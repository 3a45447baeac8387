//! Tells a tenant's people, once in each day and month, that it has come near its ceiling.
//!
//! The payment that crosses the line does not wait for this. If the notice is lost, a later payment sends it.

use std::sync::Arc;

use super::{Ledger, ask::Ask, windows::warning_line};
use crate::{
    domain::{Environment, Period, Tenant, Timestamp, Usd, notice::Notice},
    store::{StoreError, Table, Txn},
};

impl Ledger {
    /// `used` includes the payment that was just admitted.
    pub(super) fn warn_if_near(self: &Arc<Self>, ask: &Ask, period: Period, used: Usd) {
        let is_near = |limit: &Usd| used > warning_line(*limit);
        let Some(limit) = ask.permit.limit(period.into()).filter(is_near) else { return };
        let (tenant, now) = (Arc::clone(&ask.permit.caller.tenant), ask.now);
        let marker = format!("told:{}", period.name(now));
        let note = format!("{}:{marker}", tenant.id);
        if self.known_stored.entry_by_ref(&note).or_insert(()).is_fresh() {
            let (ledger, resets_at) = (Arc::clone(self), period.end(now));
            tokio::spawn(async move {
                let notice = Notice::CeilingApproaching { period, used, limit, resets_at };
                if ledger.tell_once(&tenant, notice, (marker, resets_at), now).await.is_err() {
                    ledger.known_stored.invalidate(&note);
                }
            });
        }
    }

    async fn tell_once(
        &self,
        tenant: &Tenant,
        notice: Notice<'_>,
        (marker, until): (String, Timestamp),
        now: Timestamp,
    ) -> Result<(), StoreError> {
        let (marker, mut txn) = (Table::Marker.key(marker), Txn::new(tenant.id.as_str()));
        if self.db.read(&tenant.id, [marker.clone()]).await? != [None] {
            return Ok(());
        }
        txn.expect_absent(marker.clone());
        txn.put(marker, &true, Some(until.since(now)));
        self.db.tell(&mut txn, tenant, now, notice).await?;
        let mut charge = self.storage.charge(&txn.partition, now);
        charge.add_writes(&txn);
        charge.apply_to(&mut txn, Environment::Live, None);
        self.db.apply(txn).await.map(drop)
    }
}
