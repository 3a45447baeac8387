//! Tells any caller who it is: its tenant, kind, environment and scopes.

use axum::Json;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{Answer, Routes, call::TenantCall};
use crate::domain::{Environment, Kind, ProductionStatus, Role, Scopes};

pub fn routes() -> Routes {
    Routes::default().routes(routes!(whoami))
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Whoami {
    tenant_id: String,
    actor_type: Kind,
    actor_id: String,
    role: Option<Role>,
    /// The one in effect.
    environment: Environment,
    live_blocked: bool,
    scopes: Scopes,
    /// For users and API keys only.
    #[serde(skip_serializing_if = "Option::is_none")]
    tenant_name: Option<String>,
    /// For users and API keys only.
    #[serde(skip_serializing_if = "Option::is_none")]
    production_status: Option<ProductionStatus>,
}

/// Who is calling
#[utoipa::path(get, path = "/context/whoami", tag = "Context",
    responses((status = 200, description = "The caller", body = Whoami)))]
async fn whoami(call: TenantCall) -> Answer<Whoami> {
    let permit = call.own_permit()?;
    let (caller, tenant) = (&permit.caller, &call.tenant);
    let sees_tenant = matches!(caller.kind, Kind::User | Kind::ApiKey);
    Ok(Json(Whoami {
        tenant_id: tenant.id.clone(),
        actor_type: caller.kind,
        actor_id: caller.id.to_string(),
        role: caller.role,
        environment: permit.standing.environment,
        live_blocked: permit.standing.live_blocked,
        scopes: caller.scopes.clone(),
        tenant_name: sees_tenant.then(|| tenant.name.clone()),
        production_status: sees_tenant.then_some(tenant.status),
    }))
}
