//! What stands in for the caller's connection, the store of credentials and the upstream.

use std::sync::Arc;

use bytes::Bytes;
use tokio::{sync::oneshot, time::Instant};

use crate::{
    auth::{Known, Principal},
    domain::Refusal,
    gate::Caller,
    pipeline::{Answer, BodySource, Callers, Outgoing, Purpose, Share, Upstream, UpstreamError},
    policy::case::{Call, Status},
};

/// Any credential stands for this caller, if there is one.
pub struct OneCaller(pub Option<Arc<Caller>>);

impl Callers for OneCaller {
    async fn authenticate(&self, _: &str) -> Result<Principal, Refusal> {
        Ok(self.0.clone().map_or(Principal::Unknown, |caller| Principal::Known(Arc::new(Known::of(caller)))))
    }
}

pub struct CannedBody(pub Bytes);

impl BodySource for CannedBody {
    fn length(&mut self) -> Option<usize> {
        Some(self.0.len())
    }

    async fn read(&mut self, limit: usize, _: Option<&Share>) -> Result<Bytes, Refusal> {
        if self.0.len() > limit { Err(Refusal::BodyTooLarge { limit }) } else { Ok(self.0.clone()) }
    }
}

pub struct CannedUpstream<'a> {
    call: &'a Call,
    /// Why the description did not suffice.
    pub lacking: Option<&'static str>,
    is_running: Option<oneshot::Sender<()>>,
}

impl<'a> CannedUpstream<'a> {
    /// The receiver hears when a request has arrived that is never to be answered.
    pub fn new(call: &'a Call) -> (Self, oneshot::Receiver<()>) {
        let (is_running, receiver) = oneshot::channel();
        (Self { call, lacking: None, is_running: Some(is_running) }, receiver)
    }
}

impl Upstream for CannedUpstream<'_> {
    type Rest = ();

    async fn send(
        &mut self,
        outgoing: Outgoing<'_>,
        _: &[u8],
        _: bool,
        _: Instant,
        _: &Share,
    ) -> Result<Answer<()>, UpstreamError> {
        let (status, body, if_missing) = match outgoing.purpose {
            Purpose::Lookup => {
                let cause = "`lookup` is needed: the route reads its amount from a look-up's answer";
                (self.call.lookup_status, &self.call.lookup, Some(cause))
            }
            Purpose::Checked => {
                let cause = "`answer` is needed: the route checks whose data the upstream's answer holds";
                (self.call.answer_status, &self.call.answer, Some(cause))
            }
            Purpose::Held | Purpose::Stream => (self.call.answer_status, &self.call.answer, None),
        };
        match status {
            Status::Code(status) => {
                self.lacking = self.lacking.or(if_missing.filter(|_| body.is_none() && status.is_success()));
                Ok(Answer::whole(status, body.clone().map_or(Bytes::from_static(b"{}"), Bytes::from)))
            }
            Status::NoAnswer => Err(UpstreamError::NO_ANSWER),
            Status::Running => {
                self.is_running.take().map(|sender| sender.send(()));
                std::future::pending().await
            }
        }
    }
}
