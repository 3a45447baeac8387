//! The endpoints about this gateway process: probes, metrics and reloading its policies.

use std::sync::Arc;

use axum::{Json, extract::State, response::IntoResponse};
use http::header;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{Answer, Routes, Services, call::Call};
use crate::{
    config::Problem,
    domain::{FieldError, Refusal},
    telemetry::METRICS,
};

pub fn public_routes() -> Routes {
    Routes::default().routes(routes!(health))
}

pub fn probe_routes() -> Routes {
    public_routes().routes(routes!(ready)).routes(routes!(metrics))
}

pub fn reload_routes() -> Routes {
    Routes::default().routes(routes!(reload))
}

#[derive(Serialize, ToSchema)]
struct Probe {
    status: &'static str,
}

#[derive(Serialize, ToSchema)]
struct Reloaded {
    /// How many proxied routes are now in force.
    routes: usize,
    /// The keys of the deployment file that have changed, and take effect only after a restart. Absent if none.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    needs_restart: Vec<String>,
}

/// Whether the process runs
#[utoipa::path(get, path = "/health", tag = "Process", responses((status = 200, description = "It runs", body = Probe)))]
async fn health() -> Json<Probe> {
    Json(Probe { status: "ok" })
}

/// Whether to send it traffic
#[utoipa::path(get, path = "/ready", tag = "Process",
    responses((status = 200, description = "It is not stopping, and its store takes writes", body = Probe)))]
async fn ready(State(services): State<Arc<Services>>) -> Answer<Probe> {
    if services.is_draining() {
        return Err(Refusal::Unavailable("This gateway is shutting down".to_owned()));
    }
    services.ledger.db.probe().await?;
    Ok(Json(Probe { status: "ready" }))
}

/// Metrics for Prometheus
#[utoipa::path(get, path = "/metrics", tag = "Process",
    responses((status = 200, description = "Prometheus's text format", body = String, content_type = "text/plain")))]
async fn metrics() -> impl IntoResponse {
    ([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], METRICS.render())
}

/// Load this gateway's policies and deployment file again
#[utoipa::path(post, path = "/reload", tag = "Process",
    responses((status = 200, description = "The files are in force", body = Reloaded)))]
async fn reload(call: Call) -> Answer<Reloaded> {
    tracing::info!(operator = call.cause.actor.id, request_id = call.cause.request_id, "a reload was asked for");
    let services = Arc::clone(&call.services);
    match tokio::task::spawn_blocking(move || services.policy.reload()).await {
        Ok(Ok(policy)) => {
            let needs_restart = call.services.policy.settings().deployment.needs_restart.clone();
            Ok(Json(Reloaded { routes: policy.routes.len(), needs_restart }))
        }
        Ok(Err(problems)) => Err(Refusal::Invalid(problems.iter().map(field_error).collect())),
        Err(_) => Err(Refusal::Unavailable("The reload was interrupted".to_owned())),
    }
}

fn field_error(problem: &Problem) -> FieldError {
    FieldError { field: problem.location(), message: problem.message.clone() }
}
