//! The store's side of reconciliation: which unknown holds are due to be asked about, by which gateway, and the verdict.
//!
//! The time of the next question is kept in the hold's entry in the index of unknown holds. The gateway whose
//! compare-and-set moves that time on is the one that asks.

use std::{collections::HashMap, sync::Arc, time::Duration};

use super::{
    Ledger,
    close::ClosedBy,
    ticket::{Ending, Ticket, open_ttl},
    unknown_hint::Hint,
};
use crate::{
    domain::{Environment, Hold, HoldState, Outcome, Timestamp, Trace},
    store::{
        PageRequest, StoreError, Stored, Table, Txn, Verdict,
        index::{self, UNKNOWN_HOLDS},
    },
};

/// The pause before a further question doubles, from the first of these to the second.
const MIN_PAUSE: Duration = Duration::from_secs(1);
const MAX_PAUSE: Duration = Duration::from_secs(3600);
const ASK_FOR: Duration = Duration::from_secs(86_400);
const MAX_DUE: usize = 2000;
/// In one round, so that a tenant whose questions are slow holds up no other for long.
const MAX_DUE_OF_TENANT: usize = 16;

/// A hold whose time may have come.
pub(crate) struct DueHold {
    id: String,
    hint: Stored<Hint>,
}

/// An unknown hold, as it was before the upstream was asked.
pub(crate) struct Inquiry {
    ticket: Ticket,
    hint: Stored<Hint>,
    /// When its last sending was over.
    sent_by: Timestamp,
}

impl Inquiry {
    pub fn tenant(&self) -> &Arc<str> {
        &self.ticket.tenant
    }

    pub fn hold(&self) -> &Hold {
        &self.ticket.hold
    }

    pub fn trace(&self) -> Option<&Trace> {
        self.ticket.details.trace.as_ref()
    }
}

impl Ledger {
    /// Oldest first.
    pub(crate) async fn due_holds(&self, environment: Environment, now: Timestamp) -> Result<Vec<DueHold>, StoreError> {
        let mut pages = self.db.pages(UNKNOWN_HOLDS, Table::UnknownHold, PageRequest::oldest(200));
        let (mut due, mut taken) = (Vec::new(), HashMap::new());
        while due.len() < MAX_DUE
            && let Some(page) = pages.next::<Hint>().await?
        {
            let is_due = |hint: &Hint| hint.environment == environment && hint.ask_at.is_some_and(|at| at <= now);
            for (id, hint) in page.into_iter().filter(|(_, hint)| is_due(hint)) {
                if *taken.entry(hint.tenant.clone()).and_modify(|count| *count += 1).or_insert(1) <= MAX_DUE_OF_TENANT {
                    due.push(DueHold { id, hint });
                }
            }
        }
        Ok(due)
    }

    /// `None` if the hold has been settled, or is being sent again.
    pub(crate) async fn inquire(
        &self,
        DueHold { id, hint }: DueHold,
        now: Timestamp,
    ) -> Result<Option<Inquiry>, StoreError> {
        let Some(ticket) = self.reopen(&hint.tenant.as_str().into(), &id).await? else {
            index::forget(&self.db, UNKNOWN_HOLDS, vec![Table::UnknownHold.key(id)]).await;
            return Ok(None);
        };
        let sent_by = ticket.details.sent_by.unwrap_or(ticket.hold.deadline);
        let mut inquiry = Inquiry { ticket, hint, sent_by };
        if inquiry.hold().state != HoldState::Unknown {
            return self.reschedule(&mut inquiry, Some(now + MIN_PAUSE), now).await.map(|_| None);
        }
        Ok(Some(inquiry))
    }

    /// Whether this gateway is to ask now. If so, no other will for `patience`. `after` is how long the upstream can
    /// still be at work on a sending.
    pub(crate) async fn take_turn(
        &self,
        inquiry: &mut Inquiry,
        after: Duration,
        patience: Duration,
        now: Timestamp,
    ) -> Result<bool, StoreError> {
        let first_at = inquiry.sent_by + after;
        let is_time = first_at <= now;
        Ok(self.reschedule(inquiry, Some(if is_time { now + patience } else { first_at }), now).await? && is_time)
    }

    /// For when there is no verdict.
    pub(crate) async fn ask_later(
        &self,
        mut inquiry: Inquiry,
        after: Duration,
        now: Timestamp,
    ) -> Result<(), StoreError> {
        let failures = inquiry.hint.failures;
        let pause = MIN_PAUSE.saturating_mul(2_u32.saturating_pow(failures)).min(MAX_PAUSE);
        let next = (now < inquiry.sent_by + after + ASK_FOR).then(|| now + pause);
        // The stored text, which the next write expects, stays as it was.
        inquiry.hint.value.failures = failures.saturating_add(1);
        self.reschedule(&mut inquiry, next, now).await.map(drop)
    }

    /// Ends the hold as the upstream says. False if it has changed since the inquiry began: a sending that has started
    /// meanwhile may have paid.
    pub(crate) async fn conclude(
        &self,
        inquiry: &Inquiry,
        outcome: Outcome,
        now: Timestamp,
    ) -> Result<bool, StoreError> {
        Ok(self.close(&inquiry.ticket, &Ending::of(outcome), ClosedBy::Reconciler, now).await?.is_some())
    }

    async fn reschedule(
        &self,
        inquiry: &mut Inquiry,
        ask_at: Option<Timestamp>,
        now: Timestamp,
    ) -> Result<bool, StoreError> {
        let (key, next) = (Table::UnknownHold.key(&inquiry.hold().id), Hint { ask_at, ..inquiry.hint.value.clone() });
        let mut txn = Txn::new(UNKNOWN_HOLDS);
        txn.expect(key.clone(), Some(&inquiry.hint));
        txn.put(key, &next, Some(open_ttl(&self.db, inquiry.hold(), now)));
        inquiry.hint = Stored::new(next);
        Ok(matches!(self.db.apply(txn).await?.verdict, Verdict::Done(_)))
    }
}
