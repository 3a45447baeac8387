//! Stopping live payments: a tenant's own, or the whole fleet's.

use axum::Json;
use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::{
    api::{
        Answer, Routes,
        call::{Call, TenantCall},
        input::{Body, Reason},
    },
    domain::{
        Environment, Freeze, FrozenBy, Keyword, Refusal, Timestamp,
        notice::{Notice, NoticeType},
    },
    ledger::FLEET,
    store::{Txn, controls, retrying},
};

const FROZEN: &str = "payments.frozen";
const UNFROZEN: &str = "payments.unfrozen";

pub fn tenant_routes() -> Routes {
    Routes::default().routes(routes!(show, freeze, unfreeze))
}

pub fn fleet_routes() -> Routes {
    Routes::default().routes(routes!(show_fleet, freeze_fleet, unfreeze_fleet))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewFreeze {
    /// Every tenant that it stops can read it.
    reason: Reason,
}

#[derive(Default, Serialize, ToSchema)]
pub struct FreezeView {
    frozen: bool,
    #[schema(required)]
    reason: Option<String>,
    #[schema(required)]
    by: Option<FrozenBy>,
    #[schema(required)]
    since: Option<Timestamp>,
}

impl FreezeView {
    fn of(freeze: Option<Freeze>, by: FrozenBy) -> Option<Self> {
        freeze.map(|Freeze { reason, since }| Self {
            frozen: true,
            reason: Some(reason),
            by: Some(by),
            since: Some(since),
        })
    }

    async fn of_fleet(call: &Call) -> Result<Option<Self>, Refusal> {
        Ok(Self::of(call.services.ledger.fleet_freeze.get().await?, FrozenBy::Operator))
    }

    async fn of_tenant(call: &TenantCall) -> Result<Option<Self>, Refusal> {
        Ok(Self::of(call.get(controls::freeze()).await?.map(|freeze| freeze.value), FrozenBy::Tenant))
    }

    /// The one that a payment would be refused for.
    pub async fn in_force(call: &TenantCall) -> Result<Self, Refusal> {
        Ok(Self::of_fleet(call).await?.or(Self::of_tenant(call).await?).unwrap_or_default())
    }
}

/// Whether the organization's live payments are frozen
///
/// Its own freeze comes before the operator's.
#[utoipa::path(get, path = "/freeze", tag = "Money", responses((status = 200, description = "The freeze", body = FreezeView)))]
async fn show(call: TenantCall) -> Answer<FreezeView> {
    Ok(Json(match FreezeView::of_tenant(&call).await? {
        Some(own) => own,
        None => FreezeView::of_fleet(&call).await?.unwrap_or_default(),
    }))
}

/// Stop the organization's live payments, on every gateway
#[utoipa::path(put, path = "/freeze", tag = "Money", request_body = NewFreeze,
    responses((status = 200, description = "The freeze. One that was on already stays as it is", body = FreezeView)))]
async fn freeze(call: TenantCall, Body(body): Body<NewFreeze>) -> Answer<FreezeView> {
    call.db().require_controls().await?;
    set(call, Some(body.reason.0)).await
}

/// Lift the organization's own freeze
#[utoipa::path(delete, path = "/freeze", tag = "Money",
    responses((status = 200, description = "The operator's freeze, if there is one", body = FreezeView)))]
async fn unfreeze(call: TenantCall) -> Answer<FreezeView> {
    set(call, None).await
}

async fn set(call: TenantCall, reason: Option<String>) -> Answer<FreezeView> {
    retrying(|| async {
        let mut change = call.begin().await?;
        // It counts as live, so that a full test budget cannot keep a freeze from being lifted.
        change.environment = Environment::Live;
        let notice = match (call.get::<Freeze>(controls::freeze()).await?, reason.as_deref()) {
            (None, Some(reason)) => {
                // No budget refuses a freeze. Lifting one can be refused, which bounds what repeating both stores.
                change.priority = None;
                change.audit(FROZEN, &call.tenant.id, json!({"reason": reason}));
                change.txn.put(controls::freeze(), &Freeze { reason: reason.to_owned(), since: call.now }, None);
                Notice::Frozen { reason, by: FrozenBy::Tenant.as_str() }
            }
            (Some(_), None) => {
                change.audit(UNFROZEN, &call.tenant.id, json!({}));
                change.txn.deletes.push(controls::freeze());
                Notice::Unfrozen { by: FrozenBy::Tenant.as_str() }
            }
            // The call that did it may have failed before the replicas had it.
            _ => return change.commit().await,
        };
        change.raise_epoch();
        call.tell(&mut change.txn, &change.tenant, notice).await?;
        change.commit().await
    })
    .await?;
    show(call).await
}

/// Whether every tenant's live payments are frozen
#[utoipa::path(get, path = "/freeze", tag = "Money", responses((status = 200, description = "The freeze", body = FreezeView)))]
async fn show_fleet(call: Call) -> Answer<FreezeView> {
    Ok(Json(FreezeView::of_fleet(&call).await?.unwrap_or_default()))
}

/// Stop every tenant's live payments
///
/// It holds on every gateway when the call returns, which may take 5 seconds.
#[utoipa::path(put, path = "/freeze", tag = "Money", request_body = NewFreeze,
    responses((status = 200, description = "The freeze. One that was on already stays as it is", body = FreezeView)))]
async fn freeze_fleet(call: Call, Body(body): Body<NewFreeze>) -> Answer<FreezeView> {
    call.db().require_controls().await?;
    set_fleet(&call, Some(body.reason.0)).await
}

/// Lift the freeze on every tenant's live payments
///
/// Tenants' own freezes stay. The call may take 5 seconds.
#[utoipa::path(delete, path = "/freeze", tag = "Money",
    responses((status = 200, description = "No freeze", body = FreezeView)))]
async fn unfreeze_fleet(call: Call) -> Answer<FreezeView> {
    set_fleet(&call, None).await
}

async fn set_fleet(call: &Call, reason: Option<String>) -> Answer<FreezeView> {
    let by = FrozenBy::Operator;
    let (action, topic, notice) = match reason.as_deref() {
        Some(reason) => (FROZEN, NoticeType::Frozen, Notice::Frozen { reason, by: by.as_str() }),
        None => (UNFROZEN, NoticeType::Unfrozen, Notice::Unfrozen { by: by.as_str() }),
    };
    let report = |txn: &mut Txn| {
        tracing::warn!(operator = call.cause.actor.id, action, "the fleet's freeze has changed");
        call.db().audit(txn, &call.cause, call.now, action, FLEET.trim_start_matches('~'), notice.data());
        call.announce(txn, topic, notice.data());
    };
    let wanted = reason.clone().map(|reason| Freeze { reason, since: call.now });
    let freeze = call.services.ledger.fleet_freeze.set(wanted, call.now, report).await?;
    Ok(Json(FreezeView::of(freeze, by).unwrap_or_default()))
}
