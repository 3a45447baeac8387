//! An upstream's answer, read into memory so that it can be settled on, kept, and checked for a portal token.

use base64::{Engine, prelude::BASE64_STANDARD};
use bytes::Bytes;
use http::{HeaderName, HeaderValue, Response, StatusCode, header, response::Parts};

use super::{request::Request, workers::Resources};
use crate::{
    domain::{KeptAnswer, Refusal},
    gate::Permit,
    policy::{AnswerCheck, CustomerBinding, amount::Document},
};

pub(crate) struct Answer<Rest> {
    pub head: Parts,
    pub body: Bytes,
    /// Where the remainder is, of an answer too large to hold.
    pub rest: Option<Rest>,
}

impl<Rest> Answer<Rest> {
    pub fn whole(status: StatusCode, body: Bytes) -> Self {
        let (mut head, ()) = Response::new(()).into_parts();
        head.status = status;
        Self { head, body, rest: None }
    }

    /// Empty unless it is whole, since a part could be read as anything.
    pub(super) fn readable_body(&self) -> Bytes {
        let is_whole = self.rest.is_none() && self.head.status != StatusCode::PARTIAL_CONTENT;
        if is_whole { self.body.clone() } else { Bytes::new() }
    }

    /// The answer as it is stored for a replay, if it is whole.
    pub(super) fn to_keep(&self) -> Option<KeptAnswer> {
        let kept =
            self.head.headers.iter().filter(|(name, _)| ![header::SET_COOKIE, header::CONTENT_LENGTH].contains(name));
        self.rest.is_none().then(|| KeptAnswer {
            status: self.head.status.as_u16(),
            headers: kept
                .filter_map(|(name, value)| Some((name.to_string(), value.to_str().ok()?.to_owned())))
                .collect(),
            body_base64: BASE64_STANDARD.encode(&self.body),
        })
    }

    pub(super) fn of_kept(kept: KeptAnswer) -> Option<Self> {
        let body = BASE64_STANDARD.decode(kept.body_base64).ok()?;
        let mut answer = Self::whole(StatusCode::from_u16(kept.status).ok()?, body.into());
        for (name, value) in kept.headers {
            answer.head.headers.append(HeaderName::try_from(name).ok()?, HeaderValue::try_from(value).ok()?);
        }
        Some(answer)
    }
}

/// The check that the answer must pass, with the customer that it must belong to.
pub fn answer_check(permit: &Permit) -> Option<(&AnswerCheck, &str)> {
    match (&permit.route.customer, &permit.caller.customer) {
        (Some(CustomerBinding::Response(check)), Some(customer)) => Some((check, customer)),
        _ => None,
    }
}

/// Withholds an answer that is not a portal token's own customer's, exactly as if there were no such thing.
pub(super) fn refuse_other_customers<Rest>(
    answer: &Answer<Rest>,
    request: &Request<'_>,
    permit: &Permit,
    resources: &Resources<'_>,
) -> impl Future<Output = Result<(), Refusal>> + Send {
    let to_check = answer_check(permit).map(|_| (permit.clone(), answer.readable_body()));
    let is_success = answer.head.status.is_success();
    async move {
        let Some((permit, body)) = to_check else {
            return Ok(());
        };
        let size = body.len();
        let is_theirs = move |_: &Request| {
            answer_check(&permit).is_some_and(|(check, customer)| {
                Document::of_answer(&body, check.paths()).is_some_and(|answer| check.holds_for(answer.root(), customer))
            })
        };
        if is_success && resources.read(size, request, is_theirs).await? {
            return Ok(());
        }
        Err(Refusal::NotFound("resource"))
    }
}
