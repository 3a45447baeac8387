//! What each header means to the gateway, in any spelling.

use std::borrow::Cow;

use http::{HeaderMap, HeaderName, HeaderValue, header};

use super::yaml::FromText;

macro_rules! names {
    ($($constant:ident = $name:literal),+ $(,)?) => {$(pub const $constant: HeaderName = HeaderName::from_static($name);)+};
}

names! {
    IDEMPOTENCY_KEY = "idempotency-key",
    IDEMPOTENT_REPLAYED = "idempotent-replayed",
    RATELIMIT = "ratelimit",
    RATELIMIT_POLICY = "ratelimit-policy",
    X_CREDITS_REMAINING = "x-credits-remaining",
    X_ENVIRONMENT = "x-environment",
    X_FORWARDED_FOR = "x-forwarded-for",
    X_FORWARDED_HOST = "x-forwarded-host",
    X_FORWARDED_PROTO = "x-forwarded-proto",
    X_IDEMPOTENCY_KEY = "x-idempotency-key",
    X_LIVE_BLOCKED = "x-live-blocked",
    X_RATELIMIT_LIMIT = "x-ratelimit-limit",
    X_RATELIMIT_REMAINING = "x-ratelimit-remaining",
    X_RATELIMIT_RESET = "x-ratelimit-reset",
    X_REQUEST_ID = "x-request-id",
    X_TOLLGATE_ACTOR = "x-tollgate-actor",
    X_TOLLGATE_ACTOR_TYPE = "x-tollgate-actor-type",
    X_TOLLGATE_CUSTOMER = "x-tollgate-customer",
    X_TOLLGATE_HOLD = "x-tollgate-hold",
    X_TOLLGATE_LIVE_BLOCKED = "x-tollgate-live-blocked",
    X_TOLLGATE_ROLE = "x-tollgate-role",
    X_TOLLGATE_SCOPES = "x-tollgate-scopes",
    X_TOLLGATE_TENANT = "x-tollgate-tenant",
}

pub const TRUE: HeaderValue = HeaderValue::from_static("true");

/// What becomes of a header that a caller sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    /// The gateway writes its own, or none.
    Ours,
    /// It would make a backend run another method than the one that was checked.
    MethodOverride,
    Authorization,
    /// It says how to read the body.
    Content,
    /// It can make an answer partial, empty or encoded.
    Selective,
    /// It is safe even where the request runs on the operator's authority.
    Standard,
    Other,
}

/// The name as a CGI-style backend sees it, where `_`, `.` and `-` are all one character.
pub fn plain(name: &HeaderName) -> Cow<'_, str> {
    let is_odd = |c: char| !c.is_ascii_alphanumeric() && c != '-';
    let name = name.as_str();
    // A name is in lower case. Without an early exit, the compiler tests many bytes at once.
    let is_plain =
        name.bytes().fold(true, |is_plain, byte| is_plain & matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-'));
    if is_plain { name.into() } else { name.replace(is_odd, "-").into() }
}

pub fn classify(plain: &str) -> Class {
    match plain {
        "authorization" => Class::Authorization,
        "host" | "content-length" | "expect" | "proxy" | "http2-settings" => Class::Ours,
        "x-request-id" | "x-environment" | "idempotency-key" | "x-idempotency-key" => Class::Ours,
        "forwarded" | "x-real-ip" | "x-original-url" | "x-original-uri" | "x-rewrite-url" => Class::Ours,
        "x-http-method-override" | "x-http-method" | "x-method-override" => Class::MethodOverride,
        "content-type" | "content-encoding" | "content-language" | "content-disposition" => Class::Content,
        "content-range" | "content-digest" | "content-md5" => Class::Content,
        "accept-encoding" | "range" | "if-range" | "if-none-match" | "if-modified-since" => Class::Selective,
        "if-match" | "if-unmodified-since" => Class::Selective,
        "accept" | "accept-language" | "accept-charset" | "user-agent" | "cache-control" | "last-event-id" => {
            Class::Standard
        }
        "traceparent" | "tracestate" | "baggage" | "b3" => Class::Standard,
        _ if is_hop_by_hop(plain) || plain.starts_with("x-tollgate-") || plain.starts_with("x-forwarded-") => {
            Class::Ours
        }
        _ if plain.starts_with("sec-websocket-") || plain.starts_with("x-b3-") => Class::Standard,
        _ => Class::Other,
    }
}

pub fn is_hop_by_hop(name: &str) -> bool {
    matches!(name, "connection" | "keep-alive" | "te" | "trailer" | "transfer-encoding" | "upgrade")
        || name.starts_with("proxy-")
}

/// The headers that a message's `Connection` names as its sender's and ours alone.
pub fn named_in_connection(headers: &HeaderMap) -> Vec<&str> {
    let names = list(headers, &header::CONNECTION);
    names.filter(|name| !name.eq_ignore_ascii_case("keep-alive") && !name.eq_ignore_ascii_case("close")).collect()
}

/// The entries of a comma-separated header, over all its lines.
pub fn list<'a>(headers: &'a HeaderMap, name: &HeaderName) -> impl DoubleEndedIterator<Item = &'a str> + use<'a> {
    headers.get_all(name).into_iter().flat_map(|value| value.to_str().unwrap_or("?").split(',')).map(str::trim)
}

pub fn text<'a>(headers: &'a HeaderMap, name: &HeaderName) -> Option<&'a str> {
    headers.get(name).map(|value| value.to_str().unwrap_or("?"))
}

/// Refuses a header that cannot be given a new meaning, since it has one already.
pub fn check_unreserved(name: &HeaderName) -> Result<(), String> {
    if classify(&plain(name)) == Class::Other && name != header::COOKIE {
        return Ok(());
    }
    Err(format!("cannot name `{name}`, which HTTP or the gateway gives a meaning of its own"))
}

impl FromText for HeaderName {
    fn from_text(text: &str) -> Result<Self, String> {
        text.parse().map_err(|_| format!("`{text}` is not a header name"))
    }
}
