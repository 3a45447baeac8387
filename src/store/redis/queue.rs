//! Sends the transactions that are ready at one moment as one script call. None waits for another: a batch is
//! whatever has gathered by the time the runtime has nothing else to do.

use std::{
    collections::HashMap,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed},
    },
};

use parking_lot::Mutex;
use redis::{Cmd, ErrorKind, RedisResult, Value};
use tokio::sync::oneshot;

use super::{
    RedisStore,
    batch::{self, Batch},
    connection_setup::Link,
    loading,
    scripts::APPLY,
};
use crate::store::{Applied, StoreError, Topology, Txn, Verdict};

type Waiting = (Txn, oneshot::Sender<Result<Applied, StoreError>>);

#[derive(Default)]
pub struct Queue {
    waiting: Mutex<Vec<Waiting>>,
    /// Some hosted services look like one Redis, yet refuse a script whose keys lie in several slots.
    minds_slots: AtomicBool,
}

/// What the transactions of one batch have in common.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Lane {
    waits_for_replicas: bool,
    /// In a cluster, one script reaches only one slot.
    partition: Option<Arc<str>>,
}

impl RedisStore {
    pub(super) async fn submit(&self, txn: Txn) -> Result<Applied, StoreError> {
        if !Batch::can_hold(&txn) {
            return Err(StoreError::Unreached("the transaction has too many records for Redis".to_owned()));
        }
        let (reply, answer) = oneshot::channel();
        self.enqueue((txn, reply));
        answer.await.unwrap_or_else(|_| Err(StoreError::Uncertain("the call to Redis was dropped".to_owned())))
    }

    fn enqueue(&self, txn: Waiting) {
        let mut waiting = self.queue.waiting.lock();
        waiting.push(txn);
        if waiting.len() == 1 {
            tokio::spawn(self.clone().dispatch());
        }
    }

    async fn dispatch(self) {
        tokio::task::yield_now().await;
        let settings = &self.dialer.settings;
        let is_cluster =
            matches!(self.dialer.location.topology, Topology::Cluster) || self.queue.minds_slots.load(Relaxed);
        let mut lanes = HashMap::<Lane, (Batch, Vec<Waiting>)>::new();
        let queued = std::mem::take(&mut *self.queue.waiting.lock());
        for (txn, reply) in queued {
            let lane = Lane {
                waits_for_replicas: txn.durable && !txn.dry_run && settings.min_replicas > 0,
                partition: is_cluster.then(|| Arc::clone(&txn.partition)),
            };
            let open = lanes.entry(lane.clone()).or_default();
            if open.0.is_full() {
                tokio::spawn(self.clone().send(lane, std::mem::take(open)));
            }
            open.0.add(&self.names, &txn);
            open.1.push((txn, reply));
        }
        futures::future::join_all(lanes.into_iter().map(|(lane, open)| self.clone().send(lane, open))).await;
    }

    async fn send(self, lane: Lane, (batch, waiting): (Batch, Vec<Waiting>)) {
        let (copies, arguments) = (AtomicUsize::new(0), |command: &mut Cmd| batch.arguments(command));
        let connection = if lane.waits_for_replicas { &self.waiting } else { &self.fast };
        let reply = connection.run(|link| {
            copies.fetch_add(1, Relaxed);
            loading(&APPLY, &arguments, link, |link, command| self.call(&lane, link, command))
        });
        let mut replies = reply.await.map(|reply| reply.into_sequence().unwrap_or_default().into_iter());
        // Redis refuses such a script before it runs any of it.
        if lane.partition.is_none() && replies.as_ref().is_err_and(|error| error.to_string().contains("same slot")) {
            self.queue.minds_slots.store(true, Relaxed);
            return waiting.into_iter().for_each(|txn| self.enqueue(txn));
        }
        for (txn, reply) in waiting {
            let applied = match &mut replies {
                Ok(replies) => batch::applied(replies.next(), &txn),
                Err(error) => Err(error.clone()),
            };
            let _ = reply.send(match applied.as_ref().map(|applied| &applied.verdict) {
                Ok(Verdict::Done(_)) => {
                    self.tidy_sometimes(&txn);
                    applied
                }
                Ok(Verdict::Repeated(_)) | Err(_) => applied,
                Ok(_) if copies.load(Relaxed) > 1 && txn.once.is_some() && !txn.dry_run => {
                    Err(StoreError::Uncertain("a second copy was refused, and the first may still arrive".to_owned()))
                }
                Ok(_) => applied,
            });
        }
    }

    /// Runs the script and, if its lane asks for it, waits until enough replicas have all that the master had by then.
    async fn call(&self, lane: &Lane, mut link: Link, command: Cmd) -> RedisResult<Value> {
        if !lane.waits_for_replicas {
            return command.query_async(&mut link).await;
        }
        let (settings, pulse) = (&self.dialer.settings, self.names.pulse(lane.partition.as_deref().unwrap_or("~")));
        // WAIT covers only this connection's writes, and a repeated transaction makes none: hence the pulse.
        let mut pipeline = redis::pipe();
        pipeline.add_command(command).pset_ex(pulse, 1, 10_000).ignore();
        pipeline.cmd("WAIT").arg(settings.min_replicas).arg((settings.timeout.as_millis() as u64 / 2).max(1));
        let (reply, replicas): (Value, u32) = pipeline.query_async(&mut link).await?;
        if replicas < settings.min_replicas {
            return Err((ErrorKind::Client, "fewer replicas than min_replicas acknowledged a write").into());
        }
        Ok(reply)
    }
}
