//! One socket address of an upstream: its health, and its idle connections.

use std::{
    net::SocketAddr,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use futures::FutureExt;
use http::{HeaderMap, HeaderName, HeaderValue};
use parking_lot::Mutex;
use pingora::{
    ErrorType,
    protocols::{Stream, l4, tls::client::handshake},
    tls::TlsConnector,
};
use tokio::{io::AsyncReadExt, net::TcpStream, time::Instant};
use url::{Host, Position, Url};

use super::tls_advice::with_advice;
use crate::{pipeline::UpstreamError, policy::header::list, tls::ClientTls};

const MAX_IDLE: usize = 1024;
/// How long an address that took no connection is passed over, while there is another.
const SKIP_FOR: Duration = Duration::from_secs(5);
/// Taken off the idle time that an upstream allows: a request must reach it within that time, not just leave here.
const IDLE_MARGIN: Duration = Duration::from_secs(1);

/// One `url` of a target.
pub struct Origin {
    /// A name or an IP address, without brackets.
    pub host: String,
    pub port: u16,
    pub host_header: HeaderValue,
    /// Goes before each request's path. It has no trailing slash.
    pub base_path: String,
    /// For `https`. If TLS cannot be set up, each connection fails with the cause.
    tls: Option<Result<TlsConnector, String>>,
}

impl Origin {
    pub fn of(url: &Url, tls: &ClientTls) -> Option<Self> {
        Some(Self {
            host: match url.host()? {
                Host::Ipv6(address) => address.to_string(),
                host => host.to_string(),
            },
            port: url.port_or_known_default()?,
            host_header: url[Position::BeforeHost..Position::AfterPort].try_into().ok()?,
            base_path: url.path().trim_end_matches('/').to_owned(),
            tls: (url.scheme() == "https").then(|| tls.config().map(Arc::new).map(TlsConnector::from)),
        })
    }
}

pub struct Address {
    pub origin: Arc<Origin>,
    pub socket: SocketAddr,
    /// By the last health check.
    pub is_healthy: AtomicBool,
    idle_timeout: Duration,
    /// When it last took no connection, and why.
    failure: Mutex<Option<(Instant, String)>>,
    /// Each with the time until which it may be used. The most recently used is last.
    idle: Mutex<Vec<(Stream, Instant)>>,
}

impl Address {
    pub fn new(origin: Arc<Origin>, socket: SocketAddr, idle_timeout: Duration) -> Self {
        Self {
            origin,
            socket,
            is_healthy: true.into(),
            idle_timeout,
            failure: Mutex::default(),
            idle: Mutex::default(),
        }
    }

    pub fn is_available(&self) -> bool {
        self.is_healthy.load(Relaxed) && self.failure.lock().as_ref().is_none_or(|(at, _)| at.elapsed() > SKIP_FOR)
    }

    pub async fn connect(&self, until: Instant) -> Result<Stream, UpstreamError> {
        let connected = tokio::time::timeout_at(until, self.open()).await;
        let timed_out = connected.is_err();
        match connected.unwrap_or_else(|_| Err("no connection within `connect_timeout`".to_owned())) {
            Ok(stream) => {
                *self.failure.lock() = None;
                Ok(stream)
            }
            Err(cause) => {
                self.note_failure(&cause);
                Err(UpstreamError {
                    timed_out,
                    ..UpstreamError::not_sent("no connection could be opened; a warning before this line says why")
                })
            }
        }
    }

    /// Pingora's own connector reads certificates from their files, and panics on one that it cannot use.
    async fn open(&self) -> Result<Stream, String> {
        let socket = TcpStream::connect(self.socket).await.map_err(|error| error.to_string())?;
        socket.set_nodelay(true).map_err(|error| error.to_string())?;
        let stream = l4::stream::Stream::from(socket);
        let Some(tls) = &self.origin.tls else {
            return Ok(Box::new(stream));
        };
        match handshake(tls.as_ref()?, &self.origin.host, stream).await {
            Ok(stream) => Ok(Box::new(stream)),
            Err(error) => Err(with_advice(error.to_string().trim())),
        }
    }

    /// What it means that no answer could be read. In TLS 1.3 a server refuses our certificate only after we take the
    /// handshake for done, and it has then read nothing of the request.
    pub fn explain(&self, error: &pingora::Error) -> UpstreamError {
        use rustls::AlertDescription as Alert;
        let cause = error.root_cause().downcast_ref::<std::io::Error>().and_then(|error| error.get_ref());
        match cause.and_then(|cause| cause.downcast_ref()) {
            Some(rustls::Error::AlertReceived(
                alert @ (Alert::CertificateRequired
                | Alert::BadCertificate
                | Alert::UnsupportedCertificate
                | Alert::CertificateRevoked
                | Alert::CertificateExpired
                | Alert::CertificateUnknown
                | Alert::DecryptError
                | Alert::AccessDenied
                | Alert::UnknownCA),
            )) => {
                self.note_failure(&format!("it refused the gateway's `client_cert`, or wants one: {alert:?}"));
                UpstreamError::not_sent("the upstream refused the gateway's `client_cert`, or wants one")
            }
            _ => UpstreamError::broken_off(match error.etype {
                ErrorType::ConnectionClosed => "the upstream closed the connection without an answer",
                ErrorType::ReadError => "the upstream reset the connection without an answer",
                _ => "the answer is not HTTP/1; does the upstream expect https, or another protocol?",
            }),
        }
    }

    /// Logs a cause once, however many requests meet it.
    fn note_failure(&self, error: &str) {
        if self.failure.lock().replace((Instant::now(), error.to_owned())).is_none_or(|(_, before)| before != error) {
            tracing::warn!(address = %self.socket, host = self.origin.host, error, "an upstream takes no connection");
        }
    }

    /// An idle connection that the upstream has neither closed nor written to.
    pub fn reuse(&self) -> Option<Stream> {
        loop {
            let (mut stream, until) = self.idle.lock().pop()?;
            // Unconstrained, so that a task at the end of its turn does not take a closed connection for a quiet one.
            let is_quiet = tokio::task::unconstrained(stream.read(&mut [0])).now_or_never().is_none();
            if is_quiet && Instant::now() < until {
                return Some(stream);
            }
        }
    }

    /// How long a connection may wait after this answer: `idle_timeout`, or less if the answer says so.
    pub fn idle_limit(&self, answer: &HeaderMap) -> Duration {
        let seconds = |parameter: &str| {
            let (_, value) =
                parameter.split_once('=').filter(|(name, _)| name.trim().eq_ignore_ascii_case("timeout"))?;
            Duration::try_from_secs_f64(value.trim_matches([' ', '\t', '"', '\'', 's']).parse().ok()?).ok()
        };
        let parameters = list(answer, &HeaderName::from_static("keep-alive")).flat_map(|entry| entry.split(';'));
        let allowed = parameters.filter_map(seconds).min();
        allowed.map_or(self.idle_timeout, |allowed| self.idle_timeout.min(allowed - IDLE_MARGIN.min(allowed / 2)))
    }

    pub fn keep(&self, stream: Stream, until: Instant) {
        let mut idle = self.idle.lock();
        if idle.len() < MAX_IDLE {
            idle.push((stream, until));
        }
    }

    pub fn close_expired(&self) {
        self.idle.lock().retain(|(_, until)| Instant::now() < *until);
    }
}
