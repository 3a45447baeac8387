//! The fleet's store: Redis alone, behind Sentinel, or as a Cluster.

mod batch;
mod connection;
mod connection_setup;
mod inspect;
mod keys;
mod queue;
mod scripts;

use std::{sync::Arc, time::Duration};

use async_trait::async_trait;
use rand::Rng;
use redis::{Cmd, ErrorKind, RedisResult, ServerErrorKind, Value, cmd};

use connection::Connection;
use connection_setup::{Dialer, Link};
use keys::Names;
use queue::Queue;
use scripts::{PRUNE, Script};

use super::{Applied, Key, RedisLocation, Span, Store, StoreError, StoreSettings, Table, Topology, Txn};

/// An ordered set keeps the id of an expired record until it is listed, or until one put in this many tidies the set.
const TIDY_EVERY: u32 = 256;
const TIDY_SAMPLE: usize = 32;
const TIDY_ROUNDS: usize = 100;

#[derive(Clone)]
pub struct RedisStore {
    dialer: Arc<Dialer>,
    names: Names,
    fast: Arc<Connection>,
    /// `WAIT` holds up its whole connection, so writes that wait for replicas have their own.
    waiting: Arc<Connection>,
    queue: Arc<Queue>,
}

impl RedisStore {
    pub fn new(location: &RedisLocation, settings: &StoreSettings) -> Self {
        let names = Names { prefix: settings.prefix.clone() };
        let dialer =
            Arc::new(Dialer { location: location.clone(), settings: settings.clone(), format_key: names.format() });
        Self {
            fast: Arc::new(Connection::new(&dialer)),
            waiting: Arc::new(Connection::new(&dialer)),
            queue: Arc::default(),
            dialer,
            names,
        }
    }

    async fn query<T: redis::FromRedisValue>(&self, command: &Cmd) -> Result<T, StoreError> {
        self.fast.run(|mut link| async move { command.query_async(&mut link).await }).await
    }

    async fn eval(&self, script: &Script, arguments: impl Fn(&mut Cmd) + Sync) -> Result<Value, StoreError> {
        let send = |mut link: Link, command: Cmd| async move { command.query_async(&mut link).await };
        self.fast.run(|link| loading(script, &arguments, link, send)).await
    }

    async fn ids(&self, partition: &str, table: Table, span: &Span) -> Result<Vec<String>, StoreError> {
        let (above, below) = (format!("({}", span.above), format!("({}", span.below));
        let (name, from, to) =
            if span.descending { ("ZREVRANGEBYLEX", below, above) } else { ("ZRANGEBYLEX", above, below) };
        self.query(
            cmd(name).arg(self.names.order(partition, table)).arg(from).arg(to).arg("LIMIT").arg(0).arg(span.limit),
        )
        .await
    }

    /// Removes those of `ids` whose records have expired from the table's ordered set, and says how many.
    async fn prune(&self, partition: &str, table: Table, ids: &[String]) -> Result<i64, StoreError> {
        if ids.is_empty() {
            return Ok(0);
        }
        let records: Vec<String> = ids.iter().map(|id| self.names.record(partition, table, id)).collect();
        let order = self.names.order(partition, table);
        let reply = self.eval(&PRUNE, |command| _ = command.arg(ids.len() + 1).arg(&order).arg(&records).arg(ids));
        Ok(redis::from_redis_value(reply.await?).unwrap_or(0))
    }

    /// Prunes random samples for as long as over a quarter of each has expired, as Redis does with its own keys.
    /// The order of the ids is no guide, since it need not be the order of their expiry.
    async fn tidy(self, partition: Arc<str>, table: Table) -> Result<(), StoreError> {
        let order = self.names.order(&partition, table);
        for _ in 0..TIDY_ROUNDS {
            let ids: Vec<String> = self.query(cmd("ZRANDMEMBER").arg(&order).arg(TIDY_SAMPLE)).await?;
            if self.prune(&partition, table, &ids).await? * 4 <= ids.len() as i64 {
                break;
            }
        }
        Ok(())
    }

    fn tidy_sometimes(&self, txn: &Txn) {
        let expiring = txn.puts.iter().filter(|put| put.ttl.is_some() && put.key.table.is_listed());
        for put in expiring.filter(|_| rand::thread_rng().gen_ratio(1, TIDY_EVERY)) {
            tokio::spawn(self.clone().tidy(Arc::clone(&txn.partition), put.key.table));
        }
    }
}

/// Calls a script by its hash, and by its source if this Redis does not have it: after a restart, a failover or
/// `SCRIPT FLUSH`.
async fn loading<F: Future<Output = RedisResult<Value>>>(
    script: &Script,
    arguments: &(impl Fn(&mut Cmd) + Sync),
    link: Link,
    send: impl Fn(Link, Cmd) -> F,
) -> RedisResult<Value> {
    let command = |send_source| {
        let mut command = script.command(send_source);
        arguments(&mut command);
        command
    };
    match send(link.clone(), command(false)).await {
        Err(error) if error.kind() == ErrorKind::Server(ServerErrorKind::NoScript) => {
            Box::pin(send(link, command(true))).await
        }
        result => result,
    }
}

#[async_trait]
impl Store for RedisStore {
    async fn read(&self, partition: &str, keys: Vec<Key>) -> Result<Vec<Option<String>>, StoreError> {
        if keys.is_empty() {
            return Ok(Vec::new());
        }
        let names: Vec<String> = keys.iter().map(|key| self.names.record(partition, key.table, &key.id)).collect();
        self.query(cmd("MGET").arg(names)).await
    }

    async fn list(&self, partition: &str, table: Table, mut span: Span) -> Result<Vec<(String, String)>, StoreError> {
        let (wanted, mut rows) = (span.limit, Vec::new());
        loop {
            let ids = self.ids(partition, table, &span).await?;
            let bodies = self.read(partition, ids.iter().map(|id| table.key(id)).collect()).await?;
            let last = ids.last().filter(|_| ids.len() == span.limit).cloned();
            let mut expired = Vec::new();
            for (id, body) in ids.into_iter().zip(bodies) {
                match body {
                    Some(body) => rows.push((id, body)),
                    None => expired.push(id),
                }
            }
            self.prune(partition, table, &expired).await?;
            match last.filter(|_| rows.len() < wanted) {
                Some(last) if span.descending => span.below = last,
                Some(last) => span.above = last,
                None => break,
            }
            span.limit = span.limit.max(500);
        }
        rows.truncate(wanted);
        Ok(rows)
    }

    async fn apply(&self, txn: Txn) -> Result<Applied, StoreError> {
        self.submit(txn).await
    }

    async fn probe(&self) -> Result<(), StoreError> {
        // After a planned failover the old master takes writes for a while, and says nothing of the new one.
        if let Topology::Sentinel { master } = &self.dialer.location.topology
            && let Ok((host, port)) = self.dialer.ask_sentinels(master).await
        {
            [&self.fast, &self.waiting].iter().for_each(|connection| connection.follow(&format!("{host}:{port}")));
        }
        let mut txn = Txn { durable: true, ..Txn::new("~probe") };
        txn.put(Table::Lease.key("probe"), &0, Some(Duration::from_secs(10)));
        self.apply(txn).await.map(drop)
    }

    async fn risks(&self) -> Vec<String> {
        self.inspect().await
    }
}
