//! The one suite that every store must pass: SQLite, one Redis server and a three-master Cluster.

/// Makes the tests `sqlite`, `redis` and `cluster`. Each starts its store once, and runs every
/// `async fn case(at: Partition)` on it, in a partition named after the case.
macro_rules! on_every_store {
    ($($case:ident),+ $(,)?) => {
        async fn run_cases(backend: Backend) {
            tokio::join!($($case(backend.partition(stringify!($case)))),+);
        }

        #[tokio::test]
        async fn sqlite() {
            run_cases(Backend::on(Server::sqlite())).await;
        }

        #[tokio::test]
        async fn redis() {
            run_cases(Backend::on(Server::redis().await)).await;
        }

        #[tokio::test]
        async fn cluster() {
            let cluster = crate::fleet::topology::Cluster::start(None).await;
            run_cases(Backend::on(Server::At(cluster.url()))).await;
        }
    };
}

mod counters;
mod files;
mod guards;
mod model;
mod rates;
mod records;
mod servers;

use std::sync::Arc;
use std::time::Duration;

use tollgate::domain::{Rate, RateCheck, RateName};
use tollgate::store::{self, Adjust, Applied, Bound, Key, Put, Row, Span, Store, StoreSettings, Table, Txn, Verdict};

use crate::harness::{PATIENCE, Store as Server, eventually, install_tls_provider};

const HOUR: Duration = Duration::from_secs(3600);
const DONE: Verdict = Verdict::Done(Vec::new());

fn settings(url: &str) -> StoreSettings {
    install_tls_provider();
    StoreSettings::new(url.parse().unwrap(), PATIENCE)
}

async fn scan(settings: &StoreSettings) -> Result<Vec<Row>, store::StoreError> {
    let mut rows = Vec::new();
    let mut keep = |row| {
        rows.push(row);
        Ok(())
    };
    store::scan(settings, &mut keep).await.map(|()| rows)
}

struct Backend {
    /// A handle for each gateway that the store allows: one on SQLite, two on Redis.
    handles: Vec<Arc<dyn Store>>,
    settings: StoreSettings,
    _server: Server,
}

impl Backend {
    fn on(server: Server) -> Self {
        let settings = settings(&server.url());
        let handles = (0..=usize::from(server.is_shared())).map(|_| store::open(&settings).unwrap()).collect();
        Self { handles, settings, _server: server }
    }

    fn partition(&self, name: &str) -> Partition<'_> {
        Partition { backend: self, name: name.to_owned() }
    }
}

/// Calls go through any of the backend's handles, as requests go through any gateway.
struct Partition<'a> {
    backend: &'a Backend,
    name: String,
}

impl Partition<'_> {
    fn store(&self) -> &Arc<dyn Store> {
        &self.backend.handles[rand::random::<usize>() % self.backend.handles.len()]
    }

    fn neighbour(&self, suffix: impl std::fmt::Display) -> Partition<'_> {
        self.backend.partition(&format!("{}-{suffix}", self.name))
    }

    fn txn(&self) -> Txn {
        Txn::new(self.name.as_str())
    }

    async fn apply(&self, txn: Txn) -> Applied {
        self.store().apply(txn).await.unwrap()
    }

    async fn verdict(&self, txn: Txn) -> Verdict {
        self.apply(txn).await.verdict
    }

    async fn write(&self, puts: impl IntoIterator<Item = Put>) {
        assert_eq!(self.verdict(Txn { puts: puts.into_iter().collect(), ..self.txn() }).await, DONE);
    }

    async fn get(&self, key: Key) -> Option<String> {
        self.store().read(&self.name, vec![key]).await.unwrap().remove(0)
    }

    async fn ids(&self, table: Table, span: Span) -> Vec<String> {
        self.store().list(&self.name, table, span).await.unwrap().into_iter().map(|(id, _)| id).collect()
    }

    async fn rows(&self) -> Vec<Row> {
        scan(&self.backend.settings).await.unwrap().into_iter().filter(|row| row.partition == self.name).collect()
    }
}

/// A record in a listed table.
fn record(id: &str) -> Key {
    Table::Audit.key(id)
}

fn put(key: Key, body: &str) -> Put {
    Put { key, body: body.to_owned(), ttl: None }
}

fn expiring(key: Key, ttl: Duration) -> Put {
    Put { ttl: Some(ttl), ..put(key, "0") }
}

fn adjust(id: &str, by: i64, bound: Bound) -> Adjust {
    Adjust { id: id.to_owned(), by, bound, ttl: None }
}

fn rate(key: &str, limit: u32, seconds: u32) -> RateCheck {
    RateCheck { name: RateName::Key, key: key.into(), rate: Rate { limit, seconds } }
}

fn first(limit: usize) -> Span {
    Span { above: String::new(), below: char::MAX.to_string(), descending: false, limit }
}
