//! `last_used_at`, gathered in memory and written in the background. It is for people, so a lost write is let go.

use std::{
    collections::HashMap,
    sync::{Arc, atomic::Ordering},
    time::Duration,
};

use futures::{StreamExt, stream::FuturesUnordered};
use parking_lot::Mutex;

use super::Known;
use crate::{
    domain::{Kind, Timestamp},
    store::{Db, Table, Txn},
};

/// A key in steady use is noted this often.
const PRECISION: Duration = Duration::from_secs(300);
const KEPT_FOR: Duration = Duration::from_secs(400 * 86_400);
const WRITE_EVERY: Duration = Duration::from_millis(500);
const WRITES_AT_ONCE: usize = 32;

/// By tenant: the ids of its keys, and when they were used.
type Uses = HashMap<Arc<str>, Vec<(Arc<str>, Timestamp)>>;

pub struct LastUsed {
    db: Arc<Db>,
    unwritten: Mutex<Uses>,
}

impl LastUsed {
    pub fn new(db: Arc<Db>) -> Self {
        Self { db, unwritten: Mutex::default() }
    }

    pub fn note(&self, known: &Known, now: Timestamp) {
        let caller = &known.caller;
        let is_due = Timestamp::from_millis(known.use_noted_at.load(Ordering::Relaxed)) + PRECISION <= now;
        if is_due && !matches!(caller.kind, Kind::User | Kind::PortalToken) {
            known.use_noted_at.store(now.millis(), Ordering::Relaxed);
            self.unwritten
                .lock()
                .entry(Arc::clone(&caller.partition))
                .or_default()
                .push((Arc::clone(&caller.rate_key), now));
        }
    }

    pub async fn keep_writing(&self) {
        loop {
            tokio::time::sleep(WRITE_EVERY).await;
            let uses = std::mem::take(&mut *self.unwritten.lock());
            let mut writes = FuturesUnordered::new();
            for (tenant, keys) in uses {
                let mut txn = Txn::new(tenant);
                keys.iter().for_each(|(id, at)| txn.put(Table::LastUsed.key(&**id), at, Some(KEPT_FOR)));
                writes.push(self.db.apply(txn));
                if writes.len() == WRITES_AT_ONCE {
                    writes.next().await;
                }
            }
            writes.count().await;
        }
    }
}
