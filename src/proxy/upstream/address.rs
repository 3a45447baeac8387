//! One socket address of an upstream: whether it is well, and its idle connections.

use std::{
    net::SocketAddr,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use futures::FutureExt;
use http::HeaderValue;
use parking_lot::Mutex;
use pingora::{connectors::TransportConnector, protocols::Stream, upstreams::peer::HttpPeer};
use tokio::{io::AsyncReadExt, time::Instant};
use url::{Host, Position, Url};

use super::Broken;

const MAX_IDLE: usize = 1024;
/// How long an address that took no connection is passed over, while there is another.
const REST: Duration = Duration::from_secs(5);

/// One `url` of a target.
#[derive(Debug, PartialEq, Eq)]
pub struct Origin {
    /// A name or an IP address, without brackets.
    pub host: String,
    pub port: u16,
    pub host_header: HeaderValue,
    /// Goes before each request's path. It has no trailing slash.
    pub base_path: String,
    is_tls: bool,
}

impl Origin {
    pub fn of(url: &Url) -> Option<Self> {
        Some(Self {
            host: match url.host()? {
                Host::Ipv6(address) => address.to_string(),
                host => host.to_string(),
            },
            port: url.port_or_known_default()?,
            host_header: url[Position::BeforeHost..Position::AfterPort].try_into().ok()?,
            base_path: url.path().trim_end_matches('/').to_owned(),
            is_tls: url.scheme() == "https",
        })
    }
}

pub struct Address {
    pub origin: Arc<Origin>,
    pub socket: SocketAddr,
    /// By the last health check.
    pub is_healthy: AtomicBool,
    idle_timeout: Duration,
    failed_at: Mutex<Option<Instant>>,
    /// The most recently used is last.
    idle: Mutex<Vec<(Stream, Instant)>>,
}

impl Address {
    pub fn new(origin: Arc<Origin>, socket: SocketAddr, idle_timeout: Duration) -> Self {
        Self {
            origin,
            socket,
            is_healthy: true.into(),
            idle_timeout,
            failed_at: Mutex::default(),
            idle: Mutex::default(),
        }
    }

    pub fn is_well(&self) -> bool {
        self.is_healthy.load(Relaxed) && self.failed_at.lock().is_none_or(|at| at.elapsed() > REST)
    }

    pub async fn connect(&self, connector: &TransportConnector, until: Instant) -> Result<Stream, Broken> {
        // With a socket address `HttpPeer` resolves nothing, and with a name to check it verifies the certificate.
        let peer = HttpPeer::new(self.socket, self.origin.is_tls, self.origin.host.clone());
        let connected = match tokio::time::timeout_at(until, connector.new_stream(&peer)).await {
            Ok(connected) => connected.map_err(|error| (false, error.root_cause().to_string())),
            Err(_) => Err((true, "timed out".to_owned())),
        };
        let failed_before = std::mem::replace(&mut *self.failed_at.lock(), connected.is_err().then(Instant::now));
        connected.map_err(|(timed_out, error)| {
            if failed_before.is_none() {
                tracing::warn!(address = %self.socket, host = self.origin.host, error, "an upstream takes no connection");
            }
            Broken { timed_out, may_have_arrived: false }
        })
    }

    /// An idle connection that the upstream has neither closed nor written to.
    pub fn reuse(&self) -> Option<Stream> {
        loop {
            let (mut stream, since) = self.idle.lock().pop()?;
            // Unconstrained, so that a task at the end of its turn does not take a closed connection for a quiet one.
            let is_quiet = tokio::task::unconstrained(stream.read(&mut [0])).now_or_never().is_none();
            if is_quiet && since.elapsed() < self.idle_timeout {
                return Some(stream);
            }
        }
    }

    pub fn keep(&self, stream: Stream) {
        let mut idle = self.idle.lock();
        if idle.len() < MAX_IDLE {
            idle.push((stream, Instant::now()));
        }
    }

    pub fn close_expired(&self) {
        self.idle.lock().retain(|(_, since)| since.elapsed() < self.idle_timeout);
    }
}
