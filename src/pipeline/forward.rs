//! The request as the upstream gets it: the caller's harmless headers, and the gateway's word on who is calling.

use std::net::IpAddr;

use http::{HeaderMap, HeaderName, HeaderValue, Method, Uri, header};

use super::{
    content_headers,
    head::Head,
    request::Request,
    upstream::{Outgoing, Purpose},
};
use crate::{
    config::{Target, Tenancy, UpstreamSettings},
    domain::{Environment, Hold, Keyword, Refusal, Tenant, Trace},
    gate::Permit,
    policy::{
        header::{self as names, *},
        text,
    },
};

/// Room for the headers that the gateway adds.
const ADDED: usize = 12;

/// The caller's own request, with its path spelled as the policy spells it. Only a public route goes anywhere without
/// a permit, and then to the test target.
pub(super) fn request<'a>(
    request: &Request<'a>,
    permit: Option<&Permit>,
    purpose: Purpose,
) -> Result<Outgoing<'a>, Refusal> {
    let head = request.head;
    let mut target = request.spelled_path();
    if let Some(query) = permit.and_then(|permit| permit.bound_query.as_deref()).or(head.uri.query()) {
        target.extend(["?", query]);
    }
    let method = if purpose == Purpose::Checked && head.method == Method::HEAD { &Method::GET } else { &head.method };
    let mut outgoing = outgoing(request, permit, method.clone(), target, purpose)?;
    if let Some(name) = outgoing.upstream.replaced_payment_header(request.rules) {
        return Err(Refusal::Unavailable(format!("The upstream's `headers` would replace the payment in `{name}`")));
    }
    if let Some(key) = request.key {
        let places = request.key_places();
        let key = value(&places.spelled(key, permit))?;
        for name in places.outgoing(&head.headers) {
            outgoing.headers.insert(name, key.clone());
        }
    }
    Ok(outgoing)
}

/// A GET of the gateway's own, made as the same caller.
pub(super) fn lookup<'a>(request: &Request<'a>, permit: &Permit, target: &str) -> Result<Outgoing<'a>, Refusal> {
    outgoing(request, Some(permit), Method::GET, target.to_owned(), Purpose::Lookup)
}

/// A GET of the gateway's own about a hold, made as the hold's tenant and in its environment.
pub(super) fn inquiry<'a>(
    head: &'a Head,
    upstream: &'a UpstreamSettings,
    tenant: &Tenant,
    (hold, trace): (&Hold, &Trace),
    target: String,
) -> Result<Outgoing<'a>, Refusal> {
    let (environment, purpose, mut headers) = (hold.environment, Purpose::Lookup, HeaderMap::new());
    for (name, text) in &trace.headers {
        let name = HeaderName::try_from(name).map_err(|_| Refusal::invalid(name, "is not a header's name"))?;
        headers.append(name, value(text)?);
    }
    ask_for_readable_answer(&mut headers, purpose);
    headers.insert(X_REQUEST_ID, head.request_id.clone());
    headers.insert(X_ENVIRONMENT, HeaderValue::from_static(environment.as_str()));
    headers.insert(X_TOLLGATE_TENANT, value(&tenant.id)?);
    headers.insert(X_TOLLGATE_ACTOR_TYPE, value(&hold.actor.kind)?);
    headers.insert(X_TOLLGATE_ACTOR, value(&hold.actor.id)?);
    if let Some((target, _)) = upstream.target(environment) {
        add_configured(&mut headers, target, Some(tenant))?;
    }
    Ok(Outgoing { caller: head, upstream, environment, purpose, method: Method::GET, target: uri(target)?, headers })
}

fn outgoing<'a>(
    request: &Request<'a>,
    permit: Option<&Permit>,
    method: Method,
    target: String,
    purpose: Purpose,
) -> Result<Outgoing<'a>, Refusal> {
    let environment = permit.map_or(Environment::Test, |permit| permit.standing.environment);
    let (upstream, head) = (request.upstream_for(environment)?, request.head);
    let mut headers = callers_headers(request, upstream, environment, purpose);
    ask_for_readable_answer(&mut headers, purpose);
    headers.insert(X_FORWARDED_FOR, address(head.client)?);
    headers.insert(X_FORWARDED_PROTO, HeaderValue::from_static(if head.is_https { "https" } else { "http" }));
    headers.extend(head.host.clone().map(|host| (X_FORWARDED_HOST, host)));
    headers.insert(X_REQUEST_ID, head.request_id.clone());
    headers.insert(X_ENVIRONMENT, HeaderValue::from_static(environment.as_str()));
    if let Some(permit) = permit {
        add_identity(&mut headers, permit)?;
    }
    if let Some((target, _)) = upstream.target(environment) {
        add_configured(&mut headers, target, permit.map(|permit| &*permit.caller.tenant))?;
    }
    let target = uri(target)?;
    Ok(Outgoing { caller: head, upstream, environment, purpose, method, target, headers })
}

/// `Display` is slow for an IPv4 address.
fn address(client: IpAddr) -> Result<HeaderValue, Refusal> {
    let IpAddr::V4(client) = client else { return value(&client.to_string()) };
    let mut text = String::with_capacity(16);
    for octet in client.octets() {
        text.extend([itoa::Buffer::new().format(octet), "."]);
    }
    value(text.trim_end_matches('.'))
}

fn uri(target: String) -> Result<Uri, Refusal> {
    Uri::try_from(target).map_err(|_| Refusal::invalid("path", "is not a valid URL"))
}

/// What the gateway asks of an answer that it will read.
fn ask_for_readable_answer(headers: &mut HeaderMap, purpose: Purpose) {
    if purpose != Purpose::Stream {
        headers.insert(header::ACCEPT_ENCODING, HeaderValue::from_static("identity"));
    }
    if purpose == Purpose::Lookup {
        headers.insert(header::ACCEPT, HeaderValue::from_static("application/json"));
        headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-cache"));
    }
}

pub(super) fn callers_headers(
    request: &Request,
    upstream: &UpstreamSettings,
    environment: Environment,
    purpose: Purpose,
) -> HeaderMap {
    let (sent, private) = (&request.head.headers, names::named_in_connection(&request.head.headers));
    let is_forwarded = upstream.base.tenancy == Tenancy::Forwarded;
    let (is_open, may_narrow) =
        (!upstream.has_credentials(environment), matches!(purpose, Purpose::Stream | Purpose::Held));
    let passes = |name: &HeaderName| {
        let plain = names::plain(name);
        let is_private = private.iter().any(|named| named.eq_ignore_ascii_case(name.as_str()));
        match names::classify(&plain) {
            // Where only the other target sets how a body is read, this one must be told what the caller said.
            _ if upstream.sets(&plain) && !content_headers::is_one(&plain) => false,
            // Whatever `Connection` names, the upstream must get the payment that we counted.
            Class::Other if request.rules.money.source_headers().contains(name) => purpose != Purpose::Lookup,
            Class::Other if upstream.dialect.client_auth.headers.contains(name) => is_forwarded,
            Class::Other if request.key_places().headers().any(|key_header| key_header == name) => false,
            Class::Other if is_private => false,
            Class::Other if upstream.base.forward_headers.contains(name) => true,
            // A client that is set up for one upstream may send its key the same way to another.
            Class::Other => {
                let key_headers = &upstream.all_key_headers;
                is_open && (is_forwarded || !key_headers.iter().any(|known| text::alike(known.as_str(), &plain)))
            }
            // Some backends would take `Content_Type` for the header that we read, and others would not.
            _ if plain != name.as_str() => false,
            Class::Ours | Class::MethodOverride => false,
            Class::Authorization => is_forwarded,
            // Whatever `Connection` names, the upstream must read the body as we did.
            Class::Content => may_narrow,
            Class::Selective => !is_private && may_narrow,
            Class::Standard => !is_private,
        }
    };
    let mut headers = HeaderMap::with_capacity(sent.len() + ADDED);
    for (name, value) in sent.iter().filter(|(name, _)| passes(name)) {
        headers.append(name, value.clone());
    }
    join_cookies(&mut headers);
    headers
}

/// HTTP/2 may split the cookies into several fields, which HTTP/1.1 wants as one (RFC 9113 §8.2.3).
fn join_cookies(headers: &mut HeaderMap) {
    if headers.len() > headers.keys_len() {
        let parts: Vec<&[u8]> = headers.get_all(header::COOKIE).iter().map(HeaderValue::as_bytes).collect();
        if let Some(joined) = HeaderValue::from_bytes(&parts.join(b"; ".as_slice())).ok().filter(|_| parts.len() > 1) {
            headers.insert(header::COOKIE, joined);
        }
    }
}

fn add_identity(headers: &mut HeaderMap, permit: &Permit) -> Result<(), Refusal> {
    let caller = &permit.caller;
    headers.insert(X_TOLLGATE_TENANT, value(&caller.partition)?);
    headers.insert(X_TOLLGATE_ACTOR_TYPE, HeaderValue::from_static(caller.kind.as_str()));
    headers.insert(X_TOLLGATE_ACTOR, value(&caller.id)?);
    headers.insert(X_TOLLGATE_SCOPES, value(&caller.scopes.joined())?);
    if let Some(role) = caller.role {
        headers.insert(X_TOLLGATE_ROLE, HeaderValue::from_static(role.as_str()));
    }
    if let Some(customer) = &caller.customer {
        headers.insert(X_TOLLGATE_CUSTOMER, value(customer)?);
    }
    if permit.standing.live_blocked {
        headers.insert(X_TOLLGATE_LIVE_BLOCKED, TRUE);
    }
    Ok(())
}

/// They come last, in place of any that the gateway would set.
fn add_configured(headers: &mut HeaderMap, target: &Target, tenant: Option<&Tenant>) -> Result<(), Refusal> {
    for (name, template) in &target.headers {
        match (template.fill(|hole| Target::tenant_value(hole, tenant?)), tenant) {
            (Ok(text), _) => drop(headers.insert(name, value(&text)?)),
            (Err(_), None) => {}
            (Err(_), Some(_)) => {
                let cause = "An operator must set this organization's attributes before it may use this API";
                return Err(Refusal::forbidden(cause));
            }
        }
    }
    Ok(())
}

fn value(text: &str) -> Result<HeaderValue, Refusal> {
    HeaderValue::from_bytes(text.as_bytes())
        .map_err(|_| Refusal::invalid("request", "holds a value that a header cannot carry"))
}
