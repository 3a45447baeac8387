//! The caller's side of one request: reading its body, writing its answer, and leaving the connection in order.

mod duplex;

use std::{net::Ipv4Addr, pin::Pin, time::Duration};

use bytes::{Bytes, BytesMut};
use http::{HeaderValue, Method, Response, StatusCode, Version, header, response::Parts};
use pingora::{
    http::{RequestHeader, ResponseHeader},
    protocols::{Stream, http::ServerSession},
};
use tokio::time::{Instant, Sleep, timeout, timeout_at};

pub use self::duplex::Progress;
use super::Gateway;
use crate::{
    config::Timeouts,
    domain::Refusal,
    pipeline::{BodySource, Buffer, Head, Peer, Share},
};

/// A body up to this size takes less memory than its connection does. It is read however much is held, so that one
/// tenant's large bodies cannot stop another's ordinary payments.
const ALWAYS_HELD: usize = 8 << 10;
/// A body up to this size is read and dropped after a refusal, to keep the connection.
const WORTH_DRAINING: usize = 64 << 10;
/// Closing a socket with unread bytes resets it, and the caller may lose the answer. So more is read, for a while.
const LINGER: Duration = Duration::from_secs(2);
const LINGER_BYTES: usize = 16 << 20;

pub struct Client<'a> {
    session: ServerSession,
    gateway: &'a Gateway,
    body: Option<Result<Bytes, Refusal>>,
    /// What has come of a body that is being read whole, and when that began.
    partial: Option<(Buffer, Instant)>,
    awaits_continue: bool,
    cut_off: bool,
    watch: Watch,
    reset_check: Option<Pin<Box<Sleep>>>,
    /// Whether the piece that is being written is the answer's last.
    queued: Option<bool>,
    /// Taken from the session, whose own writing cannot be interleaved with reading.
    h2_writer: Option<h2::SendStream<Bytes>>,
    /// Time spent waiting for the caller's body.
    pub waited: Duration,
    /// The status that has been sent.
    pub status: Option<StatusCode>,
}

/// What is known of a caller who has sent its whole request.
enum Watch {
    NotYet,
    Open,
    Closing(Pin<Box<Sleep>>),
    /// It closed its sending side right behind its request, as some clients always do, or while its answer flowed.
    HalfClosed,
}

/// The caller has gone, or is too slow to serve.
pub struct Disconnected;

pub fn incomplete_body() -> Refusal {
    Refusal::invalid("body", "was cut short, badly framed, or too slow to arrive")
}

impl<'a> Client<'a> {
    pub fn new(mut session: ServerSession, gateway: &'a Gateway) -> Self {
        session.set_read_timeout(None);
        session.set_write_timeout(Some(*gateway.services.config.file.timeouts.client_body));
        session.set_close_on_response_before_downstream_finish(false);
        let head = session.req_header();
        let awaits_continue = head.version == Version::HTTP_11
            && head
                .headers
                .get(header::EXPECT)
                .is_some_and(|value| value.as_bytes().eq_ignore_ascii_case(b"100-continue"));
        Self {
            session,
            gateway,
            body: None,
            partial: None,
            awaits_continue,
            cut_off: false,
            watch: Watch::NotYet,
            reset_check: None,
            queued: None,
            h2_writer: None,
            waited: Duration::ZERO,
            status: None,
        }
    }

    pub fn head(&self) -> Head {
        let address = self.session.client_addr().and_then(|address| address.as_inet());
        let peer = Peer {
            address: address.map_or(Ipv4Addr::UNSPECIFIED.into(), |address| address.ip().to_canonical()),
            is_tls: self.session.digest().is_some_and(|digest| digest.ssl_digest.is_some()),
            trusted_proxies: &self.gateway.services.config.file.trusted_proxies,
        };
        let request = self.request();
        // Pingora's `uri` is `/` for a target that it cannot read.
        Head::new(request.method.clone(), request.uri.clone(), request.raw_path(), request.headers.clone(), peer)
    }

    fn request(&self) -> &RequestHeader {
        self.session.req_header()
    }

    pub fn is_http_11(&self) -> bool {
        self.request().version == Version::HTTP_11
    }

    pub fn timeouts(&self) -> &'a Timeouts {
        &self.gateway.services.config.file.timeouts
    }

    pub fn declared_length(&self) -> Option<usize> {
        self.request().headers.get(header::CONTENT_LENGTH)?.to_str().ok()?.parse().ok()
    }

    pub fn held_body_limit(&self) -> usize {
        *self.gateway.services.config.file.limits.held_body
    }

    /// Whether some of the body is still to be read.
    pub fn is_sending(&mut self) -> bool {
        !self.session.is_body_done()
    }

    /// Adds to `partial` until the body is whole.
    async fn read_whole(&mut self, limit: usize, share: Option<&Share>) -> Result<(), Refusal> {
        if self.declared_length().is_some_and(|length| length > limit) {
            return Err(Refusal::BodyTooLarge { limit });
        }
        self.invite_body().await.map_err(|Disconnected| incomplete_body())?;
        while let Some(piece) = self.next_piece().await.map_err(|Disconnected| incomplete_body())? {
            let Some((buffer, _)) = &mut self.partial else { break };
            buffer.push(&piece);
            if buffer.len() > limit {
                return Err(Refusal::BodyTooLarge { limit });
            }
            if let Some(share) = share.filter(|_| buffer.len() > ALWAYS_HELD) {
                share.check_memory()?;
            }
        }
        Ok(())
    }

    /// Answers `Expect: 100-continue`, which Pingora leaves to whoever reads the body.
    pub async fn invite_body(&mut self) -> Result<(), Disconnected> {
        if std::mem::take(&mut self.awaits_continue) && self.is_sending() {
            self.session.write_continue_response().await.map_err(|_| Disconnected)?;
        }
        Ok(())
    }

    /// Safe to cancel.
    pub async fn next_piece(&mut self) -> Result<Option<Bytes>, Disconnected> {
        self.session.read_request_body().await.map_err(|_| Disconnected)
    }

    /// Sends a whole answer. There is nothing to do about a caller who has gone.
    pub async fn reply(&mut self, response: Response<Bytes>) {
        let (mut head, body) = response.into_parts();
        // The answer to a HEAD may state the length of a body that it does not have.
        let keeps_length = self.request().method == Method::HEAD && body.is_empty();
        if has_body(head.status) && !keeps_length {
            head.headers.insert(header::CONTENT_LENGTH, body.len().into());
        }
        if self.is_sending() {
            let is_cheap = self.declared_length().is_some_and(|length| length <= WORTH_DRAINING);
            if !is_cheap || self.awaits_continue || self.body.is_some() {
                self.session.set_keepalive(None);
            }
        }
        if self.begin(head).await.is_ok() {
            let _ = self.send(body, true).await;
        }
    }

    /// Sends the head of an answer whose body follows by [`send`](Self::send).
    pub async fn begin(&mut self, mut head: Parts) -> Result<(), Disconnected> {
        let request = self.request();
        let needs_framing =
            has_body(head.status) && request.method != Method::HEAD && request.version == Version::HTTP_11;
        if needs_framing && !head.headers.contains_key(header::CONTENT_LENGTH) {
            head.headers.insert(header::TRANSFER_ENCODING, HeaderValue::from_static("chunked"));
        }
        if self.gateway.services.is_draining() {
            self.session.set_keepalive(None);
        }
        // Until the last piece is sent, the answer must not be ended as if it were whole.
        (self.status, self.cut_off) = (Some(head.status), true);
        self.session.write_response_header(Box::new(ResponseHeader::from(head))).await.map_err(|_| Disconnected)
    }

    pub async fn send(&mut self, piece: Bytes, is_last: bool) -> Result<(), Disconnected> {
        let is_bodiless = self.request().method == Method::HEAD;
        self.session
            .write_response_body(if is_bodiless { Bytes::new() } else { piece }, is_last)
            .await
            .map_err(|_| Disconnected)?;
        self.cut_off = !is_last;
        Ok(())
    }

    /// Gives back the connection if it can carry another request, with what has been read of that.
    pub async fn finish(mut self) -> Option<(Stream, Option<BytesMut>)> {
        (self.body, self.partial) = (None, None);
        if self.cut_off || self.status.is_none() || (self.is_sending() && !Box::pin(self.drain()).await) {
            self.session.shutdown().await;
            return None;
        }
        Some(self.session.finish().await.ok()??.into_parts())
    }

    /// Whether the rest of the body came soon enough.
    async fn drain(&mut self) -> bool {
        let reading = async {
            let mut read = 0;
            while read < LINGER_BYTES {
                match self.next_piece().await {
                    Ok(Some(piece)) => read += piece.len(),
                    ended => return ended.is_ok(),
                }
            }
            false
        };
        // An HTTP/2 stream can be ended early without harm to its answer.
        timeout(LINGER, reading).await.unwrap_or(false) || self.session.is_http2()
    }
}

impl BodySource for Client<'_> {
    fn length(&mut self) -> Option<usize> {
        self.declared_length().or_else(|| (!self.is_sending()).then_some(0))
    }

    async fn read(&mut self, limit: usize, share: Option<&Share>) -> Result<Bytes, Refusal> {
        if let Some(known) = &self.body {
            return known.clone();
        }
        let most = self.declared_length().unwrap_or(limit);
        let started = self.partial.get_or_insert_with(|| (Buffer::new(share, most), Instant::now())).1;
        let read = timeout_at(started + *self.timeouts().client_body, self.read_whole(limit, share)).await;
        self.waited = started.elapsed();
        let whole = self.partial.take().map(|(buffer, _)| buffer.freeze()).unwrap_or_default();
        self.body.insert(read.unwrap_or_else(|_| Err(incomplete_body())).map(|()| whole)).clone()
    }
}

fn has_body(status: StatusCode) -> bool {
    !status.is_informational() && status != StatusCode::NO_CONTENT && status != StatusCode::NOT_MODIFIED
}

/// Answers a request that could not be parsed, and closes its connection.
pub async fn refuse_unread(mut session: ServerSession, response: Response<Bytes>) {
    let (mut head, body) = response.into_parts();
    head.headers.insert(header::CONTENT_LENGTH, body.len().into());
    let _ = timeout(LINGER, session.write_error_response(head.into(), body)).await;
}
