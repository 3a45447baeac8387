//! Admits a request that costs something: its idempotency key, grant, credits and dollars are taken in one step.

use std::sync::Arc;

use super::{
    Ledger,
    ask::{Ask, Particulars},
    budget::{Priority, Reading},
    claim_record::ClaimRecord,
    claims::{self, ClaimUse},
    counters::{credit_entry, move_credits},
    guards::{CounterGuard, Guards, RecordGuard},
    idempotency::CLAIM_LIFETIME,
    key_spend::KeySpend,
    meter::{Meter, Stop},
    request_ids,
    ticket::{Admission, Ending, Ticket, closed_key, open_ttl},
    windows::Window,
};
use crate::{
    domain::{
        Block, Breach, Claim, ClaimState, CreditMovement, Grant, Hold, HoldDetails, HoldRecord, HoldState, Limit,
        Outcome, Payees, Period, Refusal, Usd,
    },
    store::{Bound, StoreError, Stored, Table, Txn, Verdict},
    system::new_id,
    telemetry::METRICS,
};

/// Each further attempt follows a conflict that some other request won, so this is rarely neared.
const MAX_ATTEMPTS: usize = 16;

/// The key's and the tenant's day and month, and the storage.
const USUAL_COUNTERS: usize = 5;

/// What one admit has learnt from its earlier attempts.
struct Plan<'a> {
    ask: &'a Ask<'a>,
    particulars: &'a Particulars<'a>,
    hold_id: String,
    /// The hold's id does not follow from its request's.
    needs_index: bool,
    freeze: Option<Block>,
    /// An expired claim on the key, to be replaced.
    expired_claim: Option<Stored<Claim>>,
    /// The grants left to try, the next one last.
    grants: Vec<Stored<Grant>>,
    over_per_tx: Option<Breach>,
    windows: Vec<Window>,
}

impl Plan<'_> {
    fn ticket(&self, reading: Reading) -> Ticket {
        let Ask { permit, now, .. } = *self.ask;
        let deadline = now + self.ask.patience;
        let grant =
            self.grants.last().map(|grant| Grant { used_by: Some(self.hold_id.clone()), ..grant.value.clone() });
        let claim = self.ask.idempotency.map(|idempotency| Claim {
            fingerprint: idempotency.fingerprint.clone(),
            hold: self.hold_id.clone(),
            expires_at: now + CLAIM_LIFETIME,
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
        let details = match hold.amount {
            Some(_) => HoldDetails {
                account: permit.account().map(|account| account.id.clone()),
                payee: self.particulars.payees.summary(),
                trace: self.particulars.trace.clone(),
                ..HoldDetails::default()
            },
            None => HoldDetails::default(),
        };
        Ticket {
            claim: claim.map(Stored::new),
            grant: grant.map(Stored::new),
            storage: Some(reading),
            ..Ticket::new(&permit.caller.partition, HoldRecord { hold, details })
        }
    }

    /// The transaction, with its guards in the order that refusals are due.
    fn attempt(&self, ticket: &mut Ticket, ledger: &Ledger, meter: &mut Meter) -> Attempt {
        let (ask, mut guards) = (self.ask, Guards::default());
        let mut txn = Txn { once: Some(Table::OpenHold.key(&self.hold_id)), ..ticket.opening(&ledger.db, ask.now) };
        txn.counters.reserve(USUAL_COUNTERS);
        // Bars an admit that arrives after its own settlement.
        txn.expect_absent(closed_key(&ticket.hold));
        guards.name_records(&txn, RecordGuard::NotClosed);
        if let Some(idempotency) = ask.idempotency {
            txn.expect(idempotency.key(), self.expired_claim.as_ref());
            guards.name_records(&txn, RecordGuard::Claim);
        }
        if let Some(freeze) = &self.freeze {
            return Attempt::refusing(txn, guards, meter.blocked(freeze.clone()));
        }
        if let Some(grant) = self.grants.last() {
            txn.expect(Table::Grant.key(&grant.id), Some(grant));
            guards.name_records(&txn, RecordGuard::Grant);
        } else if ask.amount.is_some() && ask.permit.needs_grant() {
            return Attempt::refusing(txn, guards, Refusal::GrantRequired);
        }
        if let Some(credits) = ask.credits {
            move_credits(&ledger.db, &mut txn, &credit_entry(CreditMovement::Debit, credits, ask.request_id, ask.now));
            guards.name_counters(&txn, CounterGuard::Credits);
        }
        if let Some(block) = ask.breaks_key_rules(self.particulars) {
            return Attempt::refusing(txn, guards, meter.blocked(block));
        }
        if let Some(breach) = self.over_per_tx
            && !ask.permit.is_shadowed()
        {
            return Attempt::refusing(txn, guards, Refusal::Ceiling(breach));
        }
        if let Some((account, amount)) = ask.permit.account().zip(ask.amount) {
            let spend = KeySpend { account: &account.id, environment: ticket.hold.environment };
            for period in Period::BOTH {
                let limit = account.rules.limits.get(period.into());
                let bound = limit.map_or(Bound::None, |limit| Bound::AtMost(limit.micros()));
                txn.counters.push(spend.adjust(period, ask.now, amount.micros(), bound, ask.now));
                guards.name_counters(&txn, CounterGuard::KeySpend(period));
            }
        }
        if let Some(amount) = ticket.hold.counted() {
            for window in &self.windows {
                window.add_to(&mut txn, amount, ask, ledger);
                guards.name_records(&txn, RecordGuard::NotWarned(window.period));
                guards.name_counters(&txn, CounterGuard::Spend(window.period));
            }
        }
        if self.needs_index {
            let ttl = open_ttl(&ledger.db, &ticket.hold, ask.now);
            txn.put(request_ids::entry(ask.request_id, &self.hold_id), &1, Some(ttl));
        }
        let bytes = ticket.charge_opening(&mut txn, Priority::Payment, ledger, ask.now);
        guards.name_counters(&txn, CounterGuard::Storage);
        Attempt { txn, guards, bytes, refusal: None }
    }

    fn window(&mut self, period: Period) -> Result<&mut Window, Refusal> {
        self.windows.iter_mut().find(|window| window.period == period).ok_or(Refusal::StoreUnavailable)
    }

    fn over_key_limit(&self, period: Period, used: Usd) -> Block {
        let (ask, which) = (self.ask, Limit::from(period));
        let limit = ask.permit.account().and_then(|account| account.rules.limits.get(which)).unwrap_or_default();
        let window = Some((used, period.end(ask.now)));
        Block::Limit(Breach { which, amount: ask.amount.unwrap_or_default(), limit, window })
    }

    /// The period's spend would pass its bound: refuses, or changes the plan so that the next attempt fits.
    fn overspent(&mut self, period: Period, used: Usd, meter: &mut Meter) -> Result<(), Refusal> {
        let ask = self.ask;
        let window = self.window(period)?;
        match window.overflow(used, ask.amount.unwrap_or_default(), ask) {
            Some(breach) if ask.permit.is_shadowed() && window.lift() => meter.let_through(Refusal::Ceiling(breach)),
            Some(breach) => return Err(Refusal::Ceiling(breach)),
            None => {}
        }
        Ok(())
    }
}

struct Attempt {
    txn: Txn,
    guards: Guards,
    /// Of storage.
    bytes: i64,
    /// The answer if every guard passes.
    refusal: Option<Refusal>,
}

impl Attempt {
    /// One refusal is certain, so the transaction is a dry run of the guards whose refusals come before it.
    fn refusing(txn: Txn, guards: Guards, refusal: Refusal) -> Self {
        Self { txn: Txn { dry_run: true, ..txn }, guards, bytes: 0, refusal: Some(refusal) }
    }
}

impl Ledger {
    pub async fn admit(self: &Arc<Self>, ask: &Ask<'_>, meter: &mut Meter) -> Result<Admission, Stop> {
        self.admit_with(ask, &Particulars { payees: &Payees::default(), trace: None, has_own_id: false }, meter).await
    }

    pub(crate) async fn admit_with(
        self: &Arc<Self>,
        ask: &Ask<'_>,
        particulars: &Particulars<'_>,
        meter: &mut Meter,
    ) -> Result<Admission, Stop> {
        let ticket = match self.take(self.plan(ask, particulars).await?, meter).await? {
            Admission::Go(ticket) => ticket,
            replay @ Admission::Replay(_) => return Ok(replay),
        };
        // The store may have taken longer to answer than a freeze of the fleet takes to hold.
        let refusal = match ask.freeze(self).await {
            Ok(None) => return Ok(Admission::Go(ticket)),
            Ok(Some(freeze)) => meter.blocked(freeze),
            Err(error) => error.into(),
        };
        Box::pin(self.settle(*ticket, Ending::of(Outcome::Void), ask.now)).await;
        Err(refusal.into())
    }

    async fn take(self: &Arc<Self>, mut plan: Plan<'_>, meter: &mut Meter) -> Result<Admission, Stop> {
        let ask = plan.ask;
        for _ in 0..MAX_ATTEMPTS + plan.grants.len() {
            let reading = Reading::pending(ask.budget(self));
            let mut ticket = plan.ticket(reading);
            let Attempt { txn, guards, bytes, refusal } = plan.attempt(&mut ticket, self, meter);
            match self.open(txn, &guards, &mut ticket, ask, meter).await? {
                Verdict::OutOfBounds { index, value } => match guards.counter(index) {
                    Some(CounterGuard::Credits) => return Err(ask.short_of_credits(value, meter).into()),
                    Some(CounterGuard::KeySpend(period)) => {
                        return Err(meter.blocked(plan.over_key_limit(period, Usd::from_micros(value))).into());
                    }
                    Some(CounterGuard::Spend(period)) => plan.overspent(period, Usd::from_micros(value), meter)?,
                    Some(CounterGuard::Storage) => {
                        let reading = Reading { total: value, ..reading };
                        Box::pin(self.storage.make_room(&ticket.tenant, reading, Priority::Payment, bytes)).await?;
                    }
                    None => return Err(Refusal::StoreUnavailable.into()),
                },
                Verdict::Conflict { index, found } => match guards.record(index) {
                    Some(RecordGuard::Claim) => {
                        if let Some(admission) = Box::pin(self.claim_changed(&mut plan, found, meter)).await? {
                            return Ok(admission);
                        }
                    }
                    Some(RecordGuard::Grant) => drop(plan.grants.pop()),
                    Some(RecordGuard::NotWarned(period)) => plan.window(period)?.already_warned(ask, self),
                    Some(RecordGuard::NotClosed) | None => return Err(Refusal::StoreUnavailable.into()),
                },
                verdict => {
                    if let Some(refusal) = refusal {
                        return Err(refusal.into());
                    }
                    if let Some(breach) = plan.over_per_tx {
                        meter.let_through(Refusal::Ceiling(breach));
                    }
                    if let Verdict::Done(counters) = &verdict {
                        for period in Period::BOTH {
                            let used = guards.value(CounterGuard::Spend(period), counters).map(Usd::from_micros);
                            used.into_iter().for_each(|used| self.warn_if_near(ask, period, used));
                        }
                    }
                    METRICS.held_dollars.inc_by(ticket.hold.counted().unwrap_or_default().approximate());
                    return Ok(Admission::Go(Box::new(ticket)));
                }
            }
        }
        Err(Refusal::Unavailable("Too many requests contend for the same key or grant; try again".to_owned()).into())
    }

    async fn plan<'a>(&self, ask: &'a Ask<'a>, particulars: &'a Particulars<'a>) -> Result<Plan<'a>, StoreError> {
        let own_id = particulars.has_own_id.then(|| request_ids::hold_id(ask.request_id, ask.now)).flatten();
        let mut plan = Plan {
            ask,
            particulars,
            needs_index: ask.amount.is_some() && own_id.is_none(),
            hold_id: own_id.unwrap_or_else(|| new_id("hold")),
            freeze: ask.freeze(self).await?,
            expired_claim: None,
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

    /// The idempotency key's claim was not as expected: answers, or changes the plan for the next attempt.
    async fn claim_changed(
        self: &Arc<Self>,
        plan: &mut Plan<'_>,
        found: Option<String>,
        meter: &mut Meter,
    ) -> Result<Option<Admission>, Stop> {
        plan.expired_claim = None;
        let (Some(claim), Some(idempotency)) = (found.map(ClaimRecord::decode).transpose()?, plan.ask.idempotency)
        else {
            return Ok(None);
        };
        match claims::decide(&claim, idempotency, plan.ask)? {
            ClaimUse::Expired => {
                plan.expired_claim = Some(claim);
                Ok(None)
            }
            ClaimUse::Replay(answer) => Ok(Some(Admission::Replay(answer))),
            ClaimUse::Resend => match plan.freeze.clone().or_else(|| plan.ask.breaks_key_rules(plan.particulars)) {
                // The first sending may not have paid, so the second is a payment like any other.
                Some(block) => Err(meter.blocked(block).into()),
                None => self.resend(plan.ask, plan.particulars, (idempotency.key(), claim), meter).await,
            },
        }
    }
}
