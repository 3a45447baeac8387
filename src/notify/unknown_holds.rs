//! Keeps the gauge of unknown holds, which the operator's alert reads.

use std::{
    collections::HashMap,
    time::{Duration, Instant},
};

use crate::{
    domain::{Environment, Hold, HoldState, Keyword},
    store::{
        Db, Key, PageRequest, StoreError, Stored, Table,
        index::{self, UNKNOWN_HOLDS, UnknownHold},
    },
    system,
    telemetry::METRICS,
};

const REFRESH: Duration = Duration::from_secs(2);
/// For each environment, so that a flood of test holds cannot hide a live one.
const MOST_COUNTED: i64 = 1000;

pub async fn watch(db: &Db) {
    loop {
        let started = Instant::now();
        // While the store is unreachable, the gauge keeps its last value.
        if let Ok(counts) = count(db).await {
            for environment in Environment::ALL {
                let count = counts.get(environment).map_or(0, |count| MOST_COUNTED.min(*count));
                METRICS.unknown_holds.with_label_values(&[environment.as_str()]).set(count);
            }
        }
        // However many there are, counting them takes a small share of the store's time.
        tokio::time::sleep((started.elapsed() * 10).clamp(REFRESH, REFRESH * 15)).await;
    }
}

pub async fn count(db: &Db) -> Result<HashMap<Environment, i64>, StoreError> {
    let mut pages = db.pages(UNKNOWN_HOLDS, Table::UnknownHold, PageRequest::oldest(200));
    let mut counts = HashMap::new();
    while let Some(page) = pages.next::<UnknownHold>().await? {
        let mut by_tenant = HashMap::<_, Vec<(Key, Environment)>>::new();
        for (id, hint) in page {
            if counts.get(&hint.environment).is_none_or(|count| *count < MOST_COUNTED) {
                let UnknownHold { tenant, environment } = hint.value;
                by_tenant.entry(tenant).or_default().push((Table::OpenHold.key(id), environment));
            }
        }
        let mut settled = Vec::new();
        for (tenant, hints) in by_tenant {
            // One tenant's master may be down. Its hints then count as they stand, and hide nobody else's.
            let keys: Vec<Key> = hints.iter().map(|(key, _)| key.clone()).collect();
            let Ok(holds) = db.read_all(&tenant, keys.clone()).await else {
                for (_, environment) in hints {
                    *counts.entry(environment).or_default() += 1;
                }
                continue;
            };
            for (key, hold) in keys.into_iter().zip(holds) {
                match Stored::<Hold>::decode_if(hold)? {
                    Some(hold) if hold.state_at(system::now()) == HoldState::Unknown => {
                        *counts.entry(hold.environment).or_default() += 1;
                    }
                    // It is being marked, or sent again.
                    Some(_) => {}
                    None => settled.push(Table::UnknownHold.key(key.id)),
                }
            }
        }
        index::forget(db, UNKNOWN_HOLDS, settled).await;
    }
    Ok(counts)
}
