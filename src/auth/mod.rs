//! From a bearer token to who is calling.
//!
//! Callers are cached with the epoch they were read at, and the cache is never trusted alone: each request hands that
//! epoch to the store, and a stale one comes back here to be [forgotten](Authenticator::forget). Misses are not
//! cached, so a new key works at once.

mod access_token;
mod claims;
mod jwks;
mod jwt;
mod key;
mod known;
mod last_used;
mod provider;
mod records;
mod rejection;
mod token;

use std::{sync::Arc, time::Duration};

use arc_swap::ArcSwap;
use moka::sync::Cache;
use tokio::sync::Notify;

pub(crate) use access_token::AccessToken;
pub use known::{Known, Principal};
pub use records::end_of_minter;

use self::{jwt::Issuers, last_used::LastUsed, records::Records, token::Token};
use crate::{
    config::{Issuer, IssuerDetails, IssuerSettings},
    domain::{Controls, Refusal, SecretHash, Timestamp},
    gate::Caller,
    store::{Db, StoreError},
};

const MAX_CACHED: u64 = 250_000;
const CACHED_FOR: Duration = Duration::from_secs(3600);

/// The token in an `Authorization` header.
pub fn bearer(authorization: &http::HeaderValue) -> Option<&str> {
    let (scheme, token) = authorization.to_str().ok()?.trim().split_once([' ', '\t'])?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim_start())
}

pub struct Authenticator {
    known: Cache<SecretHash, Arc<Known>, ahash::RandomState>,
    issuers: ArcSwap<Issuers>,
    issuers_replaced: Notify,
    records: Records,
    last_used: LastUsed,
}

impl Authenticator {
    pub fn new(db: &Arc<Db>, issuers: &[Issuer]) -> Self {
        let _ = provider::JWT_PROVIDER.install_default();
        let settings = |base: &Issuer| IssuerSettings { base: base.clone(), details: IssuerDetails::default() };
        let issuers: Vec<_> = issuers.iter().map(settings).collect();
        Self {
            known: Cache::builder()
                .max_capacity(MAX_CACHED)
                .time_to_live(CACHED_FOR)
                .build_with_hasher(Default::default()),
            issuers: ArcSwap::from_pointee(Issuers::default().successor(&issuers)),
            issuers_replaced: Notify::new(),
            records: Records::new(Arc::clone(db)),
            last_used: LastUsed::new(Arc::clone(db)),
        }
    }

    /// From its return on, only these issuers' tokens stand for users. Calls must not overlap.
    pub(crate) fn set_issuers(&self, issuers: &[IssuerSettings]) {
        let successor = self.issuers.load().successor(issuers);
        self.issuers.swap(Arc::new(successor)).retire();
        self.issuers_replaced.notify_one();
    }

    /// Fails only when the store or an issuer's keys are unreachable.
    pub async fn authenticate(&self, bearer: &str, now: Timestamp) -> Result<Principal, Refusal> {
        let hash = SecretHash::of(bearer);
        match self.known.get(&hash) {
            Some(known) if known.session.as_ref().is_none_or(|session| session.stands(now)) => {
                Ok(Principal::Known(known))
            }
            _ => Box::pin(self.load(bearer, hash, now)).await,
        }
    }

    async fn load(&self, bearer: &str, hash: SecretHash, now: Timestamp) -> Result<Principal, Refusal> {
        let issuers = self.issuers.load_full();
        let known = match Token::parse(bearer) {
            Ok(token) => {
                let Some((user, session)) = issuers.verify(token, now).await? else {
                    return Ok(Principal::Unknown);
                };
                let Some(caller) = self.records.user(&user).await? else {
                    return Ok(Principal::Newcomer(user.identity));
                };
                Known { is_email_verified: user.is_email_verified, session: Some(session), ..Known::loaded(caller) }
            }
            Err(cause) => {
                let Some(caller) = self.key_holder(bearer, hash).await? else {
                    if Token::could_be(bearer) {
                        issuers.rejections.note(None, &cause);
                    }
                    return Ok(Principal::Unknown);
                };
                Known::loaded(caller)
            }
        };
        let known = Arc::new(known);
        self.known.insert(hash, Arc::clone(&known));
        Ok(Principal::Known(known))
    }

    async fn key_holder(&self, bearer: &str, hash: SecretHash) -> Result<Option<(Caller, Controls)>, StoreError> {
        match self.records.credential(hash).await? {
            None if AccessToken::could_be(bearer) => self.records.access_token(hash).await,
            caller => Ok(caller),
        }
    }

    /// Drops a caller whose epoch proved stale.
    pub fn forget(&self, bearer: &str) {
        self.known.invalidate(&SecretHash::of(bearer));
    }

    /// Notes that a key was accepted, for its `last_used_at`. It never waits for the store.
    pub fn note_use(&self, known: &Known, now: Timestamp) {
        self.last_used.note(known, now);
    }

    /// Keeps the issuers' keys fresh and writes out `last_used_at`. It never ends.
    pub async fn run(&self) {
        let keys = async {
            loop {
                let issuers = self.issuers.load_full();
                tokio::select! {
                    () = issuers.keep_fresh() => {}
                    () = self.issuers_replaced.notified() => {}
                }
            }
        };
        tokio::join!(keys, self.last_used.keep_writing());
    }
}
