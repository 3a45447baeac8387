//! Looks at whole Redis servers: their settings, and every record on them.

use std::{collections::HashSet, time::Duration};

use redis::{InfoDict, cmd};

use super::{RedisStore, connection_setup::Link};
use crate::store::{Row, Sink, StoreError, Topology};

impl RedisStore {
    pub(super) async fn inspect(&self) -> Vec<String> {
        let mut risks = Vec::new();
        for mut master in self.dialer.masters().await.unwrap_or_default() {
            let address = master.address().unwrap_or_default().to_owned();
            let found =
                tokio::time::timeout(self.dialer.timeout() * 2, risks_of(&mut master)).await.unwrap_or_default();
            risks.extend(found.into_iter().map(|risk| format!("Redis at {address} {risk}")));
        }
        if self.dialer.location.topology != Topology::Single && self.dialer.settings.min_replicas == 0 {
            risks.push("store.min_replicas is 0, so a failover can lose the latest holds and revocations".to_owned());
        }
        risks
    }

    pub async fn scan(&self, sink: Sink<'_>) -> Result<(), StoreError> {
        // SCAN may give a key twice.
        let mut seen = HashSet::new();
        for mut master in self.dialer.masters().await? {
            let mut cursor = 0_u64;
            loop {
                let mut scan = cmd("SCAN");
                scan.arg(cursor).arg("MATCH").arg(self.names.all()).arg("COUNT").arg(1000);
                let (next, names): (u64, Vec<String>) = self.dialer.ask(&mut master, &scan).await?;
                let names = names.into_iter().filter(|name| seen.insert(name.clone()));
                for row in self.rows(&mut master, names.collect()).await? {
                    sink(row).map_err(|error| StoreError::Unusable(error.to_string()))?;
                }
                cursor = next;
                if cursor == 0 {
                    break;
                }
            }
        }
        Ok(())
    }

    async fn rows(&self, master: &mut Link, names: Vec<String>) -> Result<Vec<Row>, StoreError> {
        let records: Vec<_> = names.iter().filter_map(|name| Some((name, self.names.parse(name)?))).collect();
        if records.is_empty() {
            return Ok(Vec::new());
        }
        let mut pipeline = redis::pipe();
        for (name, _) in &records {
            pipeline.get(name).pttl(name);
        }
        let found: Vec<(Option<String>, i64)> = self.dialer.in_time(pipeline.query_async(master)).await?;
        let rows = records.into_iter().zip(found).filter_map(|((_, (partition, key)), (body, left))| {
            let ttl = u64::try_from(left).ok().map(Duration::from_millis);
            Some(Row { partition, key, body: body.filter(|_| left != -2)?, ttl })
        });
        Ok(rows.collect())
    }
}

async fn risks_of(master: &mut Link) -> Vec<&'static str> {
    let Ok(info) = cmd("INFO").query_async::<InfoDict>(master).await else {
        return vec!["does not allow INFO, so its persistence and eviction settings are unchecked"];
    };
    let text = |name| info.get::<String>(name).unwrap_or_default();
    let mut risks = Vec::new();
    if text("maxmemory") != "0" && text("maxmemory_policy") != "noeviction" {
        risks.push("can evict keys, and with them spend and holds; set maxmemory-policy noeviction");
    }
    // Managed services often forbid CONFIG; then only what INFO says is known.
    let fsync = cmd("CONFIG").arg("GET").arg("appendfsync").query_async::<(String, String)>(master).await;
    if text("aof_enabled") != "1" {
        risks.push("can lose keys, spend and revocations in a restart; set appendonly yes");
    } else if fsync.is_ok_and(|(_, policy)| policy != "always") {
        risks.push("can lose its last writes in a crash; set appendfsync always");
    }
    risks
}
