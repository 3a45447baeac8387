//! Tenants as operators see and change them.

pub mod ceiling;
mod create;
pub mod declaration;
pub mod directory;
pub mod view;

use axum::Json;
use futures::future::try_join_all;
use serde::Deserialize;
use serde_json::json;
use utoipa::ToSchema;
use utoipa_axum::routes;
use view::TenantView;

use super::{
    Answer, Routes,
    call::{Call, TenantCall},
    input::{Attributes, Body, Name, Query},
    page::{List, Paging},
};
use crate::{
    domain::{ProductionStatus, Tenant},
    store::retrying,
};

pub fn signup_routes() -> Routes {
    Routes::default().routes(routes!(create::sign_up))
}

pub fn collection_routes() -> Routes {
    Routes::default().routes(routes!(list, create::create))
}

pub fn tenant_routes() -> Routes {
    Routes::default().routes(routes!(show, update)).routes(routes!(ceiling::update))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct TenantPatch {
    name: Option<Name>,
    /// False refuses every credential of the tenant, in test and live.
    active: Option<bool>,
    /// Replaces them all.
    attributes: Option<Attributes>,
}

/// List tenants, oldest first
///
/// With `status`, those that have had it longest come first.
#[utoipa::path(get, path = "/tenants", tag = "Tenants",
    params(Paging, ("status" = Option<ProductionStatus>, Query),
        ("q" = Option<String>, Query, description = "Part of an id or a name, in any letter case")),
    responses((status = 200, description = "A page of tenants", body = List<TenantView>)))]
async fn list(call: Call, query: Query, paging: Paging) -> Answer<List<TenantView>> {
    query.filters::<TenantView>(&["status", "q"])?;
    let status: Option<ProductionStatus> = query.keyword("status")?;
    let page = match query.text("q")?.map(str::trim) {
        Some(part) => directory::search(call.db(), status, part, paging.oldest_first()).await?,
        None => directory::page(call.db(), status, paging.oldest_first()).await?,
    };
    let items = try_join_all(page.items.into_iter().map(|tenant| TenantView::of(&call, tenant))).await?;
    Ok(List::new(items, page.next))
}

/// Show a tenant
#[utoipa::path(get, path = "/", tag = "Tenants", responses((status = 200, description = "The tenant", body = TenantView)))]
async fn show(call: TenantCall) -> Answer<TenantView> {
    Ok(Json(TenantView::of(&call, Tenant::clone(&call.tenant)).await?))
}

/// Rename a tenant, switch it off or on, or replace its attributes
#[utoipa::path(patch, path = "/", tag = "Tenants", request_body = TenantPatch,
    responses((status = 200, description = "The tenant", body = TenantView)))]
async fn update(call: TenantCall, Body(patch): Body<TenantPatch>) -> Answer<TenantView> {
    let (name, attributes) = (patch.name.map(|name| name.0), patch.attributes.map(|attributes| attributes.0));
    retrying(|| async {
        let mut change = call.begin().await?;
        let tenant = &mut change.tenant;
        let action = match (tenant.active, patch.active) {
            (true, Some(false)) => "tenant.deactivated",
            (false, Some(true)) => "tenant.reactivated",
            _ => "tenant.updated",
        };
        tenant.name = name.as_ref().unwrap_or(&tenant.name).clone();
        tenant.active = patch.active.unwrap_or(tenant.active);
        tenant.attributes = attributes.as_ref().unwrap_or(&tenant.attributes).clone();
        // The tenant reads its audit log, and attributes are for operators only.
        let replaced = attributes.as_ref().map(|_| "replaced");
        change.save_tenant(action, json!({"name": name, "active": patch.active, "attributes": replaced}));
        Ok(Json(TenantView::of(&call, change.commit().await?).await?))
    })
    .await
}
