//! The day and month ceilings within one admit, and the warning when a tenant comes near one.
//!
//! The warning must be queued in the same step as the payment that causes it. So a hold first tries to stay under
//! the warning line, and only when it cannot is it tried again under the real ceiling, with the warning beside it.

use super::{Ledger, ask::Ask, counters::adjust_spend};
use crate::{
    domain::{Breach, Limit, Period, Topic, Usd, notice::Notice},
    store::{Bound, Key, Table, Txn},
};

const WARN_AT_PERCENT: i64 = 80;

/// The most that can be spent under `limit` without a warning.
pub(super) fn warning_line(limit: Usd) -> Usd {
    Usd::from_micros((limit.micros() * WARN_AT_PERCENT - 1).div_euclid(100))
}

#[derive(Clone, Copy, Debug)]
enum Warning {
    Off,
    NotYet,
    Due { used: Usd },
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Window {
    pub period: Period,
    limit: Usd,
    warning: Warning,
}

impl Window {
    pub fn new(period: Period, ask: &Ask, ledger: &Ledger) -> Self {
        let limit = ask.permit.limit(period.into());
        let mut window = Self { period, limit: limit.unwrap_or(Usd::MAX_SPEND), warning: Warning::Off };
        let is_heard = ledger.db.audience.endpoints(Topic::CeilingApproaching).next().is_some();
        if is_heard && limit.is_some() && !ledger.known_stored.contains_key(&window.cache_key(ask)) {
            window.warning = Warning::NotYet;
        }
        window
    }

    /// One warning for each period and ceiling, so that a raised ceiling warns again.
    fn marker(&self, ask: &Ask) -> Key {
        Table::Marker.key(format!("warned:{}:{}", self.period.name(ask.now), self.limit))
    }

    fn cache_key(&self, ask: &Ask) -> String {
        format!("{}:{}", ask.permit.caller.partition, self.marker(ask).id)
    }

    pub fn add_to(&self, txn: &mut Txn, amount: Usd, ask: &Ask, ledger: &Ledger) {
        let most = match self.warning {
            Warning::NotYet => warning_line(self.limit).micros(),
            Warning::Off | Warning::Due { .. } => self.limit.micros(),
        };
        txn.counters.push(adjust_spend(self.period, ask.now, amount.micros(), Bound::AtMost(most), ask.now));
        if let Warning::Due { used } = self.warning {
            let resets_at = self.period.end(ask.now);
            txn.expect_absent(self.marker(ask));
            txn.put(self.marker(ask), &true, Some(resets_at.since(ask.now)));
            let notice = Notice::CeilingApproaching { period: self.period, used, limit: self.limit, resets_at };
            ledger.db.announce(txn, ask.now, Topic::CeilingApproaching, notice.data());
        }
    }

    /// The hold did not fit under this window's bound with `used` spent: it passes the ceiling, or only the warning line.
    pub fn overflow(&mut self, used: Usd, amount: Usd, ask: &Ask) -> Option<Breach> {
        let total = Usd::from_micros(used.micros() + amount.micros());
        if total <= self.limit {
            self.warning = Warning::Due { used: total };
            return None;
        }
        let window = Some((used, self.period.end(ask.now)));
        Some(Breach { which: Limit::from(self.period), amount, limit: self.limit, window })
    }

    pub fn already_warned(&mut self, ask: &Ask, ledger: &Ledger) {
        ledger.known_stored.insert(self.cache_key(ask), ());
        self.warning = Warning::Off;
    }

    /// Goes on counting without refusing, for shadow mode. False if there is no more room even so.
    pub fn lift(&mut self) -> bool {
        self.warning = Warning::Off;
        std::mem::replace(&mut self.limit, Usd::MAX_SPEND) < Usd::MAX_SPEND
    }
}
