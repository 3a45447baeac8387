//! Sends one master the transactions that are ready at one moment, together. None waits for company: what is sent is
//! whatever has gathered by the time the runtime has nothing else to do, or while the last `WAIT` was in flight.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering::Relaxed},
};

use parking_lot::Mutex;
use redis::{ErrorKind, RedisResult, Value, aio::MultiplexedConnection};
use tokio::{
    sync::oneshot,
    time::{Instant, timeout_at},
};

use super::{
    batch::{Batch, Size},
    connection::{Connection, Reply, Server},
    error::{CallError, no_answer_in_time, not_reached_in_time},
    scripts::is_unknown_script,
    verdicts::Verdicts,
};
use crate::store::{Applied, StoreError, Txn, Verdict};

struct Pending {
    txn: Arc<Txn>,
    deadline: Instant,
    reply: oneshot::Sender<Result<Applied, CallError>>,
}

impl Pending {
    fn txn(&self) -> &Txn {
        &self.txn
    }
}

#[derive(Default)]
struct Gathered {
    pending: Vec<Pending>,
    /// A task will come for them.
    has_sender: bool,
}

pub struct Queue {
    pub connection: Connection,
    /// How many replicas must have a transaction before it is answered.
    replicas: u32,
    gathered: Mutex<Gathered>,
    /// A script reaches only one slot: in a Cluster, and on some hosted services that look like one Redis.
    minds_slots: AtomicBool,
}

impl Queue {
    pub fn new(server: &Arc<Server>, replicas: u32) -> Arc<Self> {
        let minds_slots = AtomicBool::new(server.dialer.is_cluster());
        Arc::new(Self { connection: Connection::new(server), replicas, gathered: Mutex::default(), minds_slots })
    }

    pub async fn submit(self: &Arc<Self>, txn: &Arc<Txn>, deadline: Instant) -> Result<Applied, CallError> {
        let (reply, answer) = oneshot::channel();
        {
            let mut gathered = self.gathered.lock();
            gathered.pending.push(Pending { txn: Arc::clone(txn), deadline, reply });
            if !std::mem::replace(&mut gathered.has_sender, true) {
                tokio::spawn(Arc::clone(self).dispatch());
            }
        }
        match timeout_at(deadline, answer).await {
            Ok(Ok(result)) => result,
            _ if self.withdraw(txn) => Err(not_reached_in_time().into()),
            _ => Err(no_answer_in_time().into()),
        }
    }

    /// Whether it had not been sent yet. It now never will be.
    fn withdraw(&self, txn: &Arc<Txn>) -> bool {
        let pending = &mut self.gathered.lock().pending;
        let position = pending.iter().position(|pending| Arc::ptr_eq(&pending.txn, txn));
        position.map(|position| pending.remove(position)).is_some()
    }

    async fn dispatch(self: Arc<Self>) {
        tokio::task::yield_now().await;
        loop {
            let opened = self.connection.open(Instant::now() + self.connection.server.dialer.settings.timeout).await;
            // `WAIT` holds up its whole connection, so a second sender would only queue behind it, with a `WAIT` of
            // its own. This one stays, and takes all that gathers meanwhile.
            let (pending, stays) = {
                let mut gathered = self.gathered.lock();
                gathered.has_sender = self.replicas > 0 && !gathered.pending.is_empty();
                (std::mem::take(&mut gathered.pending), gathered.has_sender)
            };
            match opened.map(drop) {
                Ok(()) => self.send(pending).await,
                Err(error) => fail(pending, &error.into()),
            }
            if !stays {
                return;
            }
        }
    }

    async fn send(&self, mut pending: Vec<Pending>) {
        pending.retain(|pending| !pending.reply.is_closed());
        let Some(deadline) = pending.iter().map(|pending| pending.deadline).max() else {
            return;
        };
        let members = self.divide(pending);
        let batches: Vec<_> = members.iter().map(|members| Batch::of(members.iter().map(Pending::txn))).collect();
        let result = self.connection.run(deadline, |link| self.call(link, &batches)).await;
        drop(batches);
        match result {
            Ok(Reply { value: replies, is_repeat }) => {
                for (reply, members) in replies.into_iter().zip(members) {
                    self.answer(members, reply, is_repeat);
                }
            }
            Err(error) => fail(members.into_iter().flatten(), &error),
        }
    }

    /// The members of each call to the script.
    fn divide(&self, mut pending: Vec<Pending>) -> Vec<Vec<Pending>> {
        let minds_slots = self.minds_slots.load(Relaxed);
        if minds_slots {
            pending.sort_by(|one, other| one.txn.partition.cmp(&other.txn.partition));
        }
        let (mut calls, mut size) = (Vec::<Vec<Pending>>::new(), Size::default());
        for next in pending {
            let has_other_slot = |call: &[Pending]| {
                minds_slots && call.first().is_some_and(|one| one.txn.partition != next.txn.partition)
            };
            if size.is_full() || calls.last().is_none_or(|call| has_other_slot(call)) {
                calls.push(Vec::new());
                size = Size::default();
            }
            size.add(&next.txn);
            if let Some(call) = calls.last_mut() {
                call.push(next);
            }
        }
        calls
    }

    /// A reply for each batch. Those that find the script missing have not run, and go again with its source.
    async fn call(
        &self,
        mut link: MultiplexedConnection,
        batches: &[Batch<'_>],
    ) -> RedisResult<Vec<RedisResult<Value>>> {
        let mut replies = self.pipeline(&mut link, &Vec::from_iter(batches), false).await?;
        if replies.iter().any(is_unknown_script) {
            let unrun = batches.iter().zip(&replies).filter(|(_, reply)| is_unknown_script(reply));
            let unrun: Vec<&Batch> = unrun.map(|(batch, _)| batch).collect();
            let again = Box::pin(self.pipeline(&mut link, &unrun, true)).await?;
            for (reply, second) in replies.iter_mut().filter(|reply| is_unknown_script(reply)).zip(again) {
                *reply = second;
            }
        }
        Ok(replies)
    }

    /// Runs the batches and waits, once for them all, until enough replicas have all that the master had by then.
    async fn pipeline(
        &self,
        link: &mut MultiplexedConnection,
        batches: &[&Batch<'_>],
        send_source: bool,
    ) -> RedisResult<Vec<RedisResult<Value>>> {
        let (server, waits) = (&self.connection.server, self.replicas > 0);
        // Read only now that the connection is open, since opening it may have raised the floor.
        let floor = server.rollback.epoch_floor();
        let mut pipeline = redis::pipe();
        for batch in batches {
            pipeline.add_command(batch.command(send_source, &server.dialer.names, floor, waits));
        }
        if waits {
            pipeline.add_command(server.dialer.wait_for(self.replicas));
        }
        let mut replies = link.send_packed_commands(&pipeline, 0, pipeline.len()).await?;
        let is_durable = !waits || matches!(replies.pop(), Some(Value::Int(count)) if count >= self.replicas.into());
        let results = replies.into_iter().map(|reply| match reply {
            Value::ServerError(error) => Err(error.into()),
            reply if is_durable => Ok(reply),
            _ => Err((ErrorKind::Client, "fewer replicas than min_replicas acknowledged a write").into()),
        });
        Ok(results.collect())
    }

    fn answer(&self, members: Vec<Pending>, reply: RedisResult<Value>, is_repeat: bool) {
        let replies = match reply {
            Ok(reply) => reply.into_sequence().unwrap_or_default(),
            Err(error) => {
                let error = CallError::new(&error, &self.connection.server.host);
                match error {
                    CallError::CrossSlot => self.minds_slots.store(true, Relaxed),
                    CallError::Failed(_) => self.connection.close(),
                    CallError::Moved(_) | CallError::Migrating => {}
                }
                return fail(members, &if is_repeat { error.after_repeat() } else { error });
            }
        };
        let mut verdicts = Verdicts::new(&replies);
        for Pending { txn, reply, .. } in members {
            let result = verdicts.next(&txn).map_err(CallError::from);
            let _ = reply.send(if is_repeat { second_copy(result, &txn) } else { result });
        }
    }
}

fn fail(members: impl IntoIterator<Item = Pending>, error: &CallError) {
    for member in members {
        let _ = member.reply.send(Err(error.clone()));
    }
}

/// A second copy that was refused left no `once` record, so nothing bars the first from landing after it.
fn second_copy(result: Result<Applied, CallError>, txn: &Txn) -> Result<Applied, CallError> {
    let applied = result.map_err(CallError::after_repeat)?;
    let is_refused = !matches!(applied.verdict, Verdict::Done(_) | Verdict::Repeated(_));
    if is_refused && txn.once.is_some() && !txn.dry_run {
        let cause = "a second copy was refused, and the first may still arrive";
        return Err(StoreError::Uncertain(cause.to_owned()).into());
    }
    Ok(applied)
}
