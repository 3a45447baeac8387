//! One request on the public listener, through the checks in their order.

use std::{net::IpAddr, sync::Arc};

use bytes::Bytes;
use http::{HeaderMap, Method, Response, Uri, header};

use super::{
    Gateway,
    client::Client,
    cors, cost,
    header::{X_ENVIRONMENT, list},
    report::Report,
    shape,
};
use crate::{
    api::{Visitor, refusal_response},
    auth::{self, Known, Principal},
    domain::{Identity, Kind, Member, Rate, Refusal},
    gate::{self, Caller, Permit},
    ledger::Stop,
    policy::{Access, Policy, RequestPath, Route},
    system,
};

/// Each further attempt follows a change to the tenant made during the one before.
pub const MAX_RELOADS: usize = 16;

pub struct Exchange<'a, 'c> {
    pub gateway: &'c Gateway,
    pub client: &'a mut Client<'c>,
    pub policy: &'a Policy,
    pub report: Report,
}

/// A request of good shape, with its route.
pub struct Call<'a> {
    pub route: &'a Arc<Route>,
    pub method: &'a Method,
    pub uri: &'a Uri,
    pub path: RequestPath<'a>,
    pub idempotency_key: Option<String>,
}

impl Call<'_> {
    pub fn query(&self) -> &str {
        self.uri.query().unwrap_or_default()
    }
}

pub async fn serve<'c>(gateway: &'c Gateway, client: &mut Client<'c>) {
    let (file, policy) = (&gateway.services.config.file, gateway.services.policy.get());
    let (method, uri) = (client.head().method.clone(), client.head().uri.clone());
    let address = shape::client_address(client.peer(), client.headers(), &file.trusted_proxies);
    let report = Report::new(shape::request_id(client.headers()), address);
    let mut exchange = Exchange { gateway, client, policy: &policy, report };
    if let Err(refusal) = exchange.run(&method, &uri).await {
        exchange.report.refused(&refusal);
        exchange.reply(refusal_response(&refusal)).await;
    }
    exchange.report.close(&method, uri.path(), exchange.client.status, exchange.client.waited, *file.log.access);
}

pub fn ask_gate(
    policy: &Policy,
    call: &Call<'_>,
    headers: &HeaderMap,
    caller: &Arc<Caller>,
) -> Result<Permit, Box<gate::Denial>> {
    let environment = (caller.kind == Kind::User && headers.contains_key(X_ENVIRONMENT))
        .then(|| list(headers, &X_ENVIRONMENT).collect::<Vec<_>>().join(","));
    let request =
        gate::Request { route: call.route, path: &call.path, query: call.query(), environment: environment.as_deref() };
    gate::decide(policy, &request, caller, system::now())
}

impl Exchange<'_, '_> {
    /// Either answers the caller, or gives the refusal to answer with.
    async fn run(&mut self, method: &Method, uri: &Uri) -> Result<(), Refusal> {
        let policy = self.policy;
        let path = RequestPath::parse(uri.path());
        // The route is noted first, so that a page can read even a refusal of its request's shape.
        let route = path.as_ref().map_err(Clone::clone).and_then(|path| policy.route(method, path));
        self.report.route = route.as_ref().ok().map(|route| Arc::clone(route));
        shape::check(self.client.head(), &self.gateway.services.config.file.limits)?;
        let (path, idempotency_key) = (path?, shape::idempotency_key(self.client.headers())?);
        if let Some(preflight) = cors::preflight(self.client.head(), &path, policy) {
            self.reply(preflight?).await;
            return Ok(());
        }
        let call = Call { route: route?, method, uri, path, idempotency_key };
        match call.route.access {
            Access::Public => Box::pin(self.public(&call)).await,
            Access::Kinds(_) => self.authenticated(&call).await,
        }
    }

    async fn public(&mut self, call: &Call<'_>) -> Result<(), Refusal> {
        if call.route.own_rules().is_some() {
            return self.own(call, None).await;
        }
        self.count_address().await?;
        if cost::must_look_at_body(self.client, call, self.policy) {
            self.hold_body(call).await?;
        }
        self.stream(call, None).await
    }

    async fn authenticated(&mut self, call: &Call<'_>) -> Result<(), Refusal> {
        let (auth, authorization) = (&self.gateway.auth, self.client.headers().get(header::AUTHORIZATION).cloned());
        let Some(bearer) = authorization.as_ref().and_then(auth::bearer) else {
            return self.unauthenticated(Refusal::NoCredential).await;
        };
        for _ in 0..MAX_RELOADS {
            (self.report.caller, self.report.standing) = (None, None);
            let verdict = match auth.authenticate(bearer, system::now()).await? {
                Principal::Known(known) => self.attempt(call, &known).await,
                Principal::Newcomer(identity) => return Box::pin(self.newcomer(call, identity)).await,
                Principal::Unknown => Err(gate::bad_credential(call.route, Kind::guess(bearer)).into()),
            };
            match verdict {
                Ok(()) => return Ok(()),
                Err(Stop::Stale) => auth.forget(bearer),
                Err(Stop::Refused(refusal @ Refusal::BadCredential(_))) => return self.unauthenticated(refusal).await,
                Err(Stop::Refused(refusal)) => return Err(refusal),
            }
        }
        Err(Refusal::Unavailable("This organization is being changed too often to decide; try again".to_owned()))
    }

    /// Decides from one snapshot of the caller, and acts on it unless the store finds it stale.
    async fn attempt(&mut self, call: &Call<'_>, known: &Known) -> Result<(), Stop> {
        let caller = &known.caller;
        self.report.caller = Some(Arc::clone(caller));
        self.report.meter.aim(gate::rates(self.policy, call.route, caller), gate::is_shadowed(call.route, caller));
        let mut verdict = self.proceed(call, caller).await;
        // A refusal made from the cache alone is confirmed too, so that an approval holds at once. An ended
        // credential never comes back, and a 503 claims nothing.
        if let Err(Stop::Refused(refusal)) = &verdict
            && self.report.meter.quota.is_none()
            && !matches!(refusal, Refusal::BadCredential(_) | Refusal::StoreUnavailable | Refusal::Unavailable(_))
        {
            match Box::pin(self.confirm(caller)).await {
                Ok(()) | Err(Stop::Refused(Refusal::RateLimited(_))) => {}
                unconfirmed => verdict = unconfirmed,
            }
        }
        if self.report.meter.quota.is_some() {
            self.gateway.auth.note_use(known, system::now());
            let is_refused = matches!(&verdict, Err(Stop::Refused(refusal)) if *refusal != Refusal::StoreUnavailable);
            if is_refused && call.route.credits.is_some() && self.report.meter.credits_remaining.is_none() {
                let balance = Box::pin(self.gateway.services.ledger.balance(&caller.partition)).await;
                self.report.meter.credits_remaining = balance.ok().map(|credits| credits.balance);
            }
        }
        verdict
    }

    async fn proceed(&mut self, call: &Call<'_>, caller: &Arc<Caller>) -> Result<(), Stop> {
        let mut permit = self.decide(call, caller)?;
        let is_held = cost::is_held(&permit);
        if is_held || call.route.own_rules().is_some() || cost::must_look_at_body(self.client, call, self.policy) {
            // Only a caller who passes the gate gets a body read, and a slow body must not outlast its credential.
            Box::pin(self.hold_body(call)).await?;
            permit = self.decide(call, caller)?;
        }
        if is_held {
            return Box::pin(self.held(call, &permit)).await;
        }
        self.confirm(caller).await?;
        self.note_shadowed(&permit);
        Ok(match call.route.own_rules() {
            Some(_) => Box::pin(self.own(call, Some(Visitor::Permitted(permit)))).await,
            None => self.stream(call, Some(&permit)).await,
        }?)
    }

    pub fn decide(&mut self, call: &Call<'_>, caller: &Arc<Caller>) -> Result<Permit, Refusal> {
        let verdict = ask_gate(self.policy, call, self.client.headers(), caller);
        self.report.standing = verdict.as_ref().map_or_else(|denial| denial.standing, |permit| Some(permit.standing));
        verdict.map_err(|denial| denial.refusal)
    }

    /// A permit from a fresh snapshot, if the request would go upstream under it exactly as under `stale`.
    pub async fn renew(&mut self, call: &Call<'_>, stale: &Permit) -> Option<Permit> {
        let (auth, authorization) = (&self.gateway.auth, self.client.headers().get(header::AUTHORIZATION)?.clone());
        let bearer = auth::bearer(&authorization)?;
        auth.forget(bearer);
        let Ok(Principal::Known(known)) = auth.authenticate(bearer, system::now()).await else { return None };
        let (before, now) = (&stale.caller, &known.caller);
        let is_alike = before.partition == now.partition
            && before.role == now.role
            && before.tenant.attributes == now.tenant.attributes;
        self.decide(call, now).ok().filter(|permit| is_alike && permit.standing == stale.standing)
    }

    pub async fn confirm(&mut self, caller: &Caller) -> Result<(), Stop> {
        self.gateway.services.ledger.confirm(caller, &mut self.report.meter).await
    }

    pub fn note_shadowed(&mut self, permit: &Permit) {
        permit.shadowed.iter().for_each(|refusal| self.report.meter.let_through(refusal.clone()));
    }

    /// Reads the whole body, within the limit that its route has.
    pub async fn hold_body(&mut self, call: &Call<'_>) -> Result<Bytes, Refusal> {
        let limits = &self.gateway.services.config.file.limits;
        if call.route.own_rules().is_some() {
            return self.client.hold_body(*limits.management_body).await;
        }
        let body = self.client.hold_body(*limits.held_body).await?;
        cost::refuse_method_override(call, self.client.headers(), &body, *limits.held_body).map(|()| body)
    }

    /// A signed-in user of no tenant may create one, where `signup` is on, and do nothing else.
    async fn newcomer(&mut self, call: &Call<'_>, identity: Arc<Identity>) -> Result<(), Refusal> {
        let signup = *self.gateway.services.config.file.signup;
        self.count(&Member::key(&identity.issuer, &identity.subject), self.policy.rate(Kind::User)).await?;
        if !signup || !call.route.own_rules().is_some_and(|rules| rules.signup) {
            return Err(Refusal::NoTenant { signup });
        }
        self.own(call, Some(Visitor::Newcomer(identity))).await
    }

    /// The address is counted only after its credential has failed, so a valid key behind it is never locked out.
    async fn unauthenticated(&mut self, refusal: Refusal) -> Result<(), Refusal> {
        Box::pin(self.count_address()).await.and(Err(refusal))
    }

    async fn count_address(&mut self) -> Result<(), Refusal> {
        let Some(rate) = self.policy.anonymous_rate else { return Ok(()) };
        let network = match self.report.address {
            // One subscriber has a whole /64.
            IpAddr::V6(address) => format!("{:x}", address.to_bits() >> 64),
            IpAddr::V4(address) => address.to_string(),
        };
        self.count(&network, rate).await
    }

    async fn count(&mut self, whom: &str, rate: Rate) -> Result<(), Refusal> {
        self.gateway.services.ledger.count_anonymous(whom, rate).await.map_err(|quota| {
            self.report.meter.quota = Some(quota);
            Refusal::RateLimited(quota)
        })
    }

    pub fn stamp(&self, headers: &mut HeaderMap) {
        self.report.stamp(headers);
        cors::stamp(self.client.headers(), self.report.route.as_deref(), self.policy, headers);
    }

    pub async fn reply(&mut self, mut response: Response<Bytes>) {
        self.stamp(response.headers_mut());
        Box::pin(self.client.reply(response)).await;
    }
}
