//! The test or live side of an upstream: chooses an address, and moves to the next only while nothing has been sent.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering::Relaxed},
};

use arc_swap::ArcSwap;
use http::{HeaderName, response::Parts};
use pingora::connectors::TransportConnector;
use prometheus::IntGauge;
use tokio::time::Instant;

use super::{
    Broken, Connection, Outgoing,
    address::{Address, Origin},
};
use crate::{
    config,
    domain::{Environment, Keyword},
    policy::Template,
    telemetry::METRICS,
};

pub struct Target {
    pub headers: Vec<(HeaderName, Template)>,
    pub(super) settings: Arc<config::Upstream>,
    pub(super) origins: Vec<Arc<Origin>>,
    pub(super) addresses: ArcSwap<Vec<Arc<Address>>>,
    pub(super) connector: Arc<TransportConnector>,
    pub(super) well_addresses: IntGauge,
    turn: AtomicUsize,
}

impl Target {
    pub(super) fn new(
        name: &str,
        environment: Environment,
        settings: &Arc<config::Upstream>,
        connector: &Arc<TransportConnector>,
    ) -> Option<Self> {
        let target = settings.target(environment)?;
        Some(Self {
            headers: target.headers.clone(),
            settings: Arc::clone(settings),
            origins: target.urls.iter().filter_map(Origin::of).map(Arc::new).collect(),
            addresses: ArcSwap::default(),
            connector: Arc::clone(connector),
            well_addresses: METRICS.healthy_addresses.with_label_values(&[name, environment.as_str()]),
            turn: AtomicUsize::new(0),
        })
    }

    /// Sends a whole request and reads the head of its answer. A request that may have arrived is sent again only if
    /// it `is_repeatable`, and only because the pooled connection that carried it proved dead.
    pub async fn ask(
        &self,
        mut outgoing: Outgoing,
        body: &[u8],
        is_repeatable: bool,
        until: Instant,
    ) -> Result<(Connection, Parts), Broken> {
        outgoing.frame(Some(body.len()));
        let mut may_reuse = true;
        loop {
            let (mut connection, was_reused) = self.open(&mut outgoing, Some(body), may_reuse, until).await?;
            match Broken::within(until, connection.head()).await {
                Err(broken) if is_repeatable && was_reused && !broken.timed_out => may_reuse = false,
                head => return Ok((connection, head?)),
            }
        }
    }

    /// Sends the head of a request whose body is to be streamed.
    pub async fn begin(
        &self,
        mut outgoing: Outgoing,
        length: Option<usize>,
        until: Instant,
    ) -> Result<Connection, Broken> {
        outgoing.frame(length);
        Ok(self.open(&mut outgoing, None, true, until).await?.0)
    }

    /// Also says whether the connection came from the pool.
    async fn open(
        &self,
        outgoing: &mut Outgoing,
        body: Option<&[u8]>,
        may_reuse: bool,
        until: Instant,
    ) -> Result<(Connection, bool), Broken> {
        let mut failure = Broken::UNSENT;
        for address in self.in_turn() {
            let mut pooled = may_reuse.then(|| address.reuse()).flatten();
            loop {
                let now = Instant::now();
                if until <= now {
                    return Err(Broken { timed_out: true, ..Broken::UNSENT });
                }
                let was_reused = pooled.is_some();
                let stream = match pooled.take() {
                    Some(stream) => Ok(stream),
                    None => {
                        Box::pin(address.connect(&self.connector, until.min(now + self.settings.connect_timeout))).await
                    }
                };
                let opened = match stream {
                    Ok(stream) => {
                        Broken::within(until, Connection::open(stream, Arc::clone(&address), outgoing, body)).await
                    }
                    Err(broken) => Err(broken),
                };
                match opened {
                    Err(broken) if !broken.may_have_arrived => failure = broken,
                    opened => return Ok((opened?, was_reused)),
                }
                if !was_reused {
                    break;
                }
            }
        }
        Err(failure)
    }

    /// Every address: the well ones first, each leading in turn. The others are a last resort.
    fn in_turn(&self) -> Vec<Arc<Address>> {
        let (mut well, unwell): (Vec<_>, Vec<_>) =
            self.addresses.load().iter().cloned().partition(|address| address.is_well());
        let lead = self.turn.fetch_add(1, Relaxed).checked_rem(well.len()).unwrap_or(0);
        well.rotate_left(lead);
        well.extend(unwell);
        well
    }
}
