//! Adds the notices of a change to its transaction: in the app, by e-mail and by webhook.

use serde_json::{Value, json};

use super::call::Call;
use crate::{
    domain::{
        Refusal, Tenant,
        notice::{Notice, NoticeType},
    },
    store::{Db, Txn},
};

impl Call {
    /// Adds a notice to `txn` on every channel.
    pub async fn tell(&self, txn: &mut Txn, tenant: &Tenant, notice: Notice<'_>) -> Result<(), Refusal> {
        let mut data = notice.data();
        if notice.is_review()
            && let Some(fields) = data.as_object_mut()
        {
            fields.shift_insert(0, "status".to_owned(), json!(tenant.status));
        }
        self.announce_of(txn, tenant, notice.notice_type(), data);
        Ok(self.db().tell(txn, tenant, self.now, notice).await?)
    }

    /// [`Self::announce`], with the tenant's name.
    pub fn announce_of(&self, txn: &mut Txn, tenant: &Tenant, topic: NoticeType, mut data: Value) {
        if let Some(fields) = data.as_object_mut() {
            fields.shift_insert(0, "name".to_owned(), json!(tenant.name));
        }
        self.announce(txn, topic, data);
    }

    /// Queues a webhook for each endpoint that wants it, and tells the tenant nothing.
    pub fn announce(&self, txn: &mut Txn, topic: NoticeType, data: Value) {
        Db::queue_webhooks(txn, self.now, self.services.config.file.notify.endpoints(topic), topic, data);
    }
}
