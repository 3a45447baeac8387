//! Takes a described request through the pipeline that `serve` runs, over a store in memory.
//! No upstream is called: the description says what one would answer.

mod canned;
mod report;
mod steps;
mod tenant;

use std::sync::Arc;

use bytes::Bytes;
use http::{HeaderValue, header};

pub use report::Report;

use self::{
    canned::{CannedBody, CannedUpstream, OneCaller},
    steps::{Steps, TenantState},
};
use crate::{
    config::{Config, Loaded, Settings},
    domain::{Audience, Keyword, Kind, Period, Refusal},
    gate,
    ledger::{Ledger, Meter},
    pipeline::{self, Head, Observer, Pipeline, Usage},
    policy::{
        RequestPath,
        case::{Call, Scenario},
        header::X_ENVIRONMENT,
    },
    store::{self, Db, StoreError},
    system,
};

pub struct Simulator {
    pub config: Config,
    pub settings: Settings,
}

/// One scenario's gateway, with a store and a tenant of its own.
struct Simulation<'a> {
    settings: &'a Settings,
    scenario: &'a Scenario,
    ledger: Arc<Ledger>,
    pipeline: Pipeline<OneCaller>,
}

fn store_failed(error: StoreError) -> String {
    format!("the simulation's store failed: {error}")
}

impl Simulator {
    pub fn new(Loaded { config, policy }: Loaded) -> Self {
        Self { settings: Settings::new(&config, policy), config }
    }

    /// Fails where no verdict can be given, such as when the scenario lacks an answer that is needed.
    pub async fn run(&self, scenario: &Scenario) -> Result<Report, String> {
        let (store, nobody) =
            (store::in_memory().map_err(store_failed)?, Audience { email: false, webhooks: Vec::new() });
        let ledger = Ledger::new(Arc::new(Db::new(store, self.config.retention(), nobody)));
        let caller = match scenario.caller.kind() {
            Some(kind) => Some(tenant::caller(&ledger, &self.settings, scenario, kind).await.map_err(store_failed)?),
            None => None,
        };
        let pipeline = Pipeline::new(&self.config, Arc::clone(&ledger), OneCaller(caller));
        Simulation { settings: &self.settings, scenario, ledger, pipeline }.run().await
    }
}

impl Simulation<'_> {
    async fn run(&self) -> Result<Report, String> {
        let head = self.head(&self.scenario.call);
        self.make_recent_requests(&head).await;
        // They stay at their upstream until the simulation is over.
        let mut still_running = Vec::new();
        for call in &self.scenario.earlier {
            let (upstream, reached) = CannedUpstream::new(call);
            let mut running = Box::pin(async { self.send(call, &self.head(call), upstream, &mut ()).await.map(drop) });
            tokio::select! {
                ended = &mut running => ended?,
                Ok(()) = reached => still_running.push(running),
            }
        }

        let before = self.tenant_state().await.map_err(store_failed)?;
        let mut steps = Steps::new(self.scenario, before);
        let ended =
            self.send(&self.scenario.call, &head, CannedUpstream::new(&self.scenario.call).0, &mut steps).await?;
        let mut report = steps.finish(&ended.meter, ended.refusal);
        report.spent_today = self.tenant_state().await.map_err(store_failed)?.spent_today;
        if let Some(refusal) = &report.refusal {
            let response =
                pipeline::refusal_response(refusal, None, self.settings, report.rules.as_deref(), head.request_id());
            report.refusal_answer = Some(response);
        }
        Ok(report)
    }

    async fn send(
        &self,
        call: &Call,
        head: &Head,
        mut upstream: CannedUpstream<'_>,
        observer: &mut dyn Observer,
    ) -> Result<Outcome, String> {
        let (mut body, mut usage) = (CannedBody(Bytes::from(call.body.clone())), Usage::default());
        let action = self.pipeline.run((self.settings, head), &mut body, &mut upstream, &mut usage, observer).await;
        let refusal = action.err();
        match upstream.lacking {
            Some(cause) => Err(cause.to_owned()),
            None => Ok(Outcome { refusal, meter: std::mem::take(&mut usage.meter) }),
        }
    }

    /// The described headers, with the usual ones where it has none.
    fn head(&self, call: &Call) -> Head {
        let mut headers = call.headers.clone();
        headers.entry(header::CONTENT_TYPE).or_insert(HeaderValue::from_static("application/json"));
        let kind = self.scenario.caller.kind();
        if kind == Some(Kind::User) {
            headers.entry(X_ENVIRONMENT).or_insert(HeaderValue::from_static(self.scenario.environment().as_str()));
        }
        let has_key = self.settings.deployment.key_headers().any(|name| headers.contains_key(name));
        if kind.is_some() && !has_key {
            headers.entry(header::AUTHORIZATION).or_insert(HeaderValue::from_static("Bearer trial"));
        }
        Head::described(call.request.method.clone(), call.request.target.clone().into(), headers)
    }

    async fn make_recent_requests(&self, head: &Head) {
        let (policy, path) = (&self.settings.policy, RequestPath::parse(head.uri.path()));
        let route = path.ok().and_then(|path| policy.route(&head.method, &path).ok());
        let Some((route, caller)) = route.zip(self.pipeline.callers.0.as_ref()) else { return };
        for _ in 0..self.scenario.caller.recent_requests.map_or(0, |count| count.0) {
            let mut meter = Meter::default();
            meter.aim(gate::rates(policy, route, caller), gate::is_shadowed(route, caller));
            // One that is over the rate is refused, as it would have been.
            let _ = self.ledger.confirm(caller, &mut meter).await;
        }
    }

    async fn tenant_state(&self) -> Result<TenantState, StoreError> {
        let Some(caller) = &self.pipeline.callers.0 else {
            return Ok(TenantState::default());
        };
        let spent = self.ledger.spend(&caller.partition, &Period::BOTH.map(|period| (period, system::now()))).await?;
        Ok(TenantState {
            spent_today: spent.first().copied().unwrap_or_default(),
            spent_this_month: spent.last().copied().unwrap_or_default(),
            credits: self.ledger.balance(&caller.partition).await?.balance,
        })
    }
}

struct Outcome {
    refusal: Option<Refusal>,
    meter: Meter,
}
