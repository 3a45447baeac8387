//! Resolving many unknown holds at once.

use axum::Json;
use futures::{StreamExt, stream};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::{
    api::{
        Answer, Routes,
        call::Call,
        input::{Body, Name, Notes, TenantId},
        status_and_code,
    },
    domain::{HoldState, Outcome, Refusal, keywords},
};

const MAX_HOLDS: usize = 200;
const RESOLVED_AT_ONCE: usize = 16;

pub fn routes() -> Routes {
    Routes::default().routes(routes!(resolve))
}

keywords!(HoldVerdict { Release = "release", Commit = "commit" });

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Resolution {
    verdict: HoldVerdict,
    #[schema(min_items = 1, max_items = 200)]
    holds: Vec<HoldName>,
    /// For each hold's audit event, which its tenant can read.
    note: Option<Notes>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct HoldName {
    tenant: TenantId,
    id: Name,
}

#[derive(Serialize, ToSchema)]
struct Resolved {
    /// In the order asked.
    results: Vec<HoldResult>,
}

#[derive(Serialize, ToSchema)]
struct HoldResult {
    tenant: String,
    id: String,
    /// Null if it failed.
    #[schema(required)]
    state: Option<HoldState>,
    #[schema(required)]
    error: Option<HoldError>,
}

#[derive(Serialize, ToSchema)]
struct HoldError {
    code: &'static str,
    message: String,
}

/// Record what became of many unknown holds
///
/// Each is resolved by itself, so one that fails stops no other. Repeating the call changes nothing.
#[utoipa::path(post, path = "/holds/resolve", tag = "Money", request_body = Resolution,
    responses((status = 200, description = "A result for each hold", body = Resolved)))]
async fn resolve(call: Call, Body(body): Body<Resolution>) -> Answer<Resolved> {
    if !(1..=MAX_HOLDS).contains(&body.holds.len()) {
        return Err(Refusal::invalid("holds", format!("must be a list of 1 to {MAX_HOLDS} holds")));
    }
    let outcome = if body.verdict == HoldVerdict::Commit { Outcome::Done } else { Outcome::Void };
    let note = Notes::written(body.note);
    let results = stream::iter(body.holds).map(|hold| resolve_one(&call, hold, outcome, note.as_deref()));
    Ok(Json(Resolved { results: results.buffered(RESOLVED_AT_ONCE).collect().await }))
}

async fn resolve_one(call: &Call, hold: HoldName, outcome: Outcome, note: Option<&str>) -> HoldResult {
    let (tenant, id) = (hold.tenant.0, hold.id.0);
    let (state, error) =
        match call.services.ledger.resolve_noting(&tenant, &id, outcome, (&call.cause, note), call.now).await {
            Ok(hold) => (Some(hold.state), None),
            Err(refusal) => (None, Some(HoldError { code: status_and_code(&refusal).1, message: refusal.to_string() })),
        };
    HoldResult { tenant, id, state, error }
}
