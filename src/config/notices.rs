//! Where e-mails and webhooks go.

use std::{collections::BTreeSet, time::Duration};

use base64::{Engine, prelude::BASE64_STANDARD};
use lettre::{AsyncSmtpTransport, Tokio1Executor, message::Mailbox};
use schemars::JsonSchema;
use secrecy::{ExposeSecret, SecretSlice, SecretString};
use serde::Deserialize;
use url::Url;

use super::{HttpUrl, checker::Checker, values::seconds};
use crate::{
    domain::{Audience, Keyword, Topic, digest, notice::NoticeType},
    policy::yaml::{FromText, OneOrMany, Parsed, Place},
};

#[derive(Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub struct Notify {
    pub smtp: Option<Smtp>,
    pub webhooks: Vec<Webhook>,
    /// How long one attempt at a delivery may take. Default: 15s.
    pub timeout: Parsed<Duration>,
    /// The wait after a first failed delivery. It doubles each time, up to an hour. Default: 5s.
    pub first_retry: Parsed<Duration>,
}

impl Default for Notify {
    fn default() -> Self {
        Self { smtp: None, webhooks: Vec::new(), timeout: seconds(15), first_retry: seconds(5) }
    }
}

impl Notify {
    pub fn audience(&self) -> Audience {
        let webhooks = self.webhooks.iter().map(|hook| (hook.endpoint(), hook.topics())).collect();
        Audience { email: self.smtp.is_some(), webhooks }
    }

    /// The webhooks that want this type of notice, by the names that queued messages know them by.
    pub(crate) fn endpoints(&self, event: NoticeType) -> impl Iterator<Item = String> {
        self.webhooks.iter().filter(move |hook| hook.wants(event)).map(Webhook::endpoint)
    }
}

#[derive(Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Smtp {
    /// `smtps://user:password@host`, `smtp://user:password@host:587?tls=required`, or `smtp://host` with no TLS.
    pub url: Parsed<SmtpUrl>,
    /// Such as `Payments <payments@example.com>`.
    pub from: Parsed<Mailbox>,
}

#[derive(Clone)]
pub struct SmtpUrl(pub SecretString);

impl SmtpUrl {
    /// Whether it has no TLS, though a password or a parameter suggests that it was meant to. The mail library
    /// ignores a parameter that it does not know.
    pub(crate) fn lacks_intended_tls(&self) -> bool {
        Url::parse(self.0.expose_secret()).is_ok_and(|url| {
            let has_tls = url.scheme() == "smtps" || url.query_pairs().any(|(name, _)| name == "tls");
            !has_tls && (url.password().is_some() || url.query().is_some())
        })
    }
}

impl FromText for SmtpUrl {
    fn from_text(text: &str) -> Result<Self, String> {
        crate::system::install_crypto();
        match AsyncSmtpTransport::<Tokio1Executor>::from_url(text) {
            Ok(_) => Ok(Self(text.into())),
            Err(_) => Err("must be a URL that starts with smtp:// or smtps://".to_owned()),
        }
    }
}

impl FromText for Mailbox {
    fn from_text(text: &str) -> Result<Self, String> {
        text.parse().map_err(|_| "must be an e-mail address, such as `Payments <payments@example.com>`".to_owned())
    }
}

#[derive(Clone, Deserialize, JsonSchema)]
#[serde(from = "WebhookFile")]
#[schemars(with = "WebhookFile")]
pub struct Webhook {
    pub url: Parsed<HttpUrl>,
    pub secret: Parsed<SigningKey>,
    /// Default: all.
    pub events: Option<OneOrMany<Topic>>,
    /// The events named that are no [`Topic`].
    further_events: Vec<NoticeType>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Webhook")]
struct WebhookFile {
    url: Parsed<HttpUrl>,
    /// `whsec_` and 24 or more random bytes in base64.
    secret: Parsed<SigningKey>,
    /// Default: all.
    events: Option<OneOrMany<NoticeType>>,
}

impl From<WebhookFile> for Webhook {
    fn from(WebhookFile { url, secret, events }: WebhookFile) -> Self {
        let named = events.map(OneOrMany::into_vec);
        let topics = |named: &Vec<NoticeType>| named.iter().filter_map(|event| event.as_topic()).map(Parsed).collect();
        let events = named.as_ref().map(|named| OneOrMany::Long(topics(named)));
        let further_events = named.into_iter().flatten().filter(|event| event.as_topic().is_none()).collect();
        Self { url, secret, events, further_events }
    }
}

impl Webhook {
    /// The name that queued messages know it by.
    pub fn endpoint(&self) -> String {
        digest(&[self.url.0.0.as_str().as_bytes()])
    }

    fn topics(&self) -> Vec<Topic> {
        self.events.clone().map_or_else(|| Topic::ALL.to_vec(), OneOrMany::into_vec)
    }

    fn wants(&self, event: NoticeType) -> bool {
        match event.as_topic() {
            Some(topic) => self.topics().contains(&topic),
            None => self.events.is_none() || self.further_events.contains(&event),
        }
    }
}

/// A queued message knows its webhook only by the URL, so it could not tell two that share one apart.
pub(super) fn check(notify: &Notify, checker: &mut Checker) {
    let mut seen = BTreeSet::new();
    for (index, hook) in notify.webhooks.iter().enumerate() {
        if !seen.insert(hook.endpoint()) {
            let place = Place::of("notify.webhooks").index(index).key("url");
            checker.report(&place, "is listed twice; give one entry all the events");
        }
    }
}

#[derive(Clone)]
pub struct SigningKey(pub SecretSlice<u8>);

impl FromText for SigningKey {
    fn from_text(text: &str) -> Result<Self, String> {
        let key =
            BASE64_STANDARD.decode(text.strip_prefix("whsec_").unwrap_or(text)).ok().filter(|key| key.len() >= 24);
        key.map(|key| Self(key.into())).ok_or("must be `whsec_` and 24 or more random bytes in base64".to_owned())
    }
}
