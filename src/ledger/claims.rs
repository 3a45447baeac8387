//! Idempotency keys: what a key that is already in use means for a new request.

use std::sync::Arc;

use super::{
    Ledger,
    ask::{Ask, Particulars},
    budget::{Priority, Reading},
    claim_record::ClaimRecord,
    counters::{credit_entry, move_credits},
    guards::{CounterGuard, Guards},
    idempotency::Idempotency,
    meter::{Meter, Stop},
    ticket::{Admission, Ticket, mark_resend},
};
use crate::{
    domain::{
        Claim, ClaimState, CreditMovement, Hold, HoldDetails, HoldRecord, HoldState, KeptAnswer, KeyAccount, KeyLimits,
        Refusal,
    },
    store::{Key, Stored, Table, Txn, Verdict},
    system::new_id,
};

/// What to do about a key that is in use, short of refusing.
pub(super) enum ClaimUse {
    /// Its 24 hours are over, so the request is a new one.
    Expired,
    Replay(KeptAnswer),
    Resend,
}

pub(super) fn decide(claim: &Claim, idempotency: &Idempotency, ask: &Ask) -> Result<ClaimUse, Refusal> {
    let hold_id = claim.hold.clone();
    match &claim.state {
        _ if claim.expires_at <= ask.now => Ok(ClaimUse::Expired),
        _ if claim.fingerprint != idempotency.fingerprint => Err(Refusal::IdempotencyConflict),
        ClaimState::Running { deadline } if ask.now < *deadline => Err(Refusal::InProgress("idempotency key")),
        ClaimState::Running { .. } | ClaimState::Unknown if ask.may_resend => Ok(ClaimUse::Resend),
        ClaimState::Running { .. } | ClaimState::Unknown => Err(Refusal::OutcomeUnknown { hold_id }),
        ClaimState::Done { answer: Some(answer) } => Ok(ClaimUse::Replay(answer.clone())),
        ClaimState::Done { answer: None } => Err(Refusal::AlreadyDone { hold_id }),
    }
}

impl Ledger {
    /// The first step of a request whose amount is not known yet: epoch, rates and a look at its idempotency key.
    /// It takes nothing that must be given back if the look-up fails. It gives the answer to replay, if any.
    pub async fn precheck(&self, ask: &Ask<'_>, meter: &mut Meter) -> Result<Option<KeptAnswer>, Stop> {
        let (tenant, route, budget) = (&ask.permit.caller.partition, &ask.permit.route, ask.budget(self));
        let mut charge = self.storage.charge(tenant, ask.now);
        // A lease outlasts its request after an unknown outcome. On a route with a cost, the hold is charged for it.
        if route.exclusive.is_some() && !route.has_cost() {
            charge.add_lease(ask.patience);
        }
        loop {
            let (mut txn, reading) = (Txn::new(Arc::clone(tenant)), Reading::pending(budget));
            txn.expects.extend(ask.idempotency.map(|idempotency| (idempotency.key(), None)));
            charge.apply_to(&mut txn, budget.account(), Some(budget.limit(Priority::Payment)));
            match (self.submit(txn, &ask.permit.caller, meter).await??, ask.idempotency) {
                (Verdict::OutOfBounds { value, .. }, _) => {
                    let reading = Reading { total: value, ..reading };
                    self.storage.make_room(tenant, reading, Priority::Payment, charge.bytes()).await?;
                }
                (Verdict::Conflict { found: Some(raw), .. }, Some(idempotency)) => {
                    return Ok(match decide(&ClaimRecord::decode(raw)?.value, idempotency, ask)? {
                        ClaimUse::Replay(answer) => Some(answer),
                        ClaimUse::Expired | ClaimUse::Resend => None,
                    });
                }
                _ => return Ok(None),
            }
        }
    }

    /// Takes over the unknown hold behind `claim`, to send its request again. `None` if it must be tried anew.
    pub(super) async fn resend(
        self: &Arc<Self>,
        ask: &Ask<'_>,
        particulars: &Particulars<'_>,
        (key, claim): (Key, Stored<Claim>),
        meter: &mut Meter,
    ) -> Result<Option<Admission>, Stop> {
        let tenant = &ask.permit.caller.partition;
        let Some(record) = self.db.get::<HoldRecord>(tenant, Table::OpenHold.key(&claim.hold)).await? else {
            return Ok(None);
        };
        let Ticket { hold: open, details, .. } = Ticket::of_stored(tenant, record);
        // A looked-up amount may have grown since, and the hold covers only the first.
        // And it counts against the key that sent it first, so no other key that has a limit may send it.
        let is_anothers = |account: &KeyAccount| {
            let KeyLimits { daily, monthly, .. } = account.rules.limits;
            daily.or(monthly).is_some() && details.account.as_ref() != Some(&account.id)
        };
        if ask.amount > open.amount || ask.permit.account().is_some_and(is_anothers) {
            return Err(Refusal::OutcomeUnknown { hold_id: open.value.id }.into());
        }
        let (token, deadline) = (new_id("resend"), ask.now + ask.patience);
        let debit = ask.credits.filter(|_| open.credits == 0);
        let credits = debit.unwrap_or(open.credits);
        let hold =
            Hold { state: HoldState::Held, deadline, credits, resend: Some(token.clone()), ..open.value.clone() };
        let running = Claim { state: ClaimState::Running { deadline }, ..claim.value.clone() };
        let reading = Reading::pending(ask.budget(self));
        // No one place can speak for two sendings that went to different places.
        let trace = details.trace.clone().filter(|trace| particulars.trace.as_ref() == Some(trace));
        let details = HoldDetails { trace, doubt: None, sent_by: None, ..details };
        let mut ticket = Ticket {
            claim: Some(Stored::new(running)),
            storage: Some(reading),
            ..Ticket::new(tenant, HoldRecord { hold, details })
        };

        let (mut txn, mut guards) = (ticket.opening(&self.db, ask.now), Guards::default());
        mark_resend(&mut txn, &token);
        txn.expect(key, Some(&claim));
        txn.expect(Table::OpenHold.key(&open.id), Some(&open));
        if let Some(credits) = debit {
            move_credits(&self.db, &mut txn, &credit_entry(CreditMovement::Debit, credits, ask.request_id, ask.now));
            guards.name_counters(&txn, CounterGuard::Credits);
        }
        let bytes = ticket.charge_opening(&mut txn, Priority::Upkeep, self, ask.now);
        guards.name_counters(&txn, CounterGuard::Storage);
        match self.open(txn, &guards, &mut ticket, ask, meter).await? {
            Verdict::OutOfBounds { index, value } if guards.counter(index) == Some(CounterGuard::Storage) => {
                self.storage.make_room(tenant, Reading { total: value, ..reading }, Priority::Upkeep, bytes).await?;
                Ok(None)
            }
            Verdict::OutOfBounds { value, .. } => Err(ask.short_of_credits(value, meter).into()),
            Verdict::Conflict { .. } => Ok(None),
            _ => Ok(Some(Admission::Go(Box::new(ticket)))),
        }
    }
}
