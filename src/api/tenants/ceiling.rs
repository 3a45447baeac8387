//! An operator's changes to a tenant's ceilings.

use axum::Json;
use serde::Deserialize;
use serde_json::json;
use utoipa::ToSchema;

use super::view::TenantView;
use crate::{
    api::{
        Answer,
        call::{Call, TenantCall},
        change::Change,
        input::{Body, Dollars, nullable, patched},
    },
    domain::{Ceiling, CeilingOverride, Ceilings, Usd},
    store::retrying,
};

/// An absent field is kept. A null one goes back to the platform's default.
#[derive(Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct CeilingPatch {
    #[serde(default, deserialize_with = "nullable")]
    pub beta_ceiling_per_tx: Option<Option<Dollars>>,
    #[serde(default, deserialize_with = "nullable")]
    pub beta_ceiling_daily: Option<Option<Dollars>>,
    #[serde(default, deserialize_with = "nullable")]
    pub beta_ceiling_monthly: Option<Option<Dollars>>,
    #[serde(default, deserialize_with = "nullable")]
    pub beta_ceiling_disabled: Option<Option<bool>>,
}

impl CeilingPatch {
    pub fn applied_to(&self, before: CeilingOverride) -> CeilingOverride {
        CeilingOverride {
            per_tx: patched(&self.beta_ceiling_per_tx, before.per_tx, |limit| limit.0),
            daily: patched(&self.beta_ceiling_daily, before.daily, |limit| limit.0),
            monthly: patched(&self.beta_ceiling_monthly, before.monthly, |limit| limit.0),
            disabled: self.beta_ceiling_disabled.map_or(before.disabled, Option::unwrap_or_default),
        }
    }
}

/// Override a tenant's ceilings
#[utoipa::path(patch, path = "/ceiling", tag = "Money", request_body = CeilingPatch,
    responses((status = 200, description = "The tenant", body = TenantView)))]
pub async fn update(call: TenantCall, Body(patch): Body<CeilingPatch>) -> Answer<TenantView> {
    retrying(|| async {
        let mut change = call.begin().await?;
        let after = patch.applied_to(change.tenant.ceiling);
        let warnings = set(&call, &mut change, after);
        let mut view = TenantView::of(&call, change.commit().await?).await?;
        view.warnings = warnings;
        Ok(Json(view))
    })
    .await
}

/// Adds a new override to a change, and gives the warnings for it.
pub fn set(call: &Call, change: &mut Change, after: CeilingOverride) -> Vec<String> {
    let before = std::mem::replace(&mut change.tenant.ceiling, after);
    change.save_tenant("ceiling.changed", json!({"before": before, "after": after}));
    warnings(call.services.policy.get().ceiling(&change.tenant))
}

/// The ceilings in effect count, since an override may pass a default that it leaves alone.
fn warnings(ceiling: Ceiling) -> Vec<String> {
    if ceiling.disabled {
        return Vec::new();
    }
    let Ceiling { per_tx, daily, monthly, .. } = ceiling;
    let warning = |[(name, limit), (wider, cap)]: [(&str, Usd); 2]| {
        format!("`{name}` (${limit}) is above `{wider}` (${cap}), so it can never be reached")
    };
    Ceilings { per_tx, daily, monthly }.unreachable().map(warning).collect()
}
