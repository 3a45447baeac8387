//! API keys, scanner keys and agent tokens. One set of handlers serves all three collections.

pub mod account;
pub mod issue;
mod limits;
mod mint;
pub mod revocation;
mod roster;
mod scopes;
mod view;

use axum::Extension;
use serde::Deserialize;
use utoipa::ToSchema;
use utoipa_axum::routes;
use view::KeyView;

use super::{
    Answer, Routes,
    call::TenantCall,
    input::{Body, Id, Query, RatePerMinute, nullable, patched},
    page::{List, Paging},
};
use crate::{
    domain::{Credential, CredentialStatus, Environment, Kind},
    store::{Table, retrying},
};

pub fn routes() -> Routes {
    let collection = |kind: Kind| {
        let routes = Routes::default().routes(routes!(list, mint::mint)).routes(routes!(show, revoke));
        let routes = if account::can_be_limited(kind) { routes.routes(routes!(limits::update)) } else { routes };
        routes.routes(routes!(mint::rotate)).routes(routes!(scopes::usable_scopes)).layer(Extension(kind))
    };
    Routes::default()
        .nest("/api-keys", collection(Kind::ApiKey))
        .nest("/scanner/keys", collection(Kind::ScannerKey))
        .nest("/agent-tokens", collection(Kind::Agent))
}

pub fn operator_routes() -> Routes {
    Routes::default().routes(routes!(set_rate))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct RatePatch {
    /// Null goes back to the policy's rate.
    #[serde(default, deserialize_with = "nullable")]
    rate_limit_per_min: Option<Option<RatePerMinute>>,
}

/// List keys, newest first
#[utoipa::path(get, path = "/", tag = "Keys",
    params(Paging, ("environment" = Option<Environment>, Query), ("status" = Option<CredentialStatus>, Query)),
    responses((status = 200, description = "A page of keys", body = List<KeyView>)))]
async fn list(
    call: TenantCall,
    Extension(kind): Extension<Kind>,
    query: Query,
    paging: Paging,
) -> Answer<List<KeyView>> {
    query.filters::<KeyView>(&["environment", "status"])?;
    let environment: Option<Environment> = query.keyword("environment")?;
    let status: Option<CredentialStatus> = query.keyword("status")?;
    let is_wanted = |key: &Credential| {
        issue::is_listed(&call, key)
            && environment.is_none_or(|wanted| wanted == key.environment)
            && status.is_none_or(|wanted| wanted == key.status(call.now))
    };
    let page = call.db().page_where(&call.tenant.id, Table::of_kind(kind), &paging.newest_first(), is_wanted).await?;
    Ok(List::new(KeyView::many(&call, page.items).await?, page.next))
}

/// Show one key
#[utoipa::path(get, path = "/{id}", tag = "Keys", responses((status = 200, description = "The key", body = KeyView)))]
async fn show(call: TenantCall, Extension(kind): Extension<Kind>, Id(id): Id) -> Answer<KeyView> {
    KeyView::one(&call, issue::find(&call, kind, &id).await?).await
}

/// Revoke one key, on every gateway
#[utoipa::path(delete, path = "/{id}", tag = "Keys",
    responses((status = 200, description = "The revoked key", body = KeyView)))]
async fn revoke(call: TenantCall, Extension(kind): Extension<Kind>, Id(id): Id) -> Answer<KeyView> {
    KeyView::one(&call, revocation::revoke(&call, kind, &id).await?).await
}

/// Change the rate of one key
#[utoipa::path(patch, path = "/scanner/keys/{id}", tag = "Keys", request_body = RatePatch,
    responses((status = 200, description = "The key", body = KeyView)))]
async fn set_rate(call: TenantCall, Id(id): Id, Body(patch): Body<RatePatch>) -> Answer<KeyView> {
    let key = retrying(|| async {
        let mut change = call.begin().await?;
        let mut key = issue::find(&call, Kind::ScannerKey, &id).await?;
        key.rate_limit_per_min = patched(&patch.rate_limit_per_min, key.rate_limit_per_min, |rate| rate.0);
        issue::put(&call, &mut change, &key);
        issue::audit(&mut change, "updated", &key);
        change.raise_epoch();
        change.commit().await?;
        Ok(key)
    })
    .await?;
    KeyView::one(&call, key).await
}
