//! A real store behind a network that can lose, delay or repeat one of a tenant's transactions.

use std::sync::Arc;

use async_trait::async_trait;
use parking_lot::Mutex;
use tollgate::store::{Applied, Key, Span, Store, StoreError, Table, Txn, Verdict};

#[derive(Clone, Copy, Debug)]
pub enum Fault {
    /// The store acts, and its reply is lost.
    LostReply,
    /// The call times out, and reaches the store at the next [`Network::deliver_late`].
    Late,
    /// The store acts, its reply is lost, and the client sends the call again.
    Twice,
}

/// What became of a transaction that got no reply.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unanswered {
    Written,
    NotWritten,
}

#[derive(Default)]
struct State {
    /// The fault, and how many transactions pass before it strikes.
    armed: Option<(Fault, u32)>,
    unanswered: Option<Unanswered>,
    late: Vec<Txn>,
}

pub struct Network {
    store: Arc<dyn Store>,
    state: Mutex<State>,
}

impl Network {
    pub fn to(store: &Arc<dyn Store>) -> Arc<Self> {
        Arc::new(Self { store: Arc::clone(store), state: Mutex::default() })
    }

    pub fn arm(&self, fault: Option<(Fault, u32)>) {
        self.state.lock().armed = fault;
    }

    /// Ends the fault, and says whether it left a transaction unanswered.
    pub fn disarm(&self) -> Option<Unanswered> {
        self.arm(None);
        self.state.lock().unanswered.take()
    }

    /// Whether there was anything to deliver.
    pub async fn deliver_late(&self) -> bool {
        let late = std::mem::take(&mut self.state.lock().late);
        for txn in &late {
            self.store.apply(txn.clone()).await.unwrap();
        }
        !late.is_empty()
    }

    fn strike(&self, txn: &Txn) -> Option<Fault> {
        let armed = &mut self.state.lock().armed;
        match *armed {
            _ if txn.partition.starts_with('~') => None,
            Some((fault, passing @ 1..)) => {
                *armed = Some((fault, passing - 1));
                None
            }
            _ => armed.take().map(|(fault, _)| fault),
        }
    }
}

#[async_trait]
impl Store for Network {
    async fn read(&self, partition: &str, keys: Vec<Key>) -> Result<Vec<Option<String>>, StoreError> {
        self.store.read(partition, keys).await
    }

    async fn list(&self, partition: &str, table: Table, span: Span) -> Result<Vec<(String, String)>, StoreError> {
        self.store.list(partition, table, span).await
    }

    async fn apply(&self, txn: Txn) -> Result<Applied, StoreError> {
        let is_written = match self.strike(&txn) {
            None => return self.store.apply(txn).await,
            Some(Fault::Twice) => {
                self.store.apply(txn.clone()).await?;
                return self.store.apply(txn).await;
            }
            Some(Fault::LostReply) => !txn.dry_run && matches!(self.store.apply(txn).await?.verdict, Verdict::Done(_)),
            Some(Fault::Late) => {
                self.state.lock().late.push(txn);
                false
            }
        };
        self.state.lock().unanswered = Some(if is_written { Unanswered::Written } else { Unanswered::NotWritten });
        Err(StoreError::Uncertain("no reply".to_owned()))
    }

    async fn probe(&self) -> Result<(), StoreError> {
        self.store.probe().await
    }
}
