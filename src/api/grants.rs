//! Treasury grants: an agent's request, the decision on it, direct grants and revocation.
//!
//! A payment fails if the record of its grant has changed, so none of these needs to raise the epoch.

use std::time::Duration;

use axum::Json;
use http::StatusCode;
use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{
    Answer, AnswerWith, Routes,
    call::TenantCall,
    change::Change,
    input::{AgentId, Body, GrantMinutes, Id, PositiveDollars, Purpose, Query},
    keys::account::refuse_limited_caller,
    page::{List, Paging},
};
use crate::{
    domain::{Environment, Grant, GrantStatus, Refusal, Timestamp, Usd, keywords},
    ledger::{Priority, put_grant},
    store::{Stored, Table, retrying},
    system::new_id,
};

const DEFAULT_MINUTES: u32 = 15;
/// How long a request waits for a decision.
const PENDING_FOR: Duration = Duration::from_secs(86_400);
const GRANTING: &str = "make or decide grants";

pub fn routes() -> Routes {
    let for_agents = Routes::default().routes(routes!(request)).routes(routes!(state));
    for_agents.routes(routes!(list, grant)).routes(routes!(decide)).routes(routes!(revoke))
}

keywords!(GrantScope { Treasury = "treasury" });
keywords!(Decision { Approve = "approve", Deny = "deny" });

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct GrantRequest {
    scope: GrantScope,
    purpose: Purpose,
    max_amount: Option<PositiveDollars>,
    /// How long the grant lasts once it is approved. Default: 15.
    duration_minutes: Option<GrantMinutes>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewGrant {
    agent_id: AgentId,
    scope: GrantScope,
    purpose: Purpose,
    max_amount: Option<PositiveDollars>,
    /// Default: 15.
    duration_minutes: Option<GrantMinutes>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct GrantDecision {
    decision: Decision,
}

/// A request and the grant that it becomes are one thing, with one id under three names.
#[derive(Serialize, ToSchema)]
struct GrantView {
    id: String,
    request_id: String,
    grant_id: String,
    status: GrantStatus,
    agent_id: String,
    scope: GrantScope,
    environment: Environment,
    purpose: String,
    max_amount: Option<Usd>,
    duration_minutes: u32,
    created_at: Timestamp,
    /// When the request expires or, once it is approved, the grant.
    expires_at: Timestamp,
    /// The hold of the payment that used it.
    hold_id: Option<String>,
}

fn view(grant: Grant, now: Timestamp) -> GrantView {
    GrantView {
        status: grant.status(now),
        request_id: grant.id.clone(),
        grant_id: grant.id.clone(),
        id: grant.id,
        agent_id: grant.agent_id,
        scope: GrantScope::Treasury,
        environment: grant.environment,
        purpose: grant.purpose,
        max_amount: grant.max_amount,
        duration_minutes: grant.duration_minutes,
        created_at: grant.created_at,
        expires_at: grant.expires_at,
        hold_id: grant.used_by,
    }
}

/// Ask for a grant, which allows one payment
///
/// For agents only.
#[utoipa::path(post, path = "/auth/scopes/request", tag = "Treasury grants", request_body = GrantRequest,
    responses((status = 202, description = "It waits for a decision", body = GrantView)))]
async fn request(call: TenantCall, Body(terms): Body<GrantRequest>) -> AnswerWith<GrantView> {
    let pending = pending(&call, call.cause.actor.id.clone(), terms)?;
    Ok((StatusCode::ACCEPTED, create(&call, "grant.requested", pending).await?))
}

/// The state of one of the agent's own requests or grants
#[utoipa::path(get, path = "/auth/scopes/{id}", tag = "Treasury grants",
    responses((status = 200, description = "The grant", body = GrantView)))]
async fn state(call: TenantCall, Id(id): Id) -> Answer<GrantView> {
    // A token minted for live runs as test before approval, and must see what it asked for meanwhile.
    let running_in = call.own_permit()?.standing.environment;
    let is_own = |grant: &Grant| {
        grant.agent_id == call.cause.actor.id && (grant.environment == running_in || call.sees(grant.environment))
    };
    let grant = call.get::<Grant>(Table::Grant.key(id)).await?.map(|grant| grant.value).filter(is_own);
    Ok(Json(view(grant.ok_or(Refusal::NotFound("grant"))?, call.now)))
}

/// Give an agent a grant for one payment, in the caller's environment
#[utoipa::path(post, path = "/organization/scopes", tag = "Treasury grants", request_body = NewGrant,
    responses((status = 201, description = "The active grant", body = GrantView)))]
async fn grant(call: TenantCall, Body(body): Body<NewGrant>) -> AnswerWith<GrantView> {
    let NewGrant { agent_id, scope, purpose, max_amount, duration_minutes } = body;
    let mut grant = pending(&call, agent_id.0, GrantRequest { scope, purpose, max_amount, duration_minutes })?;
    grant.approve(call.now);
    Ok((StatusCode::CREATED, create(&call, "grant.created", grant).await?))
}

/// List requests and grants, newest first
#[utoipa::path(get, path = "/organization/scopes", tag = "Treasury grants",
    params(Paging, ("status" = Option<GrantStatus>, Query), ("agent_id" = Option<String>, Query)),
    responses((status = 200, description = "A page of grants", body = List<GrantView>)))]
async fn list(call: TenantCall, query: Query, paging: Paging) -> Answer<List<GrantView>> {
    query.filters::<GrantView>(&["status", "agent_id"])?;
    let (status, agent) = (query.keyword::<GrantStatus>("status")?, query.text("agent_id")?);
    let is_wanted = |grant: &Grant| {
        call.sees(grant.environment)
            && status.is_none_or(|wanted| wanted == grant.status(call.now))
            && agent.is_none_or(|wanted| wanted == grant.agent_id)
    };
    let page = call.db().page_where(&call.tenant.id, Table::Grant, &paging.newest_first(), is_wanted).await?;
    Ok(List::of(page, |grant| view(grant, call.now)))
}

/// Approve or deny a request
#[utoipa::path(post, path = "/organization/scopes/{id}/decide", tag = "Treasury grants", request_body = GrantDecision,
    responses((status = 200, description = "The grant", body = GrantView)))]
async fn decide(call: TenantCall, Id(id): Id, Body(body): Body<GrantDecision>) -> Answer<GrantView> {
    amend(&call, &id, Amendment::Decide(body.decision)).await
}

/// Revoke a request or a grant
///
/// A grant that a payment is using stays used, but is not restored if that payment fails.
#[utoipa::path(delete, path = "/organization/scopes/{id}", tag = "Treasury grants",
    responses((status = 200, description = "The grant", body = GrantView)))]
async fn revoke(call: TenantCall, Id(id): Id) -> Answer<GrantView> {
    amend(&call, &id, Amendment::Revoke).await
}

fn pending(call: &TenantCall, agent_id: String, terms: GrantRequest) -> Result<Grant, Refusal> {
    let GrantRequest { scope: GrantScope::Treasury, purpose, max_amount, duration_minutes } = terms;
    Ok(Grant {
        id: new_id("grant"),
        agent_id,
        environment: call.own_permit()?.standing.environment,
        purpose: purpose.0,
        max_amount: max_amount.map(|amount| amount.0),
        duration_minutes: duration_minutes.map_or(DEFAULT_MINUTES, |minutes| minutes.0),
        created_at: call.now,
        expires_at: call.now + PENDING_FOR,
        approved: None,
        used_by: None,
        revoked_at: None,
    })
}

async fn create(call: &TenantCall, action: &str, grant: Grant) -> Answer<GrantView> {
    retrying(|| async {
        let mut change = call.begin().await?;
        if grant.approved.is_some() {
            refuse_limited_caller(call, GRANTING).await?;
        }
        write(call, &mut change, action, &grant);
        change.commit().await
    })
    .await?;
    Ok(Json(view(grant, call.now)))
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Amendment {
    Decide(Decision),
    Revoke,
}

impl Amendment {
    /// Gives the action for the audit log, unless nothing has changed.
    fn apply(self, grant: &mut Grant, now: Timestamp) -> Result<Option<&'static str>, Refusal> {
        match (self, grant.status(now)) {
            (Self::Decide(Decision::Approve), GrantStatus::Pending) => {
                grant.approve(now);
                Ok(Some("grant.approved"))
            }
            (Self::Decide(Decision::Deny), GrantStatus::Pending) => {
                grant.approved = Some(false);
                Ok(Some("grant.denied"))
            }
            (Self::Decide(_), status) => {
                Err(Refusal::Conflict(format!("Only a pending request can be decided, and this one is {status}")))
            }
            (Self::Revoke, _) if is_denied_or_revoked(grant) => Ok(None),
            (Self::Revoke, _) => {
                grant.revoked_at = Some(now);
                Ok(Some("grant.revoked"))
            }
        }
    }
}

fn is_denied_or_revoked(grant: &Grant) -> bool {
    grant.approved == Some(false) || grant.revoked_at.is_some()
}

async fn amend(call: &TenantCall, id: &str, amendment: Amendment) -> Answer<GrantView> {
    retrying(|| async {
        let mut change = call.begin().await?;
        let stored = call.get::<Grant>(Table::Grant.key(id)).await?;
        change.txn.expect(Table::Grant.key(id), stored.as_ref());
        let Some(mut grant) = stored.map(|stored| stored.value).filter(|grant| call.sees(grant.environment)) else {
            return Err(change.refuse(Refusal::NotFound("grant")).await);
        };
        // Like a key, a grant can be revoked by whoever may see it.
        if amendment != Amendment::Revoke {
            refuse_limited_caller(call, GRANTING).await?;
        }
        match amendment.apply(&mut grant, call.now) {
            Ok(Some(action)) => {
                write(call, &mut change, action, &grant);
                // Writing it restarts its retention, so its storage is charged again.
                change.charge.add_table(&change.txn, Table::Grant);
            }
            Ok(None) => {}
            Err(refusal) => return Err(change.refuse(refusal).await),
        }
        change.commit().await?;
        Ok(Json(view(grant, call.now)))
    })
    .await
}

fn write(call: &TenantCall, change: &mut Change, action: &str, grant: &Grant) {
    change.environment = grant.environment;
    change.priority = if is_denied_or_revoked(grant) { None } else { Some(Priority::Token) };
    put_grant(&mut change.txn, &Stored::new(grant.clone()), call.now);
    let Grant { id, agent_id, environment, purpose, max_amount, .. } = grant;
    let details =
        json!({"agent_id": agent_id, "environment": environment, "purpose": purpose, "max_amount": max_amount});
    change.audit(action, id, details);
}
