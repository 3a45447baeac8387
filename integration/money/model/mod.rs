//! Seeded histories of payments, faults and dates, played on the ledger and on a plain reference, which must agree.
//!
//! A failure names its seed and last steps. `TOLLGATE_MODEL_SEEDS=100..200` plays other seeds.

mod compare;
mod faults;
mod history;
mod reference;
mod subject;

use std::collections::BTreeSet;

use history::History;

use crate::harness::Store;

const STEPS: usize = 400;

/// The histories prove little unless they reach each of these.
const VERDICTS: [&str; 14] = [
    "sent",
    "sent again",
    "replayed",
    "in_progress",
    "outcome_unknown",
    "already_done",
    "idempotency_key_conflict",
    "grant_required",
    "insufficient_credits",
    "exceeds_tenant_beta_ceiling_per_tx",
    "exceeds_tenant_beta_ceiling_daily",
    "exceeds_tenant_beta_ceiling_monthly",
    "store_unavailable",
    "resolved",
];

async fn the_ledger_agrees_with_a_reference(store: Store) {
    let seeds = std::env::var("TOLLGATE_MODEL_SEEDS").unwrap_or("0..8".to_owned());
    let (first, end) = seeds.split_once("..").expect("seeds are written as 0..8");
    let store = subject::open(&store.url());
    let mut reached = BTreeSet::new();

    for seed in first.parse().unwrap()..end.parse().unwrap() {
        reached.extend(History::begin(&store, seed).await.play(STEPS).await);
    }

    let missed: Vec<_> = VERDICTS.iter().filter(|verdict| !reached.contains(*verdict)).collect();
    assert!(missed.is_empty(), "no history reached {missed:?}");
}

on_both_stores!(the_ledger_agrees_with_a_reference);
