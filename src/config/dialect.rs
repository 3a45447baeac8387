//! One API's conventions: where its clients put their key and their idempotency key, and what errors they can read.

use std::collections::BTreeMap;

use http::HeaderName;
use schemars::JsonSchema;
use serde::Deserialize;

use super::{checker::Checker, error_body::ErrorBody};
use crate::{
    domain::keywords,
    policy::{
        IdempotencyRule, Pattern,
        amount::MinorUnits,
        header, text,
        yaml::{FromText, Parsed, Place, ScalarOr},
    },
};

const MAX_PLACES: u32 = 18;

keywords!(Scheme { Bearer = "bearer", Basic = "basic", Bare = "bare" });

pub(super) type ClientAuthFile = ScalarOr<Parsed<Scheme>, KeyHeaderFile>;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct KeyHeaderFile {
    /// The header that holds the key, and nothing else.
    header: Parsed<HeaderName>,
}

#[derive(Clone, Default)]
pub(crate) struct Dialect {
    pub client_auth: ClientAuth,
    pub token_endpoint: Option<Pattern>,
    pub idempotency: IdempotencyRule,
    pub error_body: Option<ErrorBody>,
    pub minor_units: MinorUnits,
    pub refuse_headers: Vec<HeaderName>,
}

/// Where a key may be, beside `Authorization: Bearer`.
#[derive(Clone, Default)]
pub(crate) struct ClientAuth {
    pub basic: bool,
    pub bare: bool,
    pub headers: Vec<HeaderName>,
}

impl ClientAuth {
    pub const BEARER_ONLY: &Self = &Self { basic: false, bare: false, headers: Vec::new() };
}

pub(super) fn client_auth(methods: Vec<ClientAuthFile>, place: &Place, checker: &mut Checker) -> ClientAuth {
    let mut auth = ClientAuth::default();
    for method in methods {
        match method {
            ScalarOr::Scalar(Parsed(Scheme::Bearer)) => {}
            ScalarOr::Scalar(Parsed(Scheme::Basic)) => auth.basic = true,
            ScalarOr::Scalar(Parsed(Scheme::Bare)) => auth.bare = true,
            ScalarOr::Long(KeyHeaderFile { header }) if *header == http::header::AUTHORIZATION => {
                checker.report(place, "cannot name `Authorization`; for a key that is its whole value, write `bare`");
            }
            ScalarOr::Long(KeyHeaderFile { header }) => match header::check_unreserved(&header) {
                Ok(()) => auth.headers.push(header.0),
                Err(cause) => checker.report(place, cause),
            },
        }
    }
    auth
}

pub(super) fn token_endpoint(path: &str, place: &Place, checker: &mut Checker) -> Option<Pattern> {
    let pattern = Pattern::from_text(&format!("POST {path}")).ok();
    let pattern = pattern.filter(|pattern| path.starts_with('/') && pattern.params().next().is_none());
    if pattern.is_none() {
        checker.report(place, "must be a plain path, such as /v1/oauth2/token");
    }
    pattern
}

pub(super) fn minor_units(file: BTreeMap<String, Parsed<u32>>, place: &Place, checker: &mut Checker) -> MinorUnits {
    let mut units = MinorUnits::default();
    for (code, places) in file {
        if *places > MAX_PLACES {
            checker.report(&place.key(&code), format!("must be a number of decimal places, from 0 to {MAX_PLACES}"));
        }
        if units.0.insert(code.trim().to_ascii_uppercase(), *places).is_some() {
            checker.report(&place.key(&code), "is given twice");
        }
    }
    units
}

/// In any spelling that a backend could take for it.
fn is_in(name: &HeaderName, names: &[HeaderName]) -> bool {
    names.iter().any(|other| text::alike(name.as_str(), other.as_str()))
}

impl Dialect {
    /// The key that gives this header a job, so that no route can read it.
    pub(super) fn key_that_names(&self, header: &HeaderName) -> Option<&'static str> {
        let keys = [("refuse_headers", &self.refuse_headers), ("client_auth", &self.client_auth.headers)];
        keys.into_iter().find(|(_, names)| is_in(header, names)).map(|(key, _)| key)
    }

    /// Reports each header that two keys give different jobs.
    pub(super) fn check_headers(&self, forwarded: &[HeaderName], place: &Place, checker: &mut Checker) {
        if let Err(cause) = self.idempotency.check() {
            checker.report(&place.key("idempotency"), cause);
        }
        let key_header: Vec<HeaderName> = self.idempotency.header.iter().map(|name| name.0.clone()).collect();
        for (key, names, other_key, others) in [
            ("refuse_headers", &self.refuse_headers, "client_auth", self.client_auth.headers.as_slice()),
            ("refuse_headers", &self.refuse_headers, "idempotency", &key_header),
            ("refuse_headers", &self.refuse_headers, "forward_headers", forwarded),
            ("client_auth", &self.client_auth.headers, "idempotency", &key_header),
        ] {
            for name in names.iter().filter(|name| is_in(name, others)) {
                checker.report(&place.key(key), format!("names `{name}`, and so does `{other_key}`"));
            }
        }
    }
}
