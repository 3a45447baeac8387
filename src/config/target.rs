//! The test or live side of an upstream: its addresses, and the operator's credentials for it.

use std::collections::BTreeMap;

use base64::{Engine, prelude::BASE64_STANDARD};
use http::{HeaderName, HeaderValue, header};
use schemars::JsonSchema;
use secrecy::ExposeSecret;
use serde::Deserialize;
use url::Url;

use super::{
    checker::{Checker, Tls},
    values::{HttpUrl, Secret},
};
use crate::{
    domain::{Tenant, keywords},
    policy::{
        Template,
        header::{IDEMPOTENCY_KEY, X_ENVIRONMENT, X_IDEMPOTENCY_KEY},
        yaml::{FromText, OneOrMany, Parsed, Place, Text},
    },
    tls::ClientTls,
};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct TargetFile {
    url: OneOrMany<HttpUrl>,
    /// Set on every request. A value may hold `{tenant.id}` or `{tenant.attributes.NAME}`.
    #[serde(default)]
    headers: BTreeMap<String, Text>,
    /// Sent as `Authorization: Basic`.
    basic_auth: Option<BasicAuthFile>,
    /// The gateway fetches its own token for this target, by OAuth 2 client credentials.
    oauth2: Option<OAuth2File>,
    /// The certificate that the gateway presents to this target, for mutual TLS.
    client_cert: Option<Tls>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct BasicAuthFile {
    username: Text,
    /// Default: none.
    password: Option<Text>,
}

keywords!(CredentialsIn { Basic = "basic", Form = "form" });

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct OAuth2File {
    token_url: Parsed<HttpUrl>,
    client_id: Text,
    client_secret: Secret,
    /// One scope, or several.
    scope: Option<OneOrMany<String>>,
    /// For a token server that asks which API the token is for.
    audience: Option<Text>,
    /// Where the token server wants the id and the secret. Default: basic.
    credentials_in: Option<Parsed<CredentialsIn>>,
}

/// Has no `Debug`, since its headers hold the operator's credentials.
#[derive(Clone, PartialEq, Eq)]
pub struct Target {
    pub urls: Vec<Url>,
    pub headers: Vec<(HeaderName, Template)>,
}

impl Target {
    /// The value of a `{tenant.…}` hole.
    pub fn tenant_value<'a>(hole: &str, tenant: &'a Tenant) -> Option<&'a str> {
        match hole.strip_prefix("tenant.attributes.") {
            Some(name) => tenant.attributes.get(name).map(String::as_str).filter(|value| !value.is_empty()),
            None => (hole == "tenant.id").then_some(&tenant.id),
        }
    }
}

/// How the gateway authenticates to a target, besides its headers.
#[derive(Clone, Default, PartialEq)]
pub(crate) struct TargetAuth {
    pub tls: ClientTls,
    pub oauth2: Option<TokenRequest>,
}

/// The request by which the gateway gets a token. It holds the client's secret.
#[derive(Clone, PartialEq)]
pub(crate) struct TokenRequest {
    pub url: Url,
    pub authorization: Option<String>,
    pub form: String,
    pub tls: ClientTls,
}

/// What a target is checked against.
pub(super) struct TargetContext<'a> {
    /// The headers that carry a caller's own credential to this upstream.
    pub forwarded: &'a [HeaderName],
    pub idempotency_header: Option<&'a HeaderName>,
    pub tls: &'a ClientTls,
}

pub(super) fn check(
    file: TargetFile,
    context: &TargetContext,
    place: &Place,
    checker: &mut Checker,
) -> (Target, TargetAuth) {
    let urls: Vec<Url> = file.url.into_vec().into_iter().map(|url| url.0).collect();
    if urls.is_empty() || urls.iter().any(|url| url.query().is_some() || url.fragment().is_some()) {
        checker.report(&place.key("url"), "must be one or more URLs, with no query or fragment");
    }

    let mut written: Vec<_> =
        file.headers.into_iter().map(|(name, value)| (place.key("headers").key(&name), name, value.0)).collect();
    if let Some(BasicAuthFile { username, password }) = file.basic_auth {
        let value = basic(&username, password.as_ref().map_or("", |password| password));
        written.push((place.key("basic_auth"), header::AUTHORIZATION.to_string(), value));
    }
    let mut headers: Vec<(HeaderName, Template)> = Vec::new();
    for (place, name, value) in written {
        match check_header(&name, &value, context) {
            Ok((name, _)) if headers.iter().any(|(earlier, _)| *earlier == name) => {
                checker.report(&place, format!("sets `{name}` a second time"));
            }
            Ok(header) => headers.push(header),
            Err(message) => checker.report(&place, message),
        }
    }
    headers.sort_by(|a, b| a.0.as_str().cmp(b.0.as_str()));

    if file.client_cert.is_some() && urls.iter().any(|url| url.scheme() != "https") {
        checker.report(&place.key("client_cert"), "needs an https url, since a certificate is presented only over TLS");
    }
    let identity = file.client_cert.and_then(|mut files| checker.key_pair(&mut files, &place.key("client_cert")));
    let tls = ClientTls { identity, ..context.tls.clone() };

    let mut taken = headers.iter().map(|(name, _)| name).chain(context.forwarded);
    if file.oauth2.is_some() && taken.any(|name| name == header::AUTHORIZATION) {
        let cause = "sets `Authorization`, and so does `headers`, `basic_auth` or `tenancy: forwarded`";
        checker.report(&place.key("oauth2"), cause);
    }
    let oauth2 = file.oauth2.map(|file| token_request(file, &urls, &tls));
    (Target { urls, headers }, TargetAuth { tls, oauth2 })
}

fn basic(username: &str, password: &str) -> String {
    format!("Basic {}", BASE64_STANDARD.encode(format!("{username}:{password}")))
}

/// As RFC 6749 has it, in §2.3.1 and §4.4.2.
fn token_request(file: OAuth2File, target_urls: &[Url], tls: &ClientTls) -> TokenRequest {
    let (url, id, secret) = (file.token_url.0.0, &*file.client_id, file.client_secret.expose_secret());
    let mut form = form_urlencoded::Serializer::new(String::new());
    form.append_pair("grant_type", "client_credentials");
    form.extend_pairs(file.scope.map(|scopes| ("scope", scopes.into_vec().join(" "))));
    form.extend_pairs(file.audience.map(|audience| ("audience", audience.0)));
    let authorization = match file.credentials_in.map_or(CredentialsIn::Basic, |place| place.0) {
        CredentialsIn::Basic => Some(basic(&crate::policy::encode(id), &crate::policy::encode(secret))),
        CredentialsIn::Form => {
            form.extend_pairs([("client_id", id.as_str()), ("client_secret", secret)]);
            None
        }
    };
    // An upstream's private authority need not be that of a token server elsewhere.
    let also_system = !target_urls.iter().any(|target| target.host() == url.host());
    TokenRequest { url, authorization, form: form.finish(), tls: ClientTls { also_system, ..tls.clone() } }
}

fn check_header(name: &str, value: &str, context: &TargetContext) -> Result<(HeaderName, Template), String> {
    let name = HeaderName::from_text(name.trim())?;
    let is_framing = [header::CONTENT_LENGTH, header::TRANSFER_ENCODING, header::CONNECTION].contains(&name);
    if is_framing || name == X_ENVIRONMENT || name.as_str().starts_with("x-tollgate-") {
        return Err("is set by the gateway itself".to_owned());
    }
    if [IDEMPOTENCY_KEY, X_IDEMPOTENCY_KEY].contains(&name) || context.idempotency_header == Some(&name) {
        return Err("carries each request's own idempotency key, so it cannot have one value for all".to_owned());
    }
    if context.forwarded.contains(&name) {
        return Err("would replace the caller's own, which `tenancy: forwarded` relies on".to_owned());
    }
    if HeaderValue::from_str(value).is_err() {
        return Err("holds a character that a header cannot carry".to_owned());
    }
    let template = Template::new(value, |hole| hole.trim().to_ascii_lowercase().starts_with("tenant"));
    let is_known =
        |hole: &&str| *hole == "tenant.id" || hole.strip_prefix("tenant.attributes.").is_some_and(|n| !n.is_empty());
    if let Some(hole) = template.holes().find(|hole| !is_known(hole)) {
        return Err(format!("`{{{hole}}}` must be `{{tenant.id}}` or `{{tenant.attributes.NAME}}`"));
    }
    Ok((name, template))
}
