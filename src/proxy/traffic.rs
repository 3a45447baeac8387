//! Counts the requests under way, so that a shutdown can wait for exactly those.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

#[derive(Default)]
pub struct Traffic {
    under_way: AtomicUsize,
    closed: AtomicBool,
}

pub(super) struct UnderWay<'a>(&'a Traffic);

impl Traffic {
    /// `None` once the process is about to exit: the request must be dropped before it takes anything.
    pub(super) fn enter(&self) -> Option<UnderWay<'_>> {
        self.under_way.fetch_add(1, SeqCst);
        Some(UnderWay(self)).filter(|_| !self.closed.load(SeqCst))
    }

    pub fn is_idle(&self) -> bool {
        self.under_way.load(SeqCst) == 0
    }

    pub fn close(&self) {
        self.closed.store(true, SeqCst);
    }
}

impl Drop for UnderWay<'_> {
    fn drop(&mut self) {
        self.0.under_way.fetch_sub(1, SeqCst);
    }
}
