//! The test or live side of an upstream: chooses an address, and moves to the next only while nothing has been sent.

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};

use arc_swap::ArcSwap;
use http::{HeaderValue, header, response::Parts};
use prometheus::{Histogram, IntGauge};
use tokio::{
    sync::OnceCell,
    time::{Instant, timeout_at},
};
use url::Url;

use super::{
    address::{Address, Origin},
    connection::{Connection, RequestHead, within},
    oauth2::TokenSource,
    upload::{Framing, Upload},
};
use crate::{
    config::{TargetAuth, UpstreamSettings},
    domain::{Environment, Keyword},
    pipeline::{Outgoing, UpstreamError},
    telemetry::METRICS,
};

const NOT_IN_TIME: UpstreamError =
    UpstreamError { timed_out: true, ..UpstreamError::not_sent("`timeout` ran out before the request could be sent") };

/// All that says how a target is reached. What each request carries is not part of it.
#[derive(PartialEq)]
pub struct TargetSettings {
    pub urls: Vec<Url>,
    pub auth: TargetAuth,
    pub connect_timeout: Duration,
    pub idle_timeout: Duration,
    pub dns_refresh: Duration,
    /// Its path and its interval.
    pub health_check: Option<(String, Duration)>,
    /// A `Host` among its `headers`, for the health check.
    pub host: Option<HeaderValue>,
}

impl TargetSettings {
    pub fn of(upstream: &UpstreamSettings, environment: Environment) -> Option<Self> {
        let ((target, auth), base) = (upstream.target(environment)?, &upstream.base);
        let host = target.headers.iter().find(|(name, _)| name == header::HOST);
        Some(Self {
            urls: target.urls.clone(),
            auth: auth.clone(),
            connect_timeout: base.connect_timeout,
            idle_timeout: base.idle_timeout,
            dns_refresh: base.dns_refresh,
            health_check: base.health_check.as_ref().map(|check| (check.path.0.clone(), *check.interval)),
            host: host.and_then(|(_, value)| value.fill(|_| None::<&str>).ok()?.try_into().ok()),
        })
    }
}

pub struct Target {
    pub settings: TargetSettings,
    pub tokens: Option<Arc<TokenSource>>,
    pub duration: Histogram,
    pub(super) origins: Arc<[Arc<Origin>]>,
    pub(super) addresses: ArcSwap<Vec<Arc<Address>>>,
    pub(super) first_resolved: OnceCell<()>,
    pub(super) available_addresses: IntGauge,
    turn: AtomicUsize,
}

impl Target {
    pub fn new(
        name: &str,
        environment: Environment,
        settings: TargetSettings,
        tokens: Option<Arc<TokenSource>>,
    ) -> Self {
        Self {
            origins: settings.urls.iter().filter_map(|url| Origin::of(url, &settings.auth.tls)).map(Arc::new).collect(),
            settings,
            tokens,
            duration: METRICS.upstream_duration.with_label_values(&[name]),
            addresses: ArcSwap::default(),
            first_resolved: OnceCell::new(),
            available_addresses: METRICS.healthy_addresses.with_label_values(&[name, environment.as_str()]),
            turn: AtomicUsize::new(0),
        }
    }

    /// Sends a whole request and reads the head of its answer. A request that may have arrived is sent again only if
    /// it `is_repeatable`, and only because the pooled connection that carried it proved dead.
    pub async fn send(
        &self,
        outgoing: Outgoing<'_>,
        body: &[u8],
        is_repeatable: bool,
        until: Instant,
    ) -> Result<(Connection, Parts), UpstreamError> {
        let (started, mut request) = (Instant::now(), RequestHead::new(outgoing, Some(body.len()), &self.origins));
        self.prepare(&mut request, until).await?;
        let mut may_reuse = true;
        loop {
            let (mut connection, was_reused) = self.open(&mut request, Some(body), may_reuse, until).await?;
            match within(until, connection.head()).await {
                Err(error) if is_repeatable && was_reused && !error.timed_out => may_reuse = false,
                Err(error) => return Err(error),
                Ok(head) => {
                    self.duration.observe(started.elapsed().as_secs_f64());
                    return Ok((connection, head));
                }
            }
        }
    }

    /// Sends the head of a request whose body is to be streamed.
    pub async fn begin(
        &self,
        outgoing: Outgoing<'_>,
        length: Option<usize>,
        until: Instant,
    ) -> Result<(Connection, Upload), UpstreamError> {
        let mut request = RequestHead::new(outgoing, length, &self.origins);
        self.prepare(&mut request, until).await?;
        let (connection, _) = self.open(&mut request, None, true, until).await?;
        let upload = connection.upload(if length.is_some() { Framing::Sized } else { Framing::Chunked });
        Ok((connection, upload.ok_or(UpstreamError::NOT_SENT)?))
    }

    /// Waits for the addresses of a target that a reload has just made, and for the gateway's own token.
    async fn prepare(&self, request: &mut RequestHead, until: Instant) -> Result<(), UpstreamError> {
        if !self.first_resolved.initialized() {
            Box::pin(timeout_at(until, self.resolve_once())).await.map_err(|_| NOT_IN_TIME)?;
        }
        if let Some(source) = &self.tokens {
            let token = Box::pin(timeout_at(until, source.token())).await.map_err(|_| NOT_IN_TIME)?;
            request.authorize(source, token.ok_or(UpstreamError::not_sent("the gateway could get no OAuth 2 token"))?);
        }
        Ok(())
    }

    /// Also says whether the connection came from the pool.
    async fn open(
        &self,
        request: &mut RequestHead,
        body: Option<&[u8]>,
        may_reuse: bool,
        until: Instant,
    ) -> Result<(Connection, bool), UpstreamError> {
        let mut failure = UpstreamError::not_sent("the upstream's name has not resolved to any address");
        for address in self.in_turn() {
            let mut pooled = may_reuse.then(|| address.reuse()).flatten();
            loop {
                let now = Instant::now();
                if until <= now {
                    return Err(NOT_IN_TIME);
                }
                let was_reused = pooled.is_some();
                let stream = match pooled.take() {
                    Some(stream) => Ok(stream),
                    None => Box::pin(address.connect(until.min(now + self.settings.connect_timeout))).await,
                };
                let opened = match stream {
                    Ok(stream) => within(until, Connection::open(stream, Arc::clone(&address), request, body)).await,
                    Err(error) => Err(error),
                };
                match opened {
                    Err(error) if !error.may_have_arrived => failure = error,
                    opened => return Ok((opened?, was_reused)),
                }
                if !was_reused {
                    break;
                }
            }
        }
        Err(failure)
    }

    /// Every address: the available ones first, in rotation. The others are a last resort.
    fn in_turn(&self) -> Vec<Arc<Address>> {
        let (mut available, others): (Vec<_>, Vec<_>) =
            self.addresses.load().iter().cloned().partition(|address| address.is_available());
        let lead = self.turn.fetch_add(1, Relaxed).checked_rem(available.len()).unwrap_or(0);
        available.rotate_left(lead);
        available.extend(others);
        available
    }
}
