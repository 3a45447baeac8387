//! A key as its tenant sees it.

use std::collections::BTreeSet;

use axum::Json;
use futures::future::try_join_all;
use http::StatusCode;
use serde::Serialize;
use utoipa::ToSchema;

use super::account::can_be_limited;
use crate::{
    api::{Answer, call::TenantCall},
    domain::{Credential, CredentialStatus, Environment, KeyLimits, KeyRules, Kind, Refusal, Scopes, Timestamp, Usd},
    ledger::KeySpend,
    store::{Stored, Table, controls},
};

#[derive(Serialize, ToSchema)]
pub struct KeyView {
    id: String,
    /// The secret of an API key or a scanner key. Only a mint or a rotation shows it.
    #[serde(skip_serializing_if = "Option::is_none")]
    key: Option<String>,
    /// The secret of an agent token. Only a mint or a rotation shows it.
    #[serde(skip_serializing_if = "Option::is_none")]
    token: Option<String>,
    /// The secret's first characters. Empty for an imported key.
    prefix: String,
    name: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    agent_id: Option<String>,
    environment: Environment,
    scopes: Scopes,
    /// A scanner key's rate.
    #[serde(skip_serializing_if = "Option::is_none")]
    rate_limit_per_min: Option<u64>,
    /// Null if it has none.
    #[schema(required)]
    limits: Option<KeyLimits>,
    /// Null if it may pay anybody.
    #[schema(required)]
    payees: Option<BTreeSet<String>>,
    /// Null for a scanner key.
    #[schema(required)]
    spend: Option<SpendOfKey>,
    status: CredentialStatus,
    created_at: Timestamp,
    expires_at: Option<Timestamp>,
    revoked_at: Option<Timestamp>,
    /// The id of the key that replaced it.
    rotated_to: Option<String>,
    /// Accurate to five minutes.
    last_used_at: Option<Timestamp>,
    /// From a mint only: each scope that no route needs.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
}

/// Dollars committed, held or unknown in the key's environment. The keys of one rotation share it.
#[derive(Default, Serialize, ToSchema)]
struct SpendOfKey {
    daily: Usd,
    monthly: Usd,
}

/// What a key may spend, and what it has spent.
#[derive(Default)]
pub struct Spending {
    rules: KeyRules,
    spend: SpendOfKey,
}

impl Spending {
    pub fn unused(rules: KeyRules) -> Self {
        Self { rules, spend: SpendOfKey::default() }
    }

    /// One for each key.
    pub async fn of(call: &TenantCall, keys: &[Credential]) -> Result<Vec<Self>, Refusal> {
        let (db, tenant) = (call.db(), &call.tenant.id);
        let records = keys.iter().flat_map(|key| controls::records_of(&key.id)).collect();
        let mut bodies = db.read_all(tenant, records).await?.into_iter();
        let mut next = || bodies.next().flatten();
        let accounts: Vec<_> = keys.iter().map(|key| db.key_account_from(tenant, key, [next(), next()])).collect();
        let accounts = try_join_all(accounts).await?;
        let spenders = keys.iter().zip(&accounts);
        let spenders: Vec<_> =
            spenders.map(|(key, account)| KeySpend { account: &account.id, environment: key.environment }).collect();
        let spent = call.services.ledger.key_spend(tenant, &spenders, call.now).await?;
        let spent = spent.into_iter().map(|[daily, monthly]| SpendOfKey { daily, monthly });
        Ok(accounts.into_iter().zip(spent).map(|(account, spend)| Self { rules: account.rules, spend }).collect())
    }
}

/// The policy's rate for scanner keys, in requests a minute, rounded down.
pub fn default_scanner_rate(call: &TenantCall) -> u64 {
    let rate = call.services.policy.get().rate(Kind::ScannerKey);
    u64::from(rate.limit) * 60 / u64::from(rate.seconds)
}

impl KeyView {
    fn new(
        call: &TenantCall,
        key: Credential,
        Spending { rules, spend }: Spending,
        last_used_at: Option<Timestamp>,
    ) -> Self {
        let rate = || key.rate_limit_per_min.map_or_else(|| default_scanner_rate(call), u64::from);
        Self {
            status: key.status(call.now),
            rate_limit_per_min: (key.kind == Kind::ScannerKey).then(rate),
            limits: Some(rules.limits).filter(|limits| *limits != KeyLimits::default()),
            payees: rules.payees,
            spend: can_be_limited(key.kind).then_some(spend),
            id: key.id,
            key: None,
            token: None,
            prefix: key.prefix,
            name: key.name,
            agent_id: key.agent_id,
            environment: key.environment,
            scopes: key.scopes,
            created_at: key.created_at,
            expires_at: key.expires_at,
            revoked_at: key.revoked_at,
            rotated_to: key.rotated_to,
            last_used_at,
            warnings: Vec::new(),
        }
    }

    pub fn minted(
        call: &TenantCall,
        key: Credential,
        spending: Spending,
        secret: Option<String>,
    ) -> (StatusCode, Json<Self>) {
        let (key_secret, token) = if key.kind == Kind::Agent { (None, secret) } else { (secret, None) };
        (StatusCode::CREATED, Json(Self { key: key_secret, token, ..Self::new(call, key, spending, None) }))
    }

    pub async fn one(call: &TenantCall, key: Credential) -> Answer<Self> {
        Self::many(call, vec![key]).await?.pop().map(Json).ok_or(Refusal::NotFound("key"))
    }

    pub async fn many(call: &TenantCall, keys: Vec<Credential>) -> Result<Vec<Self>, Refusal> {
        let records = keys.iter().map(|key| Table::LastUsed.key(&key.id)).collect();
        let uses = call.db().read_all(&call.tenant.id, records).await?;
        let spending = Spending::of(call, &keys).await?;
        let view = |((key, spending), used)| {
            Ok(Self::new(call, key, spending, Stored::decode_if(used)?.map(|used| used.value)))
        };
        keys.into_iter().zip(spending).zip(uses).map(view).collect()
    }
}
