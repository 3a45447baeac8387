//! A tenant's members, as operators manage them.

use axum::{Json, extract::FromRequestParts};
use http::request::Parts;
use serde::Deserialize;
use serde_json::json;
use utoipa::ToSchema;

use super::records::{self, issuer, new_member};
use crate::{
    api::{
        Answer,
        call::TenantCall,
        input::{Body, Email, Name, Query, Subject, nullable, patched, path_part},
    },
    domain::{Member, Refusal, Role},
    store::{Table, retrying},
};

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Membership {
    role: Role,
    /// Where an owner's notices go. Absent keeps it; null clears it.
    #[serde(default, deserialize_with = "nullable")]
    email: Option<Option<Email>>,
    /// Absent keeps it; null clears it.
    #[serde(default, deserialize_with = "nullable")]
    name: Option<Option<Name>>,
    /// Default: the first one configured.
    issuer: Option<String>,
}

/// The path's `{subject}`, under the same rule as one in a body.
pub struct PathSubject(String);

impl<S: Sync> FromRequestParts<S> for PathSubject {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Refusal> {
        let subject = Subject::deserialize(json!(path_part(parts, "subject").await?));
        subject.map(|subject| Self(subject.0)).map_err(|cause| Refusal::invalid("subject", cause.to_string()))
    }
}

/// Add a member, or change one
#[utoipa::path(put, path = "/members/{subject}", tag = "Members", request_body = Membership,
    responses((status = 200, description = "The member", body = Member)))]
pub async fn set(call: TenantCall, PathSubject(subject): PathSubject, Body(body): Body<Membership>) -> Answer<Member> {
    let issuer = issuer(&call, "issuer", body.issuer.as_deref())?;
    retrying(|| async {
        let change = call.begin().await?;
        let before = call.get::<Member>(Table::Member.key(Member::key(&issuer, &subject))).await?;
        let previous_role = before.as_ref().map(|before| before.role);
        let mut member = before.map_or_else(|| new_member(&call, &issuer, &subject, body.role), |before| before.value);
        member.role = body.role;
        member.email = patched(&body.email, member.email, |email| email.0.clone());
        member.name = patched(&body.name, member.name, |name| name.0.clone());

        records::save(&call, change, &member, previous_role).await?;
        Ok(Json(member))
    })
    .await
}

/// Remove a member
#[utoipa::path(delete, path = "/members/{subject}", tag = "Members",
    params(("issuer" = Option<String>, Query, description = "Default: the first one configured")),
    responses((status = 200, description = "The member that was removed", body = Member)))]
pub async fn remove(call: TenantCall, PathSubject(subject): PathSubject, query: Query) -> Answer<Member> {
    query.takes::<Member>(&["issuer"])?;
    // Any issuer is taken here: members can outlast their issuer's place in the configuration.
    let issuers = match query.text("issuer")? {
        Some(named) => vec![named.to_owned()],
        // One who was added while no issuer was configured has none.
        None => vec![issuer(&call, "issuer", None)?, String::new()],
    };
    let keys: Vec<_> = issuers.iter().map(|issuer| Table::Member.key(Member::key(issuer, &subject))).collect();
    retrying(|| async {
        let change = call.begin().await?;
        let found = call.db().get_all::<Member>(&call.tenant.id, keys.clone()).await?;
        let Some(member) = found.into_iter().next() else {
            return Err(change.refuse(Refusal::NotFound("member")).await);
        };
        records::delete(&call, change, &member).await?;
        Ok(Json(member.value))
    })
    .await
}
