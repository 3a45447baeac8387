//! The store with types: records in and out, pages, and compare-and-set with retries.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::{Duration, Instant},
};

use prometheus::Histogram;
use rand::Rng;
use serde::de::DeserializeOwned;

use super::{Applied, Key, Page, PageRequest, Span, Store, StoreError, Stored, Table, Txn, Verdict, due::due};
use crate::{
    domain::{Audience, Refusal, Tenant, is_tenant_id},
    gate::Epoch,
    system,
    telemetry::METRICS,
};

const DAY: u64 = 86_400;
const MAX_ATTEMPTS: u64 = 100;

#[derive(Clone, Copy, Debug)]
pub struct Retention {
    pub audit_events: Duration,
    pub holds: Duration,
    pub credit_ledger: Duration,
}

impl Default for Retention {
    fn default() -> Self {
        let days = |count| Duration::from_secs(count * DAY);
        Self { audit_events: days(400), holds: days(35), credit_ledger: days(90) }
    }
}

pub struct Db {
    pub(super) store: Arc<dyn Store>,
    pub retention: Retention,
    pub audience: Audience,
    up: AtomicBool,
}

impl Db {
    pub fn new(store: Arc<dyn Store>, retention: Retention, audience: Audience) -> Self {
        Self { store, retention, audience, up: AtomicBool::new(true) }
    }

    pub async fn read<const N: usize>(
        &self,
        partition: &str,
        keys: [Key; N],
    ) -> Result<[Option<String>; N], StoreError> {
        let mut bodies = self.read_all(partition, keys.into()).await?.into_iter();
        Ok(std::array::from_fn(|_| bodies.next().flatten()))
    }

    pub async fn read_all(&self, partition: &str, keys: Vec<Key>) -> Result<Vec<Option<String>>, StoreError> {
        if keys.is_empty() {
            return Ok(Vec::new());
        }
        self.watch(&METRICS.store_read, self.store.read(partition, keys)).await
    }

    /// For a caller that expects some reads to fail while the store as a whole is up.
    pub(crate) async fn read_unreported(&self, partition: &str, key: Key) -> Result<Option<String>, StoreError> {
        Ok(self.store.read(partition, vec![key]).await?.pop().flatten())
    }

    pub async fn get<T: DeserializeOwned>(&self, partition: &str, key: Key) -> Result<Option<Stored<T>>, StoreError> {
        let [body] = self.read(partition, [key]).await?;
        Stored::decode_if(body)
    }

    /// The records that are there, of those named.
    pub async fn get_all<T: DeserializeOwned>(
        &self,
        partition: &str,
        keys: Vec<Key>,
    ) -> Result<Vec<Stored<T>>, StoreError> {
        self.read_all(partition, keys).await?.into_iter().flatten().map(Stored::decode).collect()
    }

    /// A tenant, with the epoch that it was read at.
    pub async fn tenant(&self, id: &str) -> Result<Option<(Tenant, Epoch)>, StoreError> {
        if !is_tenant_id(id) {
            return Ok(None);
        }
        let [tenant, epoch] = self.read(id, [Key::TENANT, Key::EPOCH]).await?;
        Ok(Stored::<Tenant>::decode_if(tenant)?.zip(Stored::decode_if(epoch)?).map(|(t, e)| (t.value, e.value)))
    }

    /// Each item comes with its id.
    pub async fn page<T: DeserializeOwned>(
        &self,
        partition: &str,
        table: Table,
        request: &PageRequest,
    ) -> Result<Page<(String, Stored<T>)>, StoreError> {
        let (mut above, mut below) = (request.prefix.clone(), format!("{}{}", request.prefix, char::MAX));
        match request.after.clone() {
            Some(after) if request.newest_first => below = below.min(after),
            Some(after) => above = above.max(after),
            None => {}
        }
        let span = Span { above, below, descending: request.newest_first, limit: request.limit + 1 };
        let mut rows = self.watch(&METRICS.store_list, self.store.list(partition, table, span)).await?;
        let has_more = rows.len() > request.limit;
        rows.truncate(request.limit);
        let next = rows.last().filter(|_| has_more).map(|(id, _)| id.clone());
        let items = rows.into_iter().map(|(id, body)| Ok((id, Stored::decode(body)?)));
        Ok(Page { items: items.collect::<Result<_, StoreError>>()?, next })
    }

    /// Every page from `request` on.
    pub(crate) fn pages<'a>(&'a self, partition: &'a str, table: Table, request: PageRequest) -> Pages<'a> {
        Pages { db: self, partition, table, request: Some(request) }
    }

    /// A page of the records that `keep` takes. It may be short, or empty, and still have a next.
    pub async fn page_where<T: DeserializeOwned>(
        &self,
        partition: &str,
        table: Table,
        request: &PageRequest,
        keep: impl Fn(&T) -> bool,
    ) -> Result<Page<T>, StoreError> {
        const MAX_READS: usize = 50;
        let (mut reading, mut items) = (request.clone(), Vec::new());
        for _ in 0..MAX_READS {
            let page = self.page::<T>(partition, table, &reading).await?;
            let mut rows = page.items.into_iter().peekable();
            while let Some((id, row)) = rows.next() {
                items.extend(Some(row.value).filter(&keep));
                if items.len() == request.limit {
                    return Ok(Page { items, next: (rows.peek().is_some() || page.next.is_some()).then_some(id) });
                }
            }
            (reading.after, reading.limit) = (page.next, 200);
            if reading.after.is_none() {
                break;
            }
        }
        Ok(Page { items, next: reading.after })
    }

    pub async fn apply(&self, txn: Txn) -> Result<Applied, StoreError> {
        // The hint goes first, so that no message is ever queued where no gateway would look.
        if !txn.dry_run && txn.puts.iter().any(|put| put.key.table == Table::Message) {
            let hint = due(&txn.partition, system::now());
            self.apply_only(hint).await.map_err(|error| StoreError::Unreached(error.to_string()))?;
        }
        self.apply_only(txn).await
    }

    pub(crate) async fn apply_only(&self, txn: Txn) -> Result<Applied, StoreError> {
        let timer = if txn.is_check() { &METRICS.store_check } else { &METRICS.store_write };
        self.watch(timer, self.store.apply(txn)).await
    }

    /// Applies a change durably, for use under [`retrying`].
    ///
    /// A transaction that writes nothing is a barrier: once it commits, all that its partition held is durable. Commit
    /// one before answering "done already" or "gone" from a read. Guard it with the epoch or the records that were
    /// read, since a failover between the read and the barrier may have undone them.
    pub async fn commit(&self, mut txn: Txn) -> Result<(), Failure> {
        txn.durable = true;
        match self.apply(txn).await?.verdict {
            Verdict::Done(_) | Verdict::Repeated(_) => Ok(()),
            _ => Err(Failure::Raced),
        }
    }

    /// One heartbeat: tries a write, and logs when the answer changes.
    pub async fn probe(&self) -> Result<(), StoreError> {
        let result = self.store.probe().await;
        METRICS.store_up.set(result.is_ok().into());
        match (&result, self.up.swap(result.is_ok(), Ordering::Relaxed)) {
            (Err(error), true) => tracing::error!(%error, "the store is unavailable"),
            (Ok(()), false) => tracing::info!("the store is back"),
            _ => {}
        }
        result
    }

    pub(crate) fn losses(&self) -> u64 {
        self.store.losses()
    }

    pub async fn risks(&self) -> Vec<String> {
        self.store.risks().await
    }

    pub(crate) async fn flush(&self) -> Result<(), StoreError> {
        self.store.flush().await
    }

    async fn watch<T>(
        &self,
        timer: &Histogram,
        call: impl Future<Output = Result<T, StoreError>>,
    ) -> Result<T, StoreError> {
        let started = Instant::now();
        let result = call.await;
        timer.observe(started.elapsed().as_secs_f64());
        if let Err(error) = &result {
            METRICS.store_errors.inc();
            if self.up.swap(false, Ordering::Relaxed) {
                tracing::error!(%error, "a call to the store failed");
            }
        }
        result
    }
}

pub(crate) struct Pages<'a> {
    db: &'a Db,
    partition: &'a str,
    table: Table,
    /// `None` after the last page.
    request: Option<PageRequest>,
}

impl Pages<'_> {
    /// The next page's records, each with its id.
    pub async fn next<T: DeserializeOwned>(&mut self) -> Result<Option<Vec<(String, Stored<T>)>>, StoreError> {
        let Some(request) = self.request.take() else { return Ok(None) };
        let page = self.db.page(self.partition, self.table, &request).await?;
        self.request = page.next.map(|after| PageRequest { after: Some(after), ..request });
        Ok(Some(page.items))
    }
}

impl From<StoreError> for Refusal {
    fn from(_: StoreError) -> Self {
        Self::StoreUnavailable
    }
}

/// Why one attempt at a change did not land.
#[derive(Debug)]
pub enum Failure {
    /// What was read has changed. Read it and decide again.
    Raced,
    Refused(Refusal),
}

impl<E: Into<Refusal>> From<E> for Failure {
    fn from(cause: E) -> Self {
        Self::Refused(cause.into())
    }
}

/// Repeats read, decide and commit until no other writer gets in between.
pub async fn retrying<T, F: Future<Output = Result<T, Failure>>>(attempt: impl Fn() -> F) -> Result<T, Refusal> {
    for turn in 0..MAX_ATTEMPTS {
        match attempt().await {
            Ok(done) => return Ok(done),
            Err(Failure::Refused(refusal)) => return Err(refusal),
            Err(Failure::Raced) => {
                let pause = Duration::from_millis(rand::thread_rng().gen_range(0..=(turn * 4).min(100)));
                tokio::time::sleep(pause).await;
            }
        }
    }
    Err(Refusal::Unavailable("Too many changes to this organization at once; try again".to_owned()))
}
