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

    /// A buffer that takes no spare room beyond the `most` that is expected.
    pub fn buffer(self: &Arc<Self>, most: usize) -> Buffer {
        Buffer { budget: Arc::clone(self), bytes: Vec::new(), most }
    }

    pub fn is_exceeded(&self) -> bool {
        self.used.load(Relaxed) > self.total
    }
}

/// Bytes that count against the budget, with their spare room, for as long as they exist.
pub struct Buffer {
    budget: Arc<Budget>,
    bytes: Vec<u8>,
    most: usize,
}

impl Buffer {
    /// Takes bytes that have been read already. Whoever adds them checks [`Budget::is_exceeded`] before reading more.
    pub fn push(&mut self, piece: &[u8]) {
        let (room, needed) = (self.bytes.capacity(), self.len() + piece.len());
        if needed > room {
            self.bytes.reserve_exact((2 * room).min(self.most).max(needed) - self.len());
            let added = self.bytes.capacity() - room;
            self.budget.used.fetch_add(added, Relaxed);
            METRICS.held_body_bytes.add(added as i64);
        }
        self.bytes.extend_from_slice(piece);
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
        self.budget.used.fetch_sub(self.bytes.capacity(), Relaxed);
        METRICS.held_body_bytes.sub(self.bytes.capacity() as i64);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_budget_counts_all_the_memory_that_a_buffer_takes() {
        let budget = Budget::new(1000);
        let mut buffer = budget.buffer(1000);
        for _ in 0..10 {
            buffer.push(&[0; 99]);
            assert_eq!(budget.used.load(Relaxed), buffer.bytes.capacity());
        }
        assert!(!budget.is_exceeded());
        drop(buffer.freeze());
        assert_eq!(budget.used.load(Relaxed), 0);
    }
}
