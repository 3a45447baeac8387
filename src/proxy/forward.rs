//! The request as the upstream gets it: the caller's harmless headers, and the gateway's word on who is calling.

use http::{HeaderMap, HeaderName, HeaderValue, Method, Uri, header};

use super::{
    exchange::{Call, Exchange},
    header::{self as names, *},
    shape,
    upstream::{Outgoing, Target, Upstream},
};
use crate::{
    config::{self, Tenancy},
    domain::{Environment, Keyword, Refusal},
    gate::Permit,
    ledger::Idempotency,
    policy::Destination,
};

/// Room for the headers that the gateway adds.
const ADDED: usize = 12;

/// Where a request goes. Only a public route goes anywhere without a permit, and then to the test target.
#[derive(Clone, Copy)]
pub struct Way<'a> {
    pub upstream: &'a Upstream,
    pub target: &'a Target,
    permit: Option<&'a Permit>,
    environment: Environment,
}

impl Way<'_> {
    /// A cookie from a target that acts on the operator's authority may be the operator's session.
    pub fn withhold_cookies(&self, answer: &mut HeaderMap) {
        if !self.target.headers.is_empty() && !self.upstream.settings.forward_headers.contains(&header::COOKIE) {
            answer.remove(header::SET_COOKIE);
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Stream,
    /// The gateway reads the answer, so it asks for one that is not compressed.
    Held,
    /// The gateway judges the answer, so nothing that the caller sent may narrow it.
    Judged,
}

impl<'c> Exchange<'_, 'c> {
    pub fn way<'a>(&self, call: &Call, permit: Option<&'a Permit>) -> Result<Way<'a>, Refusal>
    where
        'c: 'a,
    {
        let environment = permit.map_or(Environment::Test, |permit| permit.standing.environment);
        let upstream = match &call.route.destination {
            Destination::Upstream(name) => self.gateway.upstreams.get(name),
            Destination::Gateway(_) => None,
        };
        let way = upstream
            .and_then(|upstream| Some(Way { upstream, target: upstream.target(environment)?, permit, environment }));
        way.ok_or_else(|| Refusal::Unavailable(format!("This route has no {environment} upstream")))
    }

    /// The caller's own request, with its path spelled as the policy spells it.
    pub fn outgoing(&self, call: &Call, way: Way, purpose: Purpose) -> Result<Outgoing, Refusal> {
        let mut target = call.route.pattern.respell(&call.path);
        if let Some(query) = way.permit.and_then(|permit| permit.bound_query.as_deref()).or(call.uri.query()) {
            target.extend(["?", query]);
        }
        let method = if purpose == Purpose::Judged && call.method == Method::HEAD { &Method::GET } else { call.method };
        let mut headers = self.headers(way, purpose)?;
        if let Some(key) = &call.idempotency_key {
            let key = match way.upstream.settings.tenancy {
                Tenancy::Forwarded => value(key)?,
                Tenancy::Header | Tenancy::Shared => value(&Idempotency::unique(way.permit, key))?,
            };
            if self.client.headers().contains_key(X_IDEMPOTENCY_KEY) {
                headers.insert(X_IDEMPOTENCY_KEY, key.clone());
            }
            // Always under this name, so that a repeat under the other one is still a repeat upstream.
            headers.insert(IDEMPOTENCY_KEY, key);
        }
        Ok(Outgoing::new(method.clone(), uri(target)?, headers))
    }

    /// A GET of the gateway's own, made as the same caller.
    pub fn outgoing_lookup(&self, target: String, way: Way) -> Result<Outgoing, Refusal> {
        let mut headers = self.headers(way, Purpose::Judged)?;
        headers.insert(header::ACCEPT, HeaderValue::from_static("application/json"));
        headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-cache"));
        Ok(Outgoing::new(Method::GET, uri(target)?, headers))
    }

    fn headers(&self, way: Way, purpose: Purpose) -> Result<HeaderMap, Refusal> {
        let mut headers = callers_headers(self.client.headers(), way, purpose);
        if purpose != Purpose::Stream {
            headers.insert(header::ACCEPT_ENCODING, HeaderValue::from_static("identity"));
        }
        self.add_origin(&mut headers)?;
        headers.insert(X_REQUEST_ID, self.report.request_id.clone());
        headers.insert(X_ENVIRONMENT, HeaderValue::from_static(way.environment.as_str()));
        if let Some(permit) = way.permit {
            add_identity(&mut headers, permit)?;
        }
        for (name, template) in &way.target.headers {
            let filled = template.fill(|hole| config::Target::tenant_value(hole, &way.permit?.caller.tenant));
            match (filled, way.permit) {
                (Ok(text), _) => drop(headers.insert(name, value(&text)?)),
                (Err(_), None) => {}
                (Err(_), Some(_)) => {
                    return Err(Refusal::forbidden(
                        "An operator must set this organization's attributes before it may use this API",
                    ));
                }
            }
        }
        Ok(headers)
    }

    fn add_origin(&self, headers: &mut HeaderMap) -> Result<(), Refusal> {
        let (client, head) = (&self.client, self.client.head());
        let is_proxied = shape::is_trusted(client.peer(), &self.gateway.services.config.file.trusted_proxies);
        let told = |name| is_proxied.then(|| names::list(&head.headers, name).next_back()).flatten();
        let is_https = told(&X_FORWARDED_PROTO).map_or(client.is_tls(), |scheme| scheme.eq_ignore_ascii_case("https"));
        headers.insert(X_FORWARDED_FOR, value(&self.report.address.to_string())?);
        headers.insert(X_FORWARDED_PROTO, HeaderValue::from_static(if is_https { "https" } else { "http" }));
        let host = head.headers.get(header::HOST).cloned().or_else(|| value(head.uri.authority()?.as_str()).ok());
        headers.extend(host.map(|host| (X_FORWARDED_HOST, host)));
        Ok(())
    }
}

fn callers_headers(sent: &HeaderMap, way: Way, purpose: Purpose) -> HeaderMap {
    let (upstream, private) = (way.upstream, names::named_in_connection(sent));
    let passes = |name: &HeaderName| {
        let plain = names::plain(name);
        let class = names::classify(&plain);
        let is_private = private.iter().any(|named| named.eq_ignore_ascii_case(name.as_str()));
        match class {
            _ if upstream.configures(&plain) => false,
            Class::Other => {
                !is_private && (way.target.headers.is_empty() || upstream.settings.forward_headers.contains(name))
            }
            // Some backends would take `Content_Type` for the header that we read, and others would not.
            _ if plain != name.as_str() => false,
            Class::Ours | Class::MethodOverride => false,
            Class::Authorization => upstream.settings.tenancy == Tenancy::Forwarded,
            // Whatever `Connection` names, the upstream must read the body as we did.
            Class::Content => purpose != Purpose::Judged,
            Class::Selective => !is_private && purpose != Purpose::Judged,
            Class::Standard => !is_private,
        }
    };
    let mut headers = HeaderMap::with_capacity(sent.len() + ADDED);
    for (name, value) in sent.iter().filter(|(name, _)| passes(name)) {
        headers.append(name, value.clone());
    }
    headers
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

fn value(text: &str) -> Result<HeaderValue, Refusal> {
    HeaderValue::from_bytes(text.as_bytes())
        .map_err(|_| Refusal::invalid("request", "holds a value that a header cannot carry"))
}

fn uri(target: String) -> Result<Uri, Refusal> {
    Uri::try_from(target).map_err(|_| Refusal::invalid("path", "is not a valid URL"))
}
