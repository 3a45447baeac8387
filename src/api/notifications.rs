//! A tenant's in-app notifications: listing them, and marking one as read.

use axum::Json;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{
    Answer, Routes,
    call::TenantCall,
    input::{Id, Query},
    page::{List, Paging},
};
use crate::{
    domain::{
        Refusal, Timestamp,
        notice::{InAppNotice, NoticeType},
    },
    store::retrying,
};

pub fn routes() -> Routes {
    Routes::default().routes(routes!(list)).routes(routes!(mark_read))
}

#[derive(Serialize, ToSchema)]
struct NotificationView {
    id: String,
    #[serde(rename = "type")]
    topic: NoticeType,
    title: String,
    body: String,
    created_at: Timestamp,
    /// When the caller read it.
    read_at: Option<Timestamp>,
}

fn view(InAppNotice { id, topic, title, body, created_at, read_at }: InAppNotice, reader: &str) -> NotificationView {
    NotificationView { id, topic, title, body, created_at, read_at: read_at.get(reader).copied() }
}

/// List notifications, newest first
#[utoipa::path(get, path = "/notifications", tag = "Notifications", params(Paging),
    responses((status = 200, description = "A page of notifications", body = List<NotificationView>)))]
async fn list(call: TenantCall, query: Query, paging: Paging) -> Answer<List<NotificationView>> {
    query.filters::<NotificationView>(&[])?;
    let reader = &call.own_permit()?.caller.rate_key;
    let page = call.db().notifications(&call.tenant.id, paging.newest_first()).await?;
    Ok(List::of(page, |notification| view(notification, reader)))
}

/// Mark a notification as read, for the caller
#[utoipa::path(post, path = "/notifications/{id}/read", tag = "Notifications",
    responses((status = 200, description = "The notification", body = NotificationView)))]
async fn mark_read(call: TenantCall, Id(id): Id) -> Answer<NotificationView> {
    let reader = &call.own_permit()?.caller.rate_key;
    retrying(|| async {
        let mut change = call.begin().await?;
        let found = call.db().notification(&call.tenant.id, &id).await?;
        let (key, stored) = found.ok_or(Refusal::NotFound("notification"))?;
        change.txn.expect(key, Some(&stored));
        let mut notification = stored.value;
        notification.read_at.entry(reader.to_string()).or_insert(call.now);
        call.db().keep_notification(&mut change.txn, call.now, &notification);
        change.commit().await?;
        Ok(Json(view(notification, reader)))
    })
    .await
}
