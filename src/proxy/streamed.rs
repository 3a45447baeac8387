//! The streamed way: bodies pass piece by piece in both directions, so that memory does not grow with their size.

use std::time::Duration;

use bytes::Bytes;
use http::{HeaderValue, Method, StatusCode, Version, header, response::Parts};
use tokio::time::{Instant, timeout};

use super::{
    client::{Gone, incomplete_body},
    exchange::{Call, Exchange},
    forward::{Purpose, Way},
    header::text,
    recheck,
    report::Handling,
    upstream::{Broken, Connection, Outgoing},
};
use crate::{domain::Refusal, gate::Permit};

const WEBSOCKET: &str = "websocket";

/// What happened next while both sides may be sending.
enum Step<T> {
    Caller(Result<Option<Bytes>, Gone>),
    Upstream(Result<T, Broken>),
}

impl Exchange<'_, '_> {
    pub async fn stream(&mut self, call: &Call<'_>, permit: Option<&Permit>) -> Result<(), Refusal> {
        let way = self.way(call, permit)?;
        let mut outgoing = self.outgoing(call, way, Purpose::Stream)?;
        // A portal token only reads, and a backend might take another customer's name from a body.
        let may_send = permit.is_none_or(|permit| permit.caller.customer.is_none());
        let started = Instant::now();
        let until = started + way.upstream.settings.timeout;
        let answered = if may_send && self.client.is_sending() {
            Box::pin(self.upload(way, outgoing, until)).await
        } else {
            let body = self.client.held_body().filter(|_| may_send).unwrap_or_default();
            if self.asks_for_websocket() {
                outgoing.ask_to_upgrade(HeaderValue::from_static(WEBSOCKET));
            }
            let is_repeatable = call.method.is_safe();
            let answered = way.target.ask(outgoing, &body, is_repeatable, until).await;
            answered.map(|(connection, head)| (connection, head, false)).map_err(|broken| broken.refusal(None))
        };
        self.report.upstream_time = started.elapsed();
        let (connection, head, is_sending) = answered?;
        way.upstream.duration.observe(self.report.upstream_time.as_secs_f64());
        self.pass_back(call, way, connection, head, Bytes::new(), is_sending).await;
        self.report.upstream_time = started.elapsed();
        Ok(())
    }

    /// No other protocol is offered upstream: a tunnel that carried HTTP would carry it past the gate.
    fn asks_for_websocket(&self) -> bool {
        let head = self.client.head();
        text(&head.headers, &header::UPGRADE).is_some_and(|protocol| protocol.eq_ignore_ascii_case(WEBSOCKET))
            && head.method == Method::GET
            && head.version == Version::HTTP_11
    }

    /// Passes the body up until the upstream answers. Also says whether the caller has more to send.
    async fn upload(
        &mut self,
        way: Way<'_>,
        outgoing: Outgoing,
        until: Instant,
    ) -> Result<(Connection, Parts, bool), Refusal> {
        let failed = |broken: Broken| broken.refusal(None);
        let patience = way.upstream.settings.timeout;
        let mut connection = way.target.begin(outgoing, self.client.declared_length(), until).await.map_err(failed)?;
        self.client.invite_body().await.map_err(|Gone| incomplete_body())?;
        loop {
            let step = timeout(*self.gateway.services.config.file.timeouts.client_body, async {
                tokio::select! {
                    piece = self.client.next_piece() => Step::Caller(piece),
                    head = connection.head() => Step::Upstream(head),
                }
            });
            match step.await.unwrap_or(Step::Caller(Err(Gone))) {
                Step::Upstream(head) => return Ok((connection, head.map_err(failed)?, true)),
                Step::Caller(Err(Gone)) => return Err(incomplete_body()),
                Step::Caller(Ok(piece)) => {
                    // An upstream that stops reading may still have said why.
                    if connection.send(piece.as_deref(), patience).await.is_err() || piece.is_none() {
                        let head =
                            Broken::within(Instant::now() + patience, connection.head()).await.map_err(failed)?;
                        return Ok((connection, head, false));
                    }
                }
            }
        }
    }

    /// Sends an answer on as it comes, after the `start` of it that has been read. If either side fails, the caller's
    /// connection is cut, so that the part is not taken for the whole.
    pub async fn pass_back(
        &mut self,
        call: &Call<'_>,
        way: Way<'_>,
        mut connection: Connection,
        mut head: Parts,
        start: Bytes,
        is_sending: bool,
    ) {
        let is_socket = head.status == StatusCode::SWITCHING_PROTOCOLS;
        if is_socket {
            head.headers.insert(header::CONNECTION, HeaderValue::from_static("upgrade"));
            head.headers.insert(header::UPGRADE, HeaderValue::from_static(WEBSOCKET));
        }
        let is_endless = is_socket
            || text(&head.headers, &header::CONTENT_TYPE).is_some_and(|media| media.starts_with("text/event-stream"));
        self.report.handling = Handling::Forwarded;
        way.withhold_cookies(&mut head.headers);
        self.stamp(&mut head.headers);
        let passed = async {
            self.client.begin(head).await?;
            self.client.send(start, false).await?;
            if is_endless {
                return Box::pin(self.while_permitted(call, &mut connection, is_socket || is_sending)).await;
            }
            let patience = way.upstream.settings.timeout;
            if is_sending {
                return Box::pin(self.both_ways(&mut connection, true, patience)).await;
            }
            loop {
                let piece =
                    Broken::within(Instant::now() + patience, connection.next_piece()).await.map_err(|_| Gone)?;
                if self.pass_piece(piece, &mut connection).await? {
                    return Ok(());
                }
            }
        };
        if passed.await.is_ok() {
            connection.keep().await;
        }
    }

    async fn while_permitted(
        &mut self,
        call: &Call<'_>,
        connection: &mut Connection,
        is_sending: bool,
    ) -> Result<(), Gone> {
        let lapse =
            recheck::lapse(self.gateway, self.policy, call, self.client.headers().clone(), self.report.standing);
        let patience = *self.gateway.services.config.file.timeouts.stream_idle;
        tokio::select! {
            passed = self.both_ways(connection, is_sending, patience) => passed,
            () = lapse => Err(Gone),
        }
    }

    /// Also watches the caller, who may send more or hang up while the upstream is silent.
    async fn both_ways(
        &mut self,
        connection: &mut Connection,
        mut is_sending: bool,
        patience: Duration,
    ) -> Result<(), Gone> {
        loop {
            let step = timeout(patience, async {
                let caller = async {
                    if is_sending { self.client.next_piece().await } else { Err(self.client.hang_up().await) }
                };
                tokio::select! {
                    piece = caller => Step::Caller(piece),
                    piece = connection.next_piece() => Step::Upstream(piece),
                }
            });
            match step.await.map_err(|_| Gone)? {
                Step::Caller(piece) => {
                    let piece = piece?;
                    is_sending = connection.send(piece.as_deref(), patience).await.is_ok() && piece.is_some();
                }
                Step::Upstream(piece) => {
                    if self.pass_piece(piece.map_err(|_| Gone)?, connection).await? {
                        return Ok(());
                    }
                }
            }
        }
    }

    /// Whether that was the last piece.
    async fn pass_piece(&mut self, piece: Option<Bytes>, connection: &mut Connection) -> Result<bool, Gone> {
        let is_last = piece.is_none() || connection.is_done();
        self.client.send(piece.unwrap_or_default(), is_last).await.map(|()| is_last)
    }
}
