//! The first check: a request's head must be within the limits, and mean the same to us as to any backend.

use std::net::IpAddr;

use http::{HeaderMap, HeaderValue, header};
use ipnet::IpNet;
use pingora::http::RequestHeader;

use super::header::{self as names, Class, IDEMPOTENCY_KEY, X_FORWARDED_FOR, X_IDEMPOTENCY_KEY, X_REQUEST_ID};
use crate::{
    config::Limits,
    domain::Refusal,
    policy::{path, yaml::Parsed},
};

const MAX_REQUEST_ID: usize = 128;
const MAX_IDEMPOTENCY_KEY: usize = 255;

pub fn check(head: &RequestHeader, limits: &Limits) -> Result<(), Refusal> {
    if head.raw_path().len() > *limits.url {
        return Err(Refusal::UrlTooLong { limit: *limits.url });
    }
    let headers = &head.headers;
    if headers.iter().map(|(name, value)| name.as_str().len() + value.len() + 4).sum::<usize>() > *limits.headers {
        return Err(Refusal::HeadersTooLarge { limit: *limits.headers });
    }
    // Pingora reads any other target as `/`.
    if !head.raw_path_is_utf8() || !(head.raw_path().starts_with(b"/") || head.raw_path().starts_with(b"http")) {
        return Err(Refusal::invalid("path", "must start with `/` and be UTF-8"));
    }
    if headers.len() > headers.keys_len() {
        let single = [header::AUTHORIZATION, header::CONTENT_TYPE, header::CONTENT_ENCODING, header::TRANSFER_ENCODING];
        if let Some(name) = single.iter().find(|name| headers.get_all(*name).iter().nth(1).is_some()) {
            return Err(Refusal::invalid(name.as_str(), "is given more than once"));
        }
    }
    if names::text(headers, &header::TRANSFER_ENCODING).is_some_and(|coding| !coding.eq_ignore_ascii_case("chunked")) {
        return Err(Refusal::invalid("transfer-encoding", "may only be `chunked`"));
    }
    if let Some(name) = headers.keys().find(|name| names::classify(&names::plain(name)) == Class::MethodOverride) {
        return Err(path::method_override(name.as_str()));
    }
    head.uri.query().map_or(Ok(()), path::refuse_method_override)
}

pub fn request_id(headers: &HeaderMap) -> HeaderValue {
    let is_plain = |id: &&HeaderValue| {
        (1..=MAX_REQUEST_ID).contains(&id.len())
            && id.as_bytes().iter().all(|b| b.is_ascii_alphanumeric() || b"-_".contains(b))
    };
    headers.get(X_REQUEST_ID).filter(is_plain).cloned().unwrap_or_else(new_request_id)
}

pub fn new_request_id() -> HeaderValue {
    let mut buffer = uuid::Uuid::encode_buffer();
    let id = uuid::Uuid::new_v4().hyphenated().encode_lower(&mut buffer);
    HeaderValue::from_str(id).unwrap_or(HeaderValue::from_static("unknown"))
}

/// The one key that the idempotency headers give, bare or quoted.
pub fn idempotency_key(headers: &HeaderMap) -> Result<Option<String>, Refusal> {
    let refuse = |message: &str| Refusal::invalid("Idempotency-Key", message);
    let mut found = None::<&str>;
    for value in headers.get_all(IDEMPOTENCY_KEY).iter().chain(headers.get_all(X_IDEMPOTENCY_KEY)) {
        let key = std::str::from_utf8(value.as_bytes()).map_err(|_| refuse("must be UTF-8"))?.trim();
        let key = key.strip_prefix('"').and_then(|inner| inner.strip_suffix('"')).unwrap_or(key);
        if !(1..=MAX_IDEMPOTENCY_KEY).contains(&key.chars().count()) {
            return Err(refuse(&format!("must be 1 to {MAX_IDEMPOTENCY_KEY} characters")));
        }
        if found.replace(key).is_some_and(|earlier| earlier != key) {
            return Err(refuse("is given twice, with different values"));
        }
    }
    Ok(found.map(str::to_owned))
}

pub fn is_trusted(address: IpAddr, proxies: &[Parsed<IpNet>]) -> bool {
    proxies.iter().any(|network| network.contains(&address))
}

/// The nearest address in the chain that is not a trusted proxy's. Whatever is left of it, the caller wrote.
pub fn client_address(peer: IpAddr, headers: &HeaderMap, proxies: &[Parsed<IpNet>]) -> IpAddr {
    let parse =
        |hop: &str| hop.parse().or_else(|_| hop.parse::<std::net::SocketAddr>().map(|with_port| with_port.ip()));
    let (mut address, mut hops) = (peer, None);
    while is_trusted(address, proxies)
        && let Some(Ok(earlier)) =
            hops.get_or_insert_with(|| names::list(headers, &X_FORWARDED_FOR)).next_back().map(parse)
    {
        address = earlier.to_canonical();
    }
    address
}
