//! Every metric. Labels come from fixed sets or from the configuration, never from a request.

use std::sync::LazyLock;

use prometheus::{
    Counter, GaugeVec, Histogram, HistogramOpts, HistogramVec, IntCounter, IntCounterVec, IntGauge, IntGaugeVec, Opts,
    Registry, Result, TextEncoder, core::Collector,
};

const BUCKETS: [f64; 16] =
    [0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0, 30.0];

#[expect(clippy::expect_used, reason = "the definitions are constants, and any test of the binary builds them")]
pub static METRICS: LazyLock<Metrics> = LazyLock::new(|| Metrics::new().expect("the metric definitions are valid"));

pub struct Metrics {
    registry: Registry,
    pub requests: IntCounterVec,
    pub refusals: IntCounterVec,
    pub shadow_refusals: IntCounterVec,
    pub in_flight: IntGauge,
    pub gateway_duration: Histogram,
    pub upstream_duration: HistogramVec,
    pub healthy_addresses: IntGaugeVec,
    pub store_read: Histogram,
    pub store_list: Histogram,
    pub store_check: Histogram,
    pub store_write: Histogram,
    pub store_errors: IntCounter,
    pub store_up: IntGauge,
    pub(crate) store_masters: IntGaugeVec,
    pub(crate) store_rollbacks: IntCounter,
    pub(crate) store_budget_refusals: IntCounterVec,
    pub(crate) store_budget_drops: IntCounterVec,
    pub held_dollars: Counter,
    pub committed_dollars: Counter,
    pub released_dollars: Counter,
    pub unknown_holds_total: IntCounter,
    pub unknown_holds: IntGaugeVec,
    pub hold_overruns: IntCounter,
    pub(crate) reconciliations: IntCounterVec,
    pub(crate) ceiling_requests: IntCounterVec,
    pub(crate) fleet_frozen: IntGauge,
    pub pending_settlements: IntGauge,
    pub held_body_bytes: IntGauge,
    pub(crate) connections: IntGauge,
    pub(crate) overloads: IntCounterVec,
    pub(crate) upstream_tokens: IntCounterVec,
    pub jwks_age: GaugeVec,
    pub reloads: IntCounterVec,
    pub last_reload_successful: IntGauge,
    pub shadowed_ceiling_routes: IntGauge,
    pub notices: IntCounterVec,
    pub log_lines_dropped: IntCounter,
}

struct Builder(Registry);

impl Builder {
    fn add<M: Collector + Clone + 'static>(&self, metric: Result<M>) -> Result<M> {
        let metric = metric?;
        self.0.register(Box::new(metric.clone())).map(|()| metric)
    }

    fn counter(&self, name: &str, help: &str) -> Result<IntCounter> {
        self.add(IntCounter::new(name, help))
    }

    fn dollars(&self, name: &str, help: &str) -> Result<Counter> {
        self.add(Counter::new(name, help))
    }

    fn counters(&self, name: &str, help: &str, labels: &[&str]) -> Result<IntCounterVec> {
        self.add(IntCounterVec::new(Opts::new(name, help), labels))
    }

    fn gauge(&self, name: &str, help: &str) -> Result<IntGauge> {
        self.add(IntGauge::new(name, help))
    }

    fn gauges(&self, name: &str, help: &str, labels: &[&str]) -> Result<IntGaugeVec> {
        self.add(IntGaugeVec::new(Opts::new(name, help), labels))
    }

    fn durations(&self, name: &str, help: &str, labels: &[&str]) -> Result<HistogramVec> {
        self.add(HistogramVec::new(HistogramOpts::new(name, help).buckets(BUCKETS.into()), labels))
    }
}

impl Metrics {
    fn new() -> Result<Self> {
        let b = Builder(Registry::new_custom(Some("tollgate".to_owned()), None)?);
        b.gauges("build_info", "Always 1.", &["version"])?.with_label_values(&[env!("CARGO_PKG_VERSION")]).set(1);
        let store = b.durations("store_duration_seconds", "Time for one call to the store.", &["operation"])?;
        let gateway =
            b.durations("gateway_duration_seconds", "Time that the gateway adds, the store's included.", &[])?;
        let jwks_age =
            GaugeVec::new(Opts::new("jwks_age_seconds", "Time since an issuer's keys were fetched."), &["issuer"]);
        let store_masters = b.gauges("store_masters", "Redis masters, by their last heartbeat.", &["state"])?;
        for state in ["up", "full", "down"] {
            store_masters.with_label_values(&[state]).set(0);
        }
        let metrics = Self {
            requests: b.counters(
                "requests_total",
                "Requests to the public listener.",
                &["route", "outcome", "status"],
            )?,
            refusals: b.counters("refusals_total", "Requests refused.", &["reason"])?,
            shadow_refusals: b.counters(
                "shadow_refusals_total",
                "Refusals that shadow mode let through.",
                &["reason"],
            )?,
            in_flight: b.gauge("requests_in_flight", "Requests being served now.")?,
            gateway_duration: gateway.with_label_values::<&str>(&[]),
            upstream_duration: b.durations(
                "upstream_duration_seconds",
                "Time until an upstream answers.",
                &["upstream"],
            )?,
            healthy_addresses: b.gauges(
                "upstream_healthy_addresses",
                "Addresses in use.",
                &["upstream", "environment"],
            )?,
            store_read: store.with_label_values(&["read"]),
            store_list: store.with_label_values(&["list"]),
            store_check: store.with_label_values(&["check"]),
            store_write: store.with_label_values(&["write"]),
            store_errors: b.counter("store_errors_total", "Calls to the store that failed.")?,
            store_up: b.gauge("store_up", "1 while the store takes writes.")?,
            store_masters,
            store_rollbacks: b
                .counter("store_rollbacks_total", "Times that the store was seen to have lost writes.")?,
            store_budget_refusals: b.counters(
                "store_budget_refusals_total",
                "Requests refused because their tenant's storage budget is used up.",
                &["budget"],
            )?,
            store_budget_drops: b.counters(
                "store_budget_drops_total",
                "Answers and settled test holds not kept because their tenant is short of storage.",
                &["budget", "record"],
            )?,
            held_dollars: b.dollars("held_dollars_total", "Live dollars held.")?,
            committed_dollars: b.dollars("committed_dollars_total", "Live dollars committed.")?,
            released_dollars: b.dollars("released_dollars_total", "Live dollars released.")?,
            unknown_holds_total: b.counter("unknown_holds_total", "Holds that this gateway marked unknown.")?,
            unknown_holds: b.gauges(
                "unknown_holds",
                "Unknown holds in the whole fleet, up to 1000.",
                &["environment"],
            )?,
            hold_overruns: b.counter("hold_overruns_total", "Payments that settled for more than was held.")?,
            reconciliations: b.counters(
                "reconciliations_total",
                "Questions to an upstream about an unknown hold, by what the hold then is.",
                &["result"],
            )?,
            ceiling_requests: b.counters(
                "ceiling_requests_total",
                "Requests for a higher ceiling, and decisions on them.",
                &["event"],
            )?,
            fleet_frozen: b.gauge("fleet_frozen", "1 while an operator has frozen all live payments.")?,
            pending_settlements: b.gauge("pending_settlements", "Settlements waiting for the store.")?,
            held_body_bytes: b.gauge("held_body_bytes", "Bytes of requests and answers held in memory.")?,
            connections: b.gauge("open_connections", "Connections open to either listener.")?,
            overloads: b.counters("overloads_total", "Requests and connections turned away at a cap.", &["limit"])?,
            upstream_tokens: b.counters(
                "upstream_token_fetches_total",
                "Fetches of an upstream's OAuth 2 token.",
                &["upstream", "result"],
            )?,
            jwks_age: b.add(jwks_age)?,
            reloads: b.counters("policy_reloads_total", "Attempts to reload the policies.", &["result"])?,
            last_reload_successful: b.gauge("policy_last_reload_successful", "0 while the policy files are broken.")?,
            shadowed_ceiling_routes: b
                .gauge("shadowed_ceiling_routes", "Money routes whose ceilings are not enforced.")?,
            notices: b.counters(
                "notices_total",
                "Attempts to deliver e-mails and webhooks.",
                &["channel", "result"],
            )?,
            log_lines_dropped: b.counter("log_lines_dropped_total", "Log lines dropped because output was slow.")?,
            registry: b.0,
        };
        // A series that starts at its first event hides that event from `increase`.
        for result in ["ok", "failed"] {
            metrics.reloads.with_label_values(&[result]);
        }
        for channel in ["email", "webhook"] {
            for result in ["delivered", "failed", "abandoned"] {
                metrics.notices.with_label_values(&[channel, result]);
            }
        }
        for budget in ["unapproved", "approved_test", "approved_live"] {
            metrics.store_budget_refusals.with_label_values(&[budget]);
            metrics.store_budget_drops.with_label_values(&[budget, "answer"]);
        }
        for budget in ["unapproved", "approved_test"] {
            metrics.store_budget_drops.with_label_values(&[budget, "test_hold"]);
        }
        for limit in ["connections", "requests", "requests_per_tenant", "held_total"] {
            metrics.overloads.with_label_values(&[limit]);
        }
        for result in ["committed", "released", "unknown"] {
            metrics.reconciliations.with_label_values(&[result]);
        }
        for event in ["requested", "approved", "denied"] {
            metrics.ceiling_requests.with_label_values(&[event]);
        }
        for environment in ["test", "live"] {
            metrics.unknown_holds.with_label_values(&[environment]);
        }
        Ok(metrics)
    }

    /// Prometheus's text format.
    pub fn render(&self) -> String {
        TextEncoder::new().encode_to_string(&self.registry.gather()).unwrap_or_default()
    }
}
