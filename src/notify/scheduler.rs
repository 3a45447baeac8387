//! Polls the hints that say which tenants have work due. It waits only for the store, never for a receiver.

use std::{collections::HashMap, sync::Arc, time::Duration};

use futures::{StreamExt, stream};
use moka::sync::Cache;

use super::sender::Sender;
use crate::{
    domain::{Message, Timestamp},
    ledger::{Deadlines, Ledger},
    store::{
        Key, PageRequest, StoreError, Table,
        index::{self, DUE, Due, LANDING},
    },
    system,
};

const POLL: Duration = Duration::from_millis(250);
/// The longest wait between two checks of a hint that is kept.
const MAX_RECHECK: Duration = Duration::from_secs(4);
const PAGE: usize = 200;
const TENANTS_AT_ONCE: usize = 8;

struct Scheduler<'a> {
    ledger: &'a Ledger,
    sender: Arc<Sender>,
    /// By hint: when to check it next.
    next_check: Cache<String, Timestamp>,
}

/// One tenant's due hints of one kind. Only the newest is kept, and the older ones are deleted.
struct DueWork {
    id: String,
    newest: Due,
    older: Vec<Key>,
}

pub async fn run(ledger: &Ledger, sender: Arc<Sender>) {
    let next_check = Cache::builder().max_capacity(100_000).time_to_live(MAX_RECHECK).build();
    let scheduler = Scheduler { ledger, sender, next_check };
    loop {
        // `Db` has logged and counted any failure.
        let pause = if scheduler.round().await.is_ok() { POLL } else { POLL * 4 };
        tokio::time::sleep(pause).await;
    }
}

impl Scheduler<'_> {
    async fn round(&self) -> Result<(), StoreError> {
        self.ledger.deadlines.raise_alarm_after_loss().await?;
        // Ids start with their time, so reading backwards from now finds exactly those that are due.
        let future = (system::now() + Duration::from_millis(1)).sortable();
        let request = PageRequest { after: Some(future), newest_first: true, ..PageRequest::oldest(PAGE) };
        let mut pages = self.ledger.db.pages(DUE, Table::Due, request);
        while let Some(page) = pages.next::<Due>().await? {
            let mut by_tenant = HashMap::new();
            for (id, hint) in page {
                by_tenant
                    .entry((hint.tenant.clone(), hint.holds))
                    .and_modify(|work: &mut DueWork| work.older.push(Table::Due.key(&id)))
                    .or_insert_with(|| DueWork { id, newest: hint.value, older: Vec::new() });
            }
            stream::iter(by_tenant.into_values()).for_each_concurrent(TENANTS_AT_ONCE, |work| self.work_on(work)).await;
        }
        Ok(())
    }

    async fn work_on(&self, DueWork { id, newest, older: mut finished }: DueWork) {
        let now = system::now();
        if self.next_check.get(&id).is_some_and(|next| now < next) {
            return;
        }
        // A commit nearly always lands right after its hint, so an older hint is checked less often.
        let age = now.since(newest.at);
        self.next_check.insert(id.clone(), now + age.min(MAX_RECHECK));
        let is_done = if Deadlines::is_alarm(&newest) {
            self.ledger.deadlines.bring_looks_forward(&newest).await.is_ok()
        } else if newest.holds {
            self.ledger.sweep(&newest.tenant, now).await.is_ok()
        } else {
            matches!(self.send_due(&newest.tenant, now).await, Ok(0)) && age >= LANDING
        };
        if is_done {
            finished.push(Table::Due.key(id));
        }
        index::forget(&self.ledger.db, DUE, finished).await;
    }

    /// Offers the sender each of the tenant's messages that is due, and counts them.
    async fn send_due(&self, tenant: &str, now: Timestamp) -> Result<usize, StoreError> {
        let mut pages = self.ledger.db.pages(tenant, Table::Message, PageRequest::oldest(PAGE));
        let mut due = 0;
        while let Some(page) = pages.next::<Message>().await? {
            for (_, message) in page.into_iter().filter(|(_, message)| message.due_at <= now) {
                self.sender.offer(tenant, message);
                due += 1;
            }
        }
        Ok(due)
    }
}
