//! The held way: take what the request costs, send it once, read the answer, settle, and only then reply.
//!
//! Nothing here watches the caller's connection, so a caller who hangs up changes nothing.

use std::time::Duration;

use http::{Response, StatusCode};
use tokio::time::Instant;

use super::{
    answer::Answer,
    cost::{Cost, answer_check, looked_up},
    exchange::{Call, Exchange, MAX_RELOADS},
    forward::{Purpose, Way},
    report::Handling,
    upstream::{Broken, Outgoing},
};
use crate::{
    domain::{KeptAnswer, Keyword, Outcome, Refusal},
    gate::Permit,
    ledger::{Admission, Ask, Ending, Lease, Stop, Ticket},
    policy::{
        Template,
        amount::{Money, Price},
        encode, text,
    },
    system,
};

/// Added to the upstream's timeout for a hold or a lease: time to settle, and for gateways' clocks to differ.
const SLACK: Duration = Duration::from_secs(5);

/// A request on its way through.
struct Held<'a> {
    call: &'a Call<'a>,
    permit: &'a Permit,
    way: Way<'a>,
    cost: Cost,
    request_id: &'a str,
    /// When the present call to the upstream must be over. It is set before the store is asked for anything, so that
    /// nothing is sent after the hold or the lease has run out.
    until: Instant,
}

impl Held<'_> {
    fn ask(&self) -> Ask<'_> {
        let settings = &self.way.upstream.settings;
        Ask {
            permit: self.permit,
            amount: self.cost.price.map(|price| price.amount),
            credits: self.cost.credits,
            idempotency: self.cost.idempotency.as_ref(),
            may_resend: settings.idempotent,
            patience: settings.timeout + SLACK,
            request_id: self.request_id,
            now: system::now(),
        }
    }

    fn lookup(&self) -> Option<(&Money, &Template)> {
        self.call.route.money.as_ref().and_then(|money| Some((money, money.lookup.as_ref()?)))
    }

    fn restart_clock(&mut self) {
        self.until = Instant::now() + self.way.upstream.settings.timeout;
    }
}

enum Cleared {
    /// With no ticket on a route that costs nothing.
    Send(Option<Box<Ticket>>),
    Replay(KeptAnswer),
}

impl Exchange<'_, '_> {
    pub async fn held(&mut self, call: &Call<'_>, permit: &Permit) -> Result<(), Stop> {
        let ledger = &self.gateway.services.ledger;
        let body = self.client.held_body().filter(|_| permit.caller.customer.is_none()).unwrap_or_default();
        let cost = Cost::read(call, permit, self.policy, self.client.headers(), &body, self.client.held_body_limit())?;
        let way = self.way(call, Some(permit))?;
        let outgoing = self.outgoing(call, way, answer_check(permit).map_or(Purpose::Held, |_| Purpose::Judged))?;
        let request_id = self.report.request_id.clone();
        let request_id = request_id.to_str().unwrap_or_default();
        let until = Instant::now() + way.upstream.settings.timeout;
        let mut held = Held { call, permit, way, cost, request_id, until };

        let mut lease = None;
        let cleared = self.clear(&mut held, &mut lease).await;
        let (outcome, answer) = match cleared {
            Ok(Cleared::Send(ticket)) => self.send(&held, outgoing, &body, ticket).await,
            Ok(Cleared::Replay(kept)) => (Outcome::Void, Box::pin(self.replay(&held, kept)).await),
            Err(stop) => (Outcome::Void, Err(stop)),
        };
        // After an unknown outcome the upstream may still be at work, so the lease runs to its deadline.
        if let Some(lease) = lease.filter(|_| outcome != Outcome::Unknown) {
            Box::pin(ledger.unlease(lease)).await;
        }
        let Answer { mut head, body, rest } = judge(answer?, permit)?;
        way.withhold_cookies(&mut head.headers);
        match rest {
            None => self.reply(Response::from_parts(head, body)).await,
            Some(connection) => Box::pin(self.pass_back(call, way, connection, head, body, false)).await,
        }
        Ok(())
    }

    /// The checks that need the store. A lease that it takes is left in `lease`, whatever the result.
    async fn clear(&mut self, held: &mut Held<'_>, lease: &mut Option<Lease>) -> Result<Cleared, Stop> {
        let (ledger, route) = (&self.gateway.services.ledger, held.call.route);
        if !route.has_cost() || route.exclusive.is_some() || held.lookup().is_some() {
            if let Some(kept) = Box::pin(ledger.precheck(&held.ask(), &mut self.report.meter)).await? {
                return Ok(Cleared::Replay(kept));
            }
            held.restart_clock();
            *lease = Box::pin(self.take_lease(held)).await?;
        }
        if let Some((money, lookup)) = held.lookup() {
            held.cost.price = Some(Box::pin(self.look_up(held, money, lookup)).await?);
            held.restart_clock();
            // The credential may have expired during the look-up. Any other change shows in the epoch.
            self.decide(held.call, &held.permit.caller)?;
        }
        if !route.has_cost() {
            return Ok(Cleared::Send(None));
        }
        let mut admitted = ledger.admit(&held.ask(), &mut self.report.meter).await;
        // Starting over would repeat the look-up, and a tenant that changes often might never get to pay.
        for _ in 0..MAX_RELOADS {
            if !matches!(admitted, Err(Stop::Stale)) || held.lookup().is_none() {
                break;
            }
            let permit = Box::pin(self.renew(held.call, held.permit)).await.ok_or(Stop::Stale)?;
            admitted = Box::pin(ledger.admit(&Ask { permit: &permit, ..held.ask() }, &mut self.report.meter)).await;
        }
        Ok(match admitted? {
            Admission::Go(ticket) => Cleared::Send(Some(ticket)),
            Admission::Replay(kept) => Cleared::Replay(kept),
        })
    }

    async fn take_lease(&self, held: &Held<'_>) -> Result<Option<Lease>, Refusal> {
        let Held { call, way, permit, .. } = held;
        let Some(template) = &call.route.exclusive else { return Ok(None) };
        let name =
            template.fill(|hole| call.route.pattern.param(hole, &call.path).map(without_format)).unwrap_or_default();
        let name = [&way.upstream.name, permit.standing.environment.as_str(), &text::fold(&name)];
        let calls = if held.lookup().is_some() { 2 } else { 1 };
        let lease = self.gateway.services.ledger.lease(&name, way.upstream.settings.timeout * calls + SLACK).await?;
        lease.map(Some).ok_or(Refusal::InProgress("resource"))
    }

    async fn look_up(&mut self, held: &Held<'_>, money: &Money, lookup: &Template) -> Result<Price, Refusal> {
        let failed = |cause: &str| Refusal::LookupFailed(cause.to_owned());
        let call = held.call;
        let param = |hole: &str| {
            Some(call.route.pattern.param(hole, &call.path)?.split('/').map(encode).collect::<Vec<_>>().join("/"))
        };
        let outgoing =
            self.outgoing_lookup(lookup.fill(param).map_err(|_| failed("its path is incomplete"))?, held.way)?;
        let answer =
            self.fetch(held, outgoing, &[], true).await.map_err(|_| failed("the upstream gave no whole answer"))?;
        match answer.head.status {
            StatusCode::OK => {}
            StatusCode::NOT_FOUND => return Err(Refusal::NotFound("resource")),
            status => return Err(failed(&format!("the upstream answered {}", status.as_u16()))),
        }
        looked_up(money, answer.document(), self.policy)
    }

    /// Sends the request, and settles its ticket by what came of it.
    async fn send(
        &mut self,
        held: &Held<'_>,
        outgoing: Outgoing,
        body: &[u8],
        ticket: Option<Box<Ticket>>,
    ) -> (Outcome, Result<Answer, Stop>) {
        let money = held.call.route.money.as_ref();
        self.note_shadowed(held.permit);
        self.report.handling = Handling::Forwarded;
        self.report.hold = ticket.as_ref().and_then(|ticket| Some((ticket.hold().id.clone(), ticket.hold().amount?)));
        let answer = self.fetch(held, outgoing, body, ticket.is_none() && held.call.method.is_safe()).await;
        let outcome = match &answer {
            Ok(answer) => {
                Outcome::of_status(answer.head.status.as_u16(), money.and_then(|money| money.release_on.as_deref()))
            }
            Err(broken) if broken.may_have_arrived => Outcome::Unknown,
            Err(_) => Outcome::Void,
        };
        // `not_sent` tells a caller that it is safe to pay anew, which it is not while an earlier sending is in doubt.
        let was_sent_before = ticket.as_ref().is_some_and(|ticket| ticket.hold().resend.is_some());
        if let Some(ticket) = ticket {
            let done = answer.as_ref().ok().filter(|_| outcome == Outcome::Done);
            let settled = || {
                let money = money.filter(|money| money.settled.is_some())?;
                money.settled(done?.document().as_ref(), held.cost.price.as_ref()?)
            };
            let kept = done.filter(|_| held.cost.idempotency.is_some()).and_then(Answer::to_keep);
            let ending = Ending { outcome, settled: settled(), answer: kept };
            let refunded = self.gateway.services.ledger.settle(*ticket, ending, system::now()).await;
            self.report.meter.credits_remaining = refunded.or(self.report.meter.credits_remaining);
        }
        let hold_id = self.report.hold.as_ref().map(|(id, _)| id.as_str());
        let in_all = |broken: Broken| Broken { may_have_arrived: broken.may_have_arrived || was_sent_before, ..broken };
        (outcome, answer.map_err(|broken| in_all(broken).refusal(hold_id).into()))
    }

    async fn fetch(
        &mut self,
        held: &Held<'_>,
        outgoing: Outgoing,
        body: &[u8],
        is_repeatable: bool,
    ) -> Result<Answer, Broken> {
        let (started, limit) = (Instant::now(), self.client.held_body_limit());
        let answer = match held.way.target.ask(outgoing, body, is_repeatable, held.until).await {
            Ok(answered) => {
                held.way.upstream.duration.observe(started.elapsed().as_secs_f64());
                Answer::read(answered, &self.gateway.budget, limit, held.until).await
            }
            Err(broken) => Err(broken),
        };
        self.report.upstream_time += started.elapsed();
        answer
    }

    async fn replay(&mut self, held: &Held<'_>, kept: KeptAnswer) -> Result<Answer, Stop> {
        self.report.handling = Handling::Replayed;
        if held.cost.credits.is_some() {
            let balance = self.gateway.services.ledger.balance(&held.permit.caller.partition).await?;
            self.report.meter.credits_remaining = Some(balance.balance);
        }
        Answer::of_kept(kept).ok_or(Refusal::StoreUnavailable.into())
    }
}

/// Withholds an answer that is not a portal token's own customer's, exactly as if there were no such thing.
fn judge(answer: Answer, permit: &Permit) -> Result<Answer, Refusal> {
    let is_theirs = answer_check(permit).is_none_or(|(check, customer)| {
        answer.head.status.is_success() && answer.document().is_some_and(|document| check.passes(&document, customer))
    });
    if is_theirs { Ok(answer) } else { Err(Refusal::NotFound("resource")) }
}

/// Some backends read `co_1.json` as `co_1`, so the two must share a lease.
fn without_format(mut id: String) -> String {
    if let Some((stem, format)) = id.rsplit_once('.')
        && format.bytes().all(|byte| byte.is_ascii_alphabetic())
    {
        id.truncate(stem.len());
    }
    id
}
