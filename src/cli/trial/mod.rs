//! Takes a described request through the checks that `serve` makes, in the same order: the proxy's reading, the route
//! table, the gate, and the ledger over a store in memory.
//! No upstream is called; the scene says what one would answer.

mod counted;
mod report;
mod stage;

use std::sync::Arc;

use http::{HeaderValue, header};

pub use report::Report;

use crate::{
    config::Loaded,
    domain::{Audience, Environment, Keyword, Refusal, Timestamp},
    gate::{self, Caller, Check, Permit},
    ledger::{Ledger, Stop},
    policy::{Access, RequestPath, Route, amount::parse_answer, case::Scene},
    proxy::{Described, answer_check},
    store::{self, Db, StoreError},
    system,
};

pub struct Bench<'a> {
    loaded: &'a Loaded,
    ledger: Arc<Ledger>,
}

/// Why a trial ends early.
enum End {
    Refused(Refusal),
    /// No verdict can be given: the scene lacks something, or the trial itself failed.
    Undecided(String),
}

impl From<Refusal> for End {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal)
    }
}

impl From<StoreError> for End {
    fn from(error: StoreError) -> Self {
        Self::Undecided(format!("the trial's store failed: {error}"))
    }
}

impl<'a> Bench<'a> {
    pub fn new(loaded: &'a Loaded) -> Result<Self, String> {
        let store = store::in_memory().map_err(|error| format!("cannot open a store in memory: {error}"))?;
        let nobody = Audience { email: false, webhooks: Vec::new() };
        Ok(Self { loaded, ledger: Ledger::new(Arc::new(Db::new(store, loaded.config.retention(), nobody))) })
    }

    pub async fn try_out(&self, scene: &Scene) -> Result<Report, String> {
        let mut headers = scene.headers.clone();
        headers.entry(header::CONTENT_TYPE).or_insert(HeaderValue::from_static("application/json"));
        let (loaded, line) = (self.loaded, &scene.request);
        let limits = &loaded.config.file.limits;
        let request =
            &Described { method: &line.method, uri: line.target.clone().into(), headers, body: &scene.body, limits };
        let mut trial =
            Trial { loaded, ledger: &self.ledger, scene, request, now: system::now(), report: Report::default() };
        match trial.run().await {
            Ok(()) => {}
            Err(End::Refused(refusal)) => trial.report.refusal = Some(refusal),
            Err(End::Undecided(cause)) => return Err(cause),
        }
        Ok(trial.report)
    }
}

struct Trial<'a> {
    loaded: &'a Loaded,
    ledger: &'a Arc<Ledger>,
    scene: &'a Scene,
    request: &'a Described<'a>,
    now: Timestamp,
    report: Report,
}

impl Trial<'_> {
    async fn run(&mut self) -> Result<(), End> {
        let (scene, policy) = (self.scene, &self.loaded.policy);
        let Described { method, uri, .. } = self.request;
        let path = self.report.check("request shape", &format!("{method} {uri}"), self.request.check_shape())?;

        let found = policy.route(method, &path);
        let facts = found.as_ref().map_or("none".to_owned(), |route| format!("{}, in {}", route.label, route.source));
        let route = self.report.check("route", &facts, found)?;
        self.report.route = Some(Arc::clone(route));
        if route.access == Access::Public {
            self.report.pass("credential", "none is needed: the route is public");
            return self.target(Environment::Test);
        }

        let Some(kind) = scene.caller.kind() else {
            return Ok(self.report.check("credential", "none", Err(Refusal::NoCredential))?);
        };
        let caller = stage::caller(self.ledger, policy, scene, kind, self.now).await?;
        let permit = self.gate(route, &path, &caller)?;
        self.target(permit.standing.environment)?;
        self.count(&permit).await?;
        self.check_answer(&permit)
    }

    fn gate(&mut self, route: &Arc<Route>, path: &RequestPath, caller: &Arc<Caller>) -> Result<Permit, Refusal> {
        let sent = self.request.headers.get("x-environment").and_then(|value| value.to_str().ok());
        let asked = sent.unwrap_or(stage::environment(self.scene).as_str());
        let request = gate::Request {
            route,
            path,
            query: self.request.uri.query().unwrap_or_default(),
            environment: Some(asked),
        };
        let decision = gate::decide(&self.loaded.policy, &request, caller, self.now);
        let standing = decision.as_ref().map_or_else(|denial| denial.standing, |permit| Some(permit.standing));
        self.report.environment = standing.map(|standing| standing.environment);

        for check in Check::ALL.iter().copied() {
            let facts = match (check, standing) {
                (Check::Credential, _) => {
                    format!(
                        "{}, {}",
                        caller.kind,
                        caller.role.map_or(stage::environment(self.scene).as_str(), Keyword::as_str)
                    )
                }
                (Check::LiveGate, Some(standing)) if standing.live_blocked => {
                    format!("{}, so it runs as test", caller.tenant.status)
                }
                (Check::LiveGate, _) => caller.tenant.status.to_string(),
                (Check::Kind, _) => allowed(route),
                (Check::Scope, _) => {
                    format!("needs {}; has {}", route.scope.as_deref().unwrap_or("none"), caller.scopes.joined())
                }
                (Check::Customer, _) => match &caller.customer {
                    Some(customer) => customer.clone(),
                    None => continue,
                },
                (Check::TenantActive, _) => String::new(),
            };
            match &decision {
                Err(denial) if denial.check == check => {
                    return self.report.check(check.as_str(), &facts, Err(denial.refusal.clone()));
                }
                Ok(Permit { shadowed: Some(refusal), .. }) if check == Check::Scope => {
                    self.report.let_through(check.as_str(), &facts, refusal.clone());
                }
                _ => self.report.pass(check.as_str(), &facts),
            }
        }
        decision.map_err(|denial| denial.refusal)
    }

    fn target(&mut self, environment: Environment) -> Result<(), End> {
        self.report.environment = Some(environment);
        match self.report.upstream().and_then(|name| self.loaded.config.upstreams.get(name)) {
            Some(upstream) if upstream.target(environment).is_none() => {
                let refusal = Refusal::Unavailable(format!("This route has no {environment} upstream"));
                Ok(self.report.check("upstream", &format!("has no {environment} target"), Err(refusal))?)
            }
            _ => Ok(()),
        }
    }

    fn check_answer(&mut self, permit: &Permit) -> Result<(), End> {
        let Some((check, customer)) = answer_check(permit) else {
            return Ok(());
        };
        let answer = needed(&self.scene.answer, "answer", "the route checks whose data the upstream's answer holds")?;
        let passes = parse_answer(answer).is_some_and(|answer| check.passes(&answer, customer));
        let verdict = if passes { Ok(()) } else { Err(Refusal::NotFound("resource")) };
        Ok(self.report.check("answer", &format!("{} must name {customer}", check.customers), verdict)?)
    }
}

fn allowed(route: &Route) -> String {
    match &route.access {
        Access::Kinds(kinds) => kinds.iter().map(|kind| kind.as_str()).collect::<Vec<_>>().join(", "),
        Access::Public => "public".to_owned(),
    }
}

fn needed<'a>(body: &'a Option<Vec<u8>>, key: &str, why: &str) -> Result<&'a [u8], End> {
    body.as_deref().ok_or_else(|| End::Undecided(format!("`{key}` is needed: {why}")))
}

/// Nothing else changes a trial's tenant, so its snapshot is never stale.
fn refusal_of(stop: Stop) -> Refusal {
    match stop {
        Stop::Refused(refusal) => refusal,
        Stop::Stale => Refusal::StoreUnavailable,
    }
}
