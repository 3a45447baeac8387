//! Hands work to the writer's thread, and its results back.
//!
//! Each side wakes the other once for many jobs. A thread that was woken for each would take the core from the other
//! each time, and would sync the file for one request.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::SeqCst},
        mpsc::{Receiver, SyncSender, sync_channel},
    },
    thread::{JoinHandle, Thread},
    time::Duration,
};

use tokio::{runtime::Handle, sync::oneshot};

use super::records::Records;
use crate::store::StoreError;

const MAX_QUEUED: usize = 16_384;

pub type Jobs = Receiver<Box<dyn Job>>;

pub trait Job: Send {
    fn run(&mut self, records: &mut Records) -> rusqlite::Result<()>;
    /// Where its caller waits.
    fn runtime(&self) -> &Handle;
    fn answer(self: Box<Self>, batch: &Result<(), StoreError>);
}

struct Call<W, T> {
    work: Option<W>,
    result: Option<T>,
    runtime: Handle,
    reply: oneshot::Sender<Result<T, StoreError>>,
}

impl<W: FnOnce(&mut Records) -> rusqlite::Result<T> + Send, T: Send> Job for Call<W, T> {
    fn run(&mut self, records: &mut Records) -> rusqlite::Result<()> {
        self.result = self.work.take().map(|work| work(records)).transpose()?;
        Ok(())
    }

    fn runtime(&self) -> &Handle {
        &self.runtime
    }

    fn answer(self: Box<Self>, batch: &Result<(), StoreError>) {
        let Self { result, reply, .. } = *self;
        if let Some(answer) = batch.clone().map(|()| result).transpose() {
            let _ = reply.send(answer);
        }
    }
}

/// Answers the jobs of one commit, from a task beside their callers.
pub fn answer(mut jobs: Vec<Box<dyn Job>>, result: &Result<(), StoreError>) {
    while let Some(runtime) = jobs.first().map(|job| job.runtime().clone()) {
        let (its_jobs, others): (Vec<_>, _) = jobs.into_iter().partition(|job| job.runtime().id() == runtime.id());
        let result = result.clone();
        runtime.spawn(async move { its_jobs.into_iter().for_each(|job| job.answer(&result)) });
        jobs = others;
    }
}

pub struct Queue {
    jobs: Option<SyncSender<Box<dyn Job>>>,
    writer: Option<JoinHandle<()>>,
    is_being_woken: Arc<AtomicBool>,
}

/// Wakes the writer when it is dropped, as it is even if its runtime stops first.
struct Waker {
    writer: Thread,
    is_being_woken: Arc<AtomicBool>,
}

impl Drop for Waker {
    fn drop(&mut self) {
        self.is_being_woken.store(false, SeqCst);
        self.writer.unpark();
    }
}

impl Queue {
    /// `write` parks its thread while there is no job, and returns once no more can come.
    pub fn start(write: impl FnOnce(Jobs) + Send + 'static) -> Result<Self, StoreError> {
        let (jobs, receiver) = sync_channel(MAX_QUEUED);
        let writer = std::thread::Builder::new().name("sqlite".to_owned()).spawn(move || write(receiver));
        let writer = writer.map_err(|error| StoreError::Unusable(error.to_string()))?;
        Ok(Self { jobs: Some(jobs), writer: Some(writer), is_being_woken: Arc::default() })
    }

    pub async fn submit<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Records) -> rusqlite::Result<T> + Send + 'static,
        timeout: Duration,
    ) -> Result<T, StoreError> {
        let (reply, answer) = oneshot::channel();
        let job = Box::new(Call { work: Some(work), result: None, runtime: Handle::current(), reply });
        if self.jobs.as_ref().is_none_or(|jobs| jobs.try_send(job).is_err()) {
            return Err(StoreError::Unreached("SQLite's queue is full".to_owned()));
        }
        if !self.is_being_woken.swap(true, SeqCst) {
            let waker = self.waker();
            tokio::spawn(async move {
                // Meanwhile the other requests that are ready add their jobs.
                tokio::task::yield_now().await;
                drop(waker);
            });
        }
        match tokio::time::timeout(timeout, answer).await {
            Ok(Ok(result)) => result,
            _ => Err(StoreError::Uncertain("SQLite did not answer in time".to_owned())),
        }
    }

    fn waker(&self) -> Option<Waker> {
        let writer = self.writer.as_ref()?.thread().clone();
        Some(Waker { writer, is_being_woken: Arc::clone(&self.is_being_woken) })
    }
}

impl Drop for Queue {
    /// Waits for the file to be closed and unlocked, so that it can be opened again at once.
    fn drop(&mut self) {
        self.jobs = None;
        drop(self.waker());
        let _ = self.writer.take().map(JoinHandle::join);
    }
}
