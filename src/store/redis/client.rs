//! Takes a call to the master of its partition, and follows a Cluster's redirects.

use std::{sync::Arc, time::Duration};

use redis::{Cmd, FromRedisValue, cmd};
use tokio::time::{Instant, sleep_until, timeout_at};

use super::{
    batch::fits_a_batch,
    bodies,
    dial::Dialer,
    error::{CallError, not_reached_in_time},
    heartbeat::Heartbeat,
    master::Master,
    rollback::RollbackGuard,
    routing::Router,
    single_flight::SingleFlight,
};
use crate::store::{Applied, Key, RedisLocation, StoreError, StoreSettings, Table, Txn};

const MAX_REDIRECTS: u32 = 4;
/// Times the number of redirects so far. Most slots finish migrating within the sum of these pauses.
const REDIRECT_PAUSE: Duration = Duration::from_millis(20);

#[derive(Clone)]
pub struct RedisStore {
    pub(super) dialer: Arc<Dialer>,
    pub(super) rollback: Arc<RollbackGuard>,
    pub(super) router: Arc<Router>,
    pub(super) heartbeat: Heartbeat,
    pub(super) moving_hints: Arc<SingleFlight>,
}

impl RedisStore {
    pub fn new(location: &RedisLocation, settings: &StoreSettings) -> Self {
        let (dialer, rollback) = (Arc::new(Dialer::new(location, settings)), Arc::default());
        let router = Router::new(&dialer, &rollback);
        Self { heartbeat: Heartbeat::new(&router), moving_hints: Arc::default(), dialer, rollback, router }
    }

    /// Every call goes through here: to the partition's master, under a lease, within the store's timeout.
    async fn on_master<T, F>(&self, partition: &str, call: impl Fn(Arc<Master>, Instant) -> F) -> Result<T, StoreError>
    where
        F: Future<Output = Result<T, CallError>>,
    {
        let asked_at = Instant::now();
        let (deadline, mut redirects) = (asked_at + self.dialer.settings.timeout, 0);
        loop {
            let master = match self.router.master_of(partition) {
                Some(master) if master.is_leased_at(asked_at) => master,
                _ => {
                    let leased = timeout_at(deadline, Box::pin(self.heartbeat.leased_master(partition, asked_at)));
                    leased.await.map_err(|_| not_reached_in_time())??
                }
            };
            let redirect = match call(master, deadline).await {
                Ok(value) => return Ok(value),
                Err(CallError::Failed(error)) => {
                    self.router.look_soon();
                    return Err(error);
                }
                Err(redirect) => redirect,
            };
            let retry_at = Instant::now() + REDIRECT_PAUSE * redirects;
            if redirects == MAX_REDIRECTS || retry_at >= deadline {
                return Err(redirect.into());
            }
            redirects += 1;
            Box::pin(sleep_until(retry_at)).await;
            if let CallError::Moved(host) = redirect {
                let look = timeout_at(deadline, Box::pin(self.router.look_now(Some(host))));
                look.await.map_err(|_| not_reached_in_time())??;
            }
        }
    }

    pub(super) async fn query<T: FromRedisValue>(&self, partition: &str, command: &Cmd) -> Result<T, StoreError> {
        self.on_master(partition, |master, deadline| async move {
            let reply = master.reader().run(deadline, |mut link| async move { command.query_async(&mut link).await });
            Ok(reply.await?.value)
        })
        .await
    }

    pub(super) async fn submit(&self, txn: &Arc<Txn>) -> Result<Applied, StoreError> {
        if !fits_a_batch(txn) {
            return Err(StoreError::Unreached("the transaction has too many records for Redis".to_owned()));
        }
        let submit = |master: Arc<Master>, deadline| async move { master.queue_for(txn).submit(txn, deadline).await };
        self.on_master(&txn.partition, submit).await
    }

    pub(super) async fn get_all(&self, partition: &str, keys: Vec<Key>) -> Result<Vec<Option<String>>, StoreError> {
        let stored = self.get_stored(partition, &keys).await?;
        let decode = |(key, stored): (&Key, Option<String>)| {
            let stored = stored?;
            if bodies::is_marked_epoch(key, &stored) {
                self.dialer.note_controls();
            }
            let body = bodies::decode(key, stored);
            if key.table == Table::Epoch {
                self.rollback.note_read(body.parse().unwrap_or(0));
            }
            Some(body)
        };
        Ok(keys.iter().zip(stored).map(decode).collect())
    }

    /// Makes a transaction expect each body in the form that it is stored in.
    pub(super) async fn expect_as_stored(&self, txn: &mut Txn) -> Result<(), StoreError> {
        let keys: Vec<Key> = txn.expects.iter().map(|(key, _)| key.clone()).collect();
        let stored = self.get_stored(&txn.partition, &keys).await;
        let stored = stored.map_err(|error| StoreError::Unreached(error.to_string()))?;
        for ((key, expected), stored) in txn.expects.iter_mut().zip(stored) {
            if stored.clone().map(|stored| bodies::decode(key, stored)) == *expected {
                *expected = stored;
            }
        }
        Ok(())
    }

    async fn get_stored(&self, partition: &str, keys: &[Key]) -> Result<Vec<Option<String>>, StoreError> {
        if keys.is_empty() {
            return Ok(Vec::new());
        }
        let names: Vec<_> = keys.iter().map(|key| self.dialer.names.record(partition, key.table, &key.id)).collect();
        self.query(partition, cmd("MGET").arg(names)).await
    }
}
