//! Portal tokens: one customer's view, for a short while. A mint writes only records of its own, so that any number
//! can run side by side, and those records leave the store when the token expires.

use std::{collections::HashSet, time::Duration};

use axum::Json;
use http::StatusCode;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{
    Answer, AnswerWith, Routes,
    call::TenantCall,
    input::{Body, CustomerReference, Id, PortalSeconds, Query, ScopeList},
    keys::{issue, revocation},
    page::{List, Paging},
};
use crate::{
    auth::end_of_minter,
    domain::{Credential, CredentialStatus, Environment, Kind, Minter, Refusal, Scopes, Timestamp, digest},
    ledger::Priority,
    store::{Db, Page, PageRequest, Table},
};

const DEFAULT_SECONDS: u32 = 3600;

pub fn routes() -> Routes {
    Routes::default().routes(routes!(list, mint)).routes(routes!(revoke))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewPortalToken {
    customer_reference: CustomerReference,
    /// From the policy's `portal_scopes`.
    scopes: ScopeList,
    /// Seconds. Default: 3600.
    expires_in: Option<PortalSeconds>,
}

#[derive(Serialize, ToSchema)]
struct PortalTokenView {
    id: String,
    /// The secret. Only a mint shows it.
    #[serde(skip_serializing_if = "Option::is_none")]
    token: Option<String>,
    customer_reference: String,
    environment: Environment,
    scopes: Scopes,
    /// Also `revoked` once the key or membership that minted it has ended.
    status: CredentialStatus,
    created_at: Timestamp,
    expires_at: Option<Timestamp>,
    revoked_at: Option<Timestamp>,
}

fn view(token: Credential, now: Timestamp) -> PortalTokenView {
    let status = token.status(now);
    let Credential { id, environment, scopes, created_at, expires_at, revoked_at, customer_reference, .. } = token;
    let customer_reference = customer_reference.unwrap_or_default();
    PortalTokenView {
        id,
        token: None,
        customer_reference,
        environment,
        scopes,
        status,
        created_at,
        expires_at,
        revoked_at,
    }
}

/// Starts the ids of the records that point from a customer to their tokens.
fn customer_prefix(reference: &str) -> String {
    digest(&[reference.as_bytes()]) + ":"
}

/// Mint a portal token, in the caller's environment
#[utoipa::path(post, path = "/portal-tokens", tag = "Portal tokens", request_body = NewPortalToken,
    responses((status = 201, description = "The token, with its secret", body = PortalTokenView)))]
async fn mint(call: TenantCall, Body(body): Body<NewPortalToken>) -> AnswerWith<PortalTokenView> {
    let (permit, policy, scopes) = (call.own_permit()?, call.services.policy.get(), body.scopes.0);
    if let Some(scope) = scopes.iter().find(|scope| !policy.portal_scopes.covers(scope)) {
        let allowed = policy.portal_scopes.joined();
        return Err(Refusal::invalid("scopes", format!("holds `{scope}`, which is not a portal scope ({allowed})")));
    }
    call.may_manage(permit.standing.environment)?;
    call.may_hand_out(&scopes)?;
    let life = Duration::from_secs(body.expires_in.map_or(DEFAULT_SECONDS, |seconds| seconds.0).into());
    let (mut token, secret) = issue::generate(Kind::PortalToken, permit.standing.environment, scopes, call.now);
    let pointer = Table::CustomerToken.key(customer_prefix(&body.customer_reference.0) + &token.id);
    token.expires_at = call.bound_expiry(Some(call.now + life));
    token.customer_reference = Some(body.customer_reference.0);
    token.minter = permit.caller.as_minter();
    // No view of a portal token shows it.
    token.prefix.clear();

    issue::with_index_entry(&call, &token, || async {
        let mut change = call.begin().await?;
        change.priority = Some(Priority::Token);
        issue::put_new(&call, &mut change, &token);
        change.txn.put(pointer.clone(), &token.id, issue::retention(&token, call.now));
        let (details, retention) = (issue::audit_details(&token), *call.services.config.file.retention.portal_mints);
        Db::audit_portal_mint(&mut change.txn, &call.cause, call.now, &token.id, details, retention);
        change.commit().await
    })
    .await?;
    Ok((StatusCode::CREATED, Json(PortalTokenView { token: Some(secret), ..view(token, call.now) })))
}

/// List the portal tokens that have not expired, newest first
#[utoipa::path(get, path = "/portal-tokens", tag = "Portal tokens",
    params(Paging, ("customer_reference" = Option<String>, Query)),
    responses((status = 200, description = "A page of tokens", body = List<PortalTokenView>)))]
async fn list(call: TenantCall, query: Query, paging: Paging) -> Answer<List<PortalTokenView>> {
    query.filters::<PortalTokenView>(&["customer_reference"])?;
    let request = paging.newest_first();
    let page = match query.text("customer_reference")? {
        Some(reference) => of_customer(&call, reference, request).await?,
        None => {
            let is_listed = |token: &Credential| issue::is_listed(&call, token);
            call.db().page_where(&call.tenant.id, Table::PortalToken, &request, is_listed).await?
        }
    };
    let ended = ended_minters(&call, &page.items).await?;
    Ok(List::of(page, |token| {
        let is_orphan = token.minter.as_ref().is_some_and(|minter| ended.contains(minter));
        let view = view(token, call.now);
        PortalTokenView { status: if is_orphan { CredentialStatus::Revoked } else { view.status }, ..view }
    }))
}

async fn ended_minters(call: &TenantCall, tokens: &[Credential]) -> Result<Vec<Minter>, Refusal> {
    let minters: HashSet<Minter> = tokens.iter().filter_map(|token| token.minter.clone()).collect();
    let mut ended = Vec::new();
    for minter in minters {
        if end_of_minter(call.db(), &call.tenant.id, &minter).await?.is_some_and(|end| end <= call.now) {
            ended.push(minter);
        }
    }
    Ok(ended)
}

async fn of_customer(call: &TenantCall, reference: &str, request: PageRequest) -> Result<Page<Credential>, Refusal> {
    let (db, tenant) = (call.db(), &call.tenant.id);
    let pointers = db.page::<String>(tenant, Table::CustomerToken, &request.within(customer_prefix(reference))).await?;
    let records = pointers.items.into_iter().map(|(_, id)| Table::PortalToken.key(id.value)).collect();
    let tokens = db.get_all::<Credential>(tenant, records).await?.into_iter().map(|token| token.value);
    Ok(Page { items: tokens.filter(|token| issue::is_listed(call, token)).collect(), next: pointers.next })
}

/// Revoke a portal token, on every gateway
#[utoipa::path(delete, path = "/portal-tokens/{id}", tag = "Portal tokens",
    responses((status = 200, description = "The revoked token", body = PortalTokenView)))]
async fn revoke(call: TenantCall, Id(id): Id) -> Answer<PortalTokenView> {
    Ok(Json(view(revocation::revoke(&call, Kind::PortalToken, &id).await?, call.now)))
}
