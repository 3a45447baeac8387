//! Keeps a connection to Redis: made on first use, dropped at the first sign of trouble, and made again.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use arc_swap::ArcSwapOption;
use redis::RedisError;
use tokio::sync::Mutex;

use super::connection_setup::{Dialer, Link};
use crate::store::StoreError;

/// While Redis is away, requests in this span share one failure instead of each dialling again.
const REDIAL_AFTER: Duration = Duration::from_millis(100);

pub struct Connection {
    dialer: Arc<Dialer>,
    current: Arc<ArcSwapOption<Link>>,
    last_failure: Arc<Mutex<Option<(Instant, StoreError)>>>,
}

impl Connection {
    pub fn new(dialer: &Arc<Dialer>) -> Self {
        Self { dialer: Arc::clone(dialer), current: Arc::default(), last_failure: Arc::default() }
    }

    /// Runs `call` within the store's timeout. If the connection turns out to be closed, it runs once more on a new
    /// one, so `call` must be safe to repeat.
    pub async fn run<T, F>(&self, call: impl Fn(Link) -> F) -> Result<T, StoreError>
    where
        F: Future<Output = Result<T, RedisError>>,
    {
        let mut used = None;
        let attempts = async {
            let link = used.insert(self.link().await?);
            match call(Link::clone(link)).await {
                Err(error) if error.is_connection_dropped() => self.forget(link),
                result => return result.map_err(uncertain),
            }
            let again = Box::pin(self.link()).await.map_err(|error| StoreError::Uncertain(error.to_string()))?;
            Box::pin(call(Link::clone(used.insert(again)))).await.map_err(uncertain)
        };
        let result = tokio::time::timeout(self.dialer.timeout(), attempts).await;
        match (result, used) {
            (Ok(Ok(value)), _) => Ok(value),
            (Ok(Err(error)), None) => Err(error),
            (Err(_), None) => Err(StoreError::Unreached("Redis could not be reached in time".to_owned())),
            // Whatever went wrong, the cure may be a new master, and only a new connection finds one.
            (failed, Some(link)) => {
                self.forget(&link);
                failed.unwrap_or_else(|_| Err(StoreError::Uncertain("Redis did not answer in time".to_owned())))
            }
        }
    }

    /// Drops the connection if it does not lead to `master`.
    pub fn follow(&self, master: &str) {
        if let Some(link) = self.current.load_full().filter(|link| link.address() != Some(master)) {
            self.forget(&link);
        }
    }

    fn forget(&self, link: &Arc<Link>) {
        self.current.compare_and_swap(link, None);
    }

    async fn link(&self) -> Result<Arc<Link>, StoreError> {
        if let Some(link) = self.current.load_full() {
            return Ok(link);
        }
        let mut last_failure = Arc::clone(&self.last_failure).lock_owned().await;
        if let Some(link) = self.current.load_full() {
            return Ok(link);
        }
        if let Some((_, error)) = last_failure.as_ref().filter(|(at, _)| at.elapsed() < REDIAL_AFTER) {
            return Err(error.clone());
        }
        // In a task of its own, so that a dial slower than one request's patience still completes.
        let (dialer, current) = (Arc::clone(&self.dialer), Arc::clone(&self.current));
        let dialling = tokio::spawn(async move {
            let result = dialer.dial().await.map(Arc::new);
            current.store(result.as_ref().ok().cloned());
            *last_failure = result.as_ref().err().map(|error| (Instant::now(), error.clone()));
            result
        });
        dialling.await.map_err(|error| StoreError::Unreached(error.to_string()))?
    }
}

fn uncertain(error: RedisError) -> StoreError {
    StoreError::Uncertain(format!("Redis: {error}"))
}
