//! Admits a request that costs something: its idempotency key, grant, credits and dollars are taken in one step.

use std::{sync::Arc, time::Duration};

use super::{
    Ending, Idempotency, Ledger, Meter, Stop,
    books::{credit_entry, move_credits},
    claims::{self, Prior},
    grants::put_grant,
    holds,
    windows::Window,
};
use crate::{
    domain::{
        Breach, Claim, ClaimState, CreditMovement, Grant, Hold, HoldState, KeptAnswer, Limit, Outcome, Period, Refusal,
        Timestamp, Usd,
    },
    gate::Permit,
    store::{Db, Key, StoreError, Stored, Table, Txn, Verdict},
    system::new_id,
    telemetry::METRICS,
};

/// Each further attempt follows a conflict that some other request won, so this is rarely neared.
const MAX_ATTEMPTS: usize = 16;

#[derive(Clone, Copy)]
pub struct Ask<'a> {
    pub permit: &'a Permit,
    /// `None` on a route that moves no money.
    pub amount: Option<Usd>,
    /// `None` on a route that costs no credits.
    pub credits: Option<i64>,
    pub idempotency: Option<&'a Idempotency>,
    /// The upstream honours idempotency keys itself.
    pub may_resend: bool,
    /// How long until an open hold means that its gateway has died.
    pub patience: Duration,
    pub request_id: &'a str,
    pub now: Timestamp,
}

impl Ask<'_> {
    pub(super) fn short_of_credits(&self, balance: i64, meter: &mut Meter) -> Refusal {
        meter.credits_remaining = Some(balance);
        Refusal::InsufficientCredits { balance, required: self.credits.unwrap_or(0) }
    }
}

#[derive(Debug)]
pub enum Admission {
    Go(Box<Ticket>),
    Replay(KeptAnswer),
}

/// An open hold and the records that hang on it, as last seen in the store.
#[derive(Clone, Debug)]
pub struct Ticket {
    pub(super) tenant: Arc<str>,
    pub(super) hold: Stored<Hold>,
    pub(super) claim: Option<Stored<Claim>>,
    pub(super) grant: Option<Stored<Grant>>,
}

impl Ticket {
    pub fn hold(&self) -> &Hold {
        &self.hold
    }

    /// A transaction that writes these records.
    pub(super) fn opening(&self, db: &Db, now: Timestamp) -> Txn {
        let mut txn = Txn { durable: true, ..Txn::new(Arc::clone(&self.tenant)) };
        txn.put_raw(
            Table::OpenHold.key(&self.hold.id),
            self.hold.raw.clone(),
            Some(holds::open_ttl(db, &self.hold, now)),
        );
        if let Some((id, claim)) = self.hold.claim.as_ref().zip(self.claim.as_ref()) {
            txn.put_raw(Table::Claim.key(id), claim.raw.clone(), Some(claim.expires_at.since(now)));
        }
        if let Some(grant) = &self.grant {
            put_grant(&mut txn, grant, now);
        }
        txn
    }
}

/// What one admit has learnt from its earlier attempts.
struct Plan<'a> {
    ask: &'a Ask<'a>,
    hold_id: String,
    /// An expired claim on the key, to be replaced.
    lapsed: Option<Stored<Claim>>,
    /// The grants left to try, the next one last.
    grants: Vec<Stored<Grant>>,
    over_per_tx: Option<Breach>,
    windows: Vec<Window>,
}

impl Plan<'_> {
    fn ticket(&self) -> Ticket {
        let Ask { permit, now, .. } = *self.ask;
        let deadline = now + self.ask.patience;
        let grant =
            self.grants.last().map(|grant| Grant { used_by: Some(self.hold_id.clone()), ..grant.value.clone() });
        let claim = self.ask.idempotency.map(|idempotency| Claim {
            fingerprint: idempotency.fingerprint.clone(),
            hold: self.hold_id.clone(),
            expires_at: now + claims::LIFETIME,
            state: ClaimState::Running { deadline },
        });
        let hold = Hold {
            id: self.hold_id.clone(),
            state: HoldState::Held,
            amount: self.ask.amount,
            environment: permit.standing.environment,
            route: permit.route.label.to_string(),
            actor: permit.caller.actor(),
            request_id: self.ask.request_id.to_owned(),
            created_at: now,
            deadline,
            settled_at: None,
            credits: self.ask.credits.unwrap_or(0),
            grant: grant.as_ref().map(|grant| grant.id.clone()),
            claim: self.ask.idempotency.map(|idempotency| idempotency.id.clone()),
            resend: None,
        };
        let tenant = Arc::clone(&permit.caller.partition);
        Ticket { tenant, hold: Stored::new(hold), claim: claim.map(Stored::new), grant: grant.map(Stored::new) }
    }

    /// The transaction, with its guards in the order that refusals are due. If one refusal is certain already, the
    /// transaction is a dry run of the guards before it, and that refusal comes with it.
    fn txn(&self, ticket: &Ticket, ledger: &Ledger) -> (Txn, Option<Refusal>) {
        let ask = self.ask;
        let mut txn = Txn { once: Some(Table::OpenHold.key(&self.hold_id)), ..ticket.opening(&ledger.db, ask.now) };
        // Bars an admit that arrives after its own settlement.
        txn.expect_absent(holds::closed_key(&ticket.hold));
        if let Some(idempotency) = ask.idempotency {
            txn.expect(idempotency.key(), self.lapsed.as_ref());
        }
        match self.grants.last() {
            Some(grant) => txn.expect(Table::Grant.key(&grant.id), Some(grant)),
            None if ask.permit.needs_grant() => return (Txn { dry_run: true, ..txn }, Some(Refusal::GrantRequired)),
            None => {}
        }
        if let Some(credits) = ask.credits {
            move_credits(&ledger.db, &mut txn, &credit_entry(CreditMovement::Debit, credits, ask.request_id, ask.now));
        }
        if let Some(breach) = self.over_per_tx.filter(|_| !ask.permit.is_shadowed()) {
            return (Txn { dry_run: true, ..txn }, Some(Refusal::Ceiling(breach)));
        }
        if let Some(amount) = ticket.hold.counted() {
            self.windows.iter().for_each(|window| window.add_to(&mut txn, amount, ask, ledger));
        }
        (txn, None)
    }

    /// A counter would leave its bound: refuses, or changes the plan so that the next attempt fits.
    fn overflow(&mut self, index: usize, value: i64, meter: &mut Meter) -> Result<(), Refusal> {
        let ask = self.ask;
        let position = index.checked_sub(ask.credits.is_some().into());
        let Some(window) = position.and_then(|position| self.windows.get_mut(position)) else {
            return Err(ask.short_of_credits(value, meter));
        };
        match window.overflow(Usd::from_micros(value), ask.amount.unwrap_or_default(), ask) {
            Some(breach) if ask.permit.is_shadowed() && window.lift() => meter.let_through(Refusal::Ceiling(breach)),
            Some(breach) => return Err(Refusal::Ceiling(breach)),
            None => {}
        }
        Ok(())
    }
}

impl Ledger {
    pub async fn admit(self: &Arc<Self>, ask: &Ask<'_>, meter: &mut Meter) -> Result<Admission, Stop> {
        let mut plan = self.plan(ask).await?;
        for _ in 0..MAX_ATTEMPTS + plan.grants.len() {
            let ticket = plan.ticket();
            let (txn, certain) = plan.txn(&ticket, self);
            let expected: Vec<Key> = txn.expects.iter().map(|(key, _)| key.clone()).collect();
            match self.take(txn, &ticket, ask, meter).await? {
                Verdict::OutOfBounds { index, value } => plan.overflow(index, value, meter)?,
                Verdict::Conflict { index, found } => {
                    let key = expected.into_iter().nth(index).ok_or(Refusal::StoreUnavailable)?;
                    if let Some(admission) = Box::pin(self.conflict(&mut plan, key, found, meter)).await? {
                        return Ok(admission);
                    }
                }
                _ => {
                    certain.map_or(Ok(()), Err)?;
                    plan.over_per_tx.into_iter().for_each(|breach| meter.let_through(Refusal::Ceiling(breach)));
                    METRICS.held_dollars.inc_by(ticket.hold.counted().unwrap_or_default().approximate());
                    return Ok(Admission::Go(Box::new(ticket)));
                }
            }
        }
        Err(Refusal::Unavailable("Too many requests contend for the same key or grant; try again".to_owned()).into())
    }

    async fn plan<'a>(&self, ask: &'a Ask<'a>) -> Result<Plan<'a>, StoreError> {
        let mut plan = Plan {
            ask,
            hold_id: new_id("hold"),
            lapsed: None,
            grants: Vec::new(),
            over_per_tx: None,
            windows: Vec::new(),
        };
        let Some(amount) = ask.amount else {
            return Ok(plan);
        };
        if ask.permit.needs_grant() {
            plan.grants = Box::pin(self.usable_grants(ask.permit, amount, ask.now)).await?;
        }
        let passed = ask.permit.limit(Limit::PerTx).filter(|limit| amount > *limit);
        plan.over_per_tx = passed.map(|limit| Breach { which: Limit::PerTx, amount, limit, window: None });
        plan.windows = Period::BOTH.map(|period| Window::new(period, ask, self)).into();
        Ok(plan)
    }

    /// A record was not as expected: answers, or changes the plan for the next attempt.
    async fn conflict(
        self: &Arc<Self>,
        plan: &mut Plan<'_>,
        key: Key,
        found: Option<String>,
        meter: &mut Meter,
    ) -> Result<Option<Admission>, Stop> {
        let ask = plan.ask;
        match (key.table, ask.idempotency) {
            (Table::Claim, Some(idempotency)) => {
                plan.lapsed = None;
                if let Some(claim) = Stored::<Claim>::decode_if(found)? {
                    match claims::judge(&claim, idempotency, ask)? {
                        Prior::Lapsed => plan.lapsed = Some(claim),
                        Prior::Replay(answer) => return Ok(Some(Admission::Replay(answer))),
                        Prior::Resend => return self.resend(ask, (key, claim), meter).await,
                    }
                }
            }
            (Table::Grant, _) => drop(plan.grants.pop()),
            _ => {
                let window = plan.windows.iter_mut().find(|window| window.marker(ask) == key);
                window.ok_or(Refusal::StoreUnavailable)?.already_warned(ask, self);
            }
        }
        Ok(None)
    }

    /// Submits a transaction that opens `ticket`. If its fate is not known, the ticket is voided in the background,
    /// since the request will not be sent.
    pub(super) async fn take(
        self: &Arc<Self>,
        txn: Txn,
        ticket: &Ticket,
        ask: &Ask<'_>,
        meter: &mut Meter,
    ) -> Result<Verdict, Stop> {
        let writes = !txn.dry_run;
        if writes && ticket.hold.amount.is_some() {
            self.watch_deadline(ticket).await?;
        }
        let result = self.submit(txn, &ask.permit.caller, meter).await;
        if writes && matches!(result, Err(StoreError::Uncertain(_))) {
            self.settle_later(ticket.clone(), Ending::of(Outcome::Void));
        }
        let verdict = result??;
        if let (Verdict::Done(counters), true) = (&verdict, writes && ask.credits.is_some()) {
            meter.credits_remaining = counters.first().copied();
        }
        Ok(verdict)
    }
}
