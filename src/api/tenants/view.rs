//! A tenant and its production access, as the API shows them.

use std::collections::BTreeMap;

use serde::Serialize;
use utoipa::ToSchema;

use super::declaration::DeclarationView;
use crate::{
    api::call::Call,
    domain::{Ceiling, ProductionStatus, Refusal, Tenant, Timestamp},
};

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Production {
    status: ProductionStatus,
    /// 1 once the tenant has declared, else 0.
    kya_tier: u8,
    declared_at: Option<Timestamp>,
    reviewed_at: Option<Timestamp>,
    review_notes: Option<String>,
    declaration: Option<DeclarationView>,
    ceiling: Ceiling,
}

impl Production {
    pub async fn of(call: &Call, tenant: &Tenant) -> Result<Self, Refusal> {
        Ok(Self {
            status: tenant.status,
            kya_tier: tenant.declaration.is_some().into(),
            declared_at: tenant.declared_at,
            reviewed_at: tenant.reviewed_at,
            review_notes: tenant.review_notes.clone(),
            declaration: DeclarationView::of(call.db(), tenant).await?,
            ceiling: call.services.policy.get().ceiling(tenant),
        })
    }
}

#[derive(Serialize, ToSchema)]
pub struct TenantView {
    id: String,
    name: String,
    active: bool,
    #[serde(flatten)]
    production: Production,
    attributes: BTreeMap<String, String>,
    created_at: Timestamp,
    /// From a change of ceilings only: each that can never be reached, because another is lower.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
}

impl TenantView {
    pub async fn of(call: &Call, tenant: Tenant) -> Result<Self, Refusal> {
        let production = Production::of(call, &tenant).await?;
        let Tenant { id, name, active, attributes, created_at, .. } = tenant;
        Ok(Self { id, name, active, production, attributes, created_at, warnings: Vec::new() })
    }
}
