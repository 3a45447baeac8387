//! Reading the audit logs: each tenant's, and the fleet's.

use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::{
    Answer, Routes,
    call::{Call, TenantCall},
    input::Query,
    page::{List, Paging},
};
use crate::{
    domain::{AuditEvent, Environment, Refusal},
    ledger::FLEET,
    store::Table,
};

pub fn routes() -> Routes {
    Routes::default().routes(routes!(list))
}

/// Under `/admin/v1`.
pub fn fleet_routes() -> Routes {
    Routes::default().routes(routes!(list_of_fleet))
}

#[derive(IntoParams)]
#[into_params(parameter_in = Query)]
struct Filters {
    /// The `id` of the actor.
    actor: Option<String>,
    /// A whole action, such as `api_key.revoked`, or its subject, such as `api_key`.
    action: Option<String>,
}

impl Filters {
    fn of(query: &Query) -> Result<Self, Refusal> {
        query.filters::<AuditEvent>(&["actor", "action"])?;
        let actor = query.text("actor")?.map(|actor| actor.trim().to_owned());
        Ok(Self { actor, action: query.text("action")?.map(|action| action.trim().to_ascii_lowercase()) })
    }

    fn keep(&self, event: &AuditEvent) -> bool {
        let subject = event.action.split('.').next().unwrap_or_default();
        self.actor.as_ref().is_none_or(|actor| *actor == event.actor.id)
            && self.action.as_ref().is_none_or(|action| *action == event.action || action == subject)
    }
}

/// List audit events, newest first
///
/// An API key does not see the events of the other environment.
#[utoipa::path(get, path = "/audit-events", tag = "Audit", params(Paging, Filters),
    responses((status = 200, description = "A page of events", body = List<AuditEvent>)))]
async fn list(call: TenantCall, query: Query, paging: Paging) -> Answer<List<AuditEvent>> {
    let filters = Filters::of(&query)?;
    let keep = |event: &AuditEvent| {
        let environment = event.details.get("environment").and_then(|word| Environment::deserialize(word).ok());
        filters.keep(event) && environment.is_none_or(|environment| call.sees(environment))
    };
    let page = call.db().page_where(&call.tenant.id, Table::Audit, &paging.newest_first(), keep).await?;
    Ok(List::new(page.items, page.next))
}

/// List the audit events that are about the whole fleet, newest first
#[utoipa::path(get, path = "/audit-events", tag = "Audit", params(Paging, Filters),
    responses((status = 200, description = "A page of events", body = List<AuditEvent>)))]
async fn list_of_fleet(call: Call, query: Query, paging: Paging) -> Answer<List<AuditEvent>> {
    let filters = Filters::of(&query)?;
    let page = call.db().page_where(FLEET, Table::Audit, &paging.newest_first(), |event| filters.keep(event)).await?;
    Ok(List::new(page.items, page.next))
}
