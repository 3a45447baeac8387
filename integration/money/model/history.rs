//! One seed's history: each random step is taken on both sides, and the two are compared after it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use rand::{Rng, SeedableRng, rngs::StdRng, seq::SliceRandom};
use tollgate::domain::{
    Actor, Cause, CeilingOverride, Environment, Grant, HoldState, KeptAnswer, Outcome, Period, Refusal, Usd,
};
use tollgate::ledger::{Admission, Ending, Ticket};
use tollgate::store::Store;

use super::compare;
use super::faults::{Fault, Unanswered};
use super::reference::{Reference, Request, Verdict};
use super::subject::{AGENT, Subject};

/// Time moves in these steps. Records also expire by the store's real clock, which must never catch up with one.
const TICK: Duration = Duration::from_secs(600);

/// A request at the upstream, and how it will end.
#[derive(Clone)]
struct Flight {
    ticket: Ticket,
    hold: usize,
    sending: u32,
    ending: Ending,
}

pub struct History {
    random: StdRng,
    subject: Subject,
    reference: Reference,
    /// The ledger's id for each of the reference's holds, where an admit told it.
    ids: BTreeMap<usize, String>,
    requests: Vec<Request>,
    flights: Vec<Flight>,
    steps: Vec<String>,
    reached: BTreeSet<&'static str>,
}

impl History {
    pub async fn begin(store: &Arc<dyn Store>, seed: u64) -> Self {
        let now = ["2061-12-28T22:00:00Z", "2064-02-26T00:00:00Z"][seed as usize % 2].parse().unwrap();
        Self {
            random: StdRng::seed_from_u64(seed),
            subject: Subject::new(store, format!("seed-{seed}"), now).await,
            reference: Reference::at(now),
            ids: BTreeMap::new(),
            requests: Vec::new(),
            flights: Vec::new(),
            steps: Vec::new(),
            reached: BTreeSet::new(),
        }
    }

    /// Gives the verdicts that were reached.
    pub async fn play(mut self, steps: usize) -> BTreeSet<&'static str> {
        for step in 1..=steps {
            match self.random.gen_range(0..100) {
                0..47 => self.pay().await,
                47..77 => self.settle().await,
                77..83 => self.resolve().await,
                83..90 => self.wait().await,
                90..96 => self.grant_or_revoke().await,
                _ => self.administer().await,
            }
            if self.random.gen_bool(0.4) && self.subject.network.deliver_late().await {
                self.note("calls that timed out have reached the store");
            }
            compare::counters(&self.subject, &self.reference).await;
            if step % 50 == 0 {
                compare::records(&self.subject, &self.reference, &self.ids).await;
            }
        }
        std::mem::take(&mut self.reached)
    }

    fn note(&mut self, step: impl std::fmt::Display) {
        self.steps.push(format!("{} {step}", self.reference.now));
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        *choices.choose(&mut self.random).unwrap()
    }

    fn sometimes<T>(&mut self, chance: f64, make: impl FnOnce(&mut Self) -> T) -> Option<T> {
        self.random.gen_bool(chance).then(|| make(self))
    }

    /// One of the latest places in a list.
    fn recent(&mut self, length: usize) -> Option<usize> {
        (length > 0).then(|| self.random.gen_range(length.saturating_sub(6)..length))
    }

    /// Mostly round sums, which meet a ceiling exactly, and those a millionth away from them.
    fn amount(&mut self) -> Usd {
        let dollars = self.pick(&[0, 25, 50, 50, 100, 100, 100, 100, 150]);
        Usd::from_micros((dollars * 1_000_000 + self.pick(&[0, 0, 0, 0, 0, 0, 1, -1])).max(0))
    }

    fn environment(&mut self) -> Environment {
        if self.random.gen_bool(0.85) { Environment::Live } else { Environment::Test }
    }

    fn arm_a_fault(&mut self) -> Option<(Fault, u32)> {
        let faults = [Fault::LostReply, Fault::Late, Fault::Twice];
        let fault = self.sometimes(0.4, |this| (this.pick(&faults), this.pick(&[0, 1])));
        self.subject.network.arm(fault);
        fault
    }

    fn request(&mut self) -> Request {
        if let Some(earlier) = self.sometimes(0.4, |this| this.recent(this.requests.len())).flatten() {
            return self.requests[earlier];
        }
        let amount = self.sometimes(0.9, Self::amount);
        let request = Request {
            amount,
            credits: self.sometimes(if amount.is_some() { 0.4 } else { 1.0 }, |this| this.pick(&[1, 3])),
            in_shadow: self.random.gen_bool(0.05),
            by_agent: self.random.gen_bool(0.25),
            environment: self.environment(),
            key: self.sometimes(0.8, |this| this.random.gen_range(0..40)),
        };
        self.requests.push(request);
        request
    }

    /// A kept answer names its hold, so that a replay of the wrong one shows.
    fn ending(&mut self, hold: usize) -> Ending {
        let outcome = self.pick(&[Outcome::Done, Outcome::Done, Outcome::Void, Outcome::Unknown]);
        let answer = KeptAnswer { status: 200, headers: Vec::new(), body_base64: hold.to_string() };
        Ending { outcome, settled: self.sometimes(0.2, Self::amount), answer: self.sometimes(0.8, |_| answer) }
    }

    async fn pay(&mut self) {
        let (request, may_resend, fault) = (self.request(), self.random.gen_bool(0.7), self.arm_a_fault());
        self.note(format!("{request:?}, may resend: {may_resend}, {fault:?}"));
        let admission = self.subject.admit(request, may_resend, self.reference.now).await;
        let unanswered = self.subject.network.disarm();
        self.subject.rest().await;

        let expected = match unanswered {
            None => self.reference.admit(request, may_resend),
            Some(Unanswered::NotWritten) => Verdict::Refused("store_unavailable"),
            Some(Unanswered::Written) => {
                let Verdict::Sent(hold) = self.reference.admit(request, may_resend) else { panic!("it must not pass") };
                self.reference.settle(hold, self.reference.holds[hold].sendings, &Ending::of(Outcome::Void));
                Verdict::Refused("store_unavailable")
            }
        };
        let verdict = match (admission, expected) {
            (Ok(Admission::Go(ticket)), Verdict::Sent(hold)) => self.send(*ticket, hold),
            (Ok(Admission::Replay(answer)), Verdict::Replayed(hold)) if answer.body_base64 == hold.to_string() => {
                "replayed"
            }
            (Err(refusal), Verdict::Refused(reason)) if refusal.reason() == reason => reason,
            (admission, _) => panic!("expected {expected:?}, got {admission:?}"),
        };
        self.note(format!("  {verdict}"));
        self.reached.insert(verdict);
    }

    fn send(&mut self, ticket: Ticket, hold: usize) -> &'static str {
        assert_eq!(self.ids.entry(hold).or_insert(ticket.hold().id.clone()), &ticket.hold().id);
        let (sending, ending) = (self.reference.holds[hold].sendings, self.ending(hold));
        let gateway_dies = self.random.gen_bool(0.1);
        if !gateway_dies {
            self.flights.push(Flight { ticket, hold, sending, ending });
        }
        if sending == 1 { "sent" } else { "sent again" }
    }

    /// A flight that is left in the list is settled again later.
    async fn settle(&mut self) {
        let Some(place) = self.recent(self.flights.len()) else { return };
        let flight = if self.random.gen_bool(0.2) { self.flights[place].clone() } else { self.flights.remove(place) };
        let fault = self.arm_a_fault();
        self.note(format!("sending {} of hold {}: {:?}, {fault:?}", flight.sending, flight.hold, flight.ending));

        self.reference.settle(flight.hold, flight.sending, &flight.ending);
        self.subject.ledger.settle(flight.ticket, flight.ending, self.reference.now).await;
        self.subject.rest().await;
        self.subject.network.disarm();
    }

    async fn resolve(&mut self) {
        let only_unknown = self.random.gen_bool(0.7);
        let is_wanted = |hold: &usize| !only_unknown || self.reference.state(*hold) == HoldState::Unknown;
        let holds: Vec<usize> = self.ids.keys().copied().filter(is_wanted).collect();
        let Some(hold) = self.recent(holds.len()).map(|place| holds[place]) else { return };
        let (outcome, wanted) =
            self.pick(&[(Outcome::Done, HoldState::Committed), (Outcome::Void, HoldState::Released)]);
        let fault = self.arm_a_fault();
        self.note(format!("an operator says hold {hold} is {wanted}, {fault:?}"));

        let cause = Cause { actor: Actor::operator("ops"), request_id: "model".to_owned() };
        let Subject { ledger, tenant, network, .. } = &self.subject;
        let resolve = || ledger.resolve(tenant, &self.ids[&hold], outcome, &cause, self.reference.now);
        let mut result = resolve().await;
        if network.disarm().is_some() {
            assert_eq!(result, Err(Refusal::StoreUnavailable));
            result = resolve().await;
        }
        self.reached.extend(result.is_ok().then_some("resolved"));
        assert_eq!(result.map(drop).map_err(|refusal| refusal.reason()), self.reference.resolve(hold, wanted));
    }

    async fn wait(&mut self) {
        let now = self.reference.now;
        self.reference.now = match self.random.gen_range(0..12) {
            0..7 => now + TICK * self.pick(&[1, 2, 3]),
            7..9 => Period::Day.end(now) - TICK * self.pick(&[0, 1]),
            9..11 => now + TICK * self.pick(&[143, 144]),
            _ => Period::Month.end(now) - TICK * self.pick(&[0, 1]),
        };
        if self.random.gen_bool(0.5) {
            self.note("overdue holds are swept");
            self.subject.ledger.sweep(&self.subject.tenant, self.reference.now).await.unwrap();
        }
    }

    async fn grant_or_revoke(&mut self) {
        let (now, count) = (self.reference.now, self.reference.grants.len());
        if let Some(place) = self.sometimes(0.25, |this| this.recent(count)).flatten() {
            self.note(format!("grant {place} is revoked"));
            self.reference.grants[place].revoked_at = Some(now);
            let stored = self.subject.grant(&place.to_string()).await;
            return self.subject.put_grant(Grant { revoked_at: Some(now), ..stored }, now).await;
        }
        let grant = Grant {
            id: count.to_string(),
            agent_id: AGENT.to_owned(),
            environment: self.environment(),
            purpose: "model".to_owned(),
            max_amount: self.sometimes(0.6, Self::amount),
            duration_minutes: 60,
            created_at: now,
            // No two grants expire together, so the choice between them is never a tie.
            expires_at: now + TICK * 6 - Duration::from_millis(count as u64),
            approved: Some(true),
            used_by: None,
            revoked_at: None,
        };
        self.note(format!("{grant:?}"));
        self.reference.grants.push(grant.clone());
        self.subject.put_grant(grant, now).await;
    }

    async fn administer(&mut self) {
        let mut limit = |choices: &[i64]| self.sometimes(0.5, |this| Usd::dollars(this.pick(choices)));
        let (per_tx, daily, monthly) = (limit(&[50, 150, 150]), limit(&[200, 900, 5000]), limit(&[600, 1200]));
        let ceiling = CeilingOverride { per_tx, daily, monthly, disabled: self.random.gen_bool(0.1) };
        let credits = self.pick(&[0, 4, 9]);
        self.note(format!("{ceiling:?}, and {credits} more credits"));

        self.reference.ceiling = ceiling;
        self.reference.credits_granted += credits;
        self.subject.set_ceiling(ceiling, self.reference.now).await;
        self.subject.add_credits(credits, self.reference.now).await;
    }
}

impl Drop for History {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let last = &self.steps[self.steps.len().saturating_sub(30)..];
            eprintln!("--- the last steps of {} ---\n{}", self.subject.tenant, last.join("\n"));
        }
    }
}
