//! How much of the store each tenant uses, as operators see it.

use axum::Json;
use futures::{StreamExt, TryStreamExt, stream};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{
    Answer, Routes,
    call::{Call, TenantCall},
    input::Query,
    page::{List, Paging},
    tenants::directory,
};
use crate::domain::{Environment, Refusal, Tenant};

/// Few, so that a page of tenants does not crowd out payments.
const MEASURED_AT_ONCE: usize = 4;

pub fn tenant_routes() -> Routes {
    Routes::default().routes(routes!(show))
}

pub fn fleet_routes() -> Routes {
    Routes::default().routes(routes!(list))
}

#[derive(Serialize, ToSchema)]
struct Storage {
    tenant_id: String,
    name: String,
    /// Bytes, in both environments.
    used: i64,
    /// Also holds what belongs to neither environment, and all that a tenant writes while it is not approved.
    test: StorageAccount,
    live: StorageAccount,
}

#[derive(Serialize, ToSchema)]
struct StorageAccount {
    /// Bytes.
    used: i64,
    /// Bytes. Null for `live` while the tenant is not approved.
    #[schema(required)]
    budget: Option<i64>,
    /// Of the budget, rounded down. Payments are refused from 80.
    #[schema(required)]
    percent: Option<i64>,
}

/// Show how much of the store a tenant uses
#[utoipa::path(get, path = "/storage", tag = "Tenants",
    responses((status = 200, description = "The tenant's use", body = Storage)))]
async fn show(call: TenantCall) -> Answer<Storage> {
    Ok(Json(measure(&call, Tenant::clone(&call.tenant)).await?))
}

/// List how much of the store each tenant uses, oldest tenant first
#[utoipa::path(get, path = "/storage", tag = "Tenants", params(Paging),
    responses((status = 200, description = "A page of tenants' use", body = List<Storage>)))]
async fn list(call: Call, query: Query, paging: Paging) -> Answer<List<Storage>> {
    query.filters::<Storage>(&[])?;
    let tenants = directory::page(call.db(), None, paging.oldest_first()).await?;
    let measured = stream::iter(tenants.items).map(|tenant| measure(&call, tenant)).buffered(MEASURED_AT_ONCE);
    Ok(List::new(measured.try_collect().await?, tenants.next))
}

async fn measure(call: &Call, tenant: Tenant) -> Result<Storage, Refusal> {
    let test = account(call, &tenant, Environment::Test).await?;
    let live = account(call, &tenant, Environment::Live).await?;
    Ok(Storage { tenant_id: tenant.id, name: tenant.name, used: test.used + live.used, test, live })
}

async fn account(call: &Call, tenant: &Tenant, account: Environment) -> Result<StorageAccount, Refusal> {
    let storage = &call.services.ledger.storage;
    let used = storage.used(tenant, account, call.now).await?;
    let budget = storage.budget(tenant, account);
    let budget = (budget.account() == account).then_some(budget.bytes);
    Ok(StorageAccount { used, budget, percent: budget.and_then(|budget| used.saturating_mul(100).checked_div(budget)) })
}
