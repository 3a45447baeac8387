//! A JWT issuer, as the deployment file describes it.

use std::{collections::BTreeMap, time::Duration};

use schemars::JsonSchema;
use serde::Deserialize;

use super::{HttpUrl, Secret, checker::Checker, values::seconds};
use crate::{
    domain::Role,
    policy::{
        amount::Query,
        yaml::{OneOrMany, Parsed, Place, Problems, Text},
    },
};

/// The claims that Supabase and Clerk let users write for themselves, each with the one to use in its place.
pub(crate) const USER_EDITABLE_CLAIMS: [(&str, &str); 2] =
    [("user_metadata", "app_metadata"), ("unsafe_metadata", "public_metadata")];

/// An entry under `jwt`, without the keys that only a deployment file can set.
#[derive(Clone, Deserialize, JsonSchema)]
#[serde(from = "IssuerFile")]
#[schemars(description = "An issuer whose JWTs are accepted.")]
pub struct Issuer {
    pub issuer: Text,
    pub audience: OneOrMany<String>,
    pub jwks_url: Option<Parsed<HttpUrl>>,
    pub secret: Option<Secret>,
    pub claims: Option<Claims>,
    pub jwks_refresh: Parsed<Duration>,
    pub jwks_cooldown: Parsed<Duration>,
}

#[derive(Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Claims {
    pub tenant: Parsed<Query>,
    /// Without it, the role is that of the tenant's member.
    pub role: Option<Parsed<Query>>,
}

/// The rest of an entry: where its tokens depart from the standard claims.
#[derive(Clone, Default)]
pub(crate) struct IssuerDetails {
    pub audience: Option<Query>,
    pub email: Option<Query>,
    pub email_verified: Option<Query>,
    pub name: Option<Query>,
    pub roles: Option<BTreeMap<String, Role>>,
}

#[derive(Clone)]
pub(crate) struct IssuerSettings {
    pub base: Issuer,
    pub details: IssuerDetails,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct IssuerFile {
    /// The exact value of `iss`.
    issuer: Text,
    /// A token's audience must hold one of these.
    audience: OneOrMany<String>,
    /// Where the issuer publishes its keys.
    jwks_url: Option<Parsed<HttpUrl>>,
    /// The shared secret for HS256, HS384 and HS512.
    secret: Option<Secret>,
    /// Where in a token to find each claim, as JSONPaths.
    #[serde(default)]
    claims: ClaimsFile,
    /// The issuer's names for roles, each with the role that it gives. With this, no other name counts.
    roles: Option<BTreeMap<String, Parsed<Role>>>,
    /// How often the keys are fetched again. Default: 5m.
    #[serde(default = "default_refresh")]
    jwks_refresh: Parsed<Duration>,
    /// The least time between fetches for a key that is not known. Default: 10s.
    #[serde(default = "default_cooldown")]
    jwks_cooldown: Parsed<Duration>,
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct ClaimsFile {
    /// Without it, the tenant is the one that has the user as a member.
    tenant: Option<Parsed<Query>>,
    /// One name or a list of them. Without it, the role is that of the tenant's member.
    role: Option<Parsed<Query>>,
    /// Default: $.aud.
    audience: Option<Parsed<Query>>,
    /// Default: $.email.
    email: Option<Parsed<Query>>,
    /// Default: $.email_verified.
    email_verified: Option<Parsed<Query>>,
    /// Default: $.name.
    name: Option<Parsed<Query>>,
}

fn default_refresh() -> Parsed<Duration> {
    seconds(300)
}

fn default_cooldown() -> Parsed<Duration> {
    seconds(10)
}

impl From<IssuerFile> for Issuer {
    fn from(file: IssuerFile) -> Self {
        let IssuerFile { issuer, audience, jwks_url, secret, claims, jwks_refresh, jwks_cooldown, .. } = file;
        let claims = claims.tenant.map(|tenant| Claims { tenant, role: claims.role });
        Self { issuer, audience, jwks_url, secret, claims, jwks_refresh, jwks_cooldown }
    }
}

impl IssuerFile {
    fn details(&self) -> IssuerDetails {
        let path = |written: &Option<Parsed<Query>>| written.as_ref().map(|path| path.0.clone());
        let names =
            |roles: &BTreeMap<String, Parsed<Role>>| roles.iter().map(|(name, role)| (name.clone(), role.0)).collect();
        IssuerDetails {
            audience: path(&self.claims.audience),
            email: path(&self.claims.email),
            email_verified: path(&self.claims.email_verified),
            name: path(&self.claims.name),
            roles: self.roles.as_ref().map(names),
        }
    }
}

/// Checks the entries under `jwt`, which must have been read whole, and gives their details by `issuer`.
pub(super) fn check(checker: &mut Checker) -> BTreeMap<String, IssuerDetails> {
    let mut details = BTreeMap::new();
    for place in checker.document.entries("jwt") {
        let Some(read) = checker.document.read::<IssuerFile>(&place, &mut Problems::default()) else {
            continue;
        };
        check_entry(&read.value, &place, checker);
        if details.insert(read.value.issuer.0.clone(), read.value.details()).is_some() {
            checker.report(&place.key("issuer"), "is listed twice; one entry may have both `jwks_url` and `secret`");
        }
    }
    details
}

fn check_entry(entry: &IssuerFile, place: &Place, checker: &mut Checker) {
    if entry.jwks_url.is_none() && entry.secret.is_none() {
        checker.report(place, "needs `jwks_url`, `secret` or both");
    }
    if entry.audience.clone().into_vec().is_empty() {
        checker.report(&place.key("audience"), "must name at least one audience");
    }
    checker.above_zero(&place.key("jwks_refresh"), *entry.jwks_refresh);
    let ClaimsFile { tenant, role, audience, email, email_verified, name } = &entry.claims;
    if role.is_some() && tenant.is_none() {
        checker.report(&place.key("claims"), "needs `tenant`, to say which tenant the role is for");
    }
    if entry.roles.is_some() && role.is_none() {
        checker.report(&place.key("roles"), "needs `claims.role`, to say where a token has these names");
    }
    let paths = [tenant, role, audience, email, email_verified, name];
    for (editable, instead) in USER_EDITABLE_CLAIMS {
        if paths.into_iter().flatten().any(|path| path.to_string().contains(editable)) {
            let cause = format!("must not read `{editable}`, which users can edit; use `{instead}`");
            checker.report(&place.key("claims"), cause);
        }
    }
}
