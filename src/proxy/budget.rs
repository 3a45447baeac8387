//! The cap on the bytes held in memory across all requests.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering::Relaxed},
};

use bytes::Bytes;

use crate::telemetry::METRICS;

pub struct Budget {
    total: usize,
    used: AtomicUsize,
}

impl Budget {
    pub fn new(total: usize) -> Arc<Self> {
        Arc::new(Self { total, used: AtomicUsize::new(0) })
    }

    pub fn buffer(self: &Arc<Self>) -> Buffer {
        Buffer { budget: Arc::clone(self), bytes: Vec::new() }
    }

    pub fn is_exceeded(&self) -> bool {
        self.used.load(Relaxed) > self.total
    }
}

/// Bytes that count against the budget for as long as they exist.
pub struct Buffer {
    budget: Arc<Budget>,
    bytes: Vec<u8>,
}

impl Buffer {
    /// Takes bytes that have been read already. Whoever adds them checks [`Budget::is_exceeded`] before reading more.
    pub fn push(&mut self, piece: &[u8]) {
        self.bytes.extend_from_slice(piece);
        self.budget.used.fetch_add(piece.len(), Relaxed);
        METRICS.held_body_bytes.add(piece.len() as i64);
    }

    pub fn len(&self) -> usize {
        self.bytes.len()
    }

    pub fn freeze(self) -> Bytes {
        Bytes::from_owner(self)
    }
}

impl AsRef<[u8]> for Buffer {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        self.budget.used.fetch_sub(self.len(), Relaxed);
        METRICS.held_body_bytes.sub(self.len() as i64);
    }
}
