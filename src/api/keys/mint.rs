//! Minting, importing and rotating keys. No caller gets a key that is stronger, or lives longer, than its own.

use std::time::Duration;

use axum::Extension;
use serde::Deserialize;
use serde_json::json;
use utoipa::ToSchema;

use super::{
    account, issue,
    limits::{LimitsPatch, PayeeList, RulesPatch},
    roster, scopes,
    view::{KeyView, Spending, default_scanner_rate},
};
use crate::{
    api::{
        AnswerWith,
        call::TenantCall,
        input::{AgentId, Body, GraceSeconds, Id, Name, RatePerMinute, ScopeList, Sha256},
    },
    domain::{Credential, CredentialStatus, Environment, KeyAccount, KeyRules, Kind, Refusal, Timestamp},
    store::{Table, index::Entry},
};

const ISSUING: &str = "mint or rotate keys or agent tokens";

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewKey {
    environment: Environment,
    name: Option<Name>,
    /// Default: those of the API key that mints it, or else its kind's.
    scopes: Option<ScopeList>,
    /// Never later than that of the API key that mints it.
    expires_at: Option<Timestamp>,
    /// Required for an agent token, and only for one.
    agent_id: Option<AgentId>,
    /// For a scanner key only. Only an operator may go above the policy's rate.
    rate_limit_per_min: Option<RatePerMinute>,
    /// For an API key or an agent token. They apply on top of the organization's ceilings.
    limits: Option<LimitsPatch>,
    /// For an API key or an agent token.
    payees: Option<PayeeList>,
    /// For operators only: imports the existing secret that has this hash.
    sha256: Option<Sha256>,
}

impl NewKey {
    fn check(&self, call: &TenantCall, kind: Kind) -> Result<(), Refusal> {
        let rate = self.rate_limit_per_min.as_ref().map(|rate| u64::from(rate.0));
        let default_rate = default_scanner_rate(call);
        if self.expires_at.is_some_and(|expiry| expiry <= call.now) {
            Err(Refusal::invalid("expires_at", "must be in the future"))
        } else if self.agent_id.is_some() != (kind == Kind::Agent) {
            Err(Refusal::invalid(
                "agent_id",
                if kind == Kind::Agent { "is required" } else { "is for agent tokens only" },
            ))
        } else if rate.is_some() && kind != Kind::ScannerKey {
            Err(Refusal::invalid("rate_limit_per_min", "is for scanner keys only"))
        } else if (self.limits.is_some() || self.payees.is_some()) && !account::can_be_limited(kind) {
            let field = if self.limits.is_some() { "limits" } else { "payees" };
            Err(Refusal::invalid(field, "is for API keys and agent tokens only"))
        } else if rate.is_some_and(|rate| rate > default_rate) && !call.is_operator() {
            Err(Refusal::forbidden(format!("Only an operator may set a rate above {default_rate} a minute")))
        } else if self.sha256.is_some() && !call.is_operator() {
            Err(Refusal::forbidden("Only an operator may import a key by its hash"))
        } else {
            Ok(())
        }
    }
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Rotation {
    /// How long the old secret keeps working. Default: 0.
    grace_seconds: Option<GraceSeconds>,
}

fn cap(call: &TenantCall) -> usize {
    *call.services.config.file.limits.active_keys as usize
}

/// Mint one key, and show its secret this once
#[utoipa::path(post, path = "/", tag = "Keys", request_body = NewKey,
    responses((status = 201, description = "The key, with its secret", body = KeyView)))]
pub async fn mint(call: TenantCall, Extension(kind): Extension<Kind>, Body(body): Body<NewKey>) -> AnswerWith<KeyView> {
    body.check(&call, kind)?;
    let warnings = body.scopes.as_ref().map(|asked| scopes::warnings(&call.services.policy.get(), kind, &asked.0));
    let inherited = call.caller().filter(|caller| caller.kind == Kind::ApiKey).map(|caller| caller.scopes.clone());
    let scopes = body.scopes.map(|scopes| scopes.0).or(inherited).unwrap_or_else(|| kind.default_scopes());
    let (mut key, secret) = issue::generate(kind, body.environment, scopes, call.now);
    key.name = body.name.map(|name| name.0);
    key.expires_at = call.bound_expiry(body.expires_at);
    key.agent_id = body.agent_id.map(|id| id.0);
    key.rate_limit_per_min = body.rate_limit_per_min.map(|rate| rate.0);
    if let Some(hash) = &body.sha256 {
        (key.sha256, key.prefix) = (hash.0.to_hex(), String::new());
    }
    let secret = body.sha256.is_none().then_some(secret);
    may_issue(&call, &key)?;
    let rules = RulesPatch { limits: Some(body.limits), payees: Some(body.payees) }.applied_to(KeyRules::default());
    let account = KeyAccount { id: key.id.clone(), rules };
    let mut details = issue::audit_details(&key);
    if account.rules.restricts()
        && let Some(fields) = details.as_object_mut()
    {
        call.db().require_controls().await?;
        fields.insert("limits".to_owned(), json!(account.rules.limits));
        fields.insert("payees".to_owned(), json!(account.rules.payees));
    }
    let action = format!("{}.{}", Table::of_kind(kind), if secret.is_some() { "minted" } else { "imported" });

    issue::with_index_entry(&call, &key, || async {
        let mut change = call.begin().await?;
        account::refuse_limited_caller(&call, ISSUING).await?;
        issue::check_live_gate(&call, &change.tenant, &key)?;
        roster::update(&call, &mut change, &[&key], Some(cap(&call))).await?;
        issue::put_new(&call, &mut change, &key);
        if account.rules.restricts() {
            account::put_rules(&call, &mut change, &account, &key).await?;
            change.raise_epoch();
        }
        change.audit(&action, &key.id, details.clone());
        change.commit().await
    })
    .await?;
    let (status, mut view) = KeyView::minted(&call, key, Spending::unused(account.rules), secret);
    view.warnings = warnings.unwrap_or_default();
    Ok((status, view))
}

/// Replace one key with a new one that has the same rights
#[utoipa::path(post, path = "/{id}/rotate", tag = "Keys", request_body = Option<Rotation>,
    responses((status = 201, description = "The new key, with its secret", body = KeyView)))]
pub async fn rotate(
    call: TenantCall,
    Extension(kind): Extension<Kind>,
    Id(id): Id,
    Body(body): Body<Rotation>,
) -> AnswerWith<KeyView> {
    let grace = Duration::from_secs(body.grace_seconds.map_or(0, |seconds| seconds.0.into()));
    let original = issue::find(&call, kind, &id).await?;
    // Read now, since no failure after the change may keep the new secret from its caller.
    let spending = Spending::of(&call, std::slice::from_ref(&original)).await?.pop().unwrap_or_default();
    let (mut new, secret) = issue::generate(kind, original.environment, original.scopes, call.now);
    (new.name, new.agent_id) = (original.name, original.agent_id);
    (new.expires_at, new.rate_limit_per_min) = (original.expires_at, original.rate_limit_per_min);
    may_issue(&call, &new)?;

    let old = issue::with_index_entry(&call, &new, || async {
        let mut change = call.begin().await?;
        account::refuse_limited_caller(&call, ISSUING).await?;
        issue::check_live_gate(&call, &change.tenant, &new)?;
        let old = match replaced(issue::find(&call, kind, &id).await?, &new, grace) {
            Ok(old) => old,
            Err(refusal) => return Err(change.refuse(refusal).await),
        };
        // A leaked key must be replaceable even at the cap. Keys in their grace period may double the cap, and no more.
        roster::update(&call, &mut change, &[&old, &new], (!grace.is_zero()).then(|| 2 * cap(&call))).await?;
        issue::put(&call, &mut change, &old);
        issue::put_new(&call, &mut change, &new);
        account::share(&call, &mut change, &old, &new).await?;
        issue::audit(&mut change, "rotated", &old);
        change.raise_epoch();
        change.commit().await?;
        Ok(old)
    })
    .await?;
    Entry::expire_with(call.db(), &old, issue::retention(&old, call.now)).await;
    Ok(KeyView::minted(&call, new, spending, Some(secret)))
}

fn may_issue(call: &TenantCall, key: &Credential) -> Result<(), Refusal> {
    issue::check_live_gate(call, &call.tenant, key)?;
    call.may_manage(key.environment)?;
    call.may_hand_out(&key.scopes)?;
    if call.bound_expiry(key.expires_at) != key.expires_at {
        return Err(Refusal::forbidden("Only a user, or a key that expires no sooner than this one, may rotate it"));
    }
    Ok(())
}

/// The old key as a rotation leaves it. With no grace period it is revoked, since an expiry would depend on clocks.
fn replaced(mut old: Credential, new: &Credential, grace: Duration) -> Result<Credential, Refusal> {
    let now = new.created_at;
    match (&old.rotated_to, old.status(now)) {
        (Some(successor), _) => return Err(Refusal::Conflict(format!("This key was rotated already, to {successor}"))),
        (None, CredentialStatus::Active) => old.rotated_to = Some(new.id.clone()),
        (None, status) => {
            return Err(Refusal::Conflict(format!("Only an active key can be rotated, and this one is {status}")));
        }
    }
    if grace.is_zero() {
        old.revoked_at = Some(now);
    } else {
        old.expires_at = old.expires_at.into_iter().chain([now + grace]).min();
    }
    Ok(old)
}
