//! A tenant's members, as its own owners and admins manage them.

use axum::Json;
use serde::Deserialize;
use utoipa::ToSchema;

use super::records;
use crate::{
    api::{
        Answer,
        call::TenantCall,
        input::{Body, Id},
        page::read_all,
    },
    domain::{Member, Refusal, Role},
    store::{Table, retrying},
};

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct RoleChange {
    role: Role,
}

/// Change a member's role
///
/// Only an owner makes or changes an owner, and the last owner stays.
#[utoipa::path(patch, path = "/members/{id}", tag = "Members", request_body = RoleChange,
    responses((status = 200, description = "The member", body = Member)))]
pub async fn set_role(call: TenantCall, Id(id): Id, Body(RoleChange { role }): Body<RoleChange>) -> Answer<Member> {
    call.may_manage_role(role)?;
    retrying(|| async {
        let change = call.begin().await?;
        let before = match to_change(&call, &id, Some(role)).await {
            Ok(member) => member,
            Err(refusal) => return Err(change.refuse(refusal).await),
        };
        let member = Member { role, ..before.clone() };
        if member == before {
            change.commit().await?;
        } else {
            records::save(&call, change, &member, Some(before.role)).await?;
        }
        Ok(Json(member))
    })
    .await
}

/// Remove a member
///
/// Only an owner removes an owner, and the last owner stays.
#[utoipa::path(delete, path = "/members/{id}", tag = "Members",
    responses((status = 200, description = "The member that was removed", body = Member)))]
pub async fn remove(call: TenantCall, Id(id): Id) -> Answer<Member> {
    retrying(|| async {
        let change = call.begin().await?;
        match to_change(&call, &id, None).await {
            Ok(member) => records::delete(&call, change, &member).await.map(|()| Json(member)),
            Err(refusal) => Err(change.refuse(refusal).await),
        }
    })
    .await
}

/// The member with this id, if the caller may give them `role`. `None` is a removal.
async fn to_change(call: &TenantCall, id: &str, role: Option<Role>) -> Result<Member, Refusal> {
    let members: Vec<Member> = read_all(call.db(), &call.tenant.id, Table::Member, "").await?;
    let member = members.iter().find(|member| member.id == id).ok_or(Refusal::NotFound("member"))?;
    call.may_manage_role(member.role)?;
    let loses_an_owner = member.role == Role::Owner && role != Some(Role::Owner);
    if loses_an_owner && !members.iter().any(|other| other.role == Role::Owner && other.id != member.id) {
        return Err(Refusal::Conflict("This is the last owner; make someone else an owner first".to_owned()));
    }
    Ok(member.clone())
}
