//! What one transaction adds to a tenant's account, and the counters that record it.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use super::{counters, footprint::Footprint};
use crate::{
    domain::{Environment, Rate, Timestamp},
    store::{Adjust, Bound, Put, Table, Txn},
};

/// A message has no expiry, but its delivery is given up within this time.
const MESSAGE_LIFE: Duration = Duration::from_secs(4 * 86_400);

pub(crate) struct Charge {
    footprint: Footprint,
    tenant: Arc<str>,
    now: Timestamp,
    total: i64,
    /// By the slot's end.
    slots: BTreeMap<Timestamp, i64>,
}

impl Charge {
    pub(super) fn new(footprint: Footprint, tenant: Arc<str>, now: Timestamp) -> Self {
        Self { footprint, tenant, now, total: 0, slots: BTreeMap::new() }
    }

    pub(in crate::ledger) fn bytes(&self) -> i64 {
        self.total
    }

    pub(super) fn bytes_in(&self, slot: Timestamp) -> i64 {
        self.slots.get(&slot).copied().unwrap_or(0)
    }

    /// Adds what a transaction writes. A record that replaces an expected one counts by its growth. Open holds and
    /// idempotency keys are left to the caller, since a running request counts as more than it has written.
    pub(in crate::ledger) fn add_writes(&mut self, txn: &Txn) {
        for put in &txn.puts {
            if matches!(put.key.table, Table::OpenHold | Table::Claim | Table::Epoch | Table::Roster) {
                continue;
            }
            let replaced = txn.expects.iter().find(|(key, _)| *key == put.key).and_then(|(_, body)| body.as_ref());
            let before = replaced.map_or(0, |body| self.size(put, body));
            self.add_record(put, self.size(put, &put.body).saturating_sub(before));
        }
    }

    /// Adds the whole of what a transaction writes to one table.
    pub fn add_table(&mut self, txn: &Txn, table: Table) {
        for put in txn.puts.iter().filter(|put| put.key.table == table) {
            self.add_record(put, self.size(put, &put.body));
        }
    }

    /// Adds a credential's count against a rate limit, for a credential that is in use for `life`.
    pub fn add_rate_window(&mut self, rate: Rate, life: Duration) {
        self.add_expiring(self.footprint.rate_window(&self.tenant, rate), life.saturating_add(rate.window()));
    }

    pub(in crate::ledger) fn add_lease(&mut self, life: Duration) {
        self.add_expiring(self.footprint.lease(&self.tenant), life);
    }

    /// Adds bytes of a table that a recount lists.
    pub(in crate::ledger) fn add_listed(&mut self, bytes: usize) {
        self.total += bytes as i64;
    }

    pub(in crate::ledger) fn remove_listed(&mut self, bytes: usize) {
        self.total -= bytes as i64;
    }

    /// Leaves a surplus in the total for the next recount to remove, which saves writing the total.
    pub(in crate::ledger) fn leave_surplus(&mut self) {
        self.total = self.total.max(0);
    }

    /// Adds the counters to `txn`. The total comes last, and only a total that grows is bounded.
    pub(in crate::ledger) fn apply_to(&self, txn: &mut Txn, account: Environment, limit: Option<i64>) {
        for (end, bytes) in self.slots.iter().filter(|(_, bytes)| **bytes != 0) {
            let ttl = Some(end.since(self.now));
            txn.counters.push(Adjust { id: counters::slot_id(account, *end), by: *bytes, bound: Bound::None, ttl });
        }
        if self.total != 0 {
            let bound = limit.filter(|_| self.total > 0).map_or(Bound::None, Bound::AtMost);
            txn.counters.push(Adjust { id: counters::total_id(account), by: self.total, bound, ttl: None });
        }
    }

    fn size(&self, put: &Put, body: &str) -> usize {
        self.footprint.with_dependents(&self.tenant, put.key.table, put.key.id.len(), body.len())
    }

    fn add_record(&mut self, put: &Put, bytes: usize) {
        match put.key.table {
            Table::ApiKey | Table::ScannerKey | Table::AgentToken | Table::Member | Table::Tenant => {
                self.add_listed(bytes);
            }
            Table::Message => self.add_expiring(bytes, MESSAGE_LIFE),
            _ => self.add_expiring(bytes, put.ttl.unwrap_or(Duration::MAX)),
        }
    }

    fn add_expiring(&mut self, bytes: usize, ttl: Duration) {
        self.add_to_slot(counters::slot_end(self.now, ttl), bytes as i64);
    }

    pub(super) fn add_to_slot(&mut self, slot: Timestamp, bytes: i64) {
        self.total += bytes;
        *self.slots.entry(slot).or_default() += bytes;
    }
}
