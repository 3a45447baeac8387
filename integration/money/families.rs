//! Every way to pay in the shipped policy, against the sample upstream and its own ledger.

use super::scene::over;
use crate::harness::*;

struct Market {
    gateway: Gateway,
    _upstream: (Process, Port),
}

impl Market {
    async fn start(store: &Store) -> Self {
        let port = Port::reserve();
        let upstream = Process::spawn(tollgate().args(["sample-upstream", "--listen", &port.address().to_string()]));
        let listens = async || tokio::net::TcpStream::connect(port.address()).await.is_ok();
        eventually("the sample upstream listens", listens).await;
        let config = json!({"upstreams": {"payments": {"tenancy": "header", "both": {"url": port.url()}}}});
        let gateway = Setup::new(store).config(config).shipped_policy("policies/payments.yaml").start().await;
        Self { gateway, _upstream: (upstream, port) }
    }
}

/// A caller, and the records that some payments must name.
struct Payer {
    key: Key,
    agent: String,
    mandate: String,
    stream: String,
}

impl Payer {
    async fn new(tenant: &Tenant, environment: &str) -> Self {
        let key = tenant.api_key(environment).await;
        let agent = create(&key, "/v1/agents", json!({"name": "Buyer", "customer_id": "cus_example"})).await;
        let mandate = create(&key, "/v1/ap2/mandates", json!({"max_amount": 10_000})).await;
        let stream = create(&key, "/v1/streams", json!({"fundingAmount": 0})).await;
        Self { key, agent, mandate, stream }
    }

    /// One request for this many dollars on each money route.
    async fn every_payment(&self, dollars: u64) -> Vec<(String, Value)> {
        let Self { key, agent, mandate, stream } = self;
        let acp = create(key, "/v1/acp/checkouts", json!({"items": [{"unit_price": dollars}]})).await;
        let in_cents = json!({"items": [{"unit_price": dollars * 100 - 50}], "shipping": 50});
        let ucp = create(key, "/v1/ucp/checkouts", in_cents).await;
        let amount = || json!({"amount": dollars});
        // 5 euros are 6 dollars.
        let batch = json!({"items": [{"amount": dollars - 6}, {"amount": 5, "currency": "EUR"}]});
        let payments = [
            ("transfers", amount()),
            ("internal-transfers", amount()),
            ("transfers/batch", batch),
            ("x402/pay", json!({"amount": dollars, "currency": "USD"})),
            (&format!("agents/{agent}/x402-sign"), json!({"value": format!("{dollars}000000")})),
            (&format!("acp/checkouts/{acp}/complete"), json!({})),
            (&format!("ap2/mandates/{mandate}/execute"), amount()),
            ("ap2/payments", json!({"amount": dollars.to_string()})),
            (&format!("ucp/checkouts/{ucp}/complete"), json!({})),
            ("ucp/tokens", amount()),
            ("streams", json!({"fundingAmount": dollars, "flowRatePerMonth": 1})),
            ("streams", json!({"flowRatePerMonth": dollars})),
            (&format!("streams/{stream}/top-up"), amount()),
            ("mpp/pay", amount()),
            ("mpp/sessions", json!({"deposit_amount": dollars})),
            ("wallets/wal_main/transfer", amount()),
            ("wallets/wal_main/withdraw", amount()),
        ];
        payments.into_iter().map(|(path, body)| (format!("/v1/{path}"), body)).collect()
    }

    async fn pays_every_way(&self, dollars: u64) {
        for (path, body) in self.every_payment(dollars).await {
            let reply = self.key.post(&path).json(body).await;
            assert!(matches!(reply.status, 200 | 201), "{path}: {reply:?}");
        }
    }

    async fn is_refused_every_way(&self, dollars: u64, ceiling: &str) {
        for (path, body) in self.every_payment(dollars).await {
            let reply = self.key.post(&path).json(body).await;
            assert_eq!(reply.status, 403, "{path}: {reply:?}");
            assert_eq!(over(reply, ceiling)["amount"], dollars, "{path}");
        }
    }

    /// The dollars that left, by the upstream's own ledger.
    async fn paid(&self) -> f64 {
        let ledger = self.key.get("/v1/ledger").await.expect(200);
        let rate = |line: &Value| if line["currency"] == "EUR" { 1.2 } else { 1.0 };
        ledger["data"].as_array().unwrap().iter().map(|line| line["amount"].as_f64().unwrap() * rate(line)).sum()
    }
}

async fn create(key: &Key, path: &str, body: Value) -> String {
    key.post(path).json(body).await.expect(201)["data"]["id"].as_str().unwrap().to_owned()
}

async fn every_family_meets_every_ceiling_from_one_budget(store: Store) {
    let market = Market::start(&store).await;
    let tenant = market.gateway.approved_tenant().await;
    let payer = Payer::new(&tenant, "live").await;

    payer.is_refused_every_way(101, "per_tx").await;
    payer.pays_every_way(29).await;
    assert_eq!(tenant.spent_today().await, "493");
    payer.is_refused_every_way(8, "daily").await;

    tenant.admin("PATCH", "/ceiling").json(json!({"beta_ceiling_daily": 5000})).await.expect(200);
    payer.pays_every_way(88).await;
    payer.is_refused_every_way(12, "monthly").await;

    assert_eq!(tenant.spend().await["monthly"]["used"], 1989);
    assert_eq!(payer.paid().await.round(), 1989.0);
}

async fn test_traffic_draws_on_no_budget(store: Store) {
    let market = Market::start(&store).await;
    let tenant = market.gateway.approved_tenant().await;
    let payer = Payer::new(&tenant, "test").await;

    payer.pays_every_way(1000).await;

    assert_eq!(payer.paid().await.round(), 17_000.0);
    let spend = tenant.spend().await;
    assert_eq!((&spend["daily"]["used"], &spend["monthly"]["used"]), (&json!(0), &json!(0)));
}

on_both_stores!(every_family_meets_every_ceiling_from_one_budget, test_traffic_draws_on_no_budget);
