//! Finds the amount and the payees of a payment by id, by asking the upstream as the same caller.

use http::StatusCode;
use serde_json::Value;

use super::{
    admit::{Deadline, HeldRequest},
    forward,
    request::Request,
    upstream::Upstream,
};
use crate::{
    domain::{Payees, Refusal},
    gate::Permit,
    policy::{
        Policy,
        amount::{Document, Money, Price, Stated, Unreadable},
        read_payees,
    },
};

pub(super) async fn price(
    HeldRequest { request, resources, .. }: HeldRequest<'_, '_>,
    (target, stated): (&str, Stated),
    permit: &Permit,
    deadline: Deadline,
    upstream: &mut impl Upstream,
) -> Result<(Price, Payees), Refusal> {
    let outgoing = forward::lookup(request, permit, target)?;
    let until = deadline.for_call(outgoing.upstream.base.timeout);
    let answer = upstream.send(outgoing, &[], true, until, &resources.share).await;
    let answer = answer.map_err(|_| Refusal::LookupFailed("the upstream gave no whole answer".to_owned()))?;
    match answer.head.status {
        StatusCode::OK => {}
        StatusCode::NOT_FOUND => return Err(Refusal::NotFound("resource")),
        status => return Err(Refusal::LookupFailed(format!("the upstream answered {}", status.as_u16()))),
    }
    let body = answer.readable_body();
    let size = body.len();
    let read = move |request: &Request| {
        let money = request.route().money.as_ref().ok_or_else(not_json)?;
        let paths = money.paths().flat_map(|(each, path)| each.into_iter().chain([path]));
        let payee = request.rules.money.payee.as_ref();
        let document = Document::of_answer(&body, paths.chain(payee)).ok_or_else(not_json)?;
        let price = request.pricing(money).price(document.root(), stated).map_err(unreadable)?;
        Ok((price, payee.map(|path| read_payees(path, &document)).unwrap_or_default()))
    };
    resources.read(size, request, read).await?
}

/// The price in a look-up's answer, which is `None` if it could not be read as JSON.
pub fn looked_up(money: &Money, answer: Option<Value>, policy: &Policy) -> Result<Price, Refusal> {
    money.price(&answer.ok_or_else(not_json)?, &policy.currencies).map_err(unreadable)
}

fn not_json() -> Refusal {
    Refusal::LookupFailed("the answer is too large, or is not plain JSON".to_owned())
}

fn unreadable(cause: Unreadable) -> Refusal {
    if cause.no_rate { cause.into() } else { Refusal::LookupFailed(format!("{} {}", cause.field, cause.message)) }
}
