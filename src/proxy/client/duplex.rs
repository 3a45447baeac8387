//! Writing to a caller, reading from it and watching for its hang-up, all at the same time.

use std::{
    pin::pin,
    task::{Context, Poll, ready},
    time::Duration,
};

use bytes::Bytes;
use http::Method;
use pingora::{
    ErrorType,
    protocols::http::{HttpTask, ServerSession},
};
use tokio::time::{Instant, sleep};

use super::{Client, Disconnected, Watch};

/// A caller that closes its sending side may only mean that it has no more to say, so its answer gets this long
/// to go on. If it does, a caller that has gone altogether answers it with a reset.
const AFTER_CLOSE: Duration = Duration::from_millis(500);
/// How often the kernel is asked about a connection that is not being read.
const RESET_CHECK_EVERY: Duration = Duration::from_millis(500);
/// Linux's `TCP_CLOSE`, in which a reset leaves a socket. On other systems Pingora reports every state as 0.
const TCP_CLOSE: u8 = 7;

pub enum Progress {
    /// A piece of the request's body, or its end.
    Received(Option<Bytes>),
    /// What was queued has been written.
    Sent,
}

impl Client<'_> {
    /// Ends when the caller hangs up. Safe to cancel.
    pub async fn hang_up(&mut self) -> Disconnected {
        std::future::poll_fn(|cx| self.poll_hang_up(cx)).await
    }

    fn poll_hang_up(&mut self, cx: &mut Context<'_>) -> Poll<Disconnected> {
        if let Some(writer) = &mut self.h2_writer {
            return writer.poll_reset(cx).map(|_| Disconnected);
        }
        // Pingora would take the bytes of an unread body for the next request.
        if matches!(self.watch, Watch::NotYet | Watch::Open) && (self.session.is_http2() || !self.is_sending()) {
            // So that it keeps what it reads of a next request.
            self.session.set_pipelining_enabled(true);
            let is_first_look = matches!(self.watch, Watch::NotYet) && !self.session.was_upgraded();
            self.watch = match pin!(self.session.read_body_or_idle(true)).poll(cx) {
                Poll::Pending => Watch::Open,
                Poll::Ready(Err(error)) if error.etype != ErrorType::ConnectionClosed => {
                    return Poll::Ready(Disconnected);
                }
                Poll::Ready(_) if is_first_look || self.queued.is_some() => Watch::HalfClosed,
                Poll::Ready(_) => Watch::Closing(Box::pin(sleep(AFTER_CLOSE))),
            };
        }
        match &mut self.watch {
            Watch::Closing(grace) => grace.as_mut().poll(cx).map(|()| Disconnected),
            _ if self.session.is_http2() => Poll::Pending,
            _ => self.poll_reset(cx),
        }
    }

    /// No read would show a reset behind a body that the upstream is not taking, a next request, or a half-close.
    fn poll_reset(&mut self, cx: &mut Context<'_>) -> Poll<Disconnected> {
        loop {
            let check = self.reset_check.get_or_insert_with(|| Box::pin(sleep(RESET_CHECK_EVERY)));
            ready!(check.as_mut().poll(cx));
            check.as_mut().reset(Instant::now() + RESET_CHECK_EVERY);
            if self.was_reset() {
                return Poll::Ready(Disconnected);
            }
        }
    }

    /// Only for HTTP/1, whose session owns its socket. An HTTP/2 stream may outlive the descriptor that it names.
    pub fn was_reset(&self) -> bool {
        let socket = self.session.as_http1().and_then(|session| session.digest().socket_digest.as_ref()?.tcp_info());
        socket.is_some_and(|socket| socket.tcpi_state == TCP_CLOSE)
    }

    /// Takes a piece of the answer, which [`progress`](Self::progress) then writes.
    pub fn queue(&mut self, piece: Bytes, is_last: bool) {
        let piece = if self.request().method == Method::HEAD { Bytes::new() } else { piece };
        self.queued = Some(is_last);
        if matches!(self.watch, Watch::Closing(_)) && (is_last || !piece.is_empty()) {
            self.watch = Watch::HalfClosed;
        }
        if let ServerSession::H2(session) = &mut self.session {
            self.h2_writer = self.h2_writer.take().or_else(|| session.take_response_body_writer());
            if let Some(writer) = &mut self.h2_writer {
                // A failure shows when the writer is next polled.
                let _ = writer.send_data(piece, is_last);
                writer.reserve_capacity(usize::from(!is_last));
            }
            return;
        }
        // The timer of a write would not outlive the poll that made it, so whoever waits for progress keeps the time.
        self.session.set_write_timeout(None);
        self.session.set_proxy_tasks_enabled(true);
        let task = if self.session.was_upgraded() { HttpTask::UpgradedBody } else { HttpTask::Body };
        self.session.send_downstream_proxy_task(task(Some(piece), is_last));
    }

    pub fn has_queued(&self) -> bool {
        self.queued.is_some()
    }

    /// Writes what is queued, reads a piece of the request if one is wanted, and watches for a hang-up, all at once. A
    /// session lends itself to one future at a time, so each is made anew for each poll, which all of them allow.
    pub async fn progress(&mut self, wants_piece: bool) -> Result<Progress, Disconnected> {
        std::future::poll_fn(|cx| {
            if let Some(is_last) = self.queued
                && self.poll_written(is_last, cx)?.is_ready()
            {
                (self.queued, self.cut_off) = (None, !is_last);
                return Poll::Ready(Ok(Progress::Sent));
            }
            if wants_piece && let Poll::Ready(piece) = pin!(self.next_piece()).poll(cx) {
                return Poll::Ready(piece.map(Progress::Received));
            }
            if wants_piece { Poll::Pending } else { self.poll_hang_up(cx).map(Err) }
        })
        .await
    }

    fn poll_written(&mut self, is_last: bool, cx: &mut Context<'_>) -> Poll<Result<(), Disconnected>> {
        match &mut self.h2_writer {
            // There is room for more only once what is buffered fits the caller's window.
            Some(writer) => {
                while !is_last && writer.capacity() == 0 {
                    ready!(writer.poll_capacity(cx)).and_then(Result::ok).ok_or(Disconnected)?;
                }
                Poll::Ready(Ok(()))
            }
            None if self.session.is_http2() => Poll::Ready(Err(Disconnected)),
            None => pin!(self.session.write_downstream_proxy_tasks())
                .poll(cx)
                .map(|written| written.map(drop).map_err(|_| Disconnected)),
        }
    }
}
