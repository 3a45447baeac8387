//! Running a fleet: Redis in its shapes, the proxy's transport, change without downtime, data, metrics and faults.

mod addresses;
pub mod authority;
mod browsers;
mod chaos;
mod compose;
pub mod data;
mod failover;
mod formats;
mod full;
mod limits;
mod metrics;
mod outage;
mod page_cost;
mod partitions;
mod relay;
mod reload;
mod rollback;
mod shutdown;
mod sick_master;
mod sqlite_files;
mod streaming;
mod tls;
pub mod topology;

use crate::harness::*;

/// As the manual states it: how long a gateway serves after its last heartbeat.
const LEASE: std::time::Duration = std::time::Duration::from_secs(3);

const POLICY: &str = "
rate_limits: {api_key: 1000000/min}
routes:
  - {match: POST /v1/transfers, upstream: payments, scope: transfers:write, money: {amount: $.amount, currency: USD}}
  - {match: 'GET /v1/accounts/{*rest}', upstream: payments, scope: accounts:read}
  - {match: POST /v1/files, upstream: payments, scope: files:write, money: none}
  - {match: GET /status, upstream: payments, allow: public}
";

/// A deployment with one route of each sort: money, a read, a streamed write and a public one.
fn payments(store: &Store, upstream: &Upstream) -> Setup {
    Setup::new(store).upstream("payments", upstream).policy(POLICY)
}

/// As [`payments`], with both environments at a server of the test's own.
fn payments_at(store: &Store, url: impl Into<Value>) -> Setup {
    let upstreams = json!({"upstreams": {"payments": {"tenancy": "header", "both": {"url": url.into()}}}});
    Setup::new(store).config(upstreams).policy(POLICY)
}

/// A new approved tenant, and a live key of theirs.
async fn customer(gateway: &Gateway) -> (Tenant, Key) {
    let tenant = gateway.approved_tenant().await;
    let key = tenant.api_key("live").await;
    (tenant, key)
}

fn transfer(client: &Client, dollars: u32) -> Call {
    client.post("/v1/transfers").json(json!({"amount": dollars}))
}

fn read(client: &Client) -> Call {
    client.get("/v1/accounts/main")
}

async fn is_ready(gateway: &Gateway) -> bool {
    gateway.admin().get("/ready").await.status == 200
}

/// Waits until the gateway is ready and serves this caller again.
async fn recovered(gateway: &Gateway, client: &Client) {
    let serves = async || is_ready(gateway).await && read(&client.via(gateway)).await.status == 200;
    eventually("the gateway serves again", serves).await;
}

/// For what the harness's client does not speak: TLS, HTTP/2, a connection for each request.
fn http_client() -> reqwest::ClientBuilder {
    install_tls_provider();
    reqwest::Client::builder().no_proxy().tls_certs_only([]).timeout(PATIENCE)
}
