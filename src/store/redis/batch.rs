//! Transactions as the arguments of one call to `apply.lua`, which describes the form of its plan.

use std::{collections::HashMap, time::Duration};

use redis::Cmd;

use super::{
    essential::is_essential,
    keys::Names,
    plan::{Blank, Plan},
    scripts::APPLY,
};
use crate::{
    domain::RateCheck,
    gate::Epoch,
    store::{Adjust, Bound, Key, Table, Txn},
};

/// Redis serves nobody else while a script runs, so a batch is closed once it passes any of these.
const FULL_TXNS: usize = 64;
const FULL_RECORDS: usize = 512;
const FULL_BYTES: usize = 256 << 10;
/// Lua can spread fewer than 8,000 values into one call, and each member of a sorted set takes two.
const MAX_RECORDS: usize = 3000;
/// The script's arguments before the first body.
const FIXED_ARGUMENTS: usize = 3;
/// Added to any counter, this stays below 2^53, where Lua is exact.
const MAX_CHANGE_IN_PLACE: i64 = 1_000_000_000_000_000;
const USUAL_NAME_LENGTH: usize = 96;
const FOR_EVER: i64 = i64::MAX;

/// How much the transactions of a batch ask of Redis.
#[derive(Default)]
pub struct Size {
    txns: usize,
    records: usize,
    bytes: usize,
}

impl Size {
    pub fn add(&mut self, txn: &Txn) {
        let expected = txn.expects.iter().filter_map(|(_, body)| body.as_ref());
        self.txns += 1;
        self.records += record_count(txn);
        self.bytes += expected.chain(txn.puts.iter().map(|put| &put.body)).map(String::len).sum::<usize>();
    }

    pub fn is_full(&self) -> bool {
        self.txns >= FULL_TXNS || self.records >= FULL_RECORDS || self.bytes >= FULL_BYTES
    }
}

pub fn fits_a_batch(txn: &Txn) -> bool {
    record_count(txn) <= MAX_RECORDS
}

fn record_count(txn: &Txn) -> usize {
    txn.rates.len() + txn.expects.len() + txn.counters.len() + txn.puts.len() + txn.deletes.len()
}

/// A Redis key within a partition.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Name<'a> {
    Pulse,
    Record(Table, &'a str),
    List(Table),
    Rate { seconds: u32, key: &'a str },
}

struct UsedKey<'a> {
    partition: &'a str,
    name: Name<'a>,
    /// The script reads it before any transaction runs.
    is_read: bool,
}

/// A change to a table's list of ids. The keys are given by their numbers.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Listed<'a> {
    list: usize,
    record: usize,
    id: &'a str,
    /// For how many milliseconds the list must last.
    ttl: i64,
}

pub struct Batch<'a> {
    /// In the order of their first use, which is their number.
    keys: Vec<UsedKey<'a>>,
    numbers: HashMap<(&'a str, Name<'a>), usize, ahash::RandomState>,
    plan: Plan,
    /// Where the plan names a key, and its number. Its position among the script's keys is known only at the end.
    mentions: Vec<(Blank, usize)>,
    bodies: Vec<&'a str>,
    listed: Vec<Listed<'a>>,
}

impl<'a> Batch<'a> {
    pub fn of(txns: impl ExactSizeIterator<Item = &'a Txn> + Clone) -> Self {
        let (count, records) = (txns.len(), txns.clone().map(|txn| record_count(txn) + 3).sum());
        let mut batch = Self {
            keys: Vec::with_capacity(records),
            numbers: HashMap::with_capacity_and_hasher(records, ahash::RandomState::new()),
            plan: Plan::with_capacity(32 * records),
            mentions: Vec::with_capacity(records),
            bodies: Vec::new(),
            listed: Vec::new(),
        };
        let pulse =
            txns.clone().next().map(|txn| UsedKey { partition: &txn.partition, name: Name::Pulse, is_read: true });
        batch.keys.extend(pulse);
        let blanks = [(); 3].map(|()| batch.plan.blank());
        txns.for_each(|txn| batch.add(txn));
        let lists = batch.add_lists();
        for (blank, value) in blanks.into_iter().zip([batch.place_keys(), count, lists]) {
            batch.plan.fill(blank, value);
        }
        batch
    }

    pub fn command(&self, send_source: bool, names: &Names, epoch_floor: Epoch, is_waited_for: bool) -> Cmd {
        let arguments = 3 + self.keys.len() + FIXED_ARGUMENTS + self.bodies.len();
        let bodies: usize = self.bodies.iter().map(|body| body.len()).sum();
        let bytes = USUAL_NAME_LENGTH * self.keys.len() + self.plan.as_bytes().len() + bodies;
        let mut command = Cmd::with_capacity(arguments, bytes);
        APPLY.begin(&mut command, send_source);
        let mut text = String::with_capacity(2 * USUAL_NAME_LENGTH);
        command.arg(self.keys.len());
        for is_read in [true, false] {
            for UsedKey { partition, name, .. } in self.keys.iter().filter(|key| key.is_read == is_read) {
                text.clear();
                match *name {
                    Name::Pulse => names.write_pulse(&mut text, partition),
                    Name::Record(table, id) => names.write_record(&mut text, partition, table, id),
                    Name::List(table) => names.write_order(&mut text, partition, table),
                    Name::Rate { seconds, key } => names.write_rate(&mut text, partition, seconds, key),
                }
                command.arg(&text);
            }
        }
        command.arg(self.plan.as_bytes()).arg(epoch_floor).arg(is_waited_for).arg(&self.bodies);
        command
    }

    fn add(&mut self, txn: &'a Txn) {
        let partition = &*txn.partition;
        let record = |key: &'a Key| Name::Record(key.table, &key.id);
        for name in [txn.once.as_ref().map(record), txn.epoch.map(|_| Name::Record(Table::Epoch, ""))] {
            match name {
                Some(name) => drop(self.key(partition, name, true)),
                None => self.plan.flag(false),
            }
        }
        self.plan.number(txn.epoch.map(|epoch| epoch.try_into().unwrap_or(i64::MAX)));
        self.plan.flag(txn.dry_run);
        self.plan.flag(is_essential(txn));
        let [rates, expects, counters, puts, deletes] = [(); 5].map(|()| self.plan.blank());

        for RateCheck { key, rate, .. } in &txn.rates {
            self.key(partition, Name::Rate { seconds: rate.seconds, key }, true);
            self.plan.number(Some(rate.limit.into()));
            self.plan.number(Some(rate.seconds.into()));
            self.plan.digits(Some(i64::from(rate.seconds) + 1));
        }
        self.plan.end_here(rates);
        for (key, body) in &txn.expects {
            self.key(partition, record(key), true);
            self.body(body.as_deref());
        }
        self.plan.end_here(expects);
        for counter in &txn.counters {
            self.add_counter(txn, counter);
        }
        self.plan.end_here(counters);
        for put in &txn.puts {
            let number = self.key(partition, record(&put.key), false);
            self.body(Some(&put.body));
            self.plan.digits(millis(put.ttl));
            // The list of open holds comes and goes with each payment, and an expiry would cost a call every time.
            let ttl = millis(put.ttl).filter(|_| put.key.table != Table::OpenHold);
            self.note_listed(partition, &put.key, number, ttl.unwrap_or(FOR_EVER));
        }
        self.plan.end_here(puts);
        for key in &txn.deletes {
            let number = self.key(partition, record(key), false);
            self.note_listed(partition, key, number, 0);
        }
        self.plan.end_here(deletes);
    }

    fn add_counter(&mut self, txn: &'a Txn, counter: &'a Adjust) {
        // In place, a counter gets its expiry only when it is made.
        let is_in_place = counter.has_fixed_expiry() && !txn.dry_run && (1..=MAX_CHANGE_IN_PLACE).contains(&counter.by);
        self.key(&txn.partition, Name::Record(Table::Counter, &counter.id), !is_in_place);
        self.plan.number(Some(counter.by));
        self.plan.digits(is_in_place.then_some(counter.by));
        self.plan.flag(counter.bound == Bound::NotNegative);
        self.plan.number(if let Bound::AtMost(most) = counter.bound { Some(most) } else { None });
        self.plan.digits(millis(counter.ttl));
    }

    fn note_listed(&mut self, partition: &'a str, key: &'a Key, record: usize, ttl: i64) {
        if key.table.is_listed() {
            let list = self.number_of(partition, Name::List(key.table), false);
            self.listed.push(Listed { list, record, id: &key.id, ttl });
        }
    }

    /// Says how many there are.
    fn add_lists(&mut self) -> usize {
        let (mut listed, mut count) = (std::mem::take(&mut self.listed), 0);
        listed.sort_unstable();
        for changes in listed.chunk_by(|one, other| one.list == other.list) {
            let Some(&Listed { list, ttl, .. }) = changes.iter().max_by_key(|change| change.ttl) else { continue };
            self.mention(list);
            let ttl = Some(ttl).filter(|ttl| *ttl != FOR_EVER);
            self.plan.number(ttl);
            // A list outlives its longest-lived record, by a margin that makes renewing it rare.
            self.plan.digits(ttl.map(|ttl| ttl + 10_000 + ttl / 256));
            let end = self.plan.blank();
            for change in changes {
                self.mention(change.record);
                self.plan.text(change.id);
            }
            self.plan.end_here(end);
            count += 1;
        }
        count
    }

    /// Gives each key its position, with those that are read first. Says how many are read.
    fn place_keys(&mut self) -> usize {
        let read_count = self.keys.iter().filter(|key| key.is_read).count();
        let (mut last_read, mut last_other) = (0, read_count);
        let mut next = |key: &UsedKey| {
            let last = if key.is_read { &mut last_read } else { &mut last_other };
            *last += 1;
            *last
        };
        let positions: Vec<usize> = self.keys.iter().map(&mut next).collect();
        for (blank, number) in &self.mentions {
            self.plan.fill(*blank, positions.get(*number).copied().unwrap_or(0));
        }
        read_count
    }

    fn number_of(&mut self, partition: &'a str, name: Name<'a>, is_read: bool) -> usize {
        let number = *self.numbers.entry((partition, name)).or_insert(self.keys.len());
        match self.keys.get_mut(number) {
            // A record with two uses is kept in the script's memory between them.
            Some(key) => key.is_read = !matches!(name, Name::List(_)),
            None => self.keys.push(UsedKey { partition, name, is_read }),
        }
        number
    }

    fn key(&mut self, partition: &'a str, name: Name<'a>, is_read: bool) -> usize {
        let number = self.number_of(partition, name, is_read);
        self.mention(number);
        number
    }

    fn mention(&mut self, number: usize) {
        self.mentions.push((self.plan.blank(), number));
    }

    fn body(&mut self, body: Option<&'a str>) {
        self.bodies.extend(body);
        self.plan.number(body.map(|_| (FIXED_ARGUMENTS + self.bodies.len()) as i64));
    }
}

/// Kept within what `PX` takes, since a script that fails halfway is not undone.
fn millis(ttl: Option<Duration>) -> Option<i64> {
    ttl.map(|ttl| ttl.as_millis().clamp(1, 1 << 48) as i64)
}
