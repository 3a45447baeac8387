//! Decides what became of a request that was sent, and ends its hold accordingly.

use std::sync::Arc;

use super::{admit::HeldRequest, answer::Answer, request::Request, upstream::UpstreamError};
use crate::{
    domain::{Doubt, Outcome, Refusal, Usd},
    ledger::{Ending, Ledger, Ticket},
    policy::{
        Condition,
        amount::{Document, Price},
    },
    system,
};

pub(super) struct Settled<Rest> {
    pub outcome: Outcome,
    /// What the answer says at `settled`.
    pub moved: Option<Usd>,
    /// The balance, if a refund changed it.
    pub credits: Option<i64>,
    pub answer: Result<Answer<Rest>, Refusal>,
}

pub(super) async fn settle<Rest>(
    ledger: &Arc<Ledger>,
    HeldRequest { request, reading, resources, .. }: HeldRequest<'_, '_>,
    price: Option<Price>,
    ticket: Option<Box<Ticket>>,
    sent: Result<Answer<Rest>, UpstreamError>,
) -> Settled<Rest> {
    let money = request.route().money.as_ref();
    let release_on = money.and_then(|money| money.release_on.as_deref());
    let (mut outcome, mut moved) = match &sent {
        Ok(answer) => (Outcome::of_status(answer.head.status.as_u16(), release_on), None),
        Err(error) if error.may_have_arrived => (Outcome::Unknown, None),
        Err(_) => (Outcome::Void, None),
    };
    let reads_answer = money.is_some_and(|money| money.settled.is_some()) || request.rules.money.declined_if.is_some();
    let to_read = sent.as_ref().ok().filter(|_| outcome == Outcome::Done && reads_answer);
    if let Some(((body, is_success), price)) =
        to_read.map(|answer| (answer.readable_body(), answer.head.status.is_success())).zip(price)
    {
        let size = body.len();
        let read = resources.read(size, request, move |request| read(request, &body, is_success, &price));
        (outcome, moved) = read.await.unwrap_or((Outcome::Done, None));
    }

    let doubt = match &sent {
        Ok(_) => Doubt::UnclearAnswer,
        Err(error) if error.timed_out => Doubt::TimedOut,
        Err(_) => Doubt::BrokenOff,
    };

    // `not_sent` tells a caller that it is safe to pay anew, which it is not while an earlier sending is in doubt.
    let hold = ticket.as_ref().map(|ticket| ticket.hold());
    let answer = sent.map_err(|error| {
        let may_have_arrived = error.may_have_arrived || hold.is_some_and(|hold| hold.resend.is_some());
        let hold_id = hold.filter(|hold| hold.amount.is_some()).map(|hold| hold.id.as_str());
        UpstreamError { may_have_arrived, ..error }.refusal(hold_id)
    });
    let mut credits = None;
    if let Some(mut ticket) = ticket {
        ticket.doubt = Some(doubt);
        let to_keep = answer.as_ref().ok().filter(|_| outcome == Outcome::Done && reading.key.is_some());
        let ending = Ending { outcome, settled: moved, answer: to_keep.and_then(Answer::to_keep) };
        credits = ledger.settle(*ticket, ending, system::now()).await;
    }
    Settled { outcome, moved, credits, answer }
}

/// What an answer whose status says that the payment was made says in its body.
fn read(request: &Request, body: &[u8], is_success: bool, price: &Price) -> (Outcome, Option<Usd>) {
    let (money, rules) = (request.route().money.as_ref(), &request.rules.money);
    let settled = money.and_then(|money| money.settled.as_ref());
    let document = Document::of_answer(body, rules.declined_if.iter().flat_map(Condition::paths).chain(settled));
    // An unreadable answer is never a decline.
    if let Some((condition, document)) = rules.declined_if.as_ref().zip(document.as_ref())
        && is_success
        && condition.is_proven_by(document)
    {
        return (Outcome::Void, None);
    }
    let root = document.as_ref().map(Document::root);
    (Outcome::Done, money.and_then(|money| money.settled_in(root, price, rules.minus())))
}
