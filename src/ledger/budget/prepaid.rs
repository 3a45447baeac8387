//! Storage that a gateway has charged to a tenant ahead of its payments, so that most of them touch no counter of bytes.
//!
//! A settlement adds spare bytes to the slot of its hold, and so to the total. Later payments reserve their open holds
//! from those bytes, and spend them on their settled ones. So the slot never shows less than is stored. It shows more
//! by what is unspent, which is no more than this gateway has settled in the slot, and a small part of the budget.
//!
//! Whoever else closes a covered hold takes it off the total, where it stood only as unspent bytes. That is rare, and a
//! recount corrects it.

use std::{
    collections::HashMap,
    sync::{Arc, OnceLock},
};

use parking_lot::Mutex;

use super::{charge::Charge, limits::Budget};
use crate::domain::{Environment, Timestamp};

/// A gateway prepays at most this fraction of a budget for one slot.
const BUDGET_FRACTION: i64 = 16_384;
/// To forget an account costs only what it had left.
const MAX_ACCOUNTS: usize = 250_000;

/// What one gateway has prepaid in one slot of one account.
#[derive(Debug)]
struct Prepaid {
    slot: Timestamp,
    /// By payments' settled holds.
    used: i64,
    /// What has been sent to the store and not spent. Some of it may never have arrived.
    unspent: i64,
    /// What has arrived, and is neither spent nor reserved.
    free: i64,
    /// By the total that the store gave last.
    is_far_from_limits: bool,
}

impl Prepaid {
    /// For a settled hold of `bytes`, for which `reserved` were set aside. Gives what its settlement adds to the slot
    /// beyond them: less than nothing if they are prepaid, or else more for later payments.
    fn spend_or_top_up(&mut self, bytes: i64, reserved: i64, budget: Budget) -> i64 {
        self.used += bytes;
        let change = if bytes <= reserved {
            self.free -= bytes;
            -bytes
        } else if self.is_far_from_limits {
            (self.used.min(budget.bytes / BUDGET_FRACTION) - self.unspent).max(0)
        } else {
            0
        };
        self.unspent += change;
        change
    }
}

type Shared = Arc<Mutex<Prepaid>>;

#[derive(Default)]
pub(super) struct Prepayments(Mutex<HashMap<(Arc<str>, Environment), Shared, ahash::RandomState>>);

impl Prepayments {
    /// For a payment whose open hold counts as `bytes`, and whose settled hold will count in `slot`.
    pub fn reserve(&self, tenant: &Arc<str>, budget: Budget, slot: Timestamp, bytes: i64) -> Reservation {
        let shared = self.of_account((Arc::clone(tenant), budget.account()), slot);
        let mut prepaid = shared.lock();
        let is_covered = prepaid.slot == slot && prepaid.is_far_from_limits && prepaid.free >= bytes;
        let bytes = if is_covered { bytes } else { 0 };
        prepaid.free -= bytes;
        drop(prepaid);
        Reservation { shared, budget, bytes, change: OnceLock::new() }
    }

    fn of_account(&self, account: (Arc<str>, Environment), slot: Timestamp) -> Shared {
        let new = || Arc::new(Mutex::new(Prepaid { slot, used: 0, unspent: 0, free: 0, is_far_from_limits: false }));
        let mut accounts = self.0.lock();
        if accounts.len() >= MAX_ACCOUNTS {
            accounts.clear();
        }
        let shared = accounts.entry(account).or_insert_with(new);
        if shared.lock().slot < slot {
            *shared = new();
        }
        Arc::clone(shared)
    }
}

/// One payment's part of what is prepaid, until it is dropped.
#[derive(Debug)]
pub(in crate::ledger) struct Reservation {
    shared: Shared,
    budget: Budget,
    /// Zero if there was too little.
    bytes: i64,
    /// Decided for the first try at settling, and the same for every other, since only one of them can land.
    change: OnceLock<i64>,
}

impl Reservation {
    /// If it does, the admit charges nothing.
    pub fn covers_the_hold(&self) -> bool {
        self.bytes > 0
    }

    /// Takes the settled hold out of a settlement's charge, or else adds bytes for later payments.
    pub fn apply_to(&self, charge: &mut Charge) {
        let mut prepaid = self.shared.lock();
        let bytes = charge.bytes_in(prepaid.slot);
        let change = self.change.get_or_init(|| prepaid.spend_or_top_up(bytes, self.bytes, self.budget));
        charge.add_to_slot(prepaid.slot, (*change).max(-bytes));
    }

    /// The store has taken the settlement.
    pub fn note_settled(&self) {
        self.shared.lock().free += self.change.get().map_or(0, |change| (*change).max(0));
    }

    /// Call it with every total that the store gives.
    pub fn note_total(&self, total: i64) {
        self.shared.lock().is_far_from_limits = self.budget.is_far_from_limits(total);
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.shared.lock().free += self.bytes;
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use rand::{Rng, SeedableRng, rngs::StdRng};

    use super::{super::Footprint, *};
    use crate::domain::{Budgets, Tenant};

    const OPEN: i64 = 2500;

    /// Payments overlap, are refused, and have settlements that are tried again or whose fate stays unknown.
    #[test]
    fn the_slot_covers_all_that_is_stored_and_little_more() {
        let (tenant, slot) = (Arc::from("shop"), Timestamp::from_millis(0) + Duration::from_secs(86_400));
        let record = Tenant::new("shop".into(), "Shop".into(), slot);
        let budget = Budgets { unapproved: 1 << 30, ..Budgets::default() }.of(&record, Environment::Test);
        for seed in 0..20 {
            let (mut random, prepayments) = (StdRng::seed_from_u64(seed), Prepayments::default());
            let (mut running, mut counted, mut stored, mut covered) = (Vec::<Reservation>::new(), 0, 0, 0);
            for _ in 0..2000 {
                if running.is_empty() || (running.len() < 8 && random.r#gen()) {
                    let reservation = prepayments.reserve(&tenant, budget, slot, OPEN);
                    reservation.note_total(counted);
                    covered += usize::from(reservation.covers_the_hold());
                    running.extend(random.gen_ratio(9, 10).then_some(reservation));
                } else {
                    let reservation = running.swap_remove(random.gen_range(0..running.len()));
                    let bytes = random.gen_range(500..900);
                    let charged = |_| {
                        let mut charge = Charge::new(Footprint::Sqlite, Arc::clone(&tenant), slot);
                        charge.add_to_slot(slot, bytes);
                        reservation.apply_to(&mut charge);
                        charge.bytes_in(slot)
                    };
                    let tries: Vec<i64> = (0..random.gen_range(1..5)).map(charged).collect();
                    (counted, stored) = (counted + tries.last().unwrap(), stored + bytes);
                    if stored < 100_000 || random.gen_ratio(19, 20) {
                        reservation.note_settled();
                    }
                }
                let reserved: i64 = running.iter().map(|reservation| reservation.bytes).sum();
                let most = stored + stored.min(budget.bytes / BUDGET_FRACTION);
                assert!((stored + reserved..=most).contains(&counted), "seed {seed}: {counted} for {stored}");
            }
            assert!(covered > 100, "seed {seed}: {covered}");
        }
    }
}
