//! An API behind the gateway: its test and live targets, and how it keeps tenants apart.

use std::{collections::BTreeMap, path::PathBuf, time::Duration};

use http::{HeaderName, header};
use schemars::JsonSchema;
use serde::Deserialize;
use url::Url;

use super::{
    checker::Checker,
    dialect::{self, ClientAuthFile, Dialect},
    error_body::ErrorBody,
    target::{self, Target, TargetAuth, TargetContext, TargetFile},
    values::seconds,
};
use crate::{
    domain::{Environment, keywords},
    policy::{
        IdempotencyRule,
        header::plain,
        yaml::{OneOrList, OneOrMany, Parsed, Place, Text},
    },
    tls::ClientTls,
};

keywords! {
    Tenancy {
        /// It tells tenants apart by `X-Tollgate-Tenant`, or by a header filled in from the tenant.
        Header = "header",
        /// It gets the caller's `Authorization` and decides itself.
        Forwarded = "forwarded",
        /// Every tenant may see all its data.
        Shared = "shared",
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct UpstreamFile {
    /// How tenants are kept apart: by `header`, by their own `forwarded` credential, or not at all (`shared`).
    tenancy: Parsed<Tenancy>,
    test: Option<TargetFile>,
    live: Option<TargetFile>,
    /// One target for test and live. It must tell the two apart by `X-Environment`.
    both: Option<TargetFile>,
    /// The longest wait for a whole answer, or for each piece of a streamed one. Default: 30s.
    timeout: Option<Parsed<Duration>>,
    /// Default: 5s.
    connect_timeout: Option<Parsed<Duration>>,
    /// How long an idle connection is kept. Keep it below the upstream's own. Default: 1s.
    idle_timeout: Option<Parsed<Duration>>,
    /// How often its host names are resolved again. Default: 10s.
    dns_refresh: Option<Parsed<Duration>>,
    /// The upstream honours `Idempotency-Key` itself, so a payment with an unknown outcome may be sent again.
    idempotent: Option<Parsed<bool>>,
    /// When false, its routes need no `money: none`.
    pub(super) moves_money: Option<Parsed<bool>>,
    /// Further headers of the caller's to forward to a target that has credentials. Standard ones are always forwarded.
    forward_headers: Option<OneOrMany<HeaderName>>,
    /// The CA certificate for the upstream's TLS, if the CA is a private one.
    ca_file: Option<Parsed<PathBuf>>,
    health_check: Option<HealthCheck>,
    /// Where callers may put their key, besides Bearer: `basic`, `bare` or `{header: NAME}`.
    client_auth: Option<OneOrList<ClientAuthFile>>,
    /// A path on which the gateway exchanges a key for an access token, by OAuth 2 client credentials.
    token_endpoint: Option<Text>,
    idempotency: Option<IdempotencyRule>,
    /// Fields to add to the JSON body of each refusal on its routes.
    error_body: Option<ErrorBody>,
    /// Decimal places by currency under `unit: minor`, where the API departs from ISO 4217.
    #[serde(default)]
    minor_units: BTreeMap<String, Parsed<u32>>,
    /// A request with one of these headers is refused.
    refuse_headers: Option<OneOrMany<HeaderName>>,
}

#[derive(Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct HealthCheck {
    /// A path whose GET answers 2xx while the address is healthy.
    pub path: Text,
    /// Default: 5s.
    #[serde(default = "default_interval")]
    pub interval: Parsed<Duration>,
}

fn default_interval() -> Parsed<Duration> {
    seconds(5)
}

#[derive(Clone)]
pub struct Upstream {
    pub tenancy: Tenancy,
    pub test: Option<Target>,
    pub live: Option<Target>,
    pub timeout: Duration,
    pub connect_timeout: Duration,
    pub idle_timeout: Duration,
    pub dns_refresh: Duration,
    pub idempotent: bool,
    pub forward_headers: Vec<HeaderName>,
    pub ca_file: Option<PathBuf>,
    pub health_check: Option<HealthCheck>,
}

/// The rest of what is checked of an upstream.
#[derive(Clone, Default)]
pub(super) struct UpstreamDetails {
    pub dialect: Dialect,
    pub test_auth: TargetAuth,
    pub live_auth: TargetAuth,
}

impl Upstream {
    pub fn target(&self, environment: Environment) -> Option<&Target> {
        match environment {
            Environment::Test => self.test.as_ref(),
            Environment::Live => self.live.as_ref(),
        }
    }

    /// The plain names of the headers that either target sets.
    pub(super) fn configured_headers(&self) -> impl Iterator<Item = String> {
        let headers = self.test.iter().chain(&self.live).flat_map(|target| &target.headers);
        headers.map(|(name, _)| plain(name).into_owned())
    }

    /// Whether either target sets this header, in any spelling.
    pub(super) fn sets(&self, name: &HeaderName) -> bool {
        self.configured_headers().any(|set| set == plain(name))
    }
}

pub(super) fn check(mut file: UpstreamFile, place: &Place, checker: &mut Checker) -> (Upstream, UpstreamDetails) {
    let tenancy = file.tenancy.0;
    let forward_headers = file.forward_headers.take().map(OneOrMany::into_vec).unwrap_or_default();
    let dialect = check_dialect(&mut file, place, checker);
    dialect.check_headers(&forward_headers, place, checker);
    let authority = file.ca_file.take().and_then(|path| checker.certificates(&path, &place.key("ca_file")));
    let (ca_file, authorities) = authority.map(|authority| (authority.path, authority.parsed)).unzip();
    let tls = ClientTls { authorities: authorities.unwrap_or_default(), ..ClientTls::default() };
    let (test, live) = check_targets(&mut file, &dialect, &tls, place, checker);
    let ((test, test_auth), (live, live_auth)) = (test.unzip(), live.unzip());

    if let Some(check) = &file.health_check
        && (!check.path.starts_with('/') || check.path.parse::<http::Uri>().is_err() || check.interval.is_zero())
    {
        checker.report(&place.key("health_check"), "needs a path that starts with `/`, and an interval above zero");
    }
    let mut span = |key, given: Option<Parsed<Duration>>, default| {
        let span = given.unwrap_or(seconds(default)).0;
        checker.above_zero(&place.key(key), span);
        span
    };
    let upstream = Upstream {
        tenancy,
        test,
        live,
        timeout: span("timeout", file.timeout, 30),
        connect_timeout: span("connect_timeout", file.connect_timeout, 5),
        dns_refresh: span("dns_refresh", file.dns_refresh, 10),
        idle_timeout: file.idle_timeout.unwrap_or(seconds(1)).0,
        idempotent: file.idempotent.is_some_and(|flag| flag.0),
        forward_headers,
        ca_file,
        health_check: file.health_check,
    };
    let (test_auth, live_auth) = (test_auth.unwrap_or_default(), live_auth.unwrap_or_default());
    (upstream, UpstreamDetails { dialect, test_auth, live_auth })
}

fn check_dialect(file: &mut UpstreamFile, place: &Place, checker: &mut Checker) -> Dialect {
    let (methods, token_place) = (file.client_auth.take().map(|list| list.0), place.key("token_endpoint"));
    if file.token_endpoint.is_some() && *file.tenancy == Tenancy::Forwarded {
        let cause = "cannot go with `tenancy: forwarded`, since the upstream would not know the gateway's tokens";
        checker.report(&token_place, cause);
    }
    Dialect {
        client_auth: dialect::client_auth(methods.unwrap_or_default(), &place.key("client_auth"), checker),
        token_endpoint: file
            .token_endpoint
            .take()
            .and_then(|path| dialect::token_endpoint(&path, &token_place, checker)),
        idempotency: file.idempotency.take().unwrap_or_default(),
        error_body: file.error_body.take(),
        minor_units: dialect::minor_units(std::mem::take(&mut file.minor_units), &place.key("minor_units"), checker),
        refuse_headers: file.refuse_headers.take().map(OneOrMany::into_vec).unwrap_or_default(),
    }
}

type CheckedTarget = Option<(Target, TargetAuth)>;

/// Gives the test target and the live one.
fn check_targets(
    file: &mut UpstreamFile,
    dialect: &Dialect,
    tls: &ClientTls,
    place: &Place,
    checker: &mut Checker,
) -> (CheckedTarget, CheckedTarget) {
    let mut forwarded = Vec::new();
    if *file.tenancy == Tenancy::Forwarded {
        forwarded.extend([header::AUTHORIZATION].into_iter().chain(dialect.client_auth.headers.clone()));
    }
    let context =
        TargetContext { forwarded: &forwarded, idempotency_header: dialect.idempotency.header.as_deref(), tls };
    let problems_before = checker.problems.iter().count();
    let [test, live, both] = [("test", file.test.take()), ("live", file.live.take()), ("both", file.both.take())]
        .map(|(key, file)| file.map(|file| target::check(file, &context, &place.key(key), checker)));
    // Two targets may look alike only because what tells them apart could not be read.
    let are_whole = checker.problems.iter().count() == problems_before;

    if both.is_some() == (test.is_some() || live.is_some()) {
        checker.report(place, "needs either `test` and `live` targets, or one target under `both`");
    }
    if let Some(((test, test_auth), (live, live_auth))) = test.as_ref().zip(live.as_ref())
        && are_whole
        && (&test.headers, test_auth) == (&live.headers, live_auth)
        && test.urls.iter().any(|url| live.urls.iter().any(|other| spelling(url) == spelling(other)))
    {
        checker.report(
            &place.key("live"),
            "has the same url and credentials as `test`, so test keys would move real money; \
             if the upstream tells them apart by X-Environment, use `both`",
        );
    }
    (test.or_else(|| both.clone()), live.or(both))
}

/// One spelling for the ways that people write the same address.
fn spelling(url: &Url) -> String {
    url.as_str().trim_end_matches('/').replacen("://localhost", "://127.0.0.1", 1)
}
