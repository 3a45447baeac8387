//! Holds as operators see them, and resolving those whose outcome is unknown.

use axum::Json;
use futures::future::try_join_all;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::{
    api::{
        Answer, Routes,
        call::{Call, TenantCall},
        input::{Id, Query},
        page::{self, List, Paging},
    },
    domain::{Actor, Environment, Hold, HoldState, Outcome, Refusal, Timestamp, Usd},
    store::{
        Page, PageRequest, Table,
        index::{UNKNOWN_HOLDS, UnknownHold},
    },
};

pub fn tenant_routes() -> Routes {
    Routes::default().routes(routes!(list)).routes(routes!(release)).routes(routes!(commit))
}

pub fn fleet_routes() -> Routes {
    Routes::default().routes(routes!(list_unknown))
}

#[derive(Serialize, ToSchema)]
struct HoldView {
    id: String,
    tenant_id: String,
    state: HoldState,
    amount: Usd,
    environment: Environment,
    route: String,
    actor: Actor,
    request_id: String,
    created_at: Timestamp,
    /// A hold that is still open by then becomes unknown.
    deadline: Timestamp,
    settled_at: Option<Timestamp>,
}

fn view(tenant: &str, hold: Hold, now: Timestamp) -> HoldView {
    HoldView {
        tenant_id: tenant.to_owned(),
        state: hold.state_at(now),
        id: hold.id,
        amount: hold.amount.unwrap_or_default(),
        environment: hold.environment,
        route: hold.route,
        actor: hold.actor,
        request_id: hold.request_id,
        created_at: hold.created_at,
        deadline: hold.deadline,
        settled_at: hold.settled_at,
    }
}

/// List a tenant's holds, newest first
#[utoipa::path(get, path = "/holds", tag = "Money", params(Paging, ("state" = Option<HoldState>, Query)),
    responses((status = 200, description = "A page of holds", body = List<HoldView>)))]
async fn list(call: TenantCall, query: Query, paging: Paging) -> Answer<List<HoldView>> {
    query.filters::<HoldView>(&["state"])?;
    let (tenant, state) = (&call.tenant.id, query.keyword("state")?);
    let page = call.services.ledger.holds(tenant, state, &paging.newest_first(), call.now).await?;
    Ok(List::of(page, |hold| view(tenant, hold, call.now)))
}

/// List every tenant's unknown holds, oldest first
#[utoipa::path(get, path = "/holds", tag = "Money",
    params(Paging, ("request_id" = Option<String>, Query), ("tenant" = Option<String>, Query),
        ("state" = Option<HoldState>, Query, description = "Only `unknown`")),
    responses((status = 200, description = "A page of holds", body = List<HoldView>)))]
async fn list_unknown(call: Call, query: Query, paging: Paging) -> Answer<List<HoldView>> {
    query.filters::<HoldView>(&["request_id", "tenant", "state"])?;
    if query.keyword::<HoldState>("state")?.is_some_and(|state| state != HoldState::Unknown) {
        return Err(Refusal::invalid("state", "must be `unknown` here; a tenant's own list has the other holds"));
    }
    let (tenant, request_id) = (query.text("tenant")?.map(str::trim), query.text("request_id")?.map(str::trim));
    let page = page::search(paging.oldest_first(), |request| unknown_in(&call, request, tenant, request_id)).await?;
    Ok(List::new(page.items, page.next))
}

/// The holds behind one page of the index that are still unknown, and pass the filters.
async fn unknown_in(
    call: &Call,
    request: PageRequest,
    tenant: Option<&str>,
    request_id: Option<&str>,
) -> Result<Page<(String, HoldView)>, Refusal> {
    let hints = call.db().page::<UnknownHold>(UNKNOWN_HOLDS, Table::UnknownHold, &request).await?;
    let mut reads = Vec::new();
    for (id, hint) in &hints.items {
        if tenant.is_none_or(|tenant| tenant == hint.tenant) {
            reads.push(if_unknown(call, &hint.tenant, id));
        }
    }
    let holds = try_join_all(reads).await?.into_iter().flatten();
    let holds = holds.filter(|hold| request_id.is_none_or(|id| id == hold.request_id));
    Ok(Page { items: holds.map(|hold| (hold.id.clone(), hold)).collect(), next: hints.next })
}

async fn if_unknown(call: &Call, tenant: &str, id: &str) -> Result<Option<HoldView>, Refusal> {
    let hold = call.db().get::<Hold>(tenant, Table::OpenHold.key(id)).await?;
    Ok(hold.map(|hold| view(tenant, hold.value, call.now)).filter(|hold| hold.state == HoldState::Unknown))
}

/// Record that an unknown hold's money did not move
#[utoipa::path(post, path = "/holds/{id}/release", tag = "Money",
    responses((status = 200, description = "The released hold", body = HoldView)))]
async fn release(call: TenantCall, Id(id): Id) -> Answer<HoldView> {
    resolve(&call, &id, Outcome::Void).await
}

/// Record that an unknown hold's money moved
#[utoipa::path(post, path = "/holds/{id}/commit", tag = "Money",
    responses((status = 200, description = "The committed hold", body = HoldView)))]
async fn commit(call: TenantCall, Id(id): Id) -> Answer<HoldView> {
    resolve(&call, &id, Outcome::Done).await
}

async fn resolve(call: &TenantCall, id: &str, outcome: Outcome) -> Answer<HoldView> {
    let hold = call.services.ledger.resolve(&call.tenant.id, id, outcome, &call.cause, call.now).await?;
    Ok(Json(view(&call.tenant.id, hold, call.now)))
}
