//! The fault run: payments flow while gateways, the store and the upstream fail, and then the books must balance.
//!
//! `CHAOS_SEED` fixes the payments, the upstream's treatment of each and the faults, but not their exact timing.
//! `CHAOS_ROUNDS` makes the run longer. Each round has tenants of its own, so every fault meets open ceilings.

mod audit;
mod bank;
mod payer;

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use futures::StreamExt;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use super::topology::{Cluster, SentinelGroup};
use super::*;
use audit::Audit;
use bank::Bank;
use payer::{Payer, Payment, Told};

const TENANTS_A_ROUND: usize = 3;
const CALLERS: usize = 16;

/// The month's ceiling is the day's, so that a run may cross midnight.
const POLICY: &str = "
ceilings: {per_tx: 100, daily: 500, monthly: 500}
rate_limits: {api_key: 1000000/min}
routes:
  - match: POST /v1/transfers
    upstream: payments
    scope: transfers:write
    money: {amount: $.cents, unit: minor, currency: USD}
";

enum Backing {
    Sqlite,
    Redis(Box<Redis>),
    Sentinel(SentinelGroup),
    Cluster(Cluster),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Fault {
    StoreKilled,
    GatewayKilled,
    UpstreamClosed,
}

#[tokio::test]
async fn the_books_balance_on_sqlite() {
    run("sqlite", Store::sqlite(), Backing::Sqlite).await;
}

#[tokio::test]
async fn the_books_balance_through_redis_restarts() {
    let redis = Redis::start(&["--appendonly", "yes", "--appendfsync", "always"]).await;
    run("redis", Store::At(redis.url()), Backing::Redis(Box::new(redis))).await;
}

#[tokio::test]
async fn the_books_balance_through_sentinel_failovers() {
    let group = SentinelGroup::start(None).await;
    run("sentinel", Store::At(group.url()), Backing::Sentinel(group)).await;
}

#[tokio::test]
async fn the_books_balance_through_cluster_failovers() {
    let mut cluster = Cluster::start(None).await;
    cluster.add_replicas().await;
    run("cluster", Store::At(cluster.url()), Backing::Cluster(cluster)).await;
}

async fn run(name: &str, store: Store, backing: Backing) {
    let setting = |name, default| std::env::var(name).map_or(default, |text| text.parse::<u64>().expect(name));
    let (seed, rounds, started) = (setting("CHAOS_SEED", 1), setting("CHAOS_ROUNDS", 3) as usize, Instant::now());
    println!("{name}: seed {seed}, {rounds} rounds");
    let mut random = StdRng::seed_from_u64(seed);
    let mut world = World::start(&store, backing, seed).await;
    let payers = world.payers(rounds * TENANTS_A_ROUND).await;

    let (mut payments, mut outcomes, mut faults) = (Vec::new(), Vec::new(), BTreeMap::<Fault, usize>::new());
    for (round, payers) in payers.chunks(TENANTS_A_ROUND).enumerate() {
        let planned = payer::plan(payers, payments.len() as u64, &mut random);
        let fault = world.fault_for(round);
        outcomes.extend(tokio::join!(make_all(&planned), world.suffer(fault, &payers[0], &mut random)).0);
        *faults.entry(fault).or_default() += 1;
        payments.extend(planned);
    }
    // Whatever the faults made the store forget would be paid again now.
    world.settle(&payers).await;
    outcomes.extend(make_all(&payments).await);
    world.settle(&payers).await;

    let told: Vec<_> = outcomes.iter().map(|&(reference, told, _)| (reference, told)).collect();
    let (ledger, requests) = (world.bank.ledger(), outcomes.iter().map(|outcome| outcome.2).sum::<usize>());
    let audit = Audit::of(&payers, &ledger, &told).await;
    let refused = told.iter().filter(|(_, told)| *told == Told::OverCeiling).count();
    println!(
        "{name}: {:.0?}, {faults:?}, {} tenants, {requests} requests, {} paid, {refused} over a ceiling; {audit}",
        started.elapsed(),
        payers.len(),
        ledger.len(),
    );
}

/// Gives each payment's reference, its final word, and the requests it took.
async fn make_all(payments: &[Payment<'_>]) -> Vec<(u64, Told, usize)> {
    let make = async |payment: &Payment<'_>| {
        let (told, requests) = payment.make().await;
        (payment.reference, told, requests)
    };
    futures::stream::iter(payments).map(make).buffer_unordered(CALLERS).collect().await
}

struct World {
    gateways: Vec<Gateway>,
    _ports: Vec<Port>,
    backing: Backing,
    bank: Bank,
}

impl World {
    async fn start(store: &Store, backing: Backing, seed: u64) -> Self {
        let bank = Bank::open(seed).await;
        let setup = Setup::new(store).upstream("payments", &bank.upstream).policy(POLICY).config(json!({
            "store": {"min_replicas": u8::from(matches!(backing, Backing::Sentinel(_) | Backing::Cluster(_)))},
            "upstreams": {"payments": {"timeout": format!("{}s", bank::TIMEOUT.as_secs())}},
            "log": {"access": false},
        }));
        let ports: Vec<_> = (0..if store.is_shared() { 3 } else { 1 }).map(|_| Port::reserve()).collect();
        let mut gateways = Vec::new();
        for port in &ports {
            gateways.push(setup.clone().config(json!({"listen": port.address()})).start().await);
        }
        Self { gateways, _ports: ports, backing, bank }
    }

    async fn payers(&self, count: usize) -> Vec<Payer> {
        let mut payers = Vec::new();
        for _ in 0..count {
            let (tenant, key) = customer(&self.gateways[0]).await;
            payers.push(Payer { tenant, callers: self.gateways.iter().map(|gateway| key.via(gateway)).collect() });
        }
        payers
    }

    /// In turn, so that the shortest run has them all. SQLite dies with its gateway.
    fn fault_for(&self, round: usize) -> Fault {
        match (round % 3, &self.backing) {
            (0, Backing::Sqlite) | (1, _) => Fault::GatewayKilled,
            (0, _) => Fault::StoreKilled,
            _ => Fault::UpstreamClosed,
        }
    }

    /// Strikes in the thick of a round's payments, and mends the damage.
    async fn suffer(&mut self, fault: Fault, payer: &Payer, random: &mut StdRng) {
        let (after, victim) = (random.gen_range(10..60), random.gen_range(0..self.gateways.len()));
        let downtime = Duration::from_millis(random.gen_range(100..1500));
        self.bank.upstream.wait_for(self.bank.upstream.count() + after).await;
        match (fault, &mut self.backing) {
            (Fault::StoreKilled, Backing::Redis(redis)) => {
                redis.process.kill();
                tokio::time::sleep(downtime).await;
                redis.restart().await;
            }
            (Fault::StoreKilled, Backing::Sentinel(group)) => {
                let old = group.lose_master("KILL").await;
                group.bring_back(old).await;
            }
            (Fault::StoreKilled, Backing::Cluster(cluster)) => {
                cluster.fail_over(cluster.keys_of(&payer.tenant.id).await.0).await;
            }
            (Fault::UpstreamClosed, _) => {
                self.bank.upstream.close().await;
                tokio::time::sleep(downtime).await;
                self.bank.upstream.open().await;
            }
            (Fault::GatewayKilled | Fault::StoreKilled, _) => {
                self.gateways[victim].process.kill();
                tokio::time::sleep(downtime).await;
                self.gateways[victim].restart().await;
            }
        }
    }

    /// Waits until every settlement has landed, and the holds of dead gateways have passed their deadlines.
    async fn settle(&self, payers: &[Payer]) {
        for gateway in &self.gateways {
            let idle =
                async || is_ready(gateway).await && gateway.metric("tollgate_pending_settlements", &[]).await == 0.0;
            eventually("the gateway has settled all it knows", idle).await;
        }
        for payer in payers {
            eventually("no hold is open", async || payer.tenant.admin_list("/holds?state=held").await.is_empty()).await;
        }
    }
}
