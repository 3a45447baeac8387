//! A tenant's requests for a higher ceiling, and an operator's decisions on them.

use std::time::Duration;

use axum::Json;
use http::StatusCode;
use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{
    Answer, AnswerWith, Routes,
    call::{Call, TenantCall},
    input::{Body, Dollars, Id, Notes, Query, Reason},
    page::{List, Paging},
    production::Review,
    tenants::{ceiling, directory},
};
use crate::{
    domain::{
        Environment, Keyword, Refusal, Tenant,
        notice::{Notice, NoticeType},
        tenant::{CeilingRequest, CeilingRequestStatus as Status},
    },
    store::{
        Key, Table,
        index::{self, TENANTS},
        retrying,
    },
    system::new_id,
    telemetry::METRICS,
};

/// From its last change.
const KEPT_FOR: Duration = Duration::from_secs(400 * 86_400);

/// Under `/v1/tenants`.
pub fn tenant_routes() -> Routes {
    Routes::default().routes(routes!(list, create))
}

/// Under a tenant's path on the admin listener.
pub fn operator_routes() -> Routes {
    Routes::default().routes(routes!(list)).routes(routes!(approve)).routes(routes!(deny))
}

/// Under `/admin/v1`.
pub fn fleet_routes() -> Routes {
    Routes::default().routes(routes!(list_all))
}

/// A ceiling that is left out stays as it is.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewCeilingRequest {
    per_tx: Option<Dollars>,
    daily: Option<Dollars>,
    monthly: Option<Dollars>,
    reason: Reason,
}

#[derive(Serialize, ToSchema)]
struct CeilingRequestView {
    #[serde(flatten)]
    request: CeilingRequest,
    tenant_id: String,
    tenant_name: String,
    /// From an approval only: each ceiling that can never be reached, because another is lower.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    warnings: Vec<String>,
}

fn view(tenant: &Tenant, request: CeilingRequest) -> CeilingRequestView {
    CeilingRequestView { request, tenant_id: tenant.id.clone(), tenant_name: tenant.name.clone(), warnings: Vec::new() }
}

/// Holds the id of the tenant's one pending request, while there is one.
fn pending() -> Key {
    Table::Marker.key("pending-ceiling-request")
}

/// Where every tenant's requests of one status lie in the directory.
fn section(status: Status) -> String {
    format!("ceiling-{status}:")
}

fn place(request: &CeilingRequest) -> Key {
    Table::TenantIndex.key(section(request.status) + &request.id)
}

/// List the requests for a higher ceiling, newest first
#[utoipa::path(get, path = "/ceiling-requests", tag = "Money", params(Paging, ("status" = Option<Status>, Query)),
    responses((status = 200, description = "A page of requests", body = List<CeilingRequestView>)))]
async fn list(call: TenantCall, query: Query, paging: Paging) -> Answer<List<CeilingRequestView>> {
    query.filters::<CeilingRequestView>(&["status"])?;
    let (status, wanted) = (query.keyword("status")?, paging.newest_first().within(CeilingRequest::ID_PREFIX));
    let keep = |request: &CeilingRequest| status.is_none_or(|status| request.status == status);
    let page = call.db().page_where(&call.tenant.id, Table::TenantIndex, &wanted, keep).await?;
    Ok(List::of(page, |request| view(&call.tenant, request)))
}

/// List every tenant's requests for a higher ceiling, oldest first
#[utoipa::path(get, path = "/ceiling-requests", tag = "Money",
    params(Paging, ("status" = Option<Status>, Query, description = "Default: `pending`")),
    responses((status = 200, description = "A page of requests", body = List<CeilingRequestView>)))]
async fn list_all(call: Call, query: Query, paging: Paging) -> Answer<List<CeilingRequestView>> {
    query.filters::<CeilingRequestView>(&["status"])?;
    let (db, status) = (call.db(), query.keyword("status")?.unwrap_or(Status::Pending));
    let read = |at: Key, tenant: Tenant| async move {
        let record = Table::TenantIndex.key(at.id.rsplit(':').next().unwrap_or_default());
        let request = db.get::<CeilingRequest>(&tenant.id, record).await?;
        Ok(request.filter(|request| place(request) == at).map(|request| view(&tenant, request.value)))
    };
    let page = directory::follow(db, &paging.oldest_first().within(section(status)), read).await?;
    Ok(List::of(page, |(_, view)| view))
}

/// Ask for a higher ceiling
///
/// One request can be pending at a time.
#[utoipa::path(post, path = "/ceiling-requests", tag = "Money", request_body = NewCeilingRequest,
    responses((status = 202, description = "It waits for a decision", body = CeilingRequestView)))]
async fn create(call: TenantCall, Body(body): Body<NewCeilingRequest>) -> AnswerWith<CeilingRequestView> {
    let [per_tx, daily, monthly] = [body.per_tx, body.daily, body.monthly].map(|asked| asked.map(|dollars| dollars.0));
    if per_tx.or(daily).or(monthly).is_none() {
        return Err(Refusal::invalid("body", "must have at least one of `per_tx`, `daily` and `monthly`"));
    }
    let request = CeilingRequest {
        id: new_id(CeilingRequest::ID_PREFIX),
        status: Status::Pending,
        per_tx,
        daily,
        monthly,
        reason: body.reason.0,
        requested_by: call.cause.actor.id.clone(),
        created_at: call.now,
        decided_at: None,
        notes: None,
    };
    let asked =
        json!({"id": request.id, "per_tx": per_tx, "daily": daily, "monthly": monthly, "reason": request.reason});
    let tenant = retrying(|| async {
        let mut change = call.begin().await?;
        // Ceilings are about live payments, so a full test budget must not refuse it.
        change.environment = Environment::Live;
        let waiting = call.get::<String>(pending()).await?;
        change.txn.expect(pending(), waiting.as_ref());
        if let Some(waiting) = waiting {
            let cause = format!("The request {} is still pending, and there can be one at a time", waiting.value);
            return Err(change.refuse(Refusal::Conflict(cause)).await);
        }
        change.txn.put(pending(), &request.id, Some(KEPT_FOR));
        change.txn.put(Table::TenantIndex.key(&request.id), &request, Some(KEPT_FOR));
        change.audit(NoticeType::CeilingRequested.as_str(), &request.id, asked.clone());
        call.announce_of(&mut change.txn, &change.tenant, NoticeType::CeilingRequested, asked.clone());
        directory::hint(call.db(), &call.tenant.id, [place(&request)], Some(KEPT_FOR)).await?;
        change.commit().await
    })
    .await;
    // No budget counts the hint, so a refusal must leave none. Only when the store fails may the request have landed.
    if tenant.as_ref().is_err_and(|refusal| *refusal != Refusal::StoreUnavailable) {
        index::forget(call.db(), TENANTS, vec![place(&request)]).await;
    }
    let tenant = tenant?;
    METRICS.ceiling_requests.with_label_values(&["requested"]).inc();
    Ok((StatusCode::ACCEPTED, Json(view(&tenant, request))))
}

/// Approve a request, which sets the ceilings that it names
#[utoipa::path(post, path = "/ceiling-requests/{id}/approve", tag = "Money", request_body = Option<Review>,
    responses((status = 200, description = "The request", body = CeilingRequestView)))]
async fn approve(call: TenantCall, Id(id): Id, Body(body): Body<Review>) -> Answer<CeilingRequestView> {
    decide(&call, &id, Status::Approved, Notes::written(body.notes)).await
}

/// Turn a request down
#[utoipa::path(post, path = "/ceiling-requests/{id}/deny", tag = "Money", request_body = Option<Review>,
    responses((status = 200, description = "The request", body = CeilingRequestView)))]
async fn deny(call: TenantCall, Id(id): Id, Body(body): Body<Review>) -> Answer<CeilingRequestView> {
    decide(&call, &id, Status::Denied, Notes::written(body.notes)).await
}

async fn decide(call: &TenantCall, id: &str, status: Status, notes: Option<String>) -> Answer<CeilingRequestView> {
    const UNKNOWN: Refusal = Refusal::NotFound("ceiling request");
    if !id.starts_with(CeilingRequest::ID_PREFIX) {
        return Err(UNKNOWN);
    }
    let record = Table::TenantIndex.key(id);
    let decided = retrying(|| async {
        let mut change = call.begin().await?;
        change.environment = Environment::Live;
        let before = call.get::<CeilingRequest>(record.clone()).await?.ok_or(UNKNOWN)?;
        change.txn.expect(record.clone(), Some(&before));
        if before.status != Status::Pending {
            return Err(change.refuse(Refusal::Conflict(format!("This request is {} already", before.status))).await);
        }
        let request =
            CeilingRequest { status, decided_at: Some(call.now), notes: notes.clone(), ..before.value.clone() };
        change.txn.put(record.clone(), &request, Some(KEPT_FOR));
        change.txn.deletes.push(pending());

        let (mut notice, mut warnings) =
            (Notice::CeilingDenied { request_id: id, notes: notes.as_deref() }, Vec::new());
        if status == Status::Approved {
            let raised = request.applied_to(change.tenant.ceiling);
            warnings = ceiling::set(call, &mut change, raised);
            let ceiling = call.services.policy.get().ceiling(&change.tenant);
            notice = Notice::CeilingApproved { request_id: id, ceiling, notes: notes.as_deref() };
        }
        change.audit(notice.notice_type().as_str(), id, json!({"notes": notes}));
        call.tell(&mut change.txn, &change.tenant, notice).await?;

        directory::hint(call.db(), &call.tenant.id, [place(&request)], Some(KEPT_FOR)).await?;
        let tenant = change.commit().await?;
        index::forget(call.db(), TENANTS, vec![place(&before)]).await;
        Ok(CeilingRequestView { warnings, ..view(&tenant, request) })
    })
    .await?;
    METRICS.ceiling_requests.with_label_values(&[status.as_str()]).inc();
    Ok(Json(decided))
}
