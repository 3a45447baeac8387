//! Telling a tenant's people of a change, and their reading of it.

use axum::Json;
use serde::Serialize;
use serde_json::{Value, json};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{
    Answer, Routes,
    call::{Call, TenantCall},
    input::{Id, Query},
    page::{List, Paging},
};
use crate::{
    domain::{
        Refusal, Tenant, Timestamp,
        notice::{InAppNotice, Notice, NoticeType},
    },
    store::{Db, Txn, retrying},
};

impl Call {
    /// Adds a notice to `txn` on every channel: in the app, by e-mail and by webhook.
    pub(crate) async fn tell(&self, txn: &mut Txn, tenant: &Tenant, notice: Notice<'_>) -> Result<(), Refusal> {
        let mut data = notice.data();
        if let Some(fields) = data.as_object_mut().filter(|_| notice.is_review()) {
            fields.shift_insert(0, "status".to_owned(), json!(tenant.status));
        }
        self.announce_of(txn, tenant, notice.notice_type(), data);
        Ok(self.db().tell(txn, tenant, self.now, notice).await?)
    }

    /// [`Self::announce`], with the tenant's name.
    pub(crate) fn announce_of(&self, txn: &mut Txn, tenant: &Tenant, topic: NoticeType, mut data: Value) {
        if let Some(fields) = data.as_object_mut() {
            fields.shift_insert(0, "name".to_owned(), json!(tenant.name));
        }
        self.announce(txn, topic, data);
    }

    /// Queues a webhook for each endpoint that wants it, and tells the tenant nothing.
    pub(crate) fn announce(&self, txn: &mut Txn, topic: NoticeType, data: Value) {
        Db::queue_webhooks(txn, self.now, self.services.config.file.notify.endpoints(topic), topic, data);
    }
}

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
