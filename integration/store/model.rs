//! Seeded random transactions, with every part in every mix, against a model of a few lines.

use std::collections::BTreeMap;

use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};

use super::*;

on_every_store!(the_store_agrees_with_the_model, transactions_sent_together_agree_with_the_model);

const LISTED: [Table; 2] = [Table::Audit, Table::OpenHold];

#[derive(Default)]
struct Model {
    records: BTreeMap<(Table, String), String>,
    rates: BTreeMap<Arc<str>, u32>,
}

impl Model {
    fn get(&self, key: &Key) -> Option<String> {
        self.records.get(&(key.table, key.id.clone())).cloned()
    }

    fn number(&self, key: &Key) -> i64 {
        self.get(key).map_or(0, |body| body.parse().unwrap())
    }

    fn listed(&self) -> [Vec<String>; 2] {
        LISTED
            .map(|listed| self.records.keys().filter(|(table, _)| *table == listed).map(|(_, id)| id.clone()).collect())
    }

    fn apply(&mut self, txn: &Txn) -> Verdict {
        if let Some(body) = txn.once.as_ref().and_then(|key| self.get(key)) {
            return Verdict::Repeated(body);
        }
        if txn.epoch.is_some_and(|epoch| epoch != self.number(&Key::EPOCH) as u64) {
            return Verdict::Stale;
        }
        if txn.rates.iter().any(|check| self.rates.get(&check.key) == Some(&check.rate.limit)) {
            return Verdict::RateLimited;
        }
        txn.rates.iter().for_each(|check| *self.rates.entry(check.key.clone()).or_default() += 1);
        if let Some(index) = txn.expects.iter().position(|(key, body)| self.get(key) != *body) {
            return Verdict::Conflict { index, found: self.get(&txn.expects[index].0) };
        }
        let mut values = Vec::new();
        for (index, Adjust { id, by, bound, .. }) in txn.counters.iter().enumerate() {
            let value = self.number(&Table::Counter.key(id));
            match bound {
                Bound::NotNegative if value + by < 0 => return Verdict::OutOfBounds { index, value },
                Bound::AtMost(most) if value + by > *most => return Verdict::OutOfBounds { index, value },
                _ => values.push((value + by).max(0)),
            }
        }
        if !txn.dry_run {
            let counted = txn.counters.iter().zip(&values);
            self.records
                .extend(counted.map(|(counter, value)| ((Table::Counter, counter.id.clone()), value.to_string())));
            self.records.extend(txn.puts.iter().map(|put| ((put.key.table, put.key.id.clone()), put.body.clone())));
            self.records.retain(|(table, id), _| !txn.deletes.contains(&table.key(id)));
        }
        Verdict::Done(values)
    }
}

async fn listed(at: &Partition<'_>) -> [Vec<String>; 2] {
    [at.ids(LISTED[0], first(9)).await, at.ids(LISTED[1], first(9)).await]
}

/// Its guards mostly hold, so that the later parts are reached.
fn any_txn(at: &Partition, model: &Model, random: &mut StdRng) -> Txn {
    let mut keys = vec![Key::EPOCH, Key::TENANT, record("a"), record("b"), Table::Claim.key("a")];
    keys.extend([Table::Hold.key("a"), Table::Hold.key("b"), Table::Counter.key("a")]);
    keys.extend([Table::OpenHold.key("a"), Table::OpenHold.key("b")]);
    let mut some_keys = |most| {
        let count = random.gen_range(0..=most);
        keys.choose_multiple(random, count).cloned().collect::<Vec<_>>()
    };
    let (once, expects, puts, deletes) = (some_keys(1).pop(), some_keys(2), some_keys(3), some_keys(2));
    let mut txn = Txn { once, deletes, dry_run: random.gen_ratio(1, 8), durable: random.r#gen(), ..at.txn() };
    txn.epoch = random.gen_bool(0.5).then(|| model.number(&Key::EPOCH) as u64 + u64::from(random.gen_ratio(1, 8)));
    for key in expects {
        txn.expects.push((key.clone(), model.get(&key).filter(|_| random.gen_ratio(5, 6))));
    }
    for key in puts {
        txn.put(key, &random.gen_range(1..99), random.gen_bool(0.5).then_some(HOUR));
    }
    for (name, limit) in [("a", 30), ("spend:a", 200), ("b", 200), ("stored:b", 200)] {
        let bound = *[Bound::None, Bound::NotNegative, Bound::AtMost(20)].choose(random).unwrap();
        txn.counters.extend(random.gen_bool(0.5).then(|| adjust(name, random.gen_range(-15..15), bound)));
        txn.rates.extend(random.gen_bool(0.2).then(|| rate(name, limit, 3600)));
    }
    txn
}

async fn the_store_agrees_with_the_model(at: Partition<'_>) {
    let run = async |seed| {
        let (at, mut model, mut random) = (at.neighbour(seed), Model::default(), StdRng::seed_from_u64(seed));
        for _ in 0..200 {
            let txn = any_txn(&at, &model, &mut random);
            assert_eq!(at.verdict(txn.clone()).await, model.apply(&txn), "seed {seed}: {txn:?}");
            assert_eq!(listed(&at).await, model.listed(), "seed {seed}: {txn:?}");
        }
        assert_stored(&at, model, seed).await;
    };
    futures::future::join_all((0..8).map(run)).await;
}

/// Redis gets them in one call of its script, and SQLite commits them together.
async fn transactions_sent_together_agree_with_the_model(at: Partition<'_>) {
    let run = async |seed| {
        let (at, mut model, mut random) = (at.neighbour(seed), Model::default(), StdRng::seed_from_u64(seed));
        let store = at.store();
        store.apply(at.txn()).await.unwrap();
        for _ in 0..60 {
            let (mut txns, mut verdicts) = (Vec::new(), Vec::new());
            for _ in 0..random.gen_range(2..6) {
                let mut txn = any_txn(&at, &model, &mut random);
                // SQLite answers a bare check from memory, ahead of its queue.
                txn.durable |= txn.is_check();
                verdicts.push(model.apply(&txn));
                txns.push(txn);
            }
            // Calls keep their order while they wait for no connection and no heartbeat.
            store.probe().await.unwrap();
            let applied = futures::future::join_all(txns.iter().map(|txn| store.apply(txn.clone()))).await;
            let found: Vec<_> = applied.into_iter().map(|applied| applied.unwrap().verdict).collect();
            assert_eq!(found, verdicts, "seed {seed}: {txns:?}");
            assert_eq!(listed(&at).await, model.listed(), "seed {seed}: {txns:?}");
        }
        assert_stored(&at, model, seed).await;
    };
    futures::future::join_all((0..8).map(run)).await;
}

/// A counter of spend or of storage that is at zero may be absent.
async fn assert_stored(at: &Partition<'_>, model: Model, seed: u64) {
    let is_kept = |((_, id), body): &((Table, String), String)| body != "0" || !id.contains(':');
    let stored = at.rows().await.into_iter().map(|row| ((row.key.table, row.key.id), row.body));
    let [stored, expected] = [stored.collect(), model.records]
        .map(|records: BTreeMap<_, _>| records.into_iter().filter(is_kept).collect::<Vec<_>>());
    assert_eq!(stored, expected, "seed {seed}");
}
