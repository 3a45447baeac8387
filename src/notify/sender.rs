//! Takes a message through one attempt: claim it, send it, then remove it or set its next time.
//!
//! A claim only moves the message's due time on. So if its gateway dies, it falls due again like any other.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
    time::Duration,
};

use parking_lot::Mutex;
use tokio::sync::Semaphore;

use super::{
    attempt::{Attempt, SendError, pause},
    email, webhook,
};
use crate::{
    config::Notify,
    domain::{Delivery, Message, Timestamp},
    store::{Db, Stored, Table, Txn, Verdict, index},
    system,
};

const GIVE_UP_AFTER: Duration = Duration::from_secs(3 * 86_400);
const SENDING_PER_RECEIVER: usize = 8;
/// More than this stay in the store until there is room.
const WAITING_PER_RECEIVER: usize = 1000;

/// The messages for one receiver. Each has its own, so that a slow one holds up only its own messages.
struct Queue {
    permits: Semaphore,
    /// The ids of the messages that are waiting or being sent.
    ids: Mutex<HashSet<String>>,
}

pub struct Sender {
    db: Arc<Db>,
    settings: Notify,
    /// By webhook endpoint. The mail server's has none.
    queues: Mutex<HashMap<Option<String>, Arc<Queue>>>,
}

impl Sender {
    pub fn new(db: Arc<Db>, settings: Notify) -> Arc<Self> {
        Arc::new(Self { db, settings, queues: Mutex::default() })
    }

    /// Starts an attempt in the background, unless one is under way here or the message's queue is full.
    pub fn offer(self: &Arc<Self>, tenant: &str, message: Stored<Message>) {
        let queue = self.queue(&message.delivery);
        let mut ids = queue.ids.lock();
        if ids.len() >= WAITING_PER_RECEIVER || !ids.insert(message.id.clone()) {
            return;
        }
        let (sender, queue, tenant) = (Arc::clone(self), Arc::clone(&queue), tenant.to_owned());
        tokio::spawn(async move {
            let _permit = queue.permits.acquire().await;
            sender.attempt(&tenant, &message).await;
            queue.ids.lock().remove(&message.id);
        });
    }

    fn queue(&self, delivery: &Delivery) -> Arc<Queue> {
        let endpoint = match delivery {
            Delivery::Email { .. } => None,
            Delivery::Webhook { endpoint, .. } => Some(endpoint.clone()),
        };
        let new = || Arc::new(Queue { permits: Semaphore::new(SENDING_PER_RECEIVER), ids: Mutex::default() });
        Arc::clone(self.queues.lock().entry(endpoint).or_insert_with(new))
    }

    async fn attempt(&self, tenant: &str, seen: &Stored<Message>) {
        // The claim lasts twice the timeout, to allow for the store's calls and for clocks that differ.
        let lapses_at = system::now() + self.settings.timeout.0.saturating_mul(2);
        let attempts = seen.attempts.saturating_add(1);
        let Some(claimed) = self.postpone(tenant, seen, attempts, lapses_at).await else {
            return;
        };
        let (channel, sent) = self.send(&claimed).await;
        let now = system::now();
        let is_last = now >= claimed.created_at + GIVE_UP_AFTER;
        let attempt = Attempt { tenant, id: &claimed.id, channel, number: attempts, is_last };
        if attempt.needs_retry(&sent) {
            self.postpone(tenant, &claimed, attempts, now + pause(self.settings.first_retry.0, attempts)).await;
        } else {
            self.remove(tenant, &claimed).await;
        }
        // Last, so that whoever sees it reported finds the store up to date.
        attempt.report(&sent);
    }

    async fn send(&self, message: &Message) -> (&'static str, Result<(), SendError>) {
        match &message.delivery {
            Delivery::Email { to, subject, text } => {
                ("email", email::send(&self.settings, &message.id, to, subject, text).await)
            }
            Delivery::Webhook { endpoint, payload } => {
                ("webhook", webhook::send(&self.settings, &message.id, endpoint, payload).await)
            }
        }
    }

    /// Moves a message's due time, hint first. `None` if another gateway has moved it, or the store fails.
    async fn postpone(
        &self,
        tenant: &str,
        from: &Stored<Message>,
        attempts: u32,
        due_at: Timestamp,
    ) -> Option<Stored<Message>> {
        let moved = Stored::new(Message { attempts, due_at, ..from.value.clone() });
        let mut txn = Txn::new(tenant);
        txn.expect(Table::Message.key(&from.id), Some(from));
        txn.put_raw(Table::Message.key(&from.id), moved.raw.clone(), None);
        self.db.apply(index::due(tenant, due_at)).await.ok()?;
        matches!(self.db.apply_only(txn).await.ok()?.verdict, Verdict::Done(_)).then_some(moved)
    }

    /// Keeps trying while the claim lasts, since a message that stays is sent again.
    async fn remove(&self, tenant: &str, claimed: &Message) {
        let txn = Txn { deletes: vec![Table::Message.key(&claimed.id)], ..Txn::new(tenant) };
        while self.db.apply(txn.clone()).await.is_err() && system::now() < claimed.due_at {
            tokio::time::sleep(Duration::from_millis(250)).await;
        }
    }
}
