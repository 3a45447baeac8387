//! Passes bodies piece by piece, so that memory does not grow with their size. Neither direction waits for the other,
//! and when one side stops, the other is released.

use std::time::Duration;

use bytes::Bytes;
use futures::FutureExt;
use http::{HeaderMap, HeaderValue, Method, StatusCode, header, response::Parts};
use tokio::time::{Instant, timeout};

use super::{
    client::{Client, Disconnected, Progress},
    upstream::{Connection, Targets, Upload},
};
use crate::{
    pipeline::{Head, Outgoing, UpstreamError},
    policy::header::text,
};

const WEBSOCKET: &str = "websocket";

/// Which side ended an exchange before it was whole.
pub enum Fault {
    Caller,
    Upstream(UpstreamError),
}

impl From<Disconnected> for Fault {
    fn from(_: Disconnected) -> Self {
        Self::Caller
    }
}

impl From<UpstreamError> for Fault {
    fn from(error: UpstreamError) -> Self {
        Self::Upstream(error)
    }
}

/// A request that has gone upstream, at least in part.
pub struct Transfer {
    connection: Connection,
    /// While the caller has more to send, or the upstream more to take.
    upload: Option<Upload>,
}

/// What happened next.
enum Next<T> {
    Caller(Progress),
    Uploaded,
    Upstream(T),
}

impl Transfer {
    /// For the rest of an answer that was too large to hold.
    pub fn of(connection: Connection) -> Self {
        Self { connection, upload: None }
    }

    /// Sends a request until the upstream answers. `body` is `None` if it is still to be read.
    pub async fn begin(
        client: &mut Client<'_>,
        head: &Head,
        targets: &Targets,
        mut outgoing: Outgoing<'_>,
        body: Option<Bytes>,
    ) -> Result<(Self, Parts), Fault> {
        let (target, started) = (targets.of(&outgoing)?, Instant::now());
        let until = started + outgoing.upstream.base.timeout;
        // No other protocol is offered upstream: a tunnel that carried HTTP would carry it past the gate.
        let is_socket = head.method == Method::GET
            && text(&head.headers, &header::UPGRADE).is_some_and(|protocol| protocol.eq_ignore_ascii_case(WEBSOCKET))
            && client.is_http_11()
            && !client.is_sending();
        if is_socket {
            ask_to_upgrade(&mut outgoing.headers);
        }
        if body.is_none() && client.is_sending() {
            let upload = async {
                let (connection, upload) = target.begin(outgoing, client.declared_length(), until).await?;
                client.invite_body().await?;
                Self { connection, upload: Some(upload) }.upload(client).await
            };
            return Box::pin(upload).await.inspect(|_| target.duration.observe(started.elapsed().as_secs_f64()));
        }
        let body = body.unwrap_or_default();
        let (connection, answer) = tokio::select! {
            biased;
            answered = target.send(outgoing, &body, head.method.is_safe(), until) => answered?,
            gone = client.hang_up() => return Err(gone.into()),
        };
        let upload = connection.tunnel().filter(|_| answer.status == StatusCode::SWITCHING_PROTOCOLS);
        Ok((Self { connection, upload }, answer))
    }

    async fn upload(mut self, client: &mut Client<'_>) -> Result<(Self, Parts), Fault> {
        loop {
            let patience = self.patience(client, None);
            match next(client, &mut self.upload, Some(self.connection.head()), patience).await? {
                Some(Next::Upstream(head)) => return Ok((self, head)),
                Some(Next::Caller(Progress::Received(piece))) => self.take(piece),
                Some(Next::Caller(Progress::Sent) | Next::Uploaded) => {}
                None => return Err(self.late_side(client)),
            }
        }
    }

    /// Sends the answer on, after the `start` of it that has been read. If either side fails, the caller's connection
    /// is cut, so that the part is not taken for the whole. An event stream or a WebSocket is cut when `refused` ends.
    pub async fn finish<F: Future<Output = ()>>(
        mut self,
        client: &mut Client<'_>,
        mut head: Parts,
        mut start: Bytes,
        refused: impl FnOnce() -> F,
    ) -> Result<(), Fault> {
        let is_socket = head.status == StatusCode::SWITCHING_PROTOCOLS;
        if is_socket {
            ask_to_upgrade(&mut head.headers);
        }
        let media = text(&head.headers, &header::CONTENT_TYPE).and_then(|media| media.split(';').next());
        let is_endless = is_socket || media.is_some_and(|media| media.trim().eq_ignore_ascii_case("text/event-stream"));
        // An upstream that has said no wants no more of the request once it has said so.
        let wants_the_rest = head.status.is_success();
        client.begin(head).await?;

        // Most answers come whole with their head.
        if start.is_empty()
            && self.upload.is_none()
            && let Some(piece) = self.connection.next_piece().now_or_never()
        {
            start = piece?.unwrap_or_default();
            if self.connection.is_done() {
                self.connection.keep().await;
                return Ok(client.send(start, true).await?);
            }
        }
        let passed = Box::pin(async {
            if !is_endless {
                return self.pass(client, start, None, wants_the_rest).await;
            }
            let silence = Some(*client.timeouts().stream_idle);
            tokio::select! {
                passed = self.pass(client, start, silence, false) => match passed {
                    // That is how such a stream usually ends.
                    Err(Fault::Caller) => Ok(()),
                    passed => passed,
                },
                () = refused() => Ok(()),
            }
        });
        passed.await
    }

    /// `silence` is how long both sides of an endless stream may be quiet.
    async fn pass(
        mut self,
        client: &mut Client<'_>,
        start: Bytes,
        silence: Option<Duration>,
        wants_the_rest: bool,
    ) -> Result<(), Fault> {
        let mut is_answered = self.connection.is_done();
        client.queue(start, is_answered);
        loop {
            let is_uploading = wants_the_rest && self.upload.as_ref().is_some_and(Upload::is_open);
            if is_answered && !client.has_queued() && !is_uploading {
                let Self { connection, upload } = self;
                if upload.is_none_or(Upload::finish) {
                    connection.keep().await;
                }
                return Ok(());
            }
            let patience = self.patience(client, silence);
            let piece = (!is_answered && !client.has_queued()).then(|| self.connection.next_piece());
            match next(client, &mut self.upload, piece, patience).await? {
                Some(Next::Upstream(piece)) => {
                    is_answered = piece.is_none() || self.connection.is_done();
                    client.queue(piece.unwrap_or_default(), is_answered);
                }
                Some(Next::Caller(Progress::Received(piece))) => self.take(piece),
                Some(Next::Caller(Progress::Sent) | Next::Uploaded) => {}
                None if silence.is_some() => return Err(Fault::Caller),
                None => return Err(self.late_side(client)),
            }
        }
    }

    fn take(&mut self, piece: Option<Bytes>) {
        if let Some(upload) = &mut self.upload {
            upload.queue(piece);
        }
    }

    fn waits_for_caller(&self, client: &Client) -> bool {
        client.has_queued() || self.upload.as_ref().is_some_and(Upload::wants_more)
    }

    /// How long to wait for anything at all to move.
    fn patience(&self, client: &Client, silence: Option<Duration>) -> Duration {
        match silence {
            Some(silence) if !client.has_queued() => silence,
            _ if self.waits_for_caller(client) => *client.timeouts().client_body,
            _ => self.connection.patience(),
        }
    }

    fn late_side(&self, client: &Client) -> Fault {
        if self.waits_for_caller(client) { Fault::Caller } else { UpstreamError::TIMED_OUT.into() }
    }
}

/// Waits for whichever of the four flows moves first: from and to the caller, and to and from the upstream. Each is
/// safe to cancel. `None` if none does in time.
async fn next<T>(
    client: &mut Client<'_>,
    upload: &mut Option<Upload>,
    from_upstream: Option<impl Future<Output = Result<T, UpstreamError>>>,
    patience: Duration,
) -> Result<Option<Next<T>>, Fault> {
    let wants_more = upload.as_ref().is_some_and(Upload::wants_more);
    let to_upstream = upload.as_mut().filter(|upload| upload.has_queued()).map(Upload::flush);
    let moved = async {
        Ok(tokio::select! {
            progress = client.progress(wants_more) => Next::Caller(progress?),
            () = if_any(to_upstream) => Next::Uploaded,
            read = if_any(from_upstream) => Next::Upstream(read?),
        })
    };
    timeout(patience, moved).await.ok().transpose()
}

async fn if_any<T>(future: Option<impl Future<Output = T>>) -> T {
    match future {
        Some(future) => future.await,
        None => std::future::pending().await,
    }
}

fn ask_to_upgrade(headers: &mut HeaderMap) {
    headers.insert(header::CONNECTION, HeaderValue::from_static("upgrade"));
    headers.insert(header::UPGRADE, HeaderValue::from_static(WEBSOCKET));
}
