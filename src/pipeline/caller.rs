//! From a credential to a permit, and the one place where a caller that proves stale is read again.
//!
//! A permit comes from a cached snapshot. Each call to the store checks that snapshot, so a step that calls the store
//! hands its failure to [`Authorized::recover`], and tries again if that returns.

use std::sync::Arc;

use super::{
    observer::{Event, Observer},
    request::Request,
    usage::Usage,
};
use crate::{
    auth::{Authenticator, Known, Principal},
    domain::{Identity, Kind, Refusal, Timestamp},
    gate::{self, Caller, Denial, Permit},
    ledger::{Ledger, Stop},
    policy::header::{X_ENVIRONMENT, list},
    system,
};

/// Each further attempt follows a change to the tenant made during the one before.
const MAX_RELOADS: usize = 16;

/// Says who a credential stands for.
pub(crate) trait Callers: Sync {
    fn authenticate(&self, credential: &str) -> impl Future<Output = Result<Principal, Refusal>> + Send;

    /// The next answer for this credential must not come from a cache.
    fn forget(&self, _credential: &str) {}

    fn note_use(&self, _known: &Known, _now: Timestamp) {}
}

impl Callers for Authenticator {
    fn authenticate(&self, credential: &str) -> impl Future<Output = Result<Principal, Refusal>> + Send {
        Self::authenticate(self, credential, system::now())
    }

    fn forget(&self, credential: &str) {
        Self::forget(self, credential);
    }

    fn note_use(&self, known: &Known, now: Timestamp) {
        Self::note_use(self, known, now);
    }
}

pub(super) struct Authorizer<'r, 'a, C> {
    callers: &'r C,
    ledger: &'r Ledger,
    request: &'r Request<'a>,
    credential: &'r str,
    /// Whether a user of no tenant may create one.
    signup: bool,
    reloads: usize,
}

pub(super) enum Identified<T> {
    Member(T),
    /// A signed-in user who belongs to no tenant.
    Newcomer(Arc<Identity>),
}

pub(super) struct Authorized<'r, 'a, C> {
    pub permit: Permit,
    authorizer: Authorizer<'r, 'a, C>,
    is_pinned: bool,
}

impl<'r, 'a, C: Callers> Authorizer<'r, 'a, C> {
    pub fn new(
        callers: &'r C,
        ledger: &'r Ledger,
        request: &'r Request<'a>,
        credential: &'r str,
        signup: bool,
    ) -> Self {
        Self { callers, ledger, request, credential, signup, reloads: 0 }
    }

    pub async fn authorize(
        mut self,
        usage: &mut Usage,
        observer: &mut dyn Observer,
    ) -> Result<Identified<Authorized<'r, 'a, C>>, Refusal> {
        Ok(match self.permit(usage, observer).await? {
            Identified::Member(permit) => Identified::Member(Authorized { permit, authorizer: self, is_pinned: false }),
            Identified::Newcomer(identity) => Identified::Newcomer(identity),
        })
    }

    async fn permit(&mut self, usage: &mut Usage, observer: &mut dyn Observer) -> Result<Identified<Permit>, Refusal> {
        loop {
            let known = match self.callers.authenticate(self.credential).await? {
                Principal::Known(known) => known,
                Principal::Newcomer(identity) => return Ok(Identified::Newcomer(identity)),
                Principal::Unknown => {
                    return Err(gate::bad_credential(self.request.route(), Kind::guess(self.credential)));
                }
            };
            usage.set_caller(&known, self.request);
            let decision = ask_gate(self.request, &known.caller);
            usage.standing = gate::standing_of(&decision);
            observer.note(Event::Gate { caller: &known.caller, decision: &decision });
            match decision {
                Ok(mut permit) => {
                    permit.is_email_verified = known.is_email_verified;
                    permit.controls.clone_from(&known.controls);
                    return Ok(Identified::Member(permit));
                }
                Err(denial) => {
                    Box::pin(self.forget_if_stale(denial.refusal.into(), &known.caller, usage, observer)).await?
                }
            }
        }
    }

    /// Gives the refusal, unless it was made from a snapshot that is stale.
    async fn forget_if_stale(
        &mut self,
        stop: Stop,
        caller: &Caller,
        usage: &mut Usage,
        observer: &mut dyn Observer,
    ) -> Result<(), Refusal> {
        if let Stop::Refused(refusal) = stop {
            // An ended credential never comes back, and a 503 claims nothing.
            let is_final =
                matches!(refusal, Refusal::BadCredential(_) | Refusal::StoreUnavailable | Refusal::Unavailable(_));
            if is_final || usage.meter.quota.is_some() {
                return Err(refusal);
            }
            // A refusal made from the cache alone is confirmed too, so that an approval holds at once.
            match self.ledger.confirm(caller, &mut usage.meter).await {
                Ok(()) | Err(Stop::Refused(Refusal::RateLimited(_))) => return Err(refusal),
                Err(Stop::Refused(unconfirmed)) => return Err(unconfirmed),
                Err(Stop::Stale) => {}
            }
        }
        self.callers.forget(self.credential);
        observer.note(Event::CallerIsStale);
        self.reloads += 1;
        if self.reloads == MAX_RELOADS {
            return Err(Refusal::Unavailable(
                "This organization is being changed too often to decide; try again".into(),
            ));
        }
        Ok(())
    }
}

impl<C: Callers> Authorized<'_, '_, C> {
    /// Returns with a fresh permit if the step failed for a stale one, and otherwise gives the refusal.
    pub async fn recover(&mut self, stop: Stop, usage: &mut Usage, observer: &mut dyn Observer) -> Result<(), Refusal> {
        self.authorizer.forget_if_stale(stop, &self.permit.caller, usage, observer).await?;
        let fresh = match self.authorizer.permit(usage, observer).await? {
            Identified::Member(permit) => permit,
            Identified::Newcomer(_) => return Err(Refusal::NoTenant { signup: self.authorizer.signup }),
        };
        let (before, after) = (&self.permit.caller, &fresh.caller);
        let is_same_tenant = before.partition == after.partition;
        let goes_the_same_way = self.permit.standing == fresh.standing
            && before.role == after.role
            && before.tenant.attributes == after.tenant.attributes;
        if self.is_pinned && !(is_same_tenant && goes_the_same_way) {
            return Err(Refusal::Unavailable("This organization changed while the request ran; try again".into()));
        }
        self.permit = fresh;
        Ok(())
    }

    /// From here on, steps rely on where the request goes and as whom, so a fresh permit must agree on both.
    pub fn pin(&mut self) {
        self.is_pinned = true;
    }

    /// Confirms the permit, and counts the request against its rates unless that has been done.
    pub async fn count_request(&mut self, usage: &mut Usage, observer: &mut dyn Observer) -> Result<(), Refusal> {
        while let Err(stop) = self.authorizer.ledger.confirm(&self.permit.caller, &mut usage.meter).await {
            Box::pin(self.recover(stop, usage, observer)).await?;
        }
        Ok(())
    }

    /// For after a wait. Any other change shows in the epoch.
    pub fn refuse_if_expired(&self) -> Result<(), Refusal> {
        let caller = &self.permit.caller;
        if caller.ends_at.is_some_and(|end| end <= system::now()) {
            return Err(gate::bad_credential(&self.permit.route, Some(caller.kind)));
        }
        Ok(())
    }
}

fn ask_gate(request: &Request, caller: &Arc<Caller>) -> Result<Permit, Box<Denial>> {
    let headers = &request.head.headers;
    let environment = (caller.kind == Kind::User && headers.contains_key(X_ENVIRONMENT))
        .then(|| list(headers, &X_ENVIRONMENT).collect::<Vec<_>>().join(","));
    let (route, query, environment) = (request.route(), request.head.query(), environment.as_deref());
    gate::decide(
        request.policy,
        &gate::Request { route, path: &request.path, query, environment },
        caller,
        system::now(),
    )
}
