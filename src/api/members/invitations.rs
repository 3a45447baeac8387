//! Making, listing and revoking invitations.

use std::time::Duration;

use axum::Json;
use http::StatusCode;
use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;

use crate::{
    api::{
        Answer, AnswerWith,
        call::{Call, TenantCall},
        change::Change,
        input::{Body, Email, Id, Query},
        page::{List, Paging, read_all},
    },
    domain::{Member, Period, Refusal, Role, SecretHash, Timestamp, member::Invitation},
    notify,
    store::{Table, retrying},
    system::{new_id, new_secret},
};

const LIFE: Duration = Duration::from_secs(7 * 86_400);
const MAX_OPEN: usize = 50;
/// Anyone who can sign up can have a tenant, so one that nobody has approved sends little mail.
const MAILS_A_DAY_UNAPPROVED: u32 = 10;
const MAILS_A_DAY_APPROVED: u32 = 100;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewInvitation {
    role: Role,
    /// Where to mail the token. Whoever has the token can accept, under any address.
    email: Option<Email>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Invitation)]
pub struct InvitationView {
    id: String,
    role: Role,
    email: Option<String>,
    /// The subject of the member who made it.
    invited_by: String,
    created_at: Timestamp,
    expires_at: Timestamp,
    /// Shown once, when the invitation is made.
    #[serde(skip_serializing_if = "Option::is_none")]
    token: Option<String>,
    /// Why it is not mailed, though it has an address.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    warnings: Vec<String>,
}

impl From<Invitation> for InvitationView {
    fn from(Invitation { id, role, email, invited_by, created_at, expires_at, .. }: Invitation) -> Self {
        Self { id, role, email, invited_by, created_at, expires_at, token: None, warnings: Vec::new() }
    }
}

/// List the open invitations, newest first
#[utoipa::path(get, path = "/invitations", tag = "Members", params(Paging),
    responses((status = 200, description = "A page of invitations", body = List<InvitationView>)))]
pub async fn list(call: TenantCall, query: Query, paging: Paging) -> Answer<List<InvitationView>> {
    query.filters::<InvitationView>(&[])?;
    let request = paging.newest_first().within(Invitation::ID_PREFIX);
    let is_open = |invitation: &Invitation| invitation.is_open(call.now);
    let page = call.db().page_where(&call.tenant.id, Table::TenantIndex, &request, is_open).await?;
    Ok(List::of(page, InvitationView::from))
}

/// Invite someone to become a member
///
/// The token works once, for seven days, and only while the member who made it may still give the role.
#[utoipa::path(post, path = "/invitations", tag = "Members", request_body = NewInvitation,
    responses((status = 201, description = "The invitation, with its token", body = InvitationView)))]
pub async fn create(call: TenantCall, Body(body): Body<NewInvitation>) -> AnswerWith<InvitationView> {
    let maker = maker(&call, body.role)?;
    let token = new_secret(&Invitation::token_prefix(&call.tenant.id));
    let invitation = Invitation {
        id: new_id(Invitation::ID_PREFIX),
        sha256: SecretHash::of(&token).to_hex(),
        role: body.role,
        email: body.email.map(|email| email.0),
        invited_by: maker.subject.clone(),
        maker_key: Member::key(&maker.issuer, &maker.subject),
        maker_id: maker.id.clone(),
        created_at: call.now,
        expires_at: call.now + LIFE,
    };
    let why_not_mailed = retrying(|| async {
        let mut change = call.begin().await?;
        if open(&call, &call.tenant.id).await?.len() >= MAX_OPEN {
            let full = format!("This would make more than {MAX_OPEN} open invitations; revoke one first");
            return Err(change.refuse(Refusal::Conflict(full)).await);
        }
        let why_not_mailed = if invitation.email.is_some() { count_mail(&call, &mut change).await? } else { None };
        change.txn.put(Table::TenantIndex.key(&invitation.id), &invitation, Some(LIFE));
        change.audit("invitation.created", &invitation.id, json!({"role": invitation.role, "email": invitation.email}));
        change.raise_epoch();
        change.commit().await?;
        Ok(why_not_mailed)
    })
    .await?;
    if why_not_mailed.is_none() {
        notify::mail_invitation(&call.services.config.file.notify, &call.tenant, &invitation, &token);
    }
    let warnings = Vec::from_iter(
        why_not_mailed.map(|cause| format!("No mail is sent, since {cause}; pass the token on yourself")),
    );
    Ok((StatusCode::CREATED, Json(InvitationView { token: Some(token), warnings, ..invitation.into() })))
}

/// Revoke an invitation
#[utoipa::path(delete, path = "/invitations/{id}", tag = "Members",
    responses((status = 200, description = "The invitation that was revoked", body = InvitationView)))]
pub async fn revoke(call: TenantCall, Id(id): Id) -> Answer<InvitationView> {
    retrying(|| async {
        let mut change = call.begin().await?;
        let Some(invitation) = open(&call, &call.tenant.id).await?.into_iter().find(|open| open.id == id) else {
            return Err(change.refuse(Refusal::NotFound("invitation")).await);
        };
        add_revocation(&mut change, &invitation);
        change.raise_epoch();
        change.priority = None;
        change.commit().await?;
        Ok(Json(invitation.into()))
    })
    .await
}

/// Revokes the invitations that a member could not make with `role`. `None` is a member who is removed.
pub async fn revoke_those_of(
    call: &TenantCall,
    change: &mut Change<'_>,
    maker_id: &str,
    role: Option<Role>,
) -> Result<(), Refusal> {
    for invitation in open(call, &call.tenant.id).await? {
        if invitation.maker_id == maker_id && !role.is_some_and(|role| role.manages(invitation.role)) {
            add_revocation(change, &invitation);
        }
    }
    Ok(())
}

pub async fn open(call: &Call, tenant: &str) -> Result<Vec<Invitation>, Refusal> {
    let mut all: Vec<Invitation> = read_all(call.db(), tenant, Table::TenantIndex, Invitation::ID_PREFIX).await?;
    all.retain(|invitation| invitation.is_open(call.now));
    Ok(all)
}

fn add_revocation(change: &mut Change, invitation: &Invitation) {
    change.txn.deletes.push(Table::TenantIndex.key(&invitation.id));
    change.audit("invitation.revoked", &invitation.id, json!({"role": invitation.role, "email": invitation.email}));
}

/// The caller's membership. A role that is only in a token would give no way to tell later whether it still holds.
fn maker(call: &TenantCall, role: Role) -> Result<&Member, Refusal> {
    call.may_manage_role(role)?;
    call.own_permit()?.caller.member.as_deref().filter(|member| member.role.manages(role)).ok_or_else(|| {
        Refusal::forbidden("This user's role comes from the sign-in provider, so they cannot invite; add people there")
    })
}

/// Counts one more mail for today, or says why there will be none.
async fn count_mail(call: &TenantCall, change: &mut Change<'_>) -> Result<Option<String>, Refusal> {
    if !call.db().audience.email {
        return Ok(Some("this gateway has no mail server".to_owned()));
    }
    let most = if change.tenant.is_approved() { MAILS_A_DAY_APPROVED } else { MAILS_A_DAY_UNAPPROVED };
    let key = Table::Marker.key(format!("invitations-mailed:{}", Period::Day.name(call.now)));
    let stored = call.get::<u32>(key.clone()).await?;
    let mailed = stored.as_ref().map_or(0, |count| count.value);
    if mailed >= most {
        return Ok(Some(format!("this organization has mailed its {most} invitations for today")));
    }
    change.txn.expect(key.clone(), stored.as_ref());
    change.txn.put(key, &(mailed + 1), Some(Duration::from_secs(2 * 86_400)));
    Ok(None)
}
