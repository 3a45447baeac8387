//! Ends a hold, once. The whole table of outcomes is in [`Ledger::closing`].

use std::{sync::Arc, time::Duration};

use serde_json::json;

use super::{
    Ledger,
    budget::{Priority, is_total},
    claim_record::ClaimRecord,
    counters::{adjust_spend, credit_entry, move_credits},
    grants::put_grant,
    keep::Keep,
    key_spend::KeySpend,
    ticket::{Ending, Ticket, open_ttl, put_closed},
    unknown_hint,
};
use crate::{
    domain::{
        Actor, Cause, Claim, ClaimState, CreditMovement, Doubt, Grant, Hold, HoldDetails, HoldRecord, HoldState,
        KeptAnswer, Outcome, Period, Timestamp, Topic,
    },
    store::{Bound, StoreError, Stored, Table, Txn, Verdict, index},
    telemetry::METRICS,
};

/// Who ends a hold.
#[derive(Clone, Copy)]
pub(super) enum ClosedBy<'a> {
    /// The gateway that sent the request.
    Sender,
    /// Any gateway, once the deadline has passed.
    Sweeper,
    /// With what the operator wrote about it.
    Operator(&'a Cause, Option<&'a str>),
    /// Any gateway, on the upstream's word.
    Reconciler,
}

/// A settlement that landed.
pub(super) struct Settled {
    pub hold: Hold,
    /// The balance, if credits were refunded.
    pub credits: Option<i64>,
}

impl Ledger {
    /// Applies an ending to the records in `ticket`. `None` if they are no longer as it has them.
    pub(super) async fn close(
        &self,
        ticket: &Ticket,
        ending: &Ending,
        by: ClosedBy<'_>,
        now: Timestamp,
    ) -> Result<Option<Settled>, StoreError> {
        let before = &ticket.hold.value;
        let mut keep = Keep::within(ticket, ending);
        let (txn, hold) = self.closing(ticket, ending, keep, by, now);
        let turns_unknown =
            hold.state == HoldState::Unknown && before.state != HoldState::Unknown && hold.amount.is_some();
        if turns_unknown {
            Box::pin(self.db.apply(unknown_hint::first(&self.db, ticket, now))).await?;
        }
        let has_total = txn.counters.last().is_some_and(is_total);
        let mut verdict = self.db.apply(txn).await?.verdict;
        if matches!(verdict, Verdict::OutOfBounds { .. }) {
            // Other requests have taken the room for the answer since the admit.
            keep.answer = false;
            verdict = Box::pin(self.db.apply(self.closing(ticket, ending, keep, by, now).0)).await?.verdict;
        }
        let counters = match verdict {
            Verdict::Done(counters) => counters,
            Verdict::Repeated(_) => Vec::new(),
            _ => return Ok(None),
        };

        if let Some(reservation) = &ticket.reservation {
            reservation.note_settled();
            if has_total && let Some(total) = counters.last() {
                reservation.note_total(*total);
            }
        }
        keep.count_dropped(ticket, ending, &hold);
        let dollars = hold.counted().unwrap_or_default().approximate();
        match hold.state {
            HoldState::Committed => METRICS.committed_dollars.inc_by(dollars),
            HoldState::Released => METRICS.released_dollars.inc_by(dollars),
            _ if turns_unknown => METRICS.unknown_holds_total.inc(),
            _ => {}
        }
        if hold.amount > before.amount {
            METRICS.hold_overruns.inc();
        }
        if hold.settled_at.is_some() && (before.state == HoldState::Unknown || before.resend.is_some()) {
            Box::pin(index::forget(&self.db, index::UNKNOWN_HOLDS, vec![Table::UnknownHold.key(&hold.id)])).await;
        }
        let credits = counters.first().copied().filter(|_| hold.credits < before.credits);
        Ok(Some(Settled { hold, credits }))
    }

    /// The transaction that ends a hold, and the hold as it will then be.
    fn closing(&self, ticket: &Ticket, ending: &Ending, keep: Keep, by: ClosedBy, now: Timestamp) -> (Txn, Hold) {
        let before = &ticket.hold.value;
        let outcome = match (by, ending.outcome) {
            // With no dollars at stake nothing is unknown: the credits go back and the key is free.
            (ClosedBy::Sender, Outcome::Unknown | Outcome::Void) if before.amount.is_none() => Outcome::Void,
            (ClosedBy::Sender, Outcome::Void) if before.resend.is_some() => Outcome::Unknown,
            (_, outcome) => outcome,
        };
        let mut hold = before.clone();
        let mut txn = Txn::new(Arc::clone(&ticket.tenant));
        txn.expect(Table::OpenHold.key(&hold.id), Some(&ticket.hold));

        if outcome != Outcome::Done && hold.credits > 0 && !matches!(by, ClosedBy::Sweeper) {
            let refund = credit_entry(CreditMovement::Refund, std::mem::take(&mut hold.credits), &hold.request_id, now);
            move_credits(&self.db, &mut txn, &refund);
        }
        match outcome {
            Outcome::Done => {
                hold.state = HoldState::Committed;
                hold.amount = hold.amount.map(|held| held.max(ending.settled.unwrap_or(held)));
            }
            Outcome::Void => hold.state = HoldState::Released,
            Outcome::Unknown => hold.state = HoldState::Unknown,
        }
        let spent_after = hold.amount.filter(|_| outcome != Outcome::Void).unwrap_or_default();
        add_spend(&mut txn, ticket, spent_after.micros() - before.amount.unwrap_or_default().micros(), now);

        let mut still_open = None;
        if outcome == Outcome::Unknown {
            let (doubt, sent_by) = match by {
                ClosedBy::Sender => (ticket.doubt.or(Some(Doubt::BrokenOff)), now),
                _ => (Some(Doubt::GatewayLost), hold.deadline),
            };
            let details = HoldDetails { doubt, sent_by: Some(sent_by), ..ticket.details.clone() };
            let open = still_open.insert(Ticket::new(&ticket.tenant, HoldRecord { hold: hold.clone(), details }).hold);
            txn.put_raw(Table::OpenHold.key(&hold.id), open.raw.clone(), Some(open_ttl(&self.db, &hold, now)));
        } else {
            hold.settled_at = Some(now);
            txn.deletes.push(Table::OpenHold.key(&hold.id));
            let retention = if keep.history { self.db.retention.holds } else { Duration::ZERO };
            put_closed(&mut txn, &hold, &ticket.details, retention);
        }
        close_claim(&mut txn, ticket, outcome, ending.answer.as_ref().filter(|_| keep.answer), now);
        if let Some(grant) = ticket.grant.as_ref().filter(|_| outcome == Outcome::Void) {
            txn.expect(Table::Grant.key(&grant.id), Some(grant));
            put_grant(&mut txn, &Stored::new(Grant { used_by: None, ..grant.value.clone() }), now);
        }
        self.report_ending(&mut txn, before, &hold, by, now);
        self.charge_closing(&mut txn, ticket, still_open.as_ref(), keep.answer, now);
        (txn, hold)
    }

    /// Replaces what the open hold counted as with what its ending writes. Only an answer can make that too much.
    fn charge_closing(
        &self,
        txn: &mut Txn,
        ticket: &Ticket,
        still_open: Option<&Stored<Hold>>,
        has_answer: bool,
        now: Timestamp,
    ) {
        let open_hold = |hold: &Stored<Hold>| self.storage.open_hold_bytes(&ticket.tenant, hold);
        let mut charge = self.storage.charge(&ticket.tenant, now);
        charge.add_writes(txn);
        charge.add_table(txn, Table::Claim);
        if let Some(reservation) = &ticket.reservation {
            reservation.apply_to(&mut charge);
        }
        if !ticket.is_prepaid() {
            charge.remove_listed(open_hold(&ticket.hold));
        }
        if let Some(hold) = still_open {
            charge.add_listed(open_hold(hold));
        }
        if ticket.storage.is_some_and(|reading| reading.budget.is_far_from_limits(reading.total)) {
            charge.leave_surplus();
        }
        ticket.apply_charge(&charge, txn, has_answer.then_some(Priority::Answer));
    }

    /// The audit event and the webhook, for the endings that a person should hear of.
    fn report_ending(&self, txn: &mut Txn, before: &Hold, hold: &Hold, by: ClosedBy, now: Timestamp) {
        let action = match (by, hold.state) {
            _ if hold.amount.is_none() => return,
            (ClosedBy::Operator(..) | ClosedBy::Reconciler, HoldState::Committed) => "hold.committed",
            (ClosedBy::Operator(..) | ClosedBy::Reconciler, _) => "hold.released",
            (_, HoldState::Unknown) if before.state != HoldState::Unknown => "hold.unknown",
            _ if hold.amount > before.amount => "hold.overrun",
            _ => return,
        };
        let cause = match by {
            ClosedBy::Operator(cause, _) => cause.clone(),
            _ => Cause { actor: Actor::system(), request_id: hold.request_id.clone() },
        };
        let mut details = json!({
            "hold_id": hold.id,
            "amount": hold.amount,
            "held": before.amount,
            "environment": hold.environment,
            "route": hold.route,
        });
        let how = match by {
            ClosedBy::Operator(_, Some(note)) => Some(("note", json!(note))),
            ClosedBy::Reconciler => Some(("reconciled", json!(true))),
            _ => None,
        };
        if let Some((fields, (name, value))) = details.as_object_mut().zip(how) {
            fields.insert(name.to_owned(), value);
        }
        if hold.state == HoldState::Unknown {
            self.db.announce(txn, now, Topic::HoldUnknown, details.clone());
        } else {
            txn.durable = true;
        }
        self.db.audit(txn, &cause, now, action, &hold.id, details);
    }
}

/// Changes the tenant's and the key's spend for the day and the month in which the hold was taken, whatever the date
/// is now.
pub(super) fn add_spend(txn: &mut Txn, Ticket { hold, details, .. }: &Ticket, micros: i64, now: Timestamp) {
    if micros == 0 {
        return;
    }
    let key = details.account.as_deref().map(|account| KeySpend { account, environment: hold.environment });
    for period in Period::BOTH {
        txn.counters.extend(hold.counted().map(|_| adjust_spend(period, hold.created_at, micros, Bound::None, now)));
        txn.counters.extend(key.map(|key| key.adjust(period, hold.created_at, micros, Bound::None, now)));
    }
}

fn close_claim(txn: &mut Txn, ticket: &Ticket, outcome: Outcome, answer: Option<&KeptAnswer>, now: Timestamp) {
    let Some((id, claim)) = ticket.hold.claim.as_ref().zip(ticket.claim.as_ref()) else {
        return;
    };
    txn.expect(Table::Claim.key(id), Some(claim));
    let state = match outcome {
        Outcome::Void => return txn.deletes.push(Table::Claim.key(id)),
        Outcome::Done => ClaimState::Done { answer: answer.cloned() },
        Outcome::Unknown => ClaimState::Unknown,
    };
    txn.put(
        Table::Claim.key(id),
        &ClaimRecord(Claim { state, ..claim.value.clone() }),
        Some(claim.expires_at.since(now)),
    );
}
