//! Looks at whole Redis servers: their settings, and every record on them.

use std::{collections::HashSet, time::Duration};

use futures::future::join_all;
use redis::{InfoDict, Value, aio::MultiplexedConnection, cmd};

use super::{bodies, client::RedisStore, error::Host, hints};
use crate::store::{Key, Row, Sink, StoreError, Topology};

impl RedisStore {
    pub(super) async fn inspect(&self) -> Vec<String> {
        let hosts = self.master_hosts().await.unwrap_or_default();
        let mut risks = join_all(hosts.iter().map(|host| self.inspect_one(host))).await.concat();
        if self.dialer.location.topology != Topology::Single && self.dialer.settings.min_replicas == 0 {
            risks.push("store.min_replicas is 0, so a failover can lose the latest holds and revocations".to_owned());
        }
        risks
    }

    async fn inspect_one(&self, host: &Host) -> Vec<String> {
        let is_replicated = self.dialer.location.topology != Topology::Single || self.dialer.settings.min_replicas > 0;
        let ask = async { Ok(risks_of(&mut self.dialer.connect(host).await?, is_replicated).await) };
        let risks = self.dialer.in_time(ask).await.unwrap_or_default();
        risks.into_iter().map(|risk| format!("Redis at {}:{} {risk}", host.0, host.1)).collect()
    }

    async fn master_hosts(&self) -> Result<Vec<Host>, StoreError> {
        Ok(self.router.routes().await?.masters.iter().map(|master| master.server.host.clone()).collect())
    }

    pub async fn scan(&self, sink: Sink<'_>) -> Result<(), StoreError> {
        // SCAN may give a key twice.
        let mut seen = HashSet::new();
        for host in self.master_hosts().await? {
            let (mut master, mut cursor) = (self.dialer.dial_to_read(&host).await?, 0_u64);
            loop {
                let mut scan = cmd("SCAN");
                scan.arg(cursor).arg("MATCH").arg(self.dialer.names.all()).arg("COUNT").arg(1000);
                let (next, names): (u64, Vec<String>) = self.dialer.in_time(scan.query_async(&mut master)).await?;
                let mut records = Vec::new();
                for name in names {
                    if let Some((partition, key)) = self.parse(&name)
                        && seen.insert(self.dialer.names.record(&partition, key.table, &key.id))
                    {
                        records.push((name, partition, key));
                    }
                }
                for row in self.rows(&mut master, records).await? {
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

    /// The partition that a record belongs to, and its key.
    fn parse(&self, name: &str) -> Option<(String, Key)> {
        let (partition, key) = self.dialer.names.parse(name)?;
        Some((hints::home_of_spare(&partition, key.table).map_or(partition, str::to_owned), key))
    }

    async fn rows(
        &self,
        master: &mut MultiplexedConnection,
        records: Vec<(String, String, Key)>,
    ) -> Result<Vec<Row>, StoreError> {
        if records.is_empty() {
            return Ok(Vec::new());
        }
        let mut pipeline = redis::pipe();
        for (name, ..) in &records {
            pipeline.get(name).pttl(name);
        }
        let found: Vec<(Option<String>, i64)> = self.dialer.in_time(pipeline.query_async(master)).await?;
        let rows = records.into_iter().zip(found).filter_map(|((_, partition, key), (body, left))| {
            let ttl = u64::try_from(left).ok().map(Duration::from_millis);
            let body = bodies::decode(&key, body.filter(|_| left != -2)?);
            Some(Row { partition, key, body, ttl })
        });
        Ok(rows.collect())
    }
}

async fn risks_of(master: &mut MultiplexedConnection, is_replicated: bool) -> Vec<&'static str> {
    let Ok(info) = cmd("INFO").query_async::<InfoDict>(master).await else {
        return vec!["does not allow INFO, so its persistence and eviction settings are unchecked"];
    };
    let text = |name| info.get::<String>(name).unwrap_or_default();
    let mut risks = Vec::new();
    if text("maxmemory") != "0" && text("maxmemory_policy") != "noeviction" {
        risks.push("can evict keys, and with them spend and holds; set maxmemory-policy noeviction");
    }
    if text("aof_enabled") != "1" {
        risks.push("can lose keys, spend and revocations in a restart; set appendonly yes");
    } else if setting(master, "appendfsync").await.is_some_and(|policy| policy != "always") {
        risks.push("can lose its last writes in a crash; set appendfsync always");
    }
    // INFO has this field only while the setting is in force.
    if is_replicated && !info.contains_key(&"min_slaves_good_slaves") {
        risks.push("goes on taking writes when it is cut off from its replicas; set min-replicas-to-write 1");
    }
    if text("cluster_enabled") == "1"
        && setting(master, "cluster-require-full-coverage").await.is_some_and(|on| on == "yes")
    {
        risks.push("refuses its tenants whenever another shard is down; set cluster-require-full-coverage no");
    }
    risks
}

/// Managed services often forbid `CONFIG`; then only what `INFO` says is known.
async fn setting(master: &mut MultiplexedConnection, name: &str) -> Option<String> {
    let (_, value): (Value, String) = cmd("CONFIG").arg("GET").arg(name).query_async(master).await.ok()?;
    Some(value)
}
