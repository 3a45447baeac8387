//! Which requests need their body read, and what the body says that they cost.

use std::borrow::Cow;

use http::{HeaderMap, Method, header};
use serde_json::Value;

use super::{client::Client, exchange::Call, header::text};
use crate::{
    domain::Refusal,
    gate::Permit,
    ledger::Idempotency,
    policy::{
        AnswerCheck, CustomerBinding, Policy,
        amount::{MediaType, Money, Price, inflate, parse_body},
        path,
    },
};

/// A POST up to this size is read whole even on a streamed route. A form always is, and so is a POST to a
/// path where another method has a cost or a lease.
const SMALL_BODY: usize = 64 << 10;

pub struct Cost {
    /// `None` on a route that moves no money, or whose amount is still to be looked up.
    pub price: Option<Price>,
    pub credits: Option<i64>,
    pub idempotency: Option<Idempotency>,
}

/// Whether the gateway must see the whole request and the whole answer.
pub fn is_held(permit: &Permit) -> bool {
    permit.route.has_cost() || permit.route.exclusive.is_some() || answer_check(permit).is_some()
}

/// The check that the answer must pass, with the customer that it must belong to.
pub fn answer_check(permit: &Permit) -> Option<(&AnswerCheck, &str)> {
    match (&permit.route.customer, &permit.caller.customer) {
        (Some(CustomerBinding::Response(check)), Some(customer)) => Some((check, customer)),
        _ => None,
    }
}

/// Whether a body that could be streamed is read first, because a `_method` in it would pick another route.
pub fn must_look_at_body(client: &Client, call: &Call, policy: &Policy) -> bool {
    let limit = SMALL_BODY.min(client.held_body_limit());
    let is_small = || client.declared_length().is_some_and(|length| length <= limit);
    let is_guarded = |method: Method| {
        policy.route(&method, &call.path).is_ok_and(|route| route.has_cost() || route.exclusive.is_some())
    };
    let could_dodge = || [Method::PUT, Method::PATCH, Method::DELETE, Method::GET].into_iter().any(is_guarded);
    call.method == Method::POST && (is_small() || is_form(client.headers()) || could_dodge())
}

fn is_form(headers: &HeaderMap) -> bool {
    text(headers, &header::CONTENT_TYPE)
        .is_some_and(|media| media.to_ascii_lowercase().contains("x-www-form-urlencoded"))
}

/// Refuses a POST whose form, JSON or multipart body has a `_method` field. Any other fault is the upstream's to find.
pub fn refuse_method_override(call: &Call, headers: &HeaderMap, body: &[u8], limit: usize) -> Result<(), Refusal> {
    if call.method != Method::POST || reads_document(call) {
        return Ok(());
    }
    let body = inflate(body, text(headers, &header::CONTENT_ENCODING), limit).unwrap_or(Cow::Borrowed(body));
    let body = String::from_utf8_lossy(&body);
    let overrides = match text(headers, &header::CONTENT_TYPE).map(str::to_ascii_lowercase) {
        // Rack reads a POST with no type as a form.
        media if media.is_none() || is_form(headers) => return path::refuse_method_override(&body),
        Some(media) if media.contains("multipart/") => {
            let fields = body.lines().filter(|line| line.to_ascii_lowercase().starts_with("content-disposition"));
            fields.flat_map(|line| line.split([';', '=', '"'])).any(path::is_method_override)
        }
        _ => serde_json::from_str::<std::collections::BTreeMap<String, serde::de::IgnoredAny>>(&body)
            .is_ok_and(|fields| fields.keys().any(|name| path::is_method_override(name))),
    };
    if overrides { Err(path::method_override("_method")) } else { Ok(()) }
}

fn reads_document(call: &Call) -> bool {
    call.route.money.as_ref().is_some_and(|money| money.lookup.is_none())
        || call.route.credits.as_ref().is_some_and(|credits| credits.each.is_some())
}

/// The price in a look-up's answer, which is `None` if it could not be read as JSON.
pub fn looked_up(money: &Money, answer: Option<Value>, policy: &Policy) -> Result<Price, Refusal> {
    let answer = answer.ok_or_else(|| Refusal::LookupFailed("the answer is too large, or is not plain JSON".into()))?;
    money.price(&answer, &policy.currencies).map_err(|cause| match cause.no_rate {
        true => cause.into(),
        false => Refusal::LookupFailed(format!("{} {}", cause.field, cause.message)),
    })
}

impl Cost {
    pub(super) fn read(
        call: &Call,
        permit: &Permit,
        policy: &Policy,
        headers: &HeaderMap,
        body: &[u8],
        limit: usize,
    ) -> Result<Self, Refusal> {
        let route = call.route;
        let query = permit.bound_query.as_deref().unwrap_or(call.query());
        let (mut plain, mut document) = (Cow::Borrowed(body), Value::Null);
        if reads_document(call) {
            if body.is_empty() {
                return Err(Refusal::invalid("body", "is missing"));
            }
            let media = MediaType::parse(text(headers, &header::CONTENT_TYPE))?;
            plain = inflate(body, text(headers, &header::CONTENT_ENCODING), limit)?;
            document = parse_body(&plain, media)?;
        }
        let money = route.money.as_ref().filter(|money| money.lookup.is_none());
        let key = call.idempotency_key.as_ref().filter(|_| route.has_cost());
        Ok(Self {
            price: money.map(|money| money.price_request(&document, query, &policy.currencies)).transpose()?,
            credits: route.credits.as_ref().map(|credits| credits.cost(&document, query)).transpose()?,
            idempotency: key.map(|key| {
                Idempotency::new(permit, key, call.method.as_str(), &route.pattern.respell(&call.path), query, &plain)
            }),
        })
    }
}
