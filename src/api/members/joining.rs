//! Accepting an invitation.

use axum::Json;
use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;

use super::{
    invitations,
    records::{TAKEN, add_to_change, member_of, record_of},
};
use crate::{
    api::{
        Answer,
        call::Call,
        change::Change,
        input::{Body, InvitationToken},
    },
    domain::{Member, Refusal, SecretHash, member::Invitation},
    store::{Table, retrying},
};

/// One answer for all causes, so that a token that does not work tells nothing of any tenant.
const NO_INVITATION: Refusal = Refusal::NotFound("invitation: it may be mistyped, used, revoked or expired");

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Acceptance {
    token: InvitationToken,
}

#[derive(Serialize, ToSchema)]
pub struct Joined {
    #[serde(flatten)]
    member: Member,
    tenant_id: String,
    tenant_name: String,
}

/// Accept an invitation
///
/// For a signed-in user of no organization, whether or not `signup` is on.
#[utoipa::path(post, path = "/invitations/accept", tag = "Members", request_body = Acceptance,
    responses((status = 200, description = "The membership", body = Joined)))]
pub async fn accept(call: Call, Body(Acceptance { token }): Body<Acceptance>) -> Answer<Joined> {
    let user = call.newcomer().ok_or_else(|| Refusal::Conflict(TAKEN.to_owned()))?;
    let tenant_id = Invitation::tenant_of(&token.0).ok_or(NO_INVITATION)?;
    // The JWT's tenant claim wins over a membership, so the user could never reach the tenant joined here.
    if user.claimed_tenant.as_ref().is_some_and(|claimed| claimed != tenant_id) {
        return Err(Refusal::forbidden("This user's JWT names a different organization from the invitation's"));
    }
    retrying(|| async {
        let (tenant, epoch) = call.db().tenant(tenant_id).await?.ok_or(NO_INVITATION)?;
        let mut change = Change::new(&call, tenant, epoch);
        let Some(invitation) = usable(&call, tenant_id, &token.0).await? else {
            return Err(change.refuse(NO_INVITATION).await);
        };
        if !change.tenant.active {
            return Err(Refusal::TenantInactive.into());
        }
        let member = member_of(&call, user, invitation.role);
        if call.db().get::<Member>(tenant_id, record_of(&member)).await?.is_some() {
            return Err(change.refuse(Refusal::Conflict(TAKEN.to_owned())).await);
        }
        change.txn.deletes.push(Table::TenantIndex.key(&invitation.id));
        change.audit("invitation.accepted", &invitation.id, json!({"role": member.role, "email": invitation.email}));
        let details = json!({"issuer": member.issuer, "role": member.role, "invited_by": invitation.invited_by});
        change.audit("member.added", &member.subject, details);
        change.raise_epoch();
        add_to_change(&call, &mut change, &member).await?;
        let tenant = change.commit().await?;
        Ok(Json(Joined { member, tenant_id: tenant.id, tenant_name: tenant.name }))
    })
    .await
}

/// A gateway of an earlier release revokes no invitation when it changes a member, so the maker is checked here too.
async fn usable(call: &Call, tenant: &str, token: &str) -> Result<Option<Invitation>, Refusal> {
    let sha256 = SecretHash::of(token).to_hex();
    let Some(invitation) = invitations::open(call, tenant).await?.into_iter().find(|open| open.sha256 == sha256) else {
        return Ok(None);
    };
    let maker = call.db().get::<Member>(tenant, Table::Member.key(&invitation.maker_key)).await?;
    let may_still_invite =
        maker.is_some_and(|maker| maker.id == invitation.maker_id && maker.role.manages(invitation.role));
    Ok(may_still_invite.then_some(invitation))
}
