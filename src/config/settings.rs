//! All that a reload replaces, as one value. A request runs under one of these from start to end.

use std::{collections::BTreeMap, sync::Arc};

use http::HeaderName;

use super::{
    Config, IssuerSettings, Secret,
    dialect::Dialect,
    error_body::ErrorBody,
    target::{Target, TargetAuth},
    upstream::Upstream,
};
use crate::{
    domain::Environment,
    policy::{Policy, Route, RouteRules, header::plain},
    tls::KeyPair,
};

#[derive(Clone)]
pub(crate) struct Settings {
    pub policy: Arc<Policy>,
    pub deployment: Arc<Reloadable>,
}

/// The deployment file's part of the [`Settings`].
#[derive(Default)]
pub(crate) struct Reloadable {
    pub upstreams: BTreeMap<String, UpstreamSettings>,
    pub error_body: Option<ErrorBody>,
    pub issuers: Vec<IssuerSettings>,
    pub admin_tokens: BTreeMap<String, Secret>,
    pub public_certificate: Option<Arc<KeyPair>>,
    pub admin_certificate: Option<Arc<KeyPair>>,
    /// The keys that have changed since the process started, and are not in force.
    pub needs_restart: Vec<String>,
}

pub(crate) struct UpstreamSettings {
    pub name: String,
    pub base: Upstream,
    pub dialect: Dialect,
    /// The headers that the callers of any upstream may put their key in.
    pub all_key_headers: Vec<HeaderName>,
    /// The plain names of the headers that either target sets.
    configured: Vec<String>,
    test_auth: TargetAuth,
    live_auth: TargetAuth,
}

impl UpstreamSettings {
    pub fn target(&self, environment: Environment) -> Option<(&Target, &TargetAuth)> {
        let auth = if environment == Environment::Test { &self.test_auth } else { &self.live_auth };
        Some((self.base.target(environment)?, auth))
    }

    /// Whether a request to this target acts on the operator's authority.
    pub fn has_credentials(&self, environment: Environment) -> bool {
        self.target(environment).is_some_and(|(target, auth)| {
            !target.headers.is_empty() || auth.oauth2.is_some() || auth.tls.identity.is_some()
        })
    }

    pub fn sets(&self, plain_name: &str) -> bool {
        self.configured.iter().any(|name| name == plain_name)
    }

    /// A header that the route reads its payment from, and that a target would send in place of the caller's. Loading
    /// refuses that, so only a program that changes a loaded [`Config`] can bring it about.
    pub fn replaced_payment_header<'r>(&self, rules: &'r RouteRules) -> Option<&'r HeaderName> {
        rules.money.source_headers().iter().find(|name| self.sets(&plain(name)))
    }
}

impl Reloadable {
    pub fn key_headers(&self) -> impl Iterator<Item = &HeaderName> {
        self.upstreams.values().flat_map(|upstream| &upstream.dialect.client_auth.headers)
    }

    pub fn of(config: &Config) -> Self {
        let (file, resolved) = (&config.file, &config.file.resolved);
        let dialects = resolved.upstreams.values().map(|details| &details.dialect);
        let key_headers: Vec<_> = dialects.flat_map(|dialect| dialect.client_auth.headers.clone()).collect();
        let upstreams = config.upstreams.iter().map(|(name, base)| {
            let details = resolved.upstreams.get(name).cloned().unwrap_or_default();
            let settings = UpstreamSettings {
                name: name.clone(),
                base: base.clone(),
                dialect: details.dialect,
                all_key_headers: key_headers.clone(),
                configured: base.configured_headers().collect(),
                test_auth: details.test_auth,
                live_auth: details.live_auth,
            };
            (name.clone(), settings)
        });
        let issuers = file.jwt.iter().map(|base| IssuerSettings {
            base: base.clone(),
            details: resolved.issuers.get(&base.issuer.0).cloned().unwrap_or_default(),
        });
        Self {
            upstreams: upstreams.collect(),
            error_body: file.error_body.clone(),
            issuers: issuers.collect(),
            admin_tokens: file.admin.tokens.clone(),
            public_certificate: resolved.public_certificate.clone(),
            admin_certificate: resolved.admin_certificate.clone(),
            needs_restart: Vec::new(),
        }
    }
}

impl Settings {
    pub fn new(config: &Config, policy: Policy) -> Self {
        Self { policy: Arc::new(policy), deployment: Arc::new(Reloadable::of(config)) }
    }

    /// `None` for the gateway's own endpoints.
    pub fn upstream_of(&self, route: &Route) -> Option<&UpstreamSettings> {
        self.deployment.upstreams.get(route.upstream()?)
    }
}
