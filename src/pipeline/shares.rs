//! Each tenant's share of one gateway: of the requests in flight, and of the bodies in memory.
//!
//! Anyone can sign up many times, so the tenants that are not approved also have one share between them, with the
//! callers that have no credential. Its last quarter is only for those that have little in flight, so that a few of
//! them cannot shut out the rest.

use std::{
    collections::HashMap,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
};

use bytes::Bytes;
use parking_lot::Mutex;

use crate::{
    config::{Concurrency, Limits},
    domain::Refusal,
    telemetry::METRICS,
};

pub(super) struct Shares {
    requests: Caps,
    bytes: Caps,
    all: Load,
    unapproved: Load,
    /// Those that have a request in flight.
    tenants: Mutex<HashMap<Arc<str>, Arc<TenantLoad>, ahash::RandomState>>,
}

#[derive(Clone, Copy)]
struct Caps {
    tenant: usize,
    unapproved: usize,
    /// The most that a tenant may have, if it is to get any of the last quarter of `unapproved`.
    little: usize,
    all: usize,
}

impl Caps {
    fn new(tenant: usize, unapproved: usize, all: usize, least: usize) -> Self {
        // So it takes 64 tenants to fill that quarter.
        Self { tenant, unapproved, little: (unapproved / 256).max(least), all }
    }
}

#[derive(Default)]
struct Load {
    requests: AtomicUsize,
    bytes: AtomicUsize,
}

struct TenantLoad {
    name: Arc<str>,
    load: Load,
    turn: tokio::sync::Mutex<()>,
}

/// Whose share a request's memory and time count against.
#[derive(Clone)]
pub(crate) struct Share {
    shares: Arc<Shares>,
    tenant: Arc<TenantLoad>,
    is_approved: bool,
}

/// One request in flight, until it is dropped.
pub(super) struct Slot(Share);

/// Whose cap is exceeded.
#[derive(Clone, Copy)]
enum Cap {
    Tenant,
    Unapproved,
    All,
}

impl Shares {
    pub fn new(concurrency: &Concurrency, limits: &Limits) -> Arc<Self> {
        let (requests, bytes) = (concurrency.requests(), *limits.held_total);
        // A share has room for one request and its answer at the least.
        let least = limits.held_body.saturating_mul(2);
        Arc::new(Self {
            requests: Caps::new(concurrency.requests_per_tenant(), requests.div_ceil(2), requests, 1),
            bytes: Caps::new((bytes / 4).max(least), (bytes / 2).max(least), bytes, least),
            all: Load::default(),
            unapproved: Load::default(),
            tenants: Mutex::default(),
        })
    }

    pub fn enter(self: &Arc<Self>, name: &Arc<str>, is_approved: bool) -> Result<Slot, Refusal> {
        let mut tenants = self.tenants.lock();
        let new = || Arc::new(TenantLoad { name: Arc::clone(name), load: Load::default(), turn: Default::default() });
        let tenant = Arc::clone(tenants.entry(Arc::clone(name)).or_insert_with(new));
        let share = Share { shares: Arc::clone(self), tenant, is_approved };
        for (_, load) in share.loads() {
            load.requests.fetch_add(1, Relaxed);
        }
        let exceeded = share.exceeded(self.requests, |load| &load.requests);
        drop(tenants);

        let slot = Slot(share);
        let (limit, cause) = match exceeded {
            None => return Ok(slot),
            Some((Cap::Tenant, most)) => ("requests_per_tenant", format!("This caller has {most} requests")),
            Some((Cap::Unapproved, most)) => ("requests", format!("Callers without approval have {most} requests")),
            Some((Cap::All, most)) => ("requests", format!("The gateway has {most} requests")),
        };
        METRICS.overloads.with_label_values(&[limit]).inc();
        Err(Refusal::Unavailable(format!("{cause} in flight, the most that concurrency.{limit} allows; try again")))
    }

    /// A tenant's id never starts with `~`.
    pub fn enter_anonymous(self: &Arc<Self>, name: String) -> Result<Slot, Refusal> {
        self.enter(&format!("~{name}").into(), false)
    }
}

impl Share {
    /// Refuses once the bodies in memory are past a cap.
    pub fn check_memory(&self) -> Result<(), Refusal> {
        let whose = match self.exceeded(self.shares.bytes, |load| &load.bytes) {
            None => return Ok(()),
            Some((Cap::Tenant, _)) => "this caller's request bodies for its share of",
            Some((Cap::Unapproved, _)) => "unapproved callers' request bodies for their share of",
            Some((Cap::All, _)) => "request bodies for",
        };
        METRICS.overloads.with_label_values(&["held_total"]).inc();
        Err(Refusal::Unavailable(format!("The gateway holds too many {whose} limits.held_total; try again")))
    }

    pub fn has_memory(&self) -> bool {
        self.exceeded(self.shares.bytes, |load| &load.bytes).is_none()
    }

    pub(super) async fn turn(&self) -> tokio::sync::MutexGuard<'_, ()> {
        self.tenant.turn.lock().await
    }

    fn loads(&self) -> impl Iterator<Item = (Cap, &Load)> {
        let unapproved = (!self.is_approved).then_some((Cap::Unapproved, &self.shares.unapproved));
        [(Cap::Tenant, &self.tenant.load)].into_iter().chain(unapproved).chain([(Cap::All, &self.shares.all)])
    }

    fn exceeded(&self, caps: Caps, counter: fn(&Load) -> &AtomicUsize) -> Option<(Cap, usize)> {
        self.loads().find_map(|(which, load)| {
            let most = match which {
                Cap::Tenant => caps.tenant,
                Cap::Unapproved if counter(&self.tenant.load).load(Relaxed) <= caps.little => caps.unapproved,
                Cap::Unapproved => caps.unapproved - caps.unapproved / 4,
                Cap::All => caps.all,
            };
            (counter(load).load(Relaxed) > most).then_some((which, most))
        })
    }
}

impl Slot {
    pub fn tenant(&self) -> &Arc<str> {
        &self.0.tenant.name
    }

    pub fn share(&self) -> &Share {
        &self.0
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        let Share { shares, tenant, .. } = &self.0;
        let mut tenants = shares.tenants.lock();
        for (_, load) in self.0.loads() {
            load.requests.fetch_sub(1, Relaxed);
        }
        if tenant.load.requests.load(Relaxed) == 0 {
            tenants.remove(&tenant.name);
        }
    }
}

/// Bytes that count against a share, with their spare room, for as long as they exist.
pub(crate) struct Buffer {
    share: Option<Share>,
    bytes: Vec<u8>,
    most: usize,
}

impl Buffer {
    /// It takes no spare room beyond the `most` that is expected.
    pub fn new(share: Option<&Share>, most: usize) -> Self {
        Self { share: share.cloned(), bytes: Vec::new(), most }
    }

    /// Takes bytes that have been read already. Whoever adds them checks the share before reading more.
    pub fn push(&mut self, piece: &[u8]) {
        let (room, needed) = (self.bytes.capacity(), self.len() + piece.len());
        if needed > room {
            self.bytes.reserve_exact((2 * room).min(self.most).max(needed) - self.len());
            let added = self.bytes.capacity() - room;
            for bytes in self.counters() {
                bytes.fetch_add(added, Relaxed);
            }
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

    fn counters(&self) -> impl Iterator<Item = &AtomicUsize> {
        self.share.iter().flat_map(Share::loads).map(|(_, load)| &load.bytes)
    }
}

impl AsRef<[u8]> for Buffer {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        for bytes in self.counters() {
            bytes.fetch_sub(self.bytes.capacity(), Relaxed);
        }
        METRICS.held_body_bytes.sub(self.bytes.capacity() as i64);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_share_counts_all_the_memory_that_a_buffer_takes_and_leaves_nothing_behind() {
        let shares = Shares::new(&Concurrency::default(), &Limits::default());
        let slot = shares.enter(&"shop".into(), false).unwrap();
        let mut buffer = Buffer::new(Some(slot.share()), 1000);
        for _ in 0..10 {
            buffer.push(&[0; 99]);
            assert!(buffer.counters().map(|bytes| bytes.load(Relaxed)).eq([buffer.bytes.capacity(); 3]));
        }
        drop((buffer.freeze(), slot));
        assert_eq!((shares.all.bytes.load(Relaxed), shares.all.requests.load(Relaxed)), (0, 0));
        assert!(shares.tenants.lock().is_empty());
    }
}
