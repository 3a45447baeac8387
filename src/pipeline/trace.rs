//! What is stored with a hold so that its payment can be found at the upstream again.

use std::collections::BTreeSet;

use super::{forward, reading::Key, request::Request, upstream::Purpose};
use crate::{
    config::{Target, Tenancy, UpstreamSettings},
    domain::{Environment, Tenant, Trace, digest},
    gate::Permit,
};

/// The most bytes of a caller's headers that are stored with a hold.
const MAX_HEADER_BYTES: usize = 1024;

/// How to find a payment again. `None` if nobody will ask, or if no question could be sure to reach the same account.
pub(super) fn of(request: &Request, key: Option<&Key>, permit: &Permit) -> Option<Trace> {
    let (rule, upstream) = request.rules.money.reconcile.as_ref().zip(request.upstream)?;
    let environment = permit.standing.environment;
    let mut headers = Vec::new();
    for (name, value) in &forward::callers_headers(request, upstream, environment, Purpose::Lookup) {
        if upstream.base.forward_headers.contains(name) {
            headers.push((name.to_string(), value.to_str().ok()?.to_owned()));
        }
    }
    let size: usize = headers.iter().map(|(name, value)| name.len() + value.len()).sum();
    let key = key.filter(|key| key.reaches_upstream && rule.needs_idempotency_key());
    (upstream.base.tenancy != Tenancy::Forwarded && size <= MAX_HEADER_BYTES).then(|| Trace {
        sent_to: destination(upstream, environment, &permit.caller.tenant),
        idempotency_key: key.map(|key| request.key_places().as_read(&key.text, permit)),
        headers,
    })
}

/// Names the place that a tenant's requests go to. Any of a target's addresses, headers and credentials may choose the
/// account there.
pub(super) fn destination(upstream: &UpstreamSettings, environment: Environment, tenant: &Tenant) -> String {
    let mut parts = BTreeSet::new();
    if let Some((target, auth)) = upstream.target(environment) {
        parts.extend(target.urls.iter().map(ToString::to_string));
        for (name, template) in &target.headers {
            parts.insert(format!(
                "{name}: {}",
                template.fill(|hole| Target::tenant_value(hole, tenant)).unwrap_or_default()
            ));
        }
        parts.extend(auth.oauth2.iter().map(|token| {
            [token.url.as_str(), token.authorization.as_deref().unwrap_or_default(), &token.form].join(" ")
        }));
    }
    format!("{:.12}", digest(&parts.iter().map(String::as_bytes).collect::<Vec<_>>()))
}
