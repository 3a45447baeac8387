//! A tenant's payments, newest first: its open holds, its settled holds and its refusals, merged.
//!
//! Each of the three is stored in the order of time, so a page reads no more for what lies before or behind it.

use std::collections::BTreeMap;

use serde::de::DeserializeOwned;

use super::{
    Ledger, refusals,
    request_ids::{HOLD_PREFIX, ID_SKEW, is_own_form, position_at},
};
use crate::{
    domain::{Environment, Hold, HoldRecord, HoldState, Keyword, Payment, PaymentState, Period, Timestamp, Usd},
    store::{Page, PageRequest, StoreError, Table},
};

/// How many records of each kind one page looks at, for a filter that few of them meet.
const MAX_SEARCHED: usize = 2 * refusals::KEPT;
/// How many open holds are summed for [`Ledger::unknown_spend`].
const MAX_SUMMED: usize = 10_000;
const READ_AT_ONCE: usize = 200;
/// Above every position.
const NEWEST: &str = "g";

#[derive(Clone, Default)]
pub(crate) struct PaymentFilter {
    pub environment: Option<Environment>,
    pub state: Option<PaymentState>,
    pub actor: Option<String>,
    pub request_id: Option<String>,
    pub since: Option<Timestamp>,
    /// The first instant that is left out.
    pub until: Option<Timestamp>,
}

impl PaymentFilter {
    fn takes(&self, payment: &Payment) -> bool {
        self.environment.is_none_or(|wanted| wanted == payment.environment)
            && self.state.is_none_or(|wanted| wanted == payment.state)
            && self.actor.as_ref().is_none_or(|wanted| *wanted == payment.actor.id)
            && self.request_id.as_ref().is_none_or(|wanted| *wanted == payment.request_id)
            && self.since.is_none_or(|since| since <= payment.created_at)
            && self.until.is_none_or(|until| payment.created_at < until)
    }

    /// Open holds come first. One that is settled between the two reads is then met twice, and never missed.
    fn hold_tables(&self) -> &'static [Table] {
        match self.state {
            None => &[Table::OpenHold, Table::Hold],
            Some(PaymentState::Held | PaymentState::Unknown) => &[Table::OpenHold],
            Some(PaymentState::Committed | PaymentState::Released) => &[Table::Hold],
            Some(PaymentState::Refused) => &[],
        }
    }
}

/// The making of one page.
struct Search<'a> {
    ledger: &'a Ledger,
    tenant: &'a str,
    filter: &'a PaymentFilter,
    now: Timestamp,
    limit: usize,
    /// The positions to look between.
    above: String,
    below: String,
    found: BTreeMap<String, Payment>,
    /// The highest position at which some kind was left off. Below it, `found` has gaps.
    left_off: Option<String>,
}

impl Search<'_> {
    fn offer(&mut self, payment: Option<Payment>) -> bool {
        let Some(payment) = payment.filter(|payment| self.filter.takes(payment)) else { return false };
        self.found.insert(payment.position().to_owned(), payment);
        true
    }

    async fn scan<T: DeserializeOwned>(
        &mut self,
        (table, prefix): (Table, &str),
        payment: impl Fn(T) -> Option<Payment>,
    ) -> Result<(), StoreError> {
        let after = Some([prefix, &self.below].concat());
        let mut request = PageRequest { prefix: prefix.to_owned(), after, limit: self.limit, newest_first: true };
        let (mut taken, mut searched) = (0, 0);
        loop {
            let page = self.ledger.db.page::<T>(self.tenant, table, &request).await?;
            for (id, record) in page.items {
                if id.trim_start_matches(prefix) < self.above.as_str() {
                    return Ok(());
                }
                searched += 1;
                taken += usize::from(self.offer(payment(record.value)));
            }
            let Some(next) = page.next else { return Ok(()) };
            if taken >= self.limit || searched >= MAX_SEARCHED {
                self.leave_off(Some(next.trim_start_matches(prefix).to_owned()));
                return Ok(());
            }
            (request.after, request.limit) = (Some(next), READ_AT_ONCE);
        }
    }

    async fn scan_holds(&mut self) -> Result<(), StoreError> {
        let now = self.now;
        for table in self.filter.hold_tables() {
            self.scan((*table, HOLD_PREFIX), |record| Payment::of_hold(record, now)).await?;
        }
        Ok(())
    }

    async fn look_up(&mut self, request_id: &str) -> Result<(), StoreError> {
        let (positions, next) = self.ledger.positions_of(self.tenant, request_id, &self.below, self.limit).await?;
        let of_position = |position: &String| {
            let id = [HOLD_PREFIX, position].concat();
            self.filter.hold_tables().iter().map(move |table| table.key(&id))
        };
        let keys = positions.iter().flat_map(of_position).collect();
        for record in self.ledger.db.get_all::<HoldRecord>(self.tenant, keys).await? {
            self.offer(Payment::of_hold(record.value, self.now));
        }
        self.leave_off(next);
        Ok(())
    }

    /// Whether the tenant may still have holds from a release that kept no index of request ids. Those are among the
    /// oldest, and are written with every field's name and no details.
    async fn has_unindexed_holds(&self) -> Result<bool, StoreError> {
        for table in self.filter.hold_tables() {
            let oldest =
                self.ledger.db.page::<HoldRecord>(self.tenant, *table, &PageRequest::oldest(READ_AT_ONCE)).await?;
            if oldest.items.iter().any(|(_, hold)| hold.raw.starts_with('{') && hold.details == Default::default()) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn leave_off(&mut self, position: Option<String>) {
        self.left_off = self.left_off.take().max(position);
    }
}

impl Ledger {
    /// A page may be short, or empty, and still have a next.
    pub(crate) async fn payments(
        &self,
        tenant: &str,
        filter: &PaymentFilter,
        request: &PageRequest,
        now: Timestamp,
    ) -> Result<Page<Payment>, StoreError> {
        let ends = filter.until.map(|until| position_at(until + ID_SKEW)).into_iter().chain(request.after.clone());
        let mut search = Search {
            ledger: self,
            tenant,
            filter,
            now,
            limit: request.limit,
            above: filter.since.map(|since| position_at(since - ID_SKEW)).unwrap_or_default(),
            below: ends.min().unwrap_or_else(|| NEWEST.to_owned()),
            found: BTreeMap::new(),
            left_off: None,
        };
        match &filter.request_id {
            Some(request_id) => {
                search.look_up(request_id).await?;
                if search.found.is_empty() && !is_own_form(request_id) && search.has_unindexed_holds().await? {
                    search.scan_holds().await?;
                }
            }
            None => search.scan_holds().await?,
        }
        if filter.state.is_none_or(|state| state == PaymentState::Refused) {
            for environment in Environment::ALL.iter().filter(|each| filter.environment.is_none_or(|one| one == **each))
            {
                search.scan((Table::TenantIndex, &refusals::prefix(*environment)), Some).await?;
            }
        }
        Ok(Page::merged(search.found, search.left_off, request.limit))
    }

    /// The live dollars whose outcome is unknown, of today and of this month.
    pub(crate) async fn unknown_spend(&self, tenant: &str, now: Timestamp) -> Result<[Usd; 2], StoreError> {
        let request = PageRequest { newest_first: true, ..PageRequest::oldest(READ_AT_ONCE) };
        let (mut pages, mut micros) = (self.db.pages(tenant, Table::OpenHold, request), [0_i64; 2]);
        for _ in 0..MAX_SUMMED / READ_AT_ONCE {
            let Some(page) = pages.next::<Hold>().await? else { break };
            for (_, hold) in page.iter().filter(|(_, hold)| hold.state_at(now) == HoldState::Unknown) {
                for (sum, period) in micros.iter_mut().zip(Period::BOTH) {
                    let amount = hold.counted().filter(|_| period.end(hold.created_at) == period.end(now));
                    *sum = sum.saturating_add(amount.unwrap_or_default().micros());
                }
            }
        }
        Ok(micros.map(Usd::from_micros))
    }
}
