//! Storing and finding a credential of any kind, together with the index entry that finds it by its secret.

use std::time::Duration;

use serde_json::{Value, json};

use crate::{
    api::{call::TenantCall, change::Change, unique},
    domain::{Compact, Credential, Environment, Kind, Rate, Refusal, Scopes, SecretHash, Tenant, Timestamp},
    store::{Failure, Key, Stored, Table, index::Entry, retrying},
    system::{new_id, new_secret},
};

/// How long a key is still listed, and its hash still known, after it has ended.
const KEPT_AFTER_END: Duration = Duration::from_secs(90 * 86_400);
/// How long a key's rate counters are charged to its tenant's storage. After that, the cap on active keys bounds them.
const KEY_LIFE: Duration = Duration::from_secs(400 * 86_400);
/// How many of a secret's random characters are shown, to tell keys apart.
const SHOWN: usize = 4;

/// A new credential with nothing optional set, and its secret.
pub fn generate(kind: Kind, environment: Environment, scopes: Scopes, now: Timestamp) -> (Credential, String) {
    let start = kind.secret_prefix(environment);
    let secret = new_secret(&start);
    let credential = Credential {
        id: new_id(kind.id_prefix()),
        kind,
        environment,
        sha256: SecretHash::of(&secret).to_hex(),
        prefix: secret.chars().take(start.len() + SHOWN).collect(),
        name: None,
        scopes,
        created_at: now,
        expires_at: None,
        revoked_at: None,
        rotated_to: None,
        rate_limit_per_min: None,
        agent_id: None,
        customer_reference: None,
        minter: None,
    };
    (credential, secret)
}

pub fn record(credential: &Credential) -> Key {
    Table::of_kind(credential.kind).key(&credential.id)
}

/// How long the store keeps it. Portal tokens are too many to keep past their expiry.
pub fn retention(credential: &Credential, now: Timestamp) -> Option<Duration> {
    let end = match credential.kind {
        Kind::PortalToken => credential.expires_at,
        _ => credential.revoked_at.or(credential.expires_at).map(|end| end + KEPT_AFTER_END),
    };
    end.map(|end| end.since(now).max(Duration::from_secs(1)))
}

pub fn put(call: &TenantCall, change: &mut Change, credential: &Credential) {
    let (record, ttl) = (record(credential), retention(credential, call.now));
    change.environment = credential.environment;
    if credential.kind == Kind::PortalToken {
        change.txn.put(record, &credential.compact(), ttl);
    } else {
        change.txn.put(record, credential, ttl);
    }
}

/// [`put`], with the storage that its counts against rate limits will take.
pub fn put_new(call: &TenantCall, change: &mut Change, credential: &Credential) {
    put(call, change, credential);
    let policy = call.services.policy.get();
    let own_rate = credential.rate_limit_per_min.map_or_else(|| policy.rate(credential.kind), Rate::per_minute);
    let routes = policy.routes.iter().filter(|route| route.allows(credential.kind));
    let life = credential.expires_at.map_or(KEY_LIFE, |end| end.since(call.now).min(KEY_LIFE));
    for rate in routes.filter_map(|route| route.rate_limit).chain([own_rate]) {
        change.charge.add_rate_window(rate, life);
    }
}

/// Writes the audit event `<kind>.<verb>`.
pub fn audit(change: &mut Change, verb: &str, credential: &Credential) {
    change.audit(&format!("{}.{verb}", Table::of_kind(credential.kind)), &credential.id, audit_details(credential));
}

pub fn audit_details(credential: &Credential) -> Value {
    let mut details = json!({
        "environment": credential.environment,
        "name": credential.name,
        "scopes": credential.scopes,
        "expires_at": credential.expires_at,
        "agent_id": credential.agent_id,
        "customer_reference": credential.customer_reference,
        "rate_limit_per_min": credential.rate_limit_per_min,
        "rotated_to": credential.rotated_to,
    });
    if let Value::Object(fields) = &mut details {
        fields.retain(|_, value| !value.is_null());
    }
    details
}

/// A live agent token needs no approval, since it runs as test until there is one.
pub fn check_live_gate(call: &TenantCall, tenant: &Tenant, credential: &Credential) -> Result<(), Refusal> {
    let needs_approval = credential.environment == Environment::Live && credential.kind != Kind::Agent;
    if needs_approval && !call.services.policy.get().may_be_live(credential.kind, tenant) {
        return Err(Refusal::LiveGate(tenant.status));
    }
    Ok(())
}

/// Claims a new credential's hash, then retries `attempt`, which commits the credential.
pub async fn with_index_entry<T, F: Future<Output = Result<T, Failure>>>(
    call: &TenantCall,
    credential: &Credential,
    attempt: impl Fn() -> F,
) -> Result<T, Refusal> {
    let (entry, record) = (Entry::secret(&credential.sha256), record(credential));
    let (db, ttl, taken) = (call.db(), retention(credential, call.now), "A key with this hash is known already");
    let claim = retrying(|| unique::claim(db, &entry, &call.tenant.id, &record, ttl, taken)).await?;
    match retrying(attempt).await {
        // When the store failed, the commit may have landed all the same.
        Err(refusal) if refusal != Refusal::StoreUnavailable => {
            entry.release(db, &claim).await;
            Err(refusal)
        }
        result => result,
    }
}

/// A credential that the caller can see. An expired portal token is gone, whether or not the store has swept it.
pub async fn find(call: &TenantCall, kind: Kind, id: &str) -> Result<Credential, Refusal> {
    Ok(find_stored(call, kind, id).await?.value)
}

pub async fn find_stored(call: &TenantCall, kind: Kind, id: &str) -> Result<Stored<Credential>, Refusal> {
    let found = call.get::<Credential>(Table::of_kind(kind).key(id)).await?;
    let what = if matches!(kind, Kind::PortalToken | Kind::Agent) { "token" } else { "key" };
    found.filter(|credential| is_listed(call, credential)).ok_or(Refusal::NotFound(what))
}

pub fn is_listed(call: &TenantCall, credential: &Credential) -> bool {
    let is_gone = credential.kind == Kind::PortalToken && credential.expires_at.is_some_and(|end| end <= call.now);
    call.sees(credential.environment) && !is_gone
}
