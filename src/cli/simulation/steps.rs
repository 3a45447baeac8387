//! Watches the pipeline, and puts each of its checks into words.

use std::sync::Arc;

use super::report::{Line, Mark, Report};
use crate::{
    domain::{Environment, HoldState, Keyword, Limit, Outcome, Refusal, Usd},
    gate::{Caller, Check, Denial, Permit},
    ledger::Meter,
    pipeline::{Event, Observer, Step},
    policy::{
        Access, CustomerBinding, Route,
        case::{Scenario, Status},
    },
};

/// The tenant just before the request.
#[derive(Default)]
pub struct TenantState {
    pub spent_today: Usd,
    pub spent_this_month: Usd,
    pub credits: i64,
}

pub struct Steps<'a> {
    scenario: &'a Scenario,
    tenant: TenantState,
    report: Report,
    step: Step,
    permit: Option<Permit>,
    /// Where the rate's line goes. It is known only at the end, since rates are counted by the first call to the store.
    rate_line: Option<usize>,
    key: Option<String>,
    exclusive: Option<String>,
    /// What the answer says at `settled`.
    moved: Option<Usd>,
}

impl Observer for Steps<'_> {
    fn begin(&mut self, step: Step) {
        if let Some((name, facts)) = self.describe().filter(|_| self.is_worth_a_line()) {
            self.add(Mark::Passed, name, facts);
        }
        self.step = step;
    }

    fn note(&mut self, event: Event<'_>) {
        match event {
            Event::Matched(rules) => self.report.rules = Some(Arc::clone(rules)),
            Event::Public => {
                self.report.environment = Some(Environment::Test);
                self.add(Mark::Passed, "credential", "none is needed: the route is public");
            }
            Event::Gate { caller, decision } => self.gate(caller, decision),
            Event::Read { credits, key, exclusive, lookup } => {
                (self.key, self.exclusive) = (key.map(str::to_owned), exclusive.map(str::to_owned));
                (self.report.credits, self.report.lookup) = (credits, lookup.map(|target| format!("GET {target}")));
                if let Some(condition) = self.report.rules.as_ref().and_then(|rules| rules.require.as_ref()) {
                    self.add(Mark::Passed, "require", condition.to_string());
                }
            }
            Event::Priced(price) => self.report.amount = price.map(|price| price.amount),
            Event::Replayed => self.report.is_replay = true,
            Event::Sending(hold) => self.report.hold = hold.and_then(|hold| hold.amount.map(|_| HoldState::Held)),
            Event::Settled { outcome, moved } => self.settled(outcome, moved),
            Event::CallerIsStale | Event::InFlight { .. } => {}
        }
    }
}

impl<'a> Steps<'a> {
    pub fn new(scenario: &'a Scenario, tenant: TenantState) -> Self {
        let report = Report::default();
        Self {
            scenario,
            tenant,
            report,
            step: Step::Headers,
            permit: None,
            rate_line: None,
            key: None,
            exclusive: None,
            moved: None,
        }
    }

    pub fn finish(mut self, meter: &Meter, refusal: Option<Refusal>) -> Report {
        let is_over_rate = matches!(refusal, Some(Refusal::RateLimited(_)));
        let is_gates = self.report.lines.last().is_some_and(|line| line.mark == Mark::Refused);
        let is_ledgers = self.mark_guards(meter, refusal.as_ref());
        match (self.describe(), &refusal) {
            (Some((name, facts)), Some(_)) if !is_gates && !is_ledgers => self.add(Mark::Refused, name, facts),
            (Some((name, facts)), None) if self.is_worth_a_line() => self.add(Mark::Passed, name, facts),
            _ => {}
        }
        if let Some((position, quota)) = self.rate_line.zip(meter.quota) {
            let facts = format!(
                "{} of {} left in {}s, by {}",
                quota.remaining, quota.rate.limit, quota.rate.seconds, quota.name
            );
            let is_shadowed = meter.shadowed.iter().any(|refusal| matches!(refusal, Refusal::RateLimited(_)));
            let mut mark = if is_shadowed { Mark::Shadowed } else { Mark::Passed };
            if is_over_rate {
                self.report.lines.truncate(position);
                mark = Mark::Refused;
            }
            self.report.lines.insert(position, Line { mark, name: "rate limit", facts });
        }
        if self.rate_line.is_some() && !matches!(self.step, Step::Body | Step::Lookup) {
            self.report.amount.get_or_insert_default();
            self.report.credits.get_or_insert_default();
        }
        Report { refusal, shadowed: meter.shadowed.clone(), ..self.report }
    }

    fn add(&mut self, mark: Mark, name: &'static str, facts: impl Into<String>) {
        self.report.lines.push(Line { mark, name, facts: facts.into() });
    }

    fn route(&self) -> Option<&Route> {
        self.report.rules.as_ref().map(|rules| &*rules.route)
    }

    /// The name of the present step, and what it looks at.
    fn describe(&self) -> Option<(&'static str, String)> {
        let (line, rules) = (&self.scenario.call.request, self.report.rules.as_deref());
        Some(match self.step {
            Step::Shape => ("request shape", format!("{} {}", line.method, line.target)),
            Step::Route => match rules {
                Some(rules) if rules.enabled => ("route", format!("{}, in {}", rules.route.label, rules.route.source)),
                Some(rules) => ("route", format!("{}, in {}, is not enabled", rules.route.label, rules.route.source)),
                None => ("route", "none".to_owned()),
            },
            Step::Headers => ("headers", String::new()),
            Step::Credential => {
                ("credential", if self.scenario.caller.kind().is_none() { "none" } else { "" }.to_owned())
            }
            Step::Body => ("body", String::new()),
            Step::Upstream | Step::Admit | Step::Send => ("upstream", self.route()?.upstream()?.to_owned()),
            Step::IdempotencyKey => ("idempotency key", self.key.clone()?),
            Step::Exclusive => ("exclusive", self.exclusive.clone()?),
            Step::Lookup => ("look-up", self.report.lookup.clone()?),
            Step::Answer => match (&self.route()?.customer, &self.permit.as_ref()?.caller.customer) {
                (Some(CustomerBinding::Response(check)), Some(customer)) => {
                    ("answer", format!("{} must name {customer}", check.customers))
                }
                _ => return None,
            },
        })
    }

    /// The other steps are named only when they refuse, or have lines of their own.
    fn is_worth_a_line(&self) -> bool {
        matches!(self.step, Step::Shape | Step::Route | Step::Exclusive | Step::Lookup | Step::Answer)
    }

    fn gate(&mut self, caller: &Caller, decision: &Result<Permit, Box<Denial>>) {
        let Some(route) = self.report.rules.as_ref().map(|rules| Arc::clone(&rules.route)) else { return };
        let standing = decision.as_ref().map_or_else(|denial| denial.standing, |permit| Some(permit.standing));
        self.report.environment = standing.map(|standing| standing.environment);
        for check in Check::ALL.iter().copied() {
            let facts = match check {
                Check::Credential => {
                    format!(
                        "{}, {}",
                        caller.kind,
                        caller.role.map_or(self.scenario.environment().as_str(), Keyword::as_str)
                    )
                }
                Check::TenantActive => String::new(),
                Check::LiveGate if standing.is_some_and(|standing| standing.live_blocked) => {
                    format!("{}, so it runs as test", caller.tenant.status)
                }
                Check::LiveGate => caller.tenant.status.to_string(),
                Check::Kind => match &route.access {
                    Access::Kinds(kinds) => kinds.iter().map(|kind| kind.as_str()).collect::<Vec<_>>().join(", "),
                    Access::Public => "public".to_owned(),
                },
                Check::Scope => {
                    format!("needs {}; has {}", route.scope.as_deref().unwrap_or("none"), caller.scopes.joined())
                }
                Check::Customer => match &caller.customer {
                    Some(customer) => customer.clone(),
                    None => continue,
                },
            };
            match decision {
                Err(denial) if denial.check == check => return self.add(Mark::Refused, check.as_str(), facts),
                Ok(Permit { shadowed: Some(_), .. }) if check == Check::Scope => {
                    self.add(Mark::Shadowed, check.as_str(), facts)
                }
                _ => self.add(Mark::Passed, check.as_str(), facts),
            }
        }
        (self.permit, self.rate_line) = (decision.as_ref().ok().cloned(), Some(self.report.lines.len()));
    }

    /// The checks that the ledger makes in one step: each with its facts and the reasons for which it refuses.
    fn guards(&self, permit: &Permit) -> Vec<(&'static str, String, Vec<&'static str>)> {
        let mut guards = Vec::new();
        if let Some(key) = &self.key {
            let reasons = vec!["idempotency_key_conflict", "in_progress", "outcome_unknown", "already_done"];
            let facts = if self.report.is_replay { format!("{key}, which has been paid") } else { key.clone() };
            guards.push(("idempotency key", facts, reasons));
        }
        if self.report.is_replay {
            return guards;
        }
        if permit.needs_grant() && self.report.amount.is_some() {
            let facts = match self.scenario.caller.grant.map(|covers| covers.0.0) {
                Some(Some(most)) => format!("up to ${most}"),
                Some(None) => "for any amount".to_owned(),
                None => "none".to_owned(),
            };
            guards.push(("treasury grant", facts, vec![Refusal::GrantRequired.reason()]));
        }
        if let Some(required) = self.report.credits {
            let balance = self.tenant.credits;
            let reason = Refusal::InsufficientCredits { balance, required }.reason();
            guards.push(("credits", format!("costs {required} of {balance}"), vec![reason]));
        }
        let Some(amount) = self.report.amount else {
            return guards;
        };
        for (name, which, sum) in [
            ("per_tx ceiling", Limit::PerTx, format!("${amount}")),
            ("daily ceiling", Limit::Daily, format!("${} + ${amount}", self.tenant.spent_today)),
            ("monthly ceiling", Limit::Monthly, format!("${} + ${amount}", self.tenant.spent_this_month)),
        ] {
            let facts = permit.limit(which).map_or("none in test".to_owned(), |limit| format!("{sum} of ${limit}"));
            guards.push((name, facts, vec![which.as_str()]));
        }
        guards
    }

    /// Adds the lines of the amount and the guards, before those of the answer. True if a guard refused.
    fn mark_guards(&mut self, meter: &Meter, refusal: Option<&Refusal>) -> bool {
        let is_reached = matches!(self.step, Step::Upstream | Step::Admit | Step::Send | Step::Answer);
        let Some(permit) = self.permit.clone().filter(|_| is_reached) else { return false };
        let position = self.report.lines.iter().position(|line| ["settled", "hold"].contains(&line.name));
        let of_answer = self.report.lines.split_off(position.unwrap_or(self.report.lines.len()));

        if let Some(facts) = self.amount_facts().filter(|_| !self.report.is_replay) {
            self.add(Mark::Passed, "amount", facts);
        }
        for (name, facts, reasons) in self.guards(&permit) {
            let is_its = |refusal: &Refusal| reasons.contains(&refusal.reason());
            if refusal.is_some_and(is_its) {
                self.add(Mark::Refused, name, facts);
                return true;
            }
            self.add(if meter.shadowed.iter().any(is_its) { Mark::Shadowed } else { Mark::Passed }, name, facts);
        }
        self.report.lines.extend(of_answer);
        self.report.amount = self.report.amount.max(self.moved);
        false
    }

    fn amount_facts(&self) -> Option<String> {
        let rules = self.report.rules.as_deref().filter(|rules| rules.route.money.is_some())?;
        let source = match (&self.report.lookup, &rules.money.source) {
            (Some(_), _) if rules.money.request_amount.is_empty() => "look-up",
            (Some(_), _) => "request or else the look-up",
            (None, Some(_)) => "header",
            (None, None) => "body",
        };
        let uncounted = || "none is stated, so nothing is counted".to_owned();
        Some(self.report.amount.map_or_else(uncounted, |amount| format!("${amount}, from the {source}")))
    }

    fn settled(&mut self, outcome: Outcome, moved: Option<Usd>) {
        if let Some((moved, held)) = moved.zip(self.report.amount) {
            // The answer can raise the amount, never lower it.
            self.add(Mark::Passed, "settled", format!("${moved} moved; ${} is counted", moved.max(held)));
            self.moved = Some(moved);
        }
        if self.report.hold.is_none() {
            return;
        }
        let is_2xx = matches!(self.scenario.call.answer_status, Status::Code(status) if status.is_success());
        let (state, facts) = match outcome {
            Outcome::Done => (HoldState::Committed, None),
            Outcome::Void if is_2xx => (HoldState::Released, Some("released, since the answer meets `declined_if`")),
            Outcome::Void => (HoldState::Released, Some("released, since the status proves that nothing moved")),
            Outcome::Unknown => (HoldState::Unknown, Some("unknown, so it stays counted")),
        };
        self.report.hold = Some(state);
        if let Some(facts) = facts {
            self.add(Mark::Passed, "hold", facts);
        }
    }
}
