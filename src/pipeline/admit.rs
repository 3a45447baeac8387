//! Takes what a request costs, in the store, before the upstream hears of it.

use std::{sync::Arc, time::Duration};

use bytes::Bytes;
use http::HeaderValue;
use tokio::time::Instant;

use super::{
    answer::{Answer, answer_check},
    caller::{Authorized, Callers},
    forward,
    observer::Observer,
    reading::Reading,
    request::Request,
    trace,
    upstream::{Outgoing, Purpose},
    usage::Usage,
    workers::Resources,
};
use crate::{
    domain::{KeptAnswer, Payees, Refusal},
    gate::Permit,
    ledger::{Admission, Ask, Idempotency, Ledger, Particulars, Stop, Ticket},
    policy::{amount::Price, header::X_TOLLGATE_HOLD},
    system,
};

/// Added to the upstream's timeout for a hold or a lease: time to settle, and for gateways' clocks to differ.
pub(super) const SLACK: Duration = Duration::from_secs(5);

/// A request that takes something: dollars, credits, an `exclusive` name, or a look at its answer.
#[derive(Clone, Copy)]
pub(super) struct HeldRequest<'r, 'a> {
    pub request: &'r Request<'a>,
    pub reading: &'r Reading,
    /// The reading's, or those that were looked up.
    pub payees: &'r Payees,
    pub body: &'r Bytes,
    pub resources: &'r Resources<'r>,
}

/// When a request's `exclusive` name runs out, less the slack.
#[derive(Clone, Copy, Default)]
pub(super) struct Deadline(pub Option<Instant>);

impl Deadline {
    /// When a call to the upstream must be over. Ask before the store is asked for the hold, so that nothing is sent
    /// after the hold or the name has run out.
    pub fn for_call(self, timeout: Duration) -> Instant {
        let until = Instant::now() + timeout;
        self.0.map_or(until, |deadline| deadline.min(until))
    }
}

pub(super) enum Admitted<'a> {
    /// With no ticket if it costs nothing.
    Send {
        outgoing: Outgoing<'a>,
        ticket: Option<Box<Ticket>>,
        until: Instant,
    },
    Replay(KeptAnswer),
}

impl HeldRequest<'_, '_> {
    fn idempotency(&self, permit: &Permit) -> Option<Idempotency> {
        self.reading.key.as_ref().map(|key| key.idempotency.under(permit, &key.text))
    }

    fn particulars(&self, permit: &Permit) -> Particulars<'_> {
        let trace = trace::of(self.request, self.reading.key.as_ref(), permit);
        Particulars { payees: self.payees, trace, has_own_id: self.request.head.has_own_id() }
    }

    fn ask<'p>(&'p self, permit: &'p Permit, price: Option<Price>, idempotency: Option<&'p Idempotency>) -> Ask<'p> {
        let upstream = self.request.upstream.map(|upstream| &upstream.base);
        let key_reaches_upstream = self.reading.key.as_ref().is_some_and(|key| key.reaches_upstream);
        Ask {
            permit,
            amount: price.map(|price| price.amount),
            credits: self.reading.credits,
            idempotency,
            may_resend: key_reaches_upstream && upstream.is_some_and(|upstream| upstream.idempotent),
            patience: upstream.map(|upstream| upstream.timeout).unwrap_or_default() + SLACK,
            request_id: self.request.head.request_id(),
            now: system::now(),
        }
    }
}

/// Counts the rates and looks at the idempotency key, taking nothing. Gives the answer to replay, if there is one.
pub(super) async fn precheck(
    ledger: &Ledger,
    held: HeldRequest<'_, '_>,
    caller: &mut Authorized<'_, '_, impl Callers>,
    usage: &mut Usage,
    observer: &mut dyn Observer,
) -> Result<Option<KeptAnswer>, Refusal> {
    loop {
        let (permit, idempotency) = (&caller.permit, held.idempotency(&caller.permit));
        match ledger.precheck(&held.ask(permit, None, idempotency.as_ref()), &mut usage.meter).await {
            Ok(kept) => return Ok(kept),
            Err(stop) => caller.recover(stop, usage, observer).await?,
        }
    }
}

pub(super) async fn admit<'a>(
    ledger: &Arc<Ledger>,
    held: HeldRequest<'_, 'a>,
    price: Option<Price>,
    deadline: Deadline,
    caller: &mut Authorized<'_, '_, impl Callers>,
    usage: &mut Usage,
    observer: &mut dyn Observer,
) -> Result<Admitted<'a>, Refusal> {
    (usage.amount, usage.payee) = (price.map(|price| price.amount), held.payees.summary());
    loop {
        match try_admit(ledger, held, price, deadline, &caller.permit, usage).await {
            Ok(admitted) => return Ok(admitted),
            Err(stop) => Box::pin(caller.recover(stop, usage, observer)).await?,
        }
    }
}

async fn try_admit<'a>(
    ledger: &Arc<Ledger>,
    held: HeldRequest<'_, 'a>,
    price: Option<Price>,
    deadline: Deadline,
    permit: &Permit,
    usage: &mut Usage,
) -> Result<Admitted<'a>, Stop> {
    // Made first, so that a request which cannot be sent takes nothing.
    let purpose = if answer_check(permit).is_some() { Purpose::Checked } else { Purpose::Held };
    let mut outgoing = forward::request(held.request, Some(permit), purpose)?;
    let until = deadline.for_call(outgoing.upstream.base.timeout);
    if !held.reading.has_cost() {
        return Ok(Admitted::Send { outgoing, ticket: None, until });
    }
    let idempotency = held.idempotency(permit);
    let ask = held.ask(permit, price, idempotency.as_ref());
    let admission = ledger.admit_with(&ask, &held.particulars(permit), &mut usage.meter).await?;
    usage.is_admitted = true;
    Ok(match admission {
        Admission::Go(ticket) => {
            let id = ask.amount.and_then(|_| HeaderValue::from_str(&ticket.hold().id).ok());
            outgoing.headers.extend(id.map(|id| (X_TOLLGATE_HOLD, id)));
            Admitted::Send { outgoing, ticket: Some(ticket), until }
        }
        Admission::Replay(kept) => Admitted::Replay(kept),
    })
}

pub(super) async fn replay<Rest>(
    ledger: &Ledger,
    kept: KeptAnswer,
    reading: &Reading,
    permit: &Permit,
    usage: &mut Usage,
) -> Result<Answer<Rest>, Refusal> {
    if reading.credits.is_some() {
        usage.meter.credits_remaining = Some(ledger.balance(&permit.caller.partition).await?.balance);
    }
    Answer::of_kept(kept).ok_or(Refusal::StoreUnavailable)
}
