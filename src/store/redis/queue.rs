//! Sends the transactions that are ready at one moment as one script call. None waits for another: a batch is
//! whatever has gathered by the time the runtime has nothing else to do.

use std::{collections::HashMap, sync::Arc};

use parking_lot::Mutex;
use redis::{Cmd, ErrorKind, Value};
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
pub struct Queue(Mutex<Vec<Waiting>>);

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
        let is_first = {
            let mut queue = self.queue.0.lock();
            queue.push((txn, reply));
            queue.len() == 1
        };
        if is_first {
            tokio::spawn(self.clone().dispatch());
        }
        answer.await.unwrap_or_else(|_| Err(StoreError::Uncertain("the call to Redis was dropped".to_owned())))
    }

    async fn dispatch(self) {
        tokio::task::yield_now().await;
        let (settings, is_cluster) =
            (&self.dialer.settings, matches!(self.dialer.location.topology, Topology::Cluster));
        let mut lanes = HashMap::<Lane, (Batch, Vec<Waiting>)>::new();
        let queued = std::mem::take(&mut *self.queue.0.lock());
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
        let reply = if lane.waits_for_replicas {
            self.eval_durably(&batch, lane.partition.as_deref().unwrap_or("~")).await
        } else {
            self.eval(&APPLY, |command| batch.arguments(command)).await
        };
        let mut replies = reply.map(|reply| reply.into_sequence().unwrap_or_default().into_iter());
        for (txn, reply) in waiting {
            let applied = match &mut replies {
                Ok(replies) => batch::applied(replies.next(), &txn),
                Err(error) => Err(error.clone()),
            };
            if matches!(applied, Ok(Applied { verdict: Verdict::Done(_), .. })) {
                self.tidy_sometimes(&txn);
            }
            let _ = reply.send(applied);
        }
    }

    /// Runs the script, then waits until enough replicas have all that the master had by then.
    async fn eval_durably(&self, batch: &Batch, partition: &str) -> Result<Value, StoreError> {
        let settings = &self.dialer.settings;
        let arguments = |command: &mut Cmd| batch.arguments(command);
        // WAIT covers only this connection's writes, and a repeated transaction makes none: hence the pulse.
        let send = |mut link: Link, command: Cmd| async move {
            let mut pipeline = redis::pipe();
            pipeline.add_command(command).pset_ex(self.names.pulse(partition), 1, 10_000).ignore();
            pipeline.cmd("WAIT").arg(settings.min_replicas).arg((settings.timeout.as_millis() as u64 / 2).max(1));
            let (reply, replicas): (Value, u32) = pipeline.query_async(&mut link).await?;
            if replicas < settings.min_replicas {
                return Err((ErrorKind::Client, "fewer replicas than min_replicas acknowledged a write").into());
            }
            Ok(reply)
        };
        self.waiting.run(|link| loading(&APPLY, &arguments, link, send)).await
    }
}
