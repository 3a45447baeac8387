//! The names of an account's counters, and which slot holds the bytes that expire at a given time.
//!
//! A store sets the expiry of a counter that starts with `stored:` only once, so that must follow from the id.

use std::time::Duration;

use crate::{
    domain::{Environment, Keyword, Timestamp},
    store::Adjust,
};

const MINUTE: i64 = 60_000;
const HOUR: i64 = 60 * MINUTE;
const DAY: i64 = 24 * HOUR;

/// The width of a slot, and the longest life for which that width is used, in milliseconds. Slots widen with the life,
/// so that a recount reads few of them.
const WIDTHS: [(i64, i64); 5] =
    [(MINUTE, 12 * MINUTE), (HOUR, 25 * HOUR), (DAY, 36 * DAY), (10 * DAY, 410 * DAY), (365 * DAY, 20 * 365 * DAY)];
/// Slots read beyond the furthest that this gateway would write, for one whose clock is ahead.
const SPARE_SLOTS: i64 = 2;

pub fn total_id(account: Environment) -> String {
    ["stored:", account.as_str()].concat()
}

pub fn is_total(counter: &Adjust) -> bool {
    counter.id.strip_prefix("stored:").is_some_and(|account| !account.contains(':'))
}

/// Counts the recounts, so that of two at once only one corrects the total.
pub fn recounts_id(account: Environment) -> String {
    format!("stored:{account}:recounts")
}

pub fn slot_id(account: Environment, end: Timestamp) -> String {
    ["stored:", account.as_str(), ":", itoa::Buffer::new().format(end.millis() / MINUTE)].concat()
}

/// The end of the slot for a record that is written `now`. It is not before the record's expiry, if that is within
/// twenty years.
pub fn slot_end(now: Timestamp, ttl: Duration) -> Timestamp {
    let life = i64::try_from(ttl.as_millis()).unwrap_or(i64::MAX);
    let [.., widest] = WIDTHS;
    let (width, longest) = WIDTHS.into_iter().find(|(_, longest)| life <= *longest).unwrap_or(widest);
    Timestamp::from_millis(((now.millis() + life.min(longest)) / width + 1) * width)
}

/// The end of every slot that can hold bytes at `now`.
pub fn open_slots(now: Timestamp) -> Vec<Timestamp> {
    let mut ends = Vec::new();
    for (width, longest) in WIDTHS {
        let (first, last) = (now.millis() / width + 1, (now.millis() + longest) / width + 1 + SPARE_SLOTS);
        ends.extend((first..=last).map(|number| Timestamp::from_millis(number * width)));
    }
    ends.sort_unstable();
    ends.dedup();
    ends
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng, rngs::StdRng};

    use super::*;

    #[test]
    fn a_record_is_counted_for_all_its_life_and_not_after_its_slot() {
        let mut random = StdRng::seed_from_u64(1);
        for _ in 0..2000 {
            let written = Timestamp::from_millis(random.gen_range(20_000 * DAY..30_000 * DAY));
            let magnitude = random.gen_range(1..40);
            let life = Duration::from_millis(random.gen_range(1..1 << magnitude));
            let end = slot_end(written, life);

            for at in [written - Duration::from_secs(60), written, written + life / 2, written + life] {
                assert!(open_slots(at).contains(&end), "written at {written} for {life:?}, and missed at {at}");
            }
            assert!(!open_slots(end).contains(&end));
        }
    }
}
