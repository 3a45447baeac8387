//! What has been learnt about one request, and who is told: the caller by headers, operators by metrics and the log.

use std::{
    net::IpAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use http::{HeaderMap, HeaderValue, StatusCode, header::VARY};
use serde::Serialize;

use super::{connections, streamed::Fault};
use crate::{
    domain::{Block, Environment, Keyword, Kind, Quota, Refusal, Timestamp, Usd, keywords},
    gate::{self, Caller, Standing},
    ledger::Meter,
    pipeline::{Event, Head, Observer, UpstreamError},
    policy::{RouteRules, header::*},
    system,
    telemetry::{METRICS, log_line},
};

/// The route label of a request that matched none.
const UNMATCHED: &str = "unmatched";
/// Room for the headers that the gateway adds to an answer.
const STAMPED: usize = 10;

keywords! {
    Handling {
        Forwarded = "forwarded",
        Replayed = "replayed",
        Served = "served",
        Refused = "refused",
        UpstreamFailed = "upstream_failed",
        CallerLeft = "caller_left",
    }
}

pub struct Report {
    pub rules: Option<Arc<RouteRules>>,
    pub standing: Option<Standing>,
    caller: Option<Arc<Caller>>,
    amount: Option<Usd>,
    hold_id: Option<String>,
    handling: Handling,
    refusal: Option<&'static str>,
    /// Time spent waiting for the upstream, or passing a stream along.
    pub upstream_time: Duration,
    pub upstream_error: Option<UpstreamError>,
    pub in_use: Option<connections::InUse>,
    connection: Arc<connections::State>,
    started: Instant,
}

#[derive(Serialize)]
struct Line<'a> {
    timestamp: Timestamp,
    level: &'static str,
    message: &'static str,
    request_id: &'a str,
    client: IpAddr,
    method: &'a str,
    route: &'a str,
    /// Only where no route matched. The path itself and the query are never logged: callers put secrets in both.
    #[serde(skip_serializing_if = "Option::is_none")]
    path_outline: Option<String>,
    status: Option<u16>,
    outcome: Handling,
    duration_ms: f64,
    upstream_ms: f64,
    #[serde(flatten)]
    caller: Option<CallerFields<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    reason: Option<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    cause: Option<&'static str>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    shadowed: Vec<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    hold_id: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    amount: Option<Usd>,
}

#[derive(Serialize)]
struct CallerFields<'a> {
    tenant: &'a str,
    actor_type: Kind,
    actor: &'a str,
    environment: Option<Environment>,
}

impl Report {
    pub fn new(connection: Arc<connections::State>) -> Self {
        METRICS.in_flight.inc();
        Self {
            rules: None,
            standing: None,
            caller: None,
            amount: None,
            hold_id: None,
            handling: Handling::Served,
            refusal: None,
            upstream_time: Duration::ZERO,
            upstream_error: None,
            in_use: None,
            connection,
            started: Instant::now(),
        }
    }

    pub fn forwarded(&mut self) {
        self.handling = Handling::Forwarded;
    }

    pub fn cut_short(&mut self, fault: &Fault) {
        match fault {
            Fault::Caller => self.handling = Handling::CallerLeft,
            Fault::Upstream(error) => {
                self.upstream_error = Some(*error);
                self.refused(&error.refusal(None));
            }
        }
    }

    pub fn refused(&mut self, refusal: &Refusal) {
        use Refusal::{LookupFailed, UpstreamTimeout, UpstreamUnavailable};
        let is_upstreams = matches!(refusal, UpstreamUnavailable(_) | UpstreamTimeout(_) | LookupFailed(_));
        self.handling = if is_upstreams { Handling::UpstreamFailed } else { Handling::Refused };
        self.refusal = Some(refusal.reason());
    }

    pub fn blocked(&mut self, block: &Block) {
        self.refusal = Some(block.reason());
    }

    /// Adds the gateway's own headers to an answer, in place of any that the upstream sent.
    pub fn stamp(&self, head: &Head, meter: &Meter, headers: &mut HeaderMap) {
        let _ = headers.try_reserve(STAMPED);
        headers.insert(X_REQUEST_ID, head.request_id.clone());
        if let Some(standing) = self.standing {
            // The upstream told callers apart by headers and a query that no cache in front of us can see.
            headers.append(VARY, HeaderValue::from_static("Authorization, X-Environment"));
            headers.insert(X_ENVIRONMENT, HeaderValue::from_static(standing.environment.as_str()));
            if standing.live_blocked {
                headers.insert(X_LIVE_BLOCKED, TRUE);
            }
        }
        if let Some(Quota { name, rate, remaining, reset_seconds }) = meter.quota {
            headers.insert(X_RATELIMIT_LIMIT, rate.limit.into());
            headers.insert(X_RATELIMIT_REMAINING, remaining.into());
            headers.insert(X_RATELIMIT_RESET, reset_seconds.into());
            let item = |[(first, one), (second, other)]: [(&str, u32); 2]| {
                let (mut a, mut b) = (itoa::Buffer::new(), itoa::Buffer::new());
                ["\"", name.as_str(), "\";", first, a.format(one), ";", second, b.format(other)].concat()
            };
            let (policy, state) =
                ([("q=", rate.limit), ("w=", rate.seconds)], [("r=", remaining), ("t=", reset_seconds)]);
            for (field, text) in [(RATELIMIT_POLICY, item(policy)), (RATELIMIT, item(state))] {
                if let Ok(value) = HeaderValue::try_from(text) {
                    headers.insert(field, value);
                }
            }
        }
        if let Some(credits) = meter.credits_remaining {
            headers.insert(X_CREDITS_REMAINING, credits.into());
        }
        if self.handling == Handling::Replayed {
            headers.insert(IDEMPOTENT_REPLAYED, TRUE);
        }
    }

    /// Counts and logs the request. A refusal that shadow mode let through is logged even with the access log off.
    pub fn close(
        &self,
        head: &Head,
        meter: &Meter,
        status: Option<StatusCode>,
        client_time: Duration,
        access_log: bool,
    ) {
        let (elapsed, route) =
            (self.started.elapsed(), self.rules.as_ref().map_or(UNMATCHED, |rules| &rules.route.label));
        count(route, self.handling, status, self.refusal);
        METRICS.gateway_duration.observe(elapsed.saturating_sub(self.upstream_time + client_time).as_secs_f64());
        let shadowed: Vec<_> = meter.shadowed.iter().map(Refusal::reason).collect();
        shadowed.iter().for_each(|reason| METRICS.shadow_refusals.with_label_values(&[reason]).inc());
        if !access_log && shadowed.is_empty() {
            return;
        }
        let milliseconds = |span: Duration| span.as_micros() as f64 / 1000.0;
        log_line(&Line {
            timestamp: system::now(),
            level: "INFO",
            message: "request",
            request_id: head.request_id(),
            client: head.client,
            method: word(head.method.as_str()),
            route,
            path_outline: self.rules.is_none().then(|| outline(head.uri.path())),
            status: status.map(|status| status.as_u16()),
            outcome: self.handling,
            duration_ms: milliseconds(elapsed),
            upstream_ms: milliseconds(self.upstream_time),
            caller: self.caller.as_ref().map(|caller| CallerFields {
                tenant: &caller.partition,
                actor_type: caller.kind,
                actor: &caller.id,
                environment: self.standing.map(|standing| standing.environment),
            }),
            reason: self.refusal,
            cause: self.upstream_error.map(|error| error.cause),
            shadowed,
            hold_id: self.hold_id.as_deref(),
            amount: self.amount,
        });
    }
}

impl Observer for Report {
    fn note(&mut self, event: Event<'_>) {
        match event {
            Event::Matched(rules) => self.rules = Some(Arc::clone(rules)),
            Event::CallerIsStale => (self.caller, self.standing) = (None, None),
            Event::Gate { caller, decision } => {
                self.caller = Some(Arc::clone(caller));
                self.standing = gate::standing_of(decision);
            }
            Event::InFlight { tenant } => self.in_use = Some(self.connection.use_for(tenant)),
            Event::Priced(price) => self.amount = price.map(|price| price.amount),
            Event::Replayed => (self.handling, self.amount) = (Handling::Replayed, None),
            Event::Sending(hold) => {
                self.forwarded();
                self.hold_id = hold.filter(|hold| hold.amount.is_some()).map(|hold| hold.id.clone());
            }
            Event::Public | Event::Read { .. } | Event::Settled { .. } => {}
        }
    }
}

impl Drop for Report {
    fn drop(&mut self) {
        METRICS.in_flight.dec();
    }
}

/// Enough of a path to write the route that it lacks.
fn outline(path: &str) -> String {
    path.split('/').take(12).map(word).collect::<Vec<_>>().join("/")
}

/// The text if it is a short word of one letter case, or a version such as `v2`. Else it could be an id or a secret.
fn word(text: &str) -> &str {
    let is_of = |letter: fn(&u8) -> bool| text.bytes().all(|byte| letter(&byte) || b"-_".contains(&byte));
    let is_version = matches!(text.as_bytes(), [b'v', b'0'..=b'9']);
    if is_version || (text.len() <= 20 && (is_of(u8::is_ascii_lowercase) || is_of(u8::is_ascii_uppercase))) {
        text
    } else {
        "*"
    }
}

pub fn count_malformed(refusal: &Refusal) {
    count(UNMATCHED, Handling::Refused, Some(StatusCode::BAD_REQUEST), Some(refusal.reason()));
}

fn count(route: &str, handling: Handling, status: Option<StatusCode>, refusal: Option<&str>) {
    let class = match status.map(|status| status.as_u16()) {
        Some(..200) => "1xx",
        Some(200..300) => "2xx",
        Some(300..400) => "3xx",
        Some(400..500) => "4xx",
        None if handling == Handling::CallerLeft => "4xx",
        _ => "5xx",
    };
    METRICS.requests.with_label_values(&[route, handling.as_str(), class]).inc();
    if let Some(reason) = refusal {
        METRICS.refusals.with_label_values(&[reason]).inc();
    }
}
