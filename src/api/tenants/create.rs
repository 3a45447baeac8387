//! Creating a tenant: by an operator, or by a user who signs up.

use std::collections::BTreeMap;

use http::StatusCode;
use serde::Deserialize;
use serde_json::json;
use utoipa::ToSchema;

use super::{directory, view::TenantView};
use crate::{
    api::{
        AnswerWith,
        call::Call,
        change::Change,
        input::{Attributes, Body, Email, Name, Subject, TenantId},
        members,
    },
    domain::{Member, Refusal, Role, Tenant},
    ledger::grant_credits,
    store::retrying,
    system::new_id,
};

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewTenant {
    name: Name,
    /// Default: a new one.
    id: Option<TenantId>,
    /// Values for upstream headers, seen by operators only.
    attributes: Option<Attributes>,
    owner: Option<NewOwner>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewOwner {
    /// The `sub` of the owner's JWT.
    subject: Subject,
    email: Option<Email>,
    name: Option<Name>,
    /// Default: the first one configured.
    issuer: Option<String>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Signup {
    name: Name,
}

/// Create a tenant, in the sandbox
#[utoipa::path(post, path = "/tenants", tag = "Tenants", request_body = NewTenant,
    responses((status = 201, description = "The tenant", body = TenantView)))]
pub async fn create(call: Call, Body(body): Body<NewTenant>) -> AnswerWith<TenantView> {
    let owner = match body.owner {
        Some(NewOwner { subject, email, name, issuer }) => {
            let issuer = members::issuer(&call, "owner.issuer", issuer.as_deref())?;
            let (email, name) = (email.map(|email| email.0), name.map(|name| name.0));
            Some(Member { email, name, ..members::new_member(&call, &issuer, &subject.0, Role::Owner) })
        }
        None => None,
    };
    let attributes = body.attributes.map(|attributes| attributes.0).unwrap_or_default();
    create_tenant(&call, body.id, body.name, attributes, owner).await
}

/// Create an organization, owned by the caller
///
/// For a signed-in user of no organization, where `signup` is on.
#[utoipa::path(post, path = "/tenants", tag = "Tenants", request_body = Signup,
    responses((status = 201, description = "The tenant", body = TenantView)))]
pub async fn sign_up(call: Call, Body(body): Body<Signup>) -> AnswerWith<TenantView> {
    let user = call.newcomer().ok_or_else(|| Refusal::forbidden("Only a user of no organization may create one"))?;
    // The JWT's tenant claim wins over a membership, so the user could never reach the tenant made here.
    if user.claimed_tenant.is_some() {
        return Err(Refusal::forbidden("This user's JWT already names an organization; ask an operator to create it"));
    }
    let owner = members::member_of(&call, user, Role::Owner);
    create_tenant(&call, None, body.name, BTreeMap::new(), Some(owner)).await
}

async fn create_tenant(
    call: &Call,
    id: Option<TenantId>,
    name: Name,
    attributes: BTreeMap<String, String>,
    owner: Option<Member>,
) -> AnswerWith<TenantView> {
    let id = id.map_or_else(|| new_id("ten"), |id| id.0);
    let tenant = Tenant { attributes, ..Tenant::new(id, name.0, call.now) };
    let credits = i64::from(call.services.policy.get().starting_credits);
    let tenant = retrying(|| async {
        if let Some((existing, epoch)) = call.db().tenant(&tenant.id).await? {
            let exists = Refusal::Conflict("A tenant with this id exists already".to_owned());
            return Err(Change::new(call, existing, epoch).refuse(exists).await);
        }
        let mut change = Change::new(call, tenant.clone(), 0);
        change.priority = None;
        if credits > 0 {
            let note = Some("Starting credits".to_owned());
            grant_credits(call.db(), &mut change.txn, credits, note, &call.cause.request_id, call.now);
        }
        let subject = owner.as_ref().map(|owner| &owner.subject);
        change.save_tenant("tenant.created", json!({"name": tenant.name, "owner": subject, "credits": credits}));
        if let Some(owner) = &owner {
            members::add_to_change(call, &mut change, owner).await?;
        }
        directory::enter(call.db(), &tenant).await?;
        change.commit().await
    })
    .await?;
    Ok((StatusCode::CREATED, axum::Json(TenantView::of(call, tenant).await?)))
}
