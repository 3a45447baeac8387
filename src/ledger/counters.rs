//! A tenant's counters: spend by day and month, and credits with their ledger.

use std::time::Duration;

use super::Ledger;
use crate::{
    domain::{Compact, CreditEntry, CreditMovement, Period, Timestamp, Usd},
    store::{Adjust, Bound, Db, StoreError, Table, Txn, counter_value},
    system::new_id,
};

const BALANCE: &str = "credits:balance";
const GRANTED: &str = "credits:granted";
/// How long spend is kept after its period ends, for the chart by day.
const SPEND_HISTORY: Duration = Duration::from_secs(35 * 86_400);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Balance {
    pub balance: i64,
    pub granted: i64,
}

/// A store sets the expiry of a counter that starts with `spend:` only once, so that must follow from the id.
pub(super) fn spend_id(period: Period, at: Timestamp) -> String {
    ["spend:", &period.name(at)].concat()
}

/// Changes the spend of the period that holds `at`, which need not be the present one.
pub(super) fn adjust_spend(period: Period, at: Timestamp, micros: i64, bound: Bound, now: Timestamp) -> Adjust {
    let ttl = (period.end(at) + SPEND_HISTORY).since(now).max(Duration::from_secs(60));
    Adjust { id: spend_id(period, at), by: micros, bound, ttl: Some(ttl) }
}

/// Adds a movement of credits, and its ledger entry, to a transaction. A debit fails it if the balance is short.
pub(super) fn move_credits(db: &Db, txn: &mut Txn, entry: &CreditEntry) {
    txn.counters.push(Adjust { id: BALANCE.to_owned(), by: entry.amount, bound: Bound::NotNegative, ttl: None });
    if entry.amount != 0 {
        txn.put(Table::CreditEntry.key(&entry.id), &entry.compact(), Some(db.retention.credit_ledger));
    }
}

pub(super) fn credit_entry(movement: CreditMovement, credits: i64, request_id: &str, now: Timestamp) -> CreditEntry {
    let amount = if movement == CreditMovement::Debit { -credits } else { credits };
    CreditEntry { id: new_id("cle"), at: now, movement, amount, note: None, request_id: request_id.to_owned() }
}

pub fn grant_credits(db: &Db, txn: &mut Txn, credits: i64, note: Option<String>, request_id: &str, now: Timestamp) {
    move_credits(db, txn, &CreditEntry { note, ..credit_entry(CreditMovement::Grant, credits, request_id, now) });
    txn.counters.push(Adjust { id: GRANTED.to_owned(), by: credits, bound: Bound::None, ttl: None });
}

impl Ledger {
    /// What is committed, held or unknown in each of the periods, as of one instant.
    pub async fn spend(&self, tenant: &str, periods: &[(Period, Timestamp)]) -> Result<Vec<Usd>, StoreError> {
        let keys = periods.iter().map(|(period, at)| Table::Counter.key(spend_id(*period, *at))).collect();
        self.db
            .read_all(tenant, keys)
            .await?
            .into_iter()
            .map(|body| counter_value(body).map(Usd::from_micros))
            .collect()
    }

    /// Counts spend that did not pass through the gateway, for a policy's tests to start from.
    pub async fn add_spend(&self, tenant: &str, period: Period, amount: Usd, now: Timestamp) -> Result<(), StoreError> {
        let counters = vec![adjust_spend(period, now, amount.micros(), Bound::None, now)];
        self.db.apply(Txn { counters, ..Txn::new(tenant) }).await.map(drop)
    }

    pub async fn balance(&self, tenant: &str) -> Result<Balance, StoreError> {
        let [balance, granted] =
            self.db.read(tenant, [Table::Counter.key(BALANCE), Table::Counter.key(GRANTED)]).await?;
        Ok(Balance { balance: counter_value(balance)?, granted: counter_value(granted)? })
    }
}
