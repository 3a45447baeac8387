//! Production access: declaring, the status, and an operator's review.

use axum::Json;
use http::StatusCode;
use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{
    Answer, AnswerWith, Routes,
    call::{Call, TenantCall},
    change::Change,
    input::{Accepted, Body, Dollars, Notes, PositiveDollars, UseCase, WebsiteUrl, nullable},
    tenants::{
        ceiling::{self, CeilingPatch},
        declaration::{DeclarationView, record_verification},
        directory,
        view::{Production, TenantView},
    },
};
use crate::{
    domain::{
        Declaration, DeclaredIdentity, Identity, Keyword, ProductionEvent, ProductionStatus, Refusal, Tenant, Topic,
        notice::Notice,
    },
    store::{Failure, Key, index, retrying},
};

pub fn tenant_routes() -> Routes {
    Routes::default().routes(routes!(declare)).routes(routes!(status))
}

pub fn operator_routes() -> Routes {
    Routes::default()
        .routes(routes!(declare_for))
        .routes(routes!(approve))
        .routes(routes!(deny))
        .routes(routes!(suspend))
}

/// Other fields are ignored: who declares is taken from the credential, never from the body.
#[derive(Deserialize, ToSchema)]
struct NewDeclaration {
    intended_use_case: UseCase,
    accepted_terms: Accepted,
    expected_monthly_volume_usd: Option<PositiveDollars>,
    website_url: Option<WebsiteUrl>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Declared {
    status: ProductionStatus,
    kya_tier: u8,
    message: &'static str,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Review {
    /// The reason, which the tenant will read.
    pub notes: Option<Notes>,
}

/// A ceiling that is absent is kept. A null one goes back to the platform's default.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Approval {
    /// The reason, which the tenant will read.
    notes: Option<Notes>,
    #[serde(default, deserialize_with = "nullable")]
    beta_ceiling_per_tx: Option<Option<Dollars>>,
    #[serde(default, deserialize_with = "nullable")]
    beta_ceiling_daily: Option<Option<Dollars>>,
    #[serde(default, deserialize_with = "nullable")]
    beta_ceiling_monthly: Option<Option<Dollars>>,
    #[serde(default, deserialize_with = "nullable")]
    beta_ceiling_disabled: Option<Option<bool>>,
}

/// The organization's production status and ceilings
#[utoipa::path(get, path = "/tenants/production-status", tag = "Production access",
    responses((status = 200, description = "The status", body = Production)))]
async fn status(call: TenantCall) -> Answer<Production> {
    Ok(Json(Production::of(&call, &call.tenant).await?))
}

/// Apply for production access
///
/// For an owner's JWT only.
#[utoipa::path(post, path = "/tenants/declare-production", tag = "Production access", request_body = NewDeclaration,
    responses((status = 202, description = "It waits for review", body = Declared)))]
async fn declare(call: TenantCall, Body(body): Body<NewDeclaration>) -> AnswerWith<Declared> {
    let owner = call.own_permit()?.caller.identity.as_deref().filter(|owner| !owner.email_unverified);
    let owner = owner.ok_or_else(|| Refusal::forbidden("Only an owner with a verified e-mail address may declare"))?;
    let status = submit(&call, body, owner).await?.status;
    let message = "Your declaration is waiting for review. Test credentials keep working meanwhile.";
    Ok((StatusCode::ACCEPTED, Json(Declared { status, kya_tier: 1, message })))
}

/// A declaration in which every field is optional.
#[derive(Deserialize, ToSchema)]
struct OperatorDeclaration {
    intended_use_case: Option<UseCase>,
    accepted_terms: Option<Accepted>,
    expected_monthly_volume_usd: Option<PositiveDollars>,
    website_url: Option<WebsiteUrl>,
}

/// Declare on a tenant's behalf
#[utoipa::path(post, path = "/declare", tag = "Production access", request_body = OperatorDeclaration,
    responses((status = 200, description = "The tenant", body = TenantView)))]
async fn declare_for(call: TenantCall, Body(body): Body<OperatorDeclaration>) -> Answer<TenantView> {
    let body = NewDeclaration {
        intended_use_case: body.intended_use_case.unwrap_or_else(|| UseCase("Declared by an operator".to_owned())),
        accepted_terms: body.accepted_terms.unwrap_or(Accepted(())),
        expected_monthly_volume_usd: body.expected_monthly_volume_usd,
        website_url: body.website_url,
    };
    let (name, provider) = (Some(call.cause.actor.id.clone()), Some(call.cause.actor.kind.clone()));
    let tenant = submit(&call, body, &Identity { name, provider, ..Identity::default() }).await?;
    Ok(Json(TenantView::of(&call, tenant).await?))
}

/// Approve a declaration, or end a suspension
#[utoipa::path(post, path = "/approve", tag = "Production access", request_body = Option<Approval>,
    responses((status = 200, description = "The tenant", body = TenantView)))]
async fn approve(call: TenantCall, Body(body): Body<Approval>) -> Answer<TenantView> {
    let Approval { notes, beta_ceiling_per_tx, beta_ceiling_daily, beta_ceiling_monthly, beta_ceiling_disabled } = body;
    let patch = CeilingPatch { beta_ceiling_per_tx, beta_ceiling_daily, beta_ceiling_monthly, beta_ceiling_disabled };
    review(&call, ProductionEvent::Approve, notes, patch).await
}

/// Turn a declaration down
#[utoipa::path(post, path = "/deny", tag = "Production access", request_body = Option<Review>,
    responses((status = 200, description = "The tenant", body = TenantView)))]
async fn deny(call: TenantCall, Body(body): Body<Review>) -> Answer<TenantView> {
    review(&call, ProductionEvent::Deny, body.notes, CeilingPatch::default()).await
}

/// Stop a tenant's live traffic
#[utoipa::path(post, path = "/suspend", tag = "Production access", request_body = Option<Review>,
    responses((status = 200, description = "The tenant", body = TenantView)))]
async fn suspend(call: TenantCall, Body(body): Body<Review>) -> Answer<TenantView> {
    review(&call, ProductionEvent::Suspend, body.notes, CeilingPatch::default()).await
}

async fn submit(call: &TenantCall, body: NewDeclaration, declarer: &Identity) -> Result<Tenant, Refusal> {
    let NewDeclaration { intended_use_case, accepted_terms: Accepted(()), expected_monthly_volume_usd, website_url } =
        &body;
    let is_email_verified = call.permit().is_some_and(|permit| permit.is_email_verified);
    retrying(|| async {
        let mut change = call.begin().await?;
        let former = index::by_status(&change.tenant);
        let declaration = Declaration {
            intended_use_case: intended_use_case.0.clone(),
            expected_monthly_volume_usd: expected_monthly_volume_usd.as_ref().map(|volume| volume.0),
            website_url: website_url.as_ref().map(|url| url.0.clone()),
            identity: DeclaredIdentity {
                email: declarer.email.clone(),
                name: declarer.name.clone(),
                provider: declarer.provider.clone(),
                organization_name: change.tenant.name.clone(),
            },
        };
        if let Err(refusal) = change.tenant.declare(declaration.clone(), call.now) {
            return Err(change.refuse(refusal).await);
        }
        record_verification(&mut change.txn, call.now, is_email_verified);
        let declaration = DeclarationView::new(declaration, is_email_verified);
        // No budget refuses it: a tenant needs approval to get a larger one, and declares only once for each review.
        change.priority = None;
        change.save_tenant(Topic::Declared.as_str(), json!({"declaration": declaration, "accepted_terms": true}));
        let data = json!({"name": change.tenant.name, "status": change.tenant.status, "declaration": declaration});
        call.db().announce(&mut change.txn, call.now, Topic::Declared, data);
        commit_status_change(call, change, former).await
    })
    .await
}

async fn review(
    call: &TenantCall,
    event: ProductionEvent,
    notes: Option<Notes>,
    patch: CeilingPatch,
) -> Answer<TenantView> {
    let notes = Notes::written(notes);
    retrying(|| async {
        let mut change = call.begin().await?;
        let (from, former) = (change.tenant.status, index::by_status(&change.tenant));
        if let Err(refusal) = change.tenant.review(event, notes.clone(), call.now) {
            return Err(change.refuse(refusal).await);
        }
        let (patched, mut warnings) = (patch.applied_to(change.tenant.ceiling), Vec::new());
        if patched != change.tenant.ceiling {
            warnings = ceiling::set(call, &mut change, patched);
        }
        let (ceiling, notes) = (call.services.policy.get().ceiling(&change.tenant), notes.as_deref());
        let notice = match event {
            ProductionEvent::Approve => Notice::ProductionApproved { ceiling, notes },
            ProductionEvent::Deny => Notice::ProductionDenied { notes },
            _ => Notice::ProductionSuspended { notes },
        };
        change.save_tenant(notice.notice_type().as_str(), json!({"from": from, "notes": notes}));
        call.tell(&mut change.txn, &change.tenant, notice).await?;
        let mut view = TenantView::of(call, commit_status_change(call, change, former).await?).await?;
        view.warnings = warnings;
        Ok(Json(view))
    })
    .await
}

/// Commits a change of status, and moves the tenant from its `former` place in the directory.
async fn commit_status_change(call: &Call, change: Change<'_>, former: Key) -> Result<Tenant, Failure> {
    directory::enter(call.db(), &change.tenant).await?;
    let tenant = change.commit().await?;
    index::forget(call.db(), index::TENANTS, vec![former]).await;
    Ok(tenant)
}
