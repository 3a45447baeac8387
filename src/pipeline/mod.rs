//! The order of checks, written once, in [`Pipeline::check`]. Each step has a file of its own.
//!
//! The pipeline knows no socket. `serve` gives it a caller's connection, the real upstreams, and an observer that
//! logs and counts. `test` and `explain` give it a described request, canned answers, and an observer that prints.

mod admit;
mod answer;
mod body;
mod caller;
mod content_headers;
mod cors;
mod credential;
mod exclusive;
mod forward;
mod head;
mod idempotency;
mod lookup;
mod method_override;
mod observer;
mod reading;
mod reconcile;
mod refusal;
mod refused;
mod request;
mod settle;
mod shape;
mod shares;
mod token;
mod trace;
mod upstream;
mod usage;
mod workers;

use std::{sync::Arc, time::Duration};

use bytes::Bytes;
use http::Response;

use self::{
    admit::{Admitted, Deadline, HeldRequest},
    caller::{Authorized, Authorizer, Identified},
    reading::Amount,
    shares::Shares,
    workers::{Resources, Workers},
};
pub(crate) use self::{
    answer::Answer,
    body::BodySource,
    caller::Callers,
    cors::stamp as stamp_cors,
    head::{Head, Peer, new_request_id},
    idempotency::usual_key as usual_idempotency_key,
    observer::{Event, Observer, Step},
    reading::Reading,
    refusal::refusal_response,
    request::Request,
    shape::check as check_shape,
    shares::{Buffer, Share},
    upstream::{Outgoing, Purpose, Upstream, UpstreamError},
    usage::Usage,
};
pub use self::{answer::answer_check, lookup::looked_up};
use crate::{
    api::Visitor,
    config::{Config, Limits, Settings},
    domain::{Identity, Kind, Member, Outcome, Refusal},
    gate::Standing,
    ledger::Ledger,
    policy::Access,
    system,
};

/// How often the caller of an open stream is checked again.
const RECHECK_EVERY: Duration = Duration::from_secs(5);
/// So many checks in a row may get no verdict. A failover then cuts no stream, and a gateway that is cut off from the
/// store still stops serving a key that was revoked elsewhere.
const UNCONFIRMED_CHECKS: u32 = 2;

pub(crate) struct Pipeline<C> {
    pub callers: C,
    ledger: Arc<Ledger>,
    limits: Limits,
    signup: bool,
    shares: Arc<Shares>,
    workers: Workers,
}

/// What is left to do for a request that was not refused.
pub(crate) enum Action<'a, Rest> {
    /// The gateway's whole answer.
    Reply(Response<Bytes>),
    /// Call the gateway's own endpoint at this path.
    Serve { path: String, visitor: Option<Visitor>, body: Bytes },
    /// Pass the request on and its answer back, piece by piece. `body` is `None` if it is still to be read.
    Stream { outgoing: Outgoing<'a>, body: Option<Bytes> },
    /// The upstream's answer, which has been settled on and may be shown to this caller.
    Deliver(Answer<Rest>),
}

impl<C: Callers> Pipeline<C> {
    pub fn new(config: &Config, ledger: Arc<Ledger>, callers: C) -> Self {
        let file = &config.file;
        Self {
            callers,
            ledger,
            limits: file.limits.clone(),
            signup: *file.signup,
            shares: Shares::new(&file.concurrency, &file.limits),
            workers: Workers::new(config.threads().div_ceil(2)),
        }
    }

    /// `usage` starts empty, and must be kept until the request has been answered.
    pub async fn run<'a, U: Upstream>(
        &self,
        (settings, head): (&'a Settings, &'a Head),
        body: &mut impl BodySource,
        upstream: &mut U,
        usage: &mut Usage,
        observer: &mut dyn Observer,
    ) -> Result<Action<'a, U::Rest>, Refusal> {
        let request = match Request::accept(settings, head, &self.limits, observer)? {
            request::Accepted::Preflight(response) => return Ok(Action::Reply(response)),
            request::Accepted::Routed(request) => request,
        };
        let result = self.check(settings, &request, body, upstream, usage, observer).await;
        if let Some(lease) = usage.lease.take() {
            Box::pin(self.ledger.unlease(lease)).await;
        }
        if let Some(known) = usage.accepted_caller() {
            self.callers.note_use(known, system::now());
        }
        match result {
            Err(refusal) => {
                Box::pin(refused::record(&refusal, &request, usage, &self.ledger)).await;
                Err(Box::pin(usage.note_refusal(refusal, &request, &self.ledger)).await)
            }
            action => action,
        }
    }

    /// The checks that follow a request's shape and route. The first to fail gives the answer.
    async fn check<'a, U: Upstream>(
        &self,
        settings: &Settings,
        request: &Request<'a>,
        source: &mut impl BodySource,
        upstream: &mut U,
        usage: &mut Usage,
        observer: &mut dyn Observer,
    ) -> Result<Action<'a, U::Rest>, Refusal> {
        // Who is calling, and whether the gate lets them: tenant, live access, kind, scope and customer.
        observer.begin(Step::Credential);
        if request.rules.issues_tokens {
            return Box::pin(self.exchange_key(request, source, usage, observer)).await.map(Action::Reply);
        }
        if request.route().access == Access::Public {
            return Box::pin(self.public(settings, request, source, usage, observer)).await;
        }
        let credential = credential::of(request, &self.callers).await?;
        let mut caller = match self.authorizer(request, &credential).authorize(usage, observer).await? {
            Identified::Member(caller) => caller,
            Identified::Newcomer(identity) => {
                return Box::pin(self.newcomer(request, identity, source, usage, observer)).await;
            }
        };
        let tenant = &caller.permit.caller;
        let share = usage.take_slot(self.shares.enter(&tenant.partition, tenant.tenant.is_approved())?, observer);
        let resources = &self.workers.resources(share, settings);

        // The body, and what it says that the request costs. A caller who is over its rate gets none read.
        observer.begin(Step::Body);
        let (mut body, mut reading) = (None, Reading::default());
        if body::is_needed(request, Some(&caller.permit), source.length(), &self.limits) {
            let read = Box::pin(self.read(request, &mut caller, source, resources, usage, observer)).await?;
            if !read.0.is_empty() && content_headers::could_differ(request) {
                // The verdict depends on the target, so the permit must be current and stay as it is.
                Box::pin(caller.count_request(usage, observer)).await?;
                caller.pin();
                let body = (&read.0, body::limit(request, &self.limits));
                Box::pin(content_headers::check((settings, request), Some(&caller.permit), body, resources)).await?;
            }
            (body, reading) = (Some(read.0), read.1);
            observer.note(reading.event());
        }

        // A request that takes nothing needs only its rates counted.
        if !reading.has_cost() && reading.exclusive.is_none() && answer_check(&caller.permit).is_none() {
            observer.begin(Step::Upstream);
            return self.pass(request, &mut caller, body, usage, observer).await;
        }
        let body = &body.unwrap_or_default();
        let held = HeldRequest { request, reading: &reading, payees: &reading.payees, body, resources };
        Box::pin(self.hold(held, caller, upstream, usage, observer)).await.map(Action::Deliver)
    }

    /// The rest of the checks for a request that takes something: take it, send once, settle, and only then answer.
    /// Nothing here watches the caller's connection, so a caller who hangs up changes nothing.
    async fn hold<U: Upstream>(
        &self,
        held: HeldRequest<'_, '_>,
        mut caller: Authorized<'_, '_, C>,
        upstream: &mut U,
        usage: &mut Usage,
        observer: &mut dyn Observer,
    ) -> Result<Answer<U::Rest>, Refusal> {
        let HeldRequest { request, reading, body, resources, .. } = held;

        // Rates and the idempotency key come before anything is asked of the upstream.
        let mut replay = None;
        if !reading.has_cost() || reading.exclusive.is_some() {
            observer.begin(Step::IdempotencyKey);
            replay = Box::pin(admit::precheck(&self.ledger, held, &mut caller, usage, observer)).await?;
            caller.pin();
        }

        // The `exclusive` name, and the amount of a payment by id.
        let mut deadline = Deadline::default();
        let (mut price, mut payees) = (reading.amount.price(), None);
        if let Some(name) = reading.exclusive.as_ref().filter(|_| replay.is_none()) {
            observer.begin(Step::Exclusive);
            deadline = Box::pin(exclusive::take(&self.ledger, held, name, &caller.permit, usage)).await?;
            if let Amount::LookUp { target, stated } = &reading.amount {
                observer.begin(Step::Lookup);
                let asked = lookup::price(held, (target, *stated), &caller.permit, deadline, upstream);
                (price, payees) = Some(Box::pin(asked).await?).unzip();
                caller.refuse_if_expired()?;
            }
        }

        // The idempotency key, a freeze, an agent's grant, credits, the key's rules and the ceilings, in one atomic step.
        let held = HeldRequest { payees: payees.as_ref().unwrap_or(held.payees), ..held };
        let admitted = match replay {
            Some(kept) => Admitted::Replay(kept),
            None => {
                observer.note(Event::Priced(price));
                observer.begin(Step::Admit);
                admit::admit(&self.ledger, held, price, deadline, &mut caller, usage, observer).await?
            }
        };
        let answer = match admitted {
            Admitted::Replay(kept) => {
                observer.note(Event::Replayed);
                Box::pin(admit::replay(&self.ledger, kept, reading, &caller.permit, usage)).await?
            }
            Admitted::Send { outgoing, ticket, until } => {
                usage.note_shadowed(&caller.permit);
                observer.note(Event::Sending(ticket.as_deref().map(|ticket| ticket.hold())));
                observer.begin(Step::Send);
                let is_repeatable = ticket.is_none() && request.head.method.is_safe();
                let sent = upstream.send(outgoing, body, is_repeatable, until, &resources.share).await;
                let settled = settle::settle(&self.ledger, held, price, ticket, sent).await;
                observer.note(Event::Settled { outcome: settled.outcome, moved: settled.moved });
                usage.meter.credits_remaining = settled.credits.or(usage.meter.credits_remaining);
                if settled.outcome == Outcome::Unknown {
                    // The upstream may still be at work, so the name stays taken until its deadline.
                    usage.lease = None;
                }
                settled.answer?
            }
        };

        observer.begin(Step::Answer);
        answer::refuse_other_customers(&answer, request, &caller.permit, resources).await?;
        Ok(answer)
    }

    /// Reads the body, and what its document says.
    async fn read(
        &self,
        request: &Request<'_>,
        caller: &mut Authorized<'_, '_, C>,
        source: &mut impl BodySource,
        resources: &Resources<'_>,
        usage: &mut Usage,
        observer: &mut dyn Observer,
    ) -> Result<(Bytes, Reading), Refusal> {
        let (limit, share) = (body::limit(request, &self.limits), &resources.share);
        // An ordinary payment's rates are counted with its hold, which saves a call to the store.
        let body = match body::read_if_cheap(request.head, source, limit, share).await {
            Some(body) => body,
            None => {
                caller.count_request(usage, observer).await?;
                source.read(limit, Some(share)).await
            }
        };
        let read = match body {
            Ok(body) => reading::of(request, Some(&caller.permit), body, limit, resources).await,
            Err(refusal) => Err(refusal),
        };
        if read.is_err() && usage.meter.quota.is_none() {
            Box::pin(caller.count_request(usage, observer)).await?;
        }
        // A slow body must not outlast its credential.
        caller.refuse_if_expired()?;
        read
    }

    /// Lets through a request that takes nothing.
    async fn pass<'a, Rest>(
        &self,
        request: &Request<'a>,
        caller: &mut Authorized<'_, '_, C>,
        body: Option<Bytes>,
        usage: &mut Usage,
        observer: &mut dyn Observer,
    ) -> Result<Action<'a, Rest>, Refusal> {
        caller.count_request(usage, observer).await?;
        let permit = &caller.permit;
        usage.note_shadowed(permit);
        if request.route().own_rules().is_some() {
            return Ok(serve(request, Some(Visitor::Permitted(permit.clone())), body.unwrap_or_default()));
        }
        let outgoing = forward::request(request, Some(permit), Purpose::Stream)?;
        let body = if body::is_dropped(permit) { Some(Bytes::new()) } else { body };
        Ok(Action::Stream { outgoing, body })
    }

    async fn public<'a, Rest>(
        &self,
        settings: &Settings,
        request: &Request<'a>,
        source: &mut impl BodySource,
        usage: &mut Usage,
        observer: &mut dyn Observer,
    ) -> Result<Action<'a, Rest>, Refusal> {
        observer.note(Event::Public);
        let limit = body::limit(request, &self.limits);
        // A probe is answered however busy the gateway is.
        if request.route().own_rules().is_some() && source.length() == Some(0) {
            return Ok(serve(request, None, Bytes::new()));
        }
        let share = usage.take_slot(self.shares.enter_anonymous(request.head.network())?, observer);
        if request.route().own_rules().is_some() {
            return Ok(serve(request, None, source.read(limit, Some(&share)).await?));
        }
        usage.count_address(request, &self.ledger).await?;

        observer.begin(Step::Body);
        let mut body = None;
        if body::is_needed(request, None, source.length(), &self.limits) {
            let bytes = source.read(limit, Some(&share)).await?;
            let resources = self.workers.resources(share, settings);
            let (bytes, reading) = reading::of(request, None, bytes, limit, &resources).await?;
            if !bytes.is_empty() && content_headers::could_differ(request) {
                content_headers::check((settings, request), None, (&bytes, limit), &resources).await?;
            }
            observer.note(reading.event());
            body = Some(bytes);
        }
        observer.begin(Step::Upstream);
        Ok(Action::Stream { outgoing: forward::request(request, None, Purpose::Stream)?, body })
    }

    /// A signed-in user of no tenant may create one, where `signup` is on, and do nothing else.
    async fn newcomer<'a, Rest>(
        &self,
        request: &Request<'a>,
        identity: Arc<Identity>,
        source: &mut impl BodySource,
        usage: &mut Usage,
        observer: &mut dyn Observer,
    ) -> Result<Action<'a, Rest>, Refusal> {
        let user = Member::key(&identity.issuer, &identity.subject);
        usage.count(&user, request.policy.rate(Kind::User), &self.ledger).await?;
        if !request.route().takes_newcomers(self.signup) {
            return Err(Refusal::NoTenant { signup: self.signup });
        }
        let share = usage.take_slot(self.shares.enter_anonymous(user)?, observer);
        let body = source.read(body::limit(request, &self.limits), Some(&share)).await?;
        Ok(serve(request, Some(Visitor::Newcomer(identity)), body))
    }

    /// A token endpoint. The key may be in the body, so that is read first. Only a body that is slow to come needs a
    /// place among the callers with no credential, who could otherwise keep every tenant from its token.
    async fn exchange_key(
        &self,
        request: &Request<'_>,
        source: &mut impl BodySource,
        usage: &mut Usage,
        observer: &mut dyn Observer,
    ) -> Result<Response<Bytes>, Refusal> {
        if tokio::time::timeout(token::BODY_WITHIN, source.read(token::MAX_BODY, None)).await.is_err() {
            usage.take_slot(self.shares.enter_anonymous(request.head.network())?, observer);
        }
        let body = source.read(token::MAX_BODY, None).await?;
        let key = token::client_secret(request.head, &body, &self.callers).await?;
        let Identified::Member(mut caller) = self.authorizer(request, &key).authorize(usage, observer).await? else {
            return Err(Refusal::BadCredential(Kind::ApiKey));
        };
        let tenant = &caller.permit.caller;
        usage.take_slot(self.shares.enter(&tenant.partition, tenant.tenant.is_approved())?, observer);
        caller.count_request(usage, observer).await?;
        token::issue(&self.ledger.db, &key, &caller.permit).await
    }

    /// Ends once an open stream's request would no longer be let in with the same standing. It counts against no
    /// rate.
    pub async fn until_refused(&self, settings: &Settings, head: &Head, standing: Standing) {
        let mut unconfirmed = 0;
        loop {
            tokio::time::sleep(RECHECK_EVERY).await;
            let verdict = async {
                let (request, usage) = (Request::route_again(settings, head)?, &mut Usage::without_rates());
                let credential = credential::of(&request, &self.callers).await?;
                match self.authorizer(&request, &credential).authorize(usage, &mut ()).await? {
                    Identified::Member(mut caller) => {
                        caller.count_request(usage, &mut ()).await.map(|()| caller.permit.standing == standing)
                    }
                    Identified::Newcomer(_) => Ok(false),
                }
            };
            match verdict.await {
                Ok(true) => unconfirmed = 0,
                Err(Refusal::StoreUnavailable | Refusal::Unavailable(_)) if unconfirmed < UNCONFIRMED_CHECKS => {
                    unconfirmed += 1
                }
                _ => return,
            }
        }
    }

    fn authorizer<'r, 'a>(&'r self, request: &'r Request<'a>, credential: &'r str) -> Authorizer<'r, 'a, C> {
        Authorizer::new(&self.callers, &self.ledger, request, credential, self.signup)
    }
}

fn serve<'a, Rest>(request: &Request, visitor: Option<Visitor>, body: Bytes) -> Action<'a, Rest> {
    Action::Serve { path: request.spelled_path(), visitor, body }
}
