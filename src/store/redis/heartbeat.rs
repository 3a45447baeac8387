//! The heartbeat, and the lease that it gives.
//!
//! A master that has been cut off and replaced goes on answering, with epochs that no longer rise. So a gateway uses a
//! master only within [`LEASE`] of the start of a heartbeat: a write that proves the master to be master still.
//! `serve` beats every second, and a request only compares the time. A request that finds no lease beats itself.
//!
//! Whatever a beat reads is known to every gateway that still serves one [`LEASE`] after it was written.

use std::{sync::Arc, time::Duration};

use futures::{StreamExt, stream::FuturesUnordered};
use redis::{RedisResult, Value, aio::MultiplexedConnection};
use tokio::time::Instant;

use super::{
    connection::Reply,
    error::{CallError, not_reached_in_time},
    master::{Health, Master},
    rollback::{BEATS_KEPT_FOR, ServerId},
    routing::{Router, Routes},
    scripts::BEAT,
};
use crate::{
    domain::Keyword,
    store::{StoreError, Topology},
    system::new_id,
    telemetry::METRICS,
};

pub const LEASE: Duration = Duration::from_secs(3);
/// Enough names to find some in the slots of a master that has only one.
const PARTITION_NAMES: u32 = 500_000;
/// More than one, since a slot that is being migrated takes no write.
const PARTITIONS_TRIED: usize = 3;

#[derive(Clone)]
pub struct Heartbeat {
    router: Arc<Router>,
    /// Names this process's count of beats.
    gateway: Arc<str>,
}

/// What a master answered.
struct Beat {
    server_id: Option<ServerId>,
    /// This gateway's beats so far, as the master has them.
    count: i64,
    is_full: bool,
    /// How many have this beat.
    replicas: u32,
}

impl Heartbeat {
    pub fn new(router: &Arc<Router>) -> Self {
        Self { router: Arc::clone(router), gateway: new_id("gateway").into() }
    }

    /// Beats on every master, and succeeds as soon as one beat does.
    pub async fn beat_all(&self, topology: &Topology) -> Result<(), StoreError> {
        let routes = match topology {
            // After a planned failover the old master takes writes for a while, and says nothing of the new one.
            Topology::Sentinel { .. } => self.router.look_now(None).await?,
            Topology::Single | Topology::Cluster => self.router.routes().await?,
        };
        let mut beats = FuturesUnordered::new();
        for master in routes.masters.iter().cloned() {
            let beat = self.clone().renew(Arc::clone(&master));
            beats.push(tokio::spawn(async move { master.beating.at_most_every(Duration::ZERO, beat).await }));
        }
        let mut failure = not_reached_in_time();
        while let Some(ended) = beats.next().await {
            match ended {
                Ok(Ok(())) => return Ok(()),
                Ok(Err(error)) => failure = error,
                Err(_) => {}
            }
        }
        Err(failure)
    }

    /// The partition's master, once there is a lease on it that covers `asked_at`. Nothing of the caller's has been
    /// sent if this fails.
    pub async fn leased_master(&self, partition: &str, asked_at: Instant) -> Result<Arc<Master>, StoreError> {
        loop {
            let Some(master) = self.router.routes().await?.master_of(partition).cloned() else {
                self.router.look_soon();
                return Err(StoreError::Unreached("no master of the Redis Cluster has the slot".to_owned()));
            };
            if master.is_leased_at(asked_at) {
                return Ok(master);
            }
            let renewed = master.beating.join(self.clone().renew(Arc::clone(&master))).await;
            let is_replaced = self.router.master_of(partition).is_some_and(|now| !Arc::ptr_eq(&now, &master));
            match renewed {
                Err(StoreError::Uncertain(cause)) if !is_replaced => return Err(StoreError::Unreached(cause)),
                Err(error) if !is_replaced => return Err(error),
                _ => {}
            }
        }
    }

    async fn renew(self, master: Arc<Master>) -> Result<(), StoreError> {
        let result = self.prove_master(&master).await;
        let health = result.as_ref().map_or(Health::Down, |(_, health)| *health);
        let before = {
            let mut last = master.last_beat.lock();
            if let Ok((proven_at, _)) = result {
                last.leased_until = Some(proven_at + LEASE);
            }
            last.health.replace(health)
        };
        if result.is_err() {
            self.router.look_soon();
        }
        if before != Some(health) {
            log_change(&master, before, result.as_ref().map(|(_, health)| *health));
        }
        count_masters(&*self.router.routes().await?);
        result.map(drop)
    }

    /// Gives a time at which no other server had taken this master's place, and how the master is.
    async fn prove_master(&self, master: &Arc<Master>) -> Result<(Instant, Health), StoreError> {
        let dialer = &master.server.dialer;
        let mut routes = self.router.routes().await?;
        if routes.sentinels.is_some() {
            routes = self.router.recent_routes().await?;
        }
        let (mut proven_at, mut needed) = (Instant::now(), dialer.settings.min_replicas);
        let mut shortfall = "fewer replicas than min_replicas acknowledged a write";
        if let Some(sentinels) = routes.sentinels {
            match sentinels.agreed_at {
                Some(agreed_at) => proven_at = agreed_at,
                // The silent Sentinels may have promoted a replica, unless every replica still follows this master.
                None => {
                    needed = needed.max(sentinels.replicas);
                    shortfall = "no majority of the Sentinels names the master, and not every replica follows it";
                }
            }
        }

        let deadline = Instant::now() + dialer.settings.timeout;
        master.heartbeat.open(deadline).await?;
        dialer.check_format()?;
        let mut failure = StoreError::Unreached("the Redis master has been replaced".to_owned());
        for partition in partitions_on(&routes, master).take(PARTITIONS_TRIED) {
            let Reply { value: beat, is_repeat } =
                match master.heartbeat.run(deadline, |link| self.beat(link, master, &partition, needed)).await {
                    Ok(reply) => reply,
                    Err(CallError::Failed(error)) => return Err(error),
                    Err(redirect) => {
                        self.router.look_soon();
                        failure = redirect.into();
                        continue;
                    }
                };
            master.follow(beat.server_id, is_repeat || master.health() == Some(Health::Down));
            let is_durable = beat.replicas >= needed;
            master.server.rollback.note_beat(&partition, beat.count, is_durable);
            if !is_durable {
                // The name may lead to a new master by now, and only a new connection finds it.
                master.heartbeat.close();
                return Err(StoreError::Uncertain(format!("Redis: {shortfall}")));
            }
            return Ok((proven_at, if beat.is_full { Health::Full } else { Health::Up }));
        }
        Err(failure)
    }

    async fn beat(
        &self,
        mut link: MultiplexedConnection,
        master: &Master,
        partition: &str,
        replicas: u32,
    ) -> RedisResult<Beat> {
        let dialer = &master.server.dialer;
        let mut script = BEAT.command();
        script.arg(2).arg(dialer.names.pulse(partition)).arg(dialer.names.beats(partition, &self.gateway));
        script.arg(BEATS_KEPT_FOR.as_secs());
        let mut pipeline = redis::pipe();
        pipeline.cmd("INFO").add_command(script);
        if replicas > 0 {
            pipeline.add_command(dialer.wait_for(replicas));
        }
        let mut replies = link.send_packed_commands(&pipeline, 0, pipeline.len()).await?.into_iter();
        let server_id = replies.next().and_then(ServerId::from_info);
        let (count, is_full) = redis::from_redis_value(replies.next().unwrap_or(Value::Nil).extract_error()?)?;
        let replicas = redis::from_redis_value(replies.next().unwrap_or(Value::Int(0)).extract_error()?)?;
        Ok(Beat { server_id, count, is_full, replicas })
    }
}

/// Partitions for a beat to write to, which lie on this master. There are none if it has been replaced.
fn partitions_on<'a>(routes: &'a Routes, master: &'a Arc<Master>) -> impl Iterator<Item = String> + 'a {
    let is_master = routes.masters.iter().any(|known| Arc::ptr_eq(known, master));
    let names = (0..if is_master { PARTITION_NAMES } else { 0 }).map(|number| format!("~beat{number}"));
    names.filter(|name| routes.master_of(name).is_some_and(|owner| Arc::ptr_eq(owner, master)))
}

fn log_change(master: &Master, before: Option<Health>, now: Result<Health, &StoreError>) {
    let address = format!("{}:{}", master.server.host.0, master.server.host.1);
    // Where there is one master, its outage is the store's, which `Db` logs.
    let is_one_of_several = master.server.dialer.is_cluster();
    match (before, now) {
        (_, Ok(Health::Full)) => tracing::error!(address, "Redis is full, and takes no payment and no new record"),
        (Some(Health::Full), Ok(_)) => tracing::info!(address, "Redis has room again"),
        (_, Err(error)) if is_one_of_several => tracing::error!(address, %error, "a Redis master is unavailable"),
        (Some(_), Ok(_)) if is_one_of_several => tracing::info!(address, "a Redis master is back"),
        _ => {}
    }
}

fn count_masters(routes: &Routes) {
    for health in Health::ALL {
        let count = routes.masters.iter().filter(|master| master.health() == Some(*health)).count();
        METRICS.store_masters.with_label_values(&[health.as_str()]).set(count as i64);
    }
}
