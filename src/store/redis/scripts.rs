//! The Lua scripts, and how a transaction becomes their arguments and their reply a verdict.

use std::{sync::LazyLock, time::Duration};

use redis::{Cmd, Value};

use super::keys::Names;
use crate::store::{Applied, Bound, Key, RateUse, Table, Txn, Verdict};

pub struct Script {
    source: &'static str,
    hash: String,
}

pub static APPLY: LazyLock<Script> =
    LazyLock::new(|| Script::new(concat!(include_str!("rate.lua"), include_str!("apply.lua"))));
pub static PRUNE: LazyLock<Script> = LazyLock::new(|| Script::new(include_str!("prune.lua")));

impl Script {
    fn new(source: &'static str) -> Self {
        Self { source, hash: redis::Script::new(source).get_hash().to_owned() }
    }

    /// Sending the source runs the script and also loads it, on whichever node owns the keys.
    pub fn command(&self, send_source: bool) -> Cmd {
        let mut command = Cmd::with_capacity(48, 1536);
        if send_source {
            command.arg("EVAL").arg(self.source)
        } else {
            command.arg("EVALSHA").arg(&self.hash)
        };
        command
    }
}

/// An absent number is sent as an empty string.
fn optional(command: &mut Cmd, number: Option<i64>) {
    match number {
        Some(number) => command.arg(number),
        None => command.arg(""),
    };
}

/// Kept within what `PX` takes, since a script that fails halfway is not undone.
fn millis(ttl: Option<Duration>) -> Option<i64> {
    ttl.map(|ttl| ttl.as_millis().clamp(1, 1 << 48) as i64)
}

pub fn apply_arguments(command: &mut Cmd, names: &Names, txn: &Txn) {
    let partition = &*txn.partition;
    let record = |key: &Key| names.record(partition, key.table, &key.id);
    let mut keys: Vec<String> = txn.once.iter().map(record).collect();
    keys.extend(txn.epoch.map(|_| record(&Key::EPOCH)));
    keys.extend(txn.rates.iter().map(|check| names.rate(partition, check)));
    keys.extend(txn.expects.iter().map(|(key, _)| record(key)));
    keys.extend(txn.counters.iter().map(|counter| names.record(partition, Table::Counter, &counter.id)));
    for key in txn.puts.iter().map(|put| &put.key).chain(&txn.deletes) {
        keys.push(record(key));
        keys.extend((!listed_id(key).is_empty()).then(|| names.order(partition, key.table)));
    }
    if keys.is_empty() {
        keys.push(names.pulse(partition));
    }
    command.arg(keys.len()).arg(keys).arg(txn.once.is_some());
    optional(command, txn.epoch.map(|epoch| epoch as i64));
    command.arg(txn.rates.len()).arg(txn.expects.len()).arg(txn.counters.len());
    command.arg(txn.puts.len()).arg(txn.deletes.len()).arg(txn.dry_run);

    for check in &txn.rates {
        command.arg(check.rate.limit).arg(check.rate.seconds);
    }
    for (_, body) in &txn.expects {
        command.arg(body.as_deref().unwrap_or_default());
    }
    for counter in &txn.counters {
        command.arg(counter.by);
        optional(command, (counter.bound == Bound::NotNegative).then_some(0));
        optional(command, if let Bound::AtMost(most) = counter.bound { Some(most) } else { None });
        optional(command, millis(counter.ttl));
    }
    for put in &txn.puts {
        command.arg(&put.body);
        optional(command, millis(put.ttl));
        command.arg(listed_id(&put.key));
    }
    for key in &txn.deletes {
        command.arg(listed_id(key));
    }
}

fn listed_id(key: &Key) -> &str {
    if key.table.is_listed() { &key.id } else { "" }
}

pub fn applied(reply: Value, rate_count: usize) -> Option<Applied> {
    let Value::Array(fields) = reply else { return None };
    let integer = |value| if let Value::Int(number) = value { Some(number) } else { None };
    let mut fields = fields.into_iter();
    let (verdict, index) = (integer(fields.next()?)?, usize::try_from(integer(fields.next()?)?).ok()?);
    let Value::BulkString(body) = fields.next()? else { return None };
    let body = String::from_utf8(body).ok()?;

    let mut numbers = fields.map_while(integer);
    let rates = (0..rate_count).map_while(|_| {
        Some(RateUse { used: numbers.next()? as u32, reset: Duration::from_micros(numbers.next()?.unsigned_abs()) })
    });
    let rates = rates.collect();
    let verdict = match verdict {
        0 => Verdict::Done(numbers.collect()),
        1 => Verdict::Repeated(body),
        2 => Verdict::Stale,
        3 => Verdict::RateLimited,
        4 => Verdict::Conflict { index, found: Some(body).filter(|body| !body.is_empty()) },
        5 => Verdict::OutOfBounds { index, value: body.parse().ok()? },
        _ => return None,
    };
    Some(Applied { verdict, rates })
}
