//! One request and its answer on one connection. Every failure says whether the upstream may have the request.

use std::{sync::Arc, time::Duration};

use bytes::Bytes;
use http::{HeaderMap, HeaderValue, Method, Request, Response, StatusCode, Uri, header, response::Parts};
use pingora::{
    http::RequestHeader,
    protocols::{
        Stream,
        http::v1::client::{HttpSession, http_req_header_to_wire},
    },
};
use tokio::{
    io::AsyncWriteExt,
    time::{Instant, timeout_at},
};

use super::address::{Address, Origin};
use crate::{
    domain::{Refusal, Unanswered},
    proxy::header::passed_back,
};

/// A request up to this size fits an empty socket buffer, so one write takes all of it or none.
const ONE_WRITE: usize = 4096;

#[derive(Clone, Copy, Debug)]
pub struct Broken {
    pub timed_out: bool,
    pub may_have_arrived: bool,
}

impl Broken {
    pub const UNSENT: Self = Self { timed_out: false, may_have_arrived: false };
    const LOST: Self = Self { timed_out: false, may_have_arrived: true };

    /// Bounds a step that comes after something may have been sent.
    pub async fn within<T>(until: Instant, step: impl Future<Output = Result<T, Self>>) -> Result<T, Self> {
        timeout_at(until, step).await.unwrap_or(Err(Self { timed_out: true, may_have_arrived: true }))
    }

    pub fn refusal(self, hold_id: Option<&str>) -> Refusal {
        let hold = hold_id.map(|id| Unanswered { hold_id: id.to_owned(), may_have_arrived: self.may_have_arrived });
        if self.timed_out { Refusal::UpstreamTimeout(hold) } else { Refusal::UpstreamUnavailable(hold) }
    }
}

/// The head of a request, before an address is chosen for it.
pub struct Outgoing {
    head: RequestHeader,
    target: Uri,
}

impl Outgoing {
    pub fn new(method: Method, target: Uri, headers: HeaderMap) -> Self {
        let (mut parts, ()) = Request::new(()).into_parts();
        (parts.method, parts.headers) = (method, headers);
        Self { head: parts.into(), target }
    }

    pub fn ask_to_upgrade(&mut self, protocol: HeaderValue) {
        self.set(header::CONNECTION, HeaderValue::from_static("upgrade"));
        self.set(header::UPGRADE, protocol);
    }

    /// States the body's length, or that it comes in chunks.
    pub(super) fn frame(&mut self, length: Option<usize>) {
        match length {
            Some(0) if self.head.method.is_safe() => {}
            Some(length) => self.set(header::CONTENT_LENGTH, length.into()),
            None => self.set(header::TRANSFER_ENCODING, HeaderValue::from_static("chunked")),
        }
    }

    fn set(&mut self, name: header::HeaderName, value: HeaderValue) {
        // It fails only to convert its arguments, and these need no converting.
        let _ = self.head.insert_header(name, value);
    }

    fn aim(&mut self, origin: &Origin) -> Result<(), Broken> {
        self.set(header::HOST, origin.host_header.clone());
        self.head.set_uri(match origin.base_path.as_str() {
            "" => self.target.clone(),
            base => Uri::try_from(format!("{base}{}", self.target)).map_err(|_| Broken::UNSENT)?,
        });
        Ok(())
    }
}

pub struct Connection {
    session: Box<HttpSession>,
    address: Arc<Address>,
    /// Whether the upstream has had exactly one whole request, which it must before it can be given another.
    is_clean: bool,
}

impl Connection {
    /// Sends the head, and the body if it is at hand. Without it, the body follows by [`send`](Self::send).
    pub(super) async fn open(
        mut stream: Stream,
        address: Arc<Address>,
        outgoing: &mut Outgoing,
        body: Option<&[u8]>,
    ) -> Result<Self, Broken> {
        outgoing.aim(&address.origin)?;
        let head = &outgoing.head;
        let upgrades = head.headers.contains_key(header::UPGRADE);
        // Pingora writes head and body apart. It must see the request only where that changes how the answer reads.
        if let Some(body) = body.filter(|body| body.len() < ONE_WRITE && !upgrades && head.method != Method::HEAD)
            && let Some(mut wire) = http_req_header_to_wire(head).filter(|wire| wire.len() + body.len() <= ONE_WRITE)
        {
            wire.extend_from_slice(body);
            stream.write_all(&wire).await.map_err(|_| Broken::UNSENT)?;
            stream.flush().await.map_err(|_| Broken::UNSENT)?;
            return Ok(Self { session: Box::new(HttpSession::new(stream)), address, is_clean: true });
        }
        let mut connection = Self { session: Box::new(HttpSession::new(stream)), address, is_clean: false };
        Box::pin(async {
            // No server acts on half a head.
            connection.session.write_request_header(Box::new(head.clone())).await.map_err(|_| Broken::UNSENT)?;
            // An upstream that stops reading may still have said why, so a failure here waits for its answer.
            if let Some(body) = body
                && connection.write(Some(body)).await.is_ok()
            {
                let _ = connection.write(None).await;
            }
            connection.is_clean &= !upgrades;
            Ok(connection)
        })
        .await
    }

    /// Sends a piece of the request's body, or ends it.
    pub async fn send(&mut self, piece: Option<&[u8]>, patience: Duration) -> Result<(), Broken> {
        Broken::within(Instant::now() + patience, self.write(piece)).await
    }

    async fn write(&mut self, piece: Option<&[u8]>) -> Result<(), Broken> {
        match piece {
            // As a chunk, an empty piece would end the body.
            Some([]) => Ok(()),
            Some(piece) => self.session.write_body(piece).await.map(drop),
            None => self.session.finish_body().await.map(|_| self.is_clean = true),
        }
        .map_err(|_| Broken::LOST)
    }

    /// The head of the final answer, fit to pass on. Safe to cancel.
    pub async fn head(&mut self) -> Result<Parts, Broken> {
        loop {
            self.session.read_response().await.map_err(|_| Broken::LOST)?;
            let answer = self.session.resp_header().ok_or(Broken::LOST)?;
            let switches = answer.status == StatusCode::SWITCHING_PROTOCOLS;
            if switches && !self.session.was_upgraded() {
                return Err(Broken::LOST);
            }
            if switches || !answer.status.is_informational() {
                let (mut head, ()) = Response::new(()).into_parts();
                (head.status, head.headers) = (answer.status, passed_back(&answer.headers));
                self.session.maybe_upgrade_body_writer();
                return Ok(head);
            }
        }
    }

    /// The next piece of the answer's body. Safe to cancel.
    pub async fn next_piece(&mut self) -> Result<Option<Bytes>, Broken> {
        self.session.read_body_bytes().await.map_err(|_| Broken::LOST)
    }

    pub fn is_done(&mut self) -> bool {
        self.session.is_body_done()
    }

    /// Returns the connection to its pool, if both sides are finished with it and agree to keep it.
    pub async fn keep(mut self) {
        self.session.respect_keepalive();
        if self.is_clean
            && self.session.will_keepalive()
            && let Some(stream) = self.session.reuse().await
        {
            self.address.keep(stream);
        }
    }
}
