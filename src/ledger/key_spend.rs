//! What each key has paid in a day and in a month. It is counted for every key, so that a limit set later binds at once.

use std::time::Duration;

use super::{Ledger, counters::spend_id};
use crate::{
    domain::{Environment, Keyword, Period, Timestamp, Usd},
    store::{Adjust, Bound, StoreError, Table, counter_value},
};

/// How long a counter outlives its period, for gateways whose clocks are behind.
const LINGER: Duration = Duration::from_secs(3600);

/// A key's spend in one environment.
#[derive(Clone, Copy)]
pub(crate) struct KeySpend<'a> {
    pub account: &'a str,
    pub environment: Environment,
}

impl KeySpend<'_> {
    fn id(self, period: Period, at: Timestamp) -> String {
        [&spend_id(period, at), self.environment.as_str(), self.account].join(":")
    }

    /// Changes the period that holds `at`.
    pub(super) fn adjust(self, period: Period, at: Timestamp, micros: i64, bound: Bound, now: Timestamp) -> Adjust {
        Adjust { id: self.id(period, at), by: micros, bound, ttl: Some(period.end(at).since(now) + LINGER) }
    }
}

impl Ledger {
    /// For each key, what is committed, held or unknown today and this month.
    pub(crate) async fn key_spend(
        &self,
        tenant: &str,
        keys: &[KeySpend<'_>],
        now: Timestamp,
    ) -> Result<Vec<[Usd; 2]>, StoreError> {
        let names = keys.iter().flat_map(|key| Period::BOTH.map(|period| Table::Counter.key(key.id(period, now))));
        let mut bodies = self.db.read_all(tenant, names.collect()).await?.into_iter();
        let mut next = || counter_value(bodies.next().flatten()).map(Usd::from_micros);
        keys.iter().map(|_| Ok([next()?, next()?])).collect()
    }
}
