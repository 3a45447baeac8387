//! The reply of `apply.lua`, as the verdicts of its transactions.

use std::time::Duration;

use redis::Value;

use crate::store::{Applied, RateUse, StoreError, Txn, Verdict};

const DONE: i64 = 0;
const REPEATED: i64 = 1;
const STALE: i64 = 2;
const RATE_LIMITED: i64 = 3;
const CONFLICT: i64 = 4;
const OUT_OF_BOUNDS: i64 = 5;
const NO_ROOM: i64 = 7;

/// What is left to read of one call's reply.
pub struct Verdicts<'a> {
    numbers: &'a [[u8; 8]],
    /// The packed numbers come first, so a body's place is its index.
    reply: &'a [Value],
}

impl<'a> Verdicts<'a> {
    pub fn new(reply: &'a [Value]) -> Self {
        let numbers = if let Some(Value::BulkString(packed)) = reply.first() { packed.as_chunks().0 } else { &[] };
        Self { numbers, reply }
    }

    /// The verdict of the batch's next transaction, which is `txn`.
    pub fn next(&mut self, txn: &Txn) -> Result<Applied, StoreError> {
        match self.take() {
            Some((NO_ROOM, _)) => Err(StoreError::Unreached("Redis is full: it has reached maxmemory".to_owned())),
            part => part.and_then(|(verdict, numbers)| self.read(verdict, numbers, txn.rates.len())).ok_or_else(|| {
                StoreError::Uncertain("Redis holds a damaged record, or its reply cannot be read".to_owned())
            }),
        }
    }

    fn take(&mut self) -> Option<(i64, &'a [[u8; 8]])> {
        let ([verdict, count], rest) = self.numbers.split_first_chunk()?;
        let (own, rest) = rest.split_at_checked(number(count).try_into().ok()?)?;
        self.numbers = rest;
        Some((number(verdict), own))
    }

    fn read(&self, verdict: i64, numbers: &[[u8; 8]], rate_count: usize) -> Option<Applied> {
        let rate_count = if matches!(verdict, REPEATED | STALE) { 0 } else { rate_count };
        let (rates, rest) = numbers.split_at_checked(2 * rate_count)?;
        let rate = |[used, reset]: &[[u8; 8]; 2]| RateUse {
            used: number(used) as u32,
            reset: Duration::from_micros(number(reset).unsigned_abs()),
        };
        let position = |packed| usize::try_from(number(packed)).ok();
        let verdict = match (verdict, rest) {
            (DONE, counters) => Verdict::Done(counters.iter().map(number).collect()),
            (STALE, []) => Verdict::Stale,
            (RATE_LIMITED, []) => Verdict::RateLimited,
            (REPEATED, [_, place]) => Verdict::Repeated(self.body(position(place)?)?),
            (CONFLICT, [index, place]) => {
                let found = match position(place)? {
                    0 => None,
                    place => Some(self.body(place)?),
                };
                Verdict::Conflict { index: position(index)?, found }
            }
            (OUT_OF_BOUNDS, [index, value]) => Verdict::OutOfBounds { index: position(index)?, value: number(value) },
            _ => return None,
        };
        Some(Applied { verdict, rates: rates.as_chunks().0.iter().map(rate).collect() })
    }

    fn body(&self, place: usize) -> Option<String> {
        let Value::BulkString(body) = self.reply.get(place)? else { return None };
        String::from_utf8(body.clone()).ok()
    }
}

/// Lua's numbers are floats. These are whole and below 2^53, so they are exact.
fn number(packed: &[u8; 8]) -> i64 {
    f64::from_be_bytes(*packed) as i64
}
