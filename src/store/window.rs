//! Sliding-window rate counters in memory. `redis/rate.lua` keeps the same log in Redis.
//!
//! A log holds the time of each request in the last window. Under a large limit, requests close in time share an
//! entry that bears the latest one's time: the log stays short, and errs only by holding a request a little longer.

use std::{
    collections::{HashMap, VecDeque},
    sync::Arc,
    time::{Duration, Instant},
};

use ahash::RandomState;
use parking_lot::Mutex;

use super::RateUse;
use crate::domain::{Rate, RateCheck};

const SLOTS: u32 = 64;
const SHARDS: usize = 16;

#[derive(Default)]
struct Log {
    /// The microsecond at which an entry leaves the window, and its count.
    entries: VecDeque<(u64, u32)>,
    used: u32,
}

impl Log {
    fn expire(&mut self, now: u64) {
        while let Some((_, count)) = self.entries.pop_front_if(|(end, _)| *end <= now) {
            self.used -= count;
        }
    }

    fn count(&mut self, rate: Rate, now: u64) {
        let window = u64::from(rate.seconds) * 1_000_000;
        let (end, slot) = (now + window, window / u64::from(SLOTS));
        match self.entries.back_mut() {
            Some(last) if rate.limit > SLOTS && last.0 / slot == end / slot => *last = (end, last.1 + 1),
            _ => self.entries.push_back((end, 1)),
        }
        self.used += 1;
    }

    fn usage(&self, rate: Rate, now: u64) -> RateUse {
        let mut left = self.used;
        let frees = self.entries.iter().find(|(_, count)| {
            left -= count;
            left < rate.limit
        });
        RateUse { used: self.used, reset: Duration::from_micros(frees.map_or(0, |(end, _)| end.saturating_sub(now))) }
    }
}

#[derive(Default)]
struct Shard {
    /// By partition, key and window: a shortened window must not wait for the old one's entries.
    logs: HashMap<(Arc<str>, Arc<str>, u32), Log, RandomState>,
    sweep_at: usize,
}

pub struct RateWindows {
    shards: [Mutex<Shard>; SHARDS],
    hasher: RandomState,
    started: Instant,
}

impl Default for RateWindows {
    fn default() -> Self {
        Self { shards: Default::default(), hasher: RandomState::new(), started: Instant::now() }
    }
}

impl RateWindows {
    /// Counts a request against every rate if all have room, and says whether it did.
    pub fn admit(&self, partition: &Arc<str>, checks: &[RateCheck]) -> (bool, Vec<RateUse>) {
        if checks.is_empty() {
            return (true, Vec::new());
        }
        self.admit_at(partition, checks, || self.started.elapsed())
    }

    fn admit_at(
        &self,
        partition: &Arc<str>,
        checks: &[RateCheck],
        clock: impl Fn() -> Duration,
    ) -> (bool, Vec<RateUse>) {
        let Some(shard) = self.shards.get(self.hasher.hash_one(partition) as usize % SHARDS) else {
            return (false, Vec::new());
        };
        let mut shard = shard.lock();
        let now = clock().as_micros() as u64;
        if shard.logs.len() > shard.sweep_at {
            shard.logs.retain(|_, log| log.entries.back().is_some_and(|(end, _)| *end > now));
            shard.sweep_at = shard.logs.len() * 2 + 64;
        }
        let key = |check: &RateCheck| (Arc::clone(partition), Arc::clone(&check.key), check.rate.seconds);
        let has_room = checks.iter().fold(true, |has_room, check| {
            let log = shard.logs.entry(key(check)).or_default();
            log.expire(now);
            has_room && log.used < check.rate.limit
        });
        let usage = checks.iter().map(|check| {
            let log = shard.logs.entry(key(check)).or_default();
            if has_room {
                log.count(check.rate, now);
            }
            log.usage(check.rate, now)
        });
        (has_room, usage.collect())
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng, rngs::StdRng};

    use super::*;
    use crate::domain::RateName;

    #[test]
    fn no_window_holds_more_than_the_limit_and_waiting_gets_in() {
        for seed in 0..40 {
            let mut random = StdRng::seed_from_u64(seed);
            let rate = Rate { limit: random.gen_range(1..200), seconds: random.gen_range(1..5) };
            let (windows, partition) = (RateWindows::default(), "t".into());
            let checks = [RateCheck { name: RateName::Key, key: "k".into(), rate }];
            let (mut now, mut admitted, mut promised) = (Duration::ZERO, Vec::new(), None);
            for turn in 0..2000 {
                let (passed, usage) = windows.admit_at(&partition, &checks, || now);
                assert!(passed || turn >= rate.limit, "seed {seed}: a fresh caller gets the whole limit");
                assert!(passed || promised.is_none_or(|time| now < time), "seed {seed}: waited, and was refused");
                promised = (!passed).then(|| now + usage[0].reset);
                admitted.extend(passed.then_some(now));
                now += Duration::from_micros(
                    random.gen_range(0..rate.window().as_micros() as u64 / u64::from(rate.limit)),
                );
            }
            for (first, later) in admitted.iter().zip(admitted.iter().skip(rate.limit as usize)) {
                assert!(*later - *first >= rate.window(), "seed {seed}");
            }
        }
    }
}
