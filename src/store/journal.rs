//! Adds a change's audit event and outgoing messages to its transaction, so that they land together or not at all.

use serde_json::{Value, json};

use super::{Db, Table, Txn};
use crate::{
    domain::{AuditEvent, Cause, Delivery, Message, Timestamp, Topic},
    system::new_id,
};

impl Db {
    /// The event's id is new, so it also makes the transaction safe to repeat.
    pub fn audit(&self, txn: &mut Txn, cause: &Cause, now: Timestamp, action: &str, target: &str, details: Value) {
        let event = AuditEvent {
            id: new_id("evt"),
            at: now,
            action: action.to_owned(),
            actor: cause.actor.clone(),
            target: target.to_owned(),
            request_id: cause.request_id.clone(),
            details,
        };
        txn.once.get_or_insert_with(|| Table::Audit.key(&event.id));
        txn.put(Table::Audit.key(&event.id), &event, Some(self.retention.audit_events));
    }

    /// Queues a webhook for each endpoint that wants the topic. The tenant's id is added to `data`.
    pub fn announce(&self, txn: &mut Txn, now: Timestamp, topic: Topic, mut data: Value) {
        if let Some(fields) = data.as_object_mut() {
            fields.shift_insert(0, "tenant_id".to_owned(), json!(txn.partition));
        }
        let payload = json!({"type": topic, "timestamp": now, "data": data}).to_string();
        for endpoint in self.audience.endpoints(topic) {
            queue(txn, now, Delivery::Webhook { endpoint: endpoint.to_owned(), payload: payload.clone() });
        }
    }

    pub fn email(&self, txn: &mut Txn, now: Timestamp, to: &str, subject: &str, text: &str) {
        if self.audience.email {
            queue(txn, now, Delivery::Email { to: to.to_owned(), subject: subject.to_owned(), text: text.to_owned() });
        }
    }
}

fn queue(txn: &mut Txn, now: Timestamp, delivery: Delivery) {
    let message = Message { id: new_id("msg"), created_at: now, attempts: 0, due_at: now, delivery };
    txn.put(Table::Message.key(&message.id), &message, None);
}
