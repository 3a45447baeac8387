//! What only Redis has: prefixes, a format key, ordered sets to keep tidy, and a network in between.

use tollgate::store::StoreError;

use super::*;
use crate::fleet::topology::{Cluster, Node, SentinelGroup};
use crate::harness::{Port, Redis, unique};

async fn started() -> (Redis, Backend) {
    let redis = Redis::start(&[]).await;
    let backend = Backend::on(Server::At(redis.url()));
    (redis, backend)
}

#[tokio::test]
async fn a_newer_format_is_refused_untouched() {
    let (redis, backend) = started().await;
    let newer = (store::FORMAT_VERSION + 1).to_string();
    redis.query::<()>(&["SET", "tollgate:format", &newer]).await;

    for error in [backend.handles[0].probe().await.unwrap_err(), scan(&backend.settings).await.unwrap_err()] {
        assert!(matches!(&error, StoreError::Unusable(why) if why.contains(&format!("version {newer}"))), "{error}");
    }
    assert_eq!(redis.query::<u32>(&["DBSIZE"]).await, 1);
}

#[tokio::test]
async fn prefixes_and_databases_keep_deployments_apart() {
    let (redis, backend) = started().await;
    backend.partition("t").write([put(record("a"), "1")]).await;
    assert_eq!(redis.query::<u32>(&["GET", "tollgate:format"]).await, store::FORMAT_VERSION);

    let prefixed = StoreSettings { prefix: "toll".to_owned(), ..backend.settings.clone() };
    for other in [prefixed, settings(&format!("{}/3", redis.url()))] {
        assert_eq!(store::open(&other).unwrap().read("t", vec![record("a")]).await.unwrap(), [None]);
        assert_eq!(scan(&other).await.unwrap(), []);
    }
}

#[tokio::test]
async fn a_scan_writes_nothing_and_so_works_on_a_full_server() {
    let (redis, backend) = started().await;
    backend.partition("t").write([put(record("a"), "1")]).await;

    redis.query::<()>(&["CONFIG", "SET", "maxmemory", "1"]).await;

    assert_eq!(backend.partition("t").rows().await.len(), 1);
}

#[tokio::test]
async fn the_ids_of_expired_records_go_even_behind_a_live_one_and_unlisted() {
    let (redis, backend) = started().await;
    let at = backend.partition("t");
    let ids = async || redis.query::<u32>(&["ZCARD", "tollgate:{t}:order:audit"]).await;
    at.write([put(record("0"), "0")]).await;
    at.write((1..2000).map(|n| expiring(record(&n.to_string()), Duration::from_millis(20)))).await;

    let tidied = async || {
        at.write((0..100).map(|_| expiring(record("new"), HOUR))).await;
        ids().await < 10
    };
    eventually("later writes have tidied the set", tidied).await;
    assert_eq!(at.ids(Table::Audit, first(9)).await, ["0", "new"]);
}

#[tokio::test]
async fn an_ordered_set_lasts_as_long_as_its_longest_lived_record() {
    let (redis, backend) = started().await;
    let at = backend.partition("t");
    let hours_left = async || redis.query::<f64>(&["TTL", "tollgate:{t}:order:audit"]).await / 3600.0;

    for (hours, longest) in [(2, 2.0), (1, 2.0), (5, 5.0)] {
        at.write([expiring(record(&hours.to_string()), hours * HOUR)]).await;
        assert_eq!(hours_left().await.round(), longest);
    }
    at.write([put(record("for ever"), "0"), expiring(record("9"), 9 * HOUR)]).await;
    assert!(hours_left().await < 0.0);
}

#[tokio::test]
async fn a_failure_says_whether_the_call_may_have_landed() {
    let (redis, nobody) = (Redis::start(&[]).await, Port::reserve());
    let open = |url: String| store::open(&StoreSettings { timeout: Duration::from_secs(2), ..settings(&url) }).unwrap();
    let (absent, frozen) = (open(format!("redis://{}", nobody.address())), open(redis.url()));
    eventually("it connects", async || frozen.probe().await.is_ok()).await;

    redis.process.signal("STOP");

    assert!(matches!(absent.probe().await, Err(StoreError::Unreached(_))));
    assert!(matches!(frozen.probe().await, Err(StoreError::Uncertain(_))));
    assert!(matches!(frozen.probe().await, Err(StoreError::Unreached(_))));
}

#[tokio::test]
async fn a_closed_connection_is_replaced_without_a_failure() {
    let (redis, backend) = started().await;
    for _ in 0..6 {
        backend.partition("t").write([put(record("a"), "1")]).await;
        redis.query::<()>(&["CLIENT", "KILL", "TYPE", "normal"]).await;
    }
}

#[tokio::test]
async fn a_durable_write_and_its_repeat_need_the_replica() {
    let (master, replica) = (Node::start(None, "").await, Node::start(None, "").await);
    let replicated = StoreSettings { min_replicas: 1, timeout: Duration::from_secs(2), ..settings(&master.url()) };
    let store = store::open(&replicated).unwrap();
    let txn = Txn { once: Some(record("a")), puts: vec![put(record("a"), "1")], durable: true, ..Txn::new("t") };

    for _ in 0..2 {
        assert!(store.apply(txn.clone()).await.is_err());
    }
    replica.follow(&master).await;

    eventually("the repeat is acknowledged", async || store.apply(txn.clone()).await.is_ok()).await;
    assert_eq!(replica.query::<String>(&["GET", "tollgate:{t}:audit:a"]).await, "1");
}

#[tokio::test]
async fn one_sentinel_that_is_frozen_or_mistaken_is_outvoted() {
    let (group, stray) = (SentinelGroup::start(None).await, Node::start(None, "").await);
    let lands_on_the_master = async |id: &str| {
        // With this much patience for each Sentinel, waiting for a frozen one would fail the write.
        Backend::on(Server::At(group.url())).partition("t").write([put(record(id), "1")]).await;
        assert!(group.nodes[0].query::<bool>(&["EXISTS", &format!("tollgate:{{t}}:audit:{id}")]).await);
    };

    group.sentinels[0].watch_instead(&stray).await;
    lands_on_the_master("mistaken").await;
    group.sentinels[0].process.signal("STOP");
    lands_on_the_master("frozen").await;
}

#[tokio::test]
async fn transactions_sent_together_see_each_other_and_a_damaged_one_fails_alone() {
    let (redis, backend) = started().await;
    redis.query::<()>(&["SET", "tollgate:{damaged}:counter:spend", "not a number"]).await;
    let spend = |tenant: &str| {
        let counters = vec![adjust("spend", 40, Bound::AtMost(100))];
        backend.handles[0].apply(Txn { counters, ..Txn::new(tenant) })
    };

    let (first, damaged, second, third) = tokio::join!(spend("t"), spend("damaged"), spend("t"), spend("t"));

    assert!(damaged.unwrap_err().to_string().contains("damaged"));
    let verdicts = [first, second, third].map(|applied| applied.unwrap().verdict);
    assert_eq!(
        verdicts,
        [Verdict::Done(vec![40]), Verdict::Done(vec![80]), Verdict::OutOfBounds { index: 0, value: 80 }]
    );
    assert!(redis.query::<String>(&["INFO", "commandstats"]).await.contains("cmdstat_evalsha:calls=1,"));
}

#[tokio::test]
async fn a_payment_that_meets_a_damaged_counter_or_a_full_server_counts_nothing() {
    let (redis, backend) = started().await;
    let pay = |last: &str| {
        let counters = vec![adjust("spend:day", 5, Bound::None), adjust(last, 5, Bound::None)];
        backend.handles[0].apply(Txn { counters, puts: vec![put(record(&unique("r")), "1")], ..Txn::new("t") })
    };
    pay("spend:month").await.unwrap();

    for damaged in ["spend:damaged", "damaged"] {
        redis.query::<()>(&["SET", &format!("tollgate:{{t}}:counter:{damaged}"), "not a number"]).await;
        assert!(pay(damaged).await.unwrap_err().to_string().contains("damaged"));
    }
    redis.query::<()>(&["CONFIG", "SET", "maxmemory", "1"]).await;
    assert!(pay("spend:new").await.unwrap_err().to_string().contains("full"));

    let counters = ["spend:day", "spend:new"].map(|id| Table::Counter.key(id));
    assert_eq!(backend.handles[0].read("t", counters.into()).await.unwrap(), [Some("5".to_owned()), None]);
}

#[tokio::test]
async fn a_single_server_that_minds_slots_gets_each_tenant_apart() {
    let redis =
        Redis::start(&["--cluster-enabled", "yes", "--cluster-port", &Port::reserve().number().to_string()]).await;
    redis.query::<()>(&["CLUSTER", "ADDSLOTSRANGE", "0", "16383"]).await;
    let is_ready = async || redis.query::<String>(&["CLUSTER", "INFO"]).await.contains("cluster_state:ok");
    eventually("it serves its slots", is_ready).await;
    let backend = Backend::on(Server::At(redis.url()));
    let spend =
        |tenant| backend.handles[0].apply(Txn { counters: vec![adjust("spend", 5, Bound::None)], ..Txn::new(tenant) });

    for applied in futures::future::join_all(["a", "b", "c"].map(spend)).await {
        assert_eq!(applied.unwrap().verdict, Verdict::Done(vec![5]));
    }
}

#[tokio::test]
async fn a_clock_set_back_holds_up_no_rate() {
    let (redis, backend) = started().await;
    let at = backend.partition("t");
    let request = async || at.verdict(Txn { rates: vec![rate("k", 1, 60)], ..at.txn() }).await;
    assert_eq!((request().await, request().await), (DONE, Verdict::RateLimited));

    // The log as it would be had the clock been an hour ahead.
    let shift = "local used, ends, count = struct.unpack('>I4dI4', redis.call('GET', KEYS[1]))
                 redis.call('SET', KEYS[1], struct.pack('>I4dI4', used, ends + 3600e6, count))";
    redis.query::<()>(&["EVAL", shift, "1", "tollgate:{t}:rate:60:k"]).await;

    assert_eq!((request().await, request().await), (DONE, Verdict::RateLimited));
}

#[tokio::test]
async fn a_newer_format_on_one_master_is_refused_on_all() {
    let cluster = Cluster::start(None).await;
    let newer = (store::FORMAT_VERSION + 1).to_string();
    cluster.nodes[cluster.shard_of("tollgate:format")].query::<()>(&["SET", "tollgate:format", &newer]).await;
    let backend = Backend::on(Server::At(cluster.url()));

    for partition in ["a", "b", "c"] {
        let write = Txn { puts: vec![put(record("a"), "1")], ..Txn::new(partition) };
        assert!(matches!(backend.handles[0].apply(write).await, Err(StoreError::Unusable(_))));
    }
    for (shard, node) in cluster.nodes.iter().enumerate() {
        assert_eq!(node.query::<usize>(&["DBSIZE"]).await, usize::from(shard == cluster.shard_of("tollgate:format")));
    }
}

#[tokio::test]
async fn a_server_made_a_replica_confirms_no_epoch() {
    let ((redis, backend), nobody) = (started().await, Port::reserve());
    let check = || backend.handles[0].apply(Txn { epoch: Some(0), ..Txn::new("t") });
    assert_eq!(check().await.unwrap().verdict, DONE);

    redis.query::<()>(&["REPLICAOF", "127.0.0.1", &nobody.number().to_string()]).await;

    assert!(matches!(check().await, Err(StoreError::Unreached(why)) if why.contains("read only")));
}
