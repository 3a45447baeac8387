//! The sample upstream keeps honest books, since other tests judge the gateway by them.

use axum::Router;
use axum::body::{Body, to_bytes};
use http::Request;
use serde_json::{Value, json};
use tower::ServiceExt;

use super::account::MAX_RECORDS;

struct Client {
    api: Router,
    tenant: &'static str,
    environment: &'static str,
}

impl Client {
    fn new() -> Self {
        Self { api: super::router(), tenant: "a", environment: "live" }
    }

    async fn send(&self, line: &str, body: Value) -> (u16, Value) {
        let (method, path) = line.split_once(' ').unwrap();
        let request = Request::builder().method(method).uri(path);
        let request = request.header("x-tollgate-tenant", self.tenant).header("x-environment", self.environment);
        let response = self.api.clone().oneshot(request.body(Body::from(body.to_string())).unwrap()).await.unwrap();
        let status = response.status().as_u16();
        let body: Value = serde_json::from_slice(&to_bytes(response.into_body(), usize::MAX).await.unwrap()).unwrap();
        (status, body["data"].clone())
    }

    async fn create(&self, path: &str, body: Value) -> String {
        self.send(&format!("POST {path}"), body).await.1["id"].as_str().unwrap().to_owned()
    }

    async fn ledger(&self) -> Vec<String> {
        let (_, lines) = self.send("GET /v1/ledger", Value::Null).await;
        lines.as_array().unwrap().iter().map(|line| line["amount"].to_string()).collect()
    }
}

#[tokio::test]
async fn every_family_debits_the_amount_that_its_policy_reads() {
    let client = Client::new();
    let acp = client.create("/v1/acp/checkouts", json!({"items": [{"unit_price": 5, "quantity": 2}], "shipping": 2.5}));
    let ucp = client.create("/v1/ucp/checkouts", json!({"items": [{"unit_price": 1000}], "shipping": 250}));
    let mandate = client.create("/v1/ap2/mandates", json!({"max_amount": 20}));
    let stream = client.create("/v1/streams", json!({"fundingAmount": 1}));
    let amount = json!({"amount": "12.50"});
    let payments = [
        ("/v1/transfers".to_owned(), amount.clone()),
        ("/v1/internal-transfers".to_owned(), amount.clone()),
        ("/v1/transfers/batch".to_owned(), json!({"items": [amount]})),
        ("/v1/x402/pay".to_owned(), amount.clone()),
        ("/v1/agents/buyer_1/x402-sign".to_owned(), json!({"value": "12500000"})),
        (format!("/v1/acp/checkouts/{}/complete", acp.await), json!({})),
        (format!("/v1/ap2/mandates/{}/execute", mandate.await), amount.clone()),
        ("/v1/ap2/payments".to_owned(), amount.clone()),
        (format!("/v1/ucp/checkouts/{}/complete", ucp.await), json!({})),
        ("/v1/ucp/tokens".to_owned(), amount.clone()),
        ("/v1/streams".to_owned(), json!({"flowRatePerMonth": 12.5})),
        (format!("/v1/streams/{}/top-up", stream.await), amount.clone()),
        ("/v1/mpp/pay".to_owned(), amount.clone()),
        ("/v1/mpp/sessions".to_owned(), json!({"deposit_amount": 12.5})),
        ("/v1/wallets/wal_main/transfer".to_owned(), amount.clone()),
        ("/v1/wallets/wal_main/withdraw".to_owned(), amount.clone()),
    ];
    for (paid, (path, body)) in payments.into_iter().enumerate() {
        client.send(&format!("POST {path}"), body).await;
        let ledger = client.ledger().await;
        assert_eq!((ledger.len(), ledger[0].as_str()), (paid + 2, "12.5"), "{path}");
    }
    assert_eq!(client.send("GET /v1/wallets/wal_main", Value::Null).await.1["balances"]["USDC"], 1_000_000 - 201);
}

#[tokio::test]
async fn tenants_and_environments_see_only_their_own_records() {
    let client = Client::new();
    let line = format!("GET /v1/transfers/{}", client.create("/v1/transfers", json!({"amount": 1})).await);
    for (tenant, environment, status) in [("a", "live", 200), ("a", "test", 404), ("b", "live", 404)] {
        let other = Client { api: client.api.clone(), tenant, environment };
        assert_eq!(other.send(&line, Value::Null).await.0, status, "{tenant} in {environment}");
    }
}

#[tokio::test]
async fn a_declined_payment_moves_nothing() {
    let client = Client::new();
    let mandate = client.create("/v1/ap2/mandates", json!({"max_amount": 5})).await;
    let batch = json!({"items": [{"amount": 1}, {"amount": 1_000_000}]});
    assert_eq!(client.send("POST /v1/transfers/batch", batch).await.0, 422);
    assert_eq!(client.send(&format!("POST /v1/ap2/mandates/{mandate}/execute"), json!({"amount": 6})).await.0, 422);
    assert_eq!(client.send("POST /v1/transfers", json!({"amount": -1})).await.0, 400);
    assert_eq!(client.ledger().await, [""; 0]);
}

#[tokio::test]
async fn a_checkout_is_paid_once_at_its_latest_total() {
    let client = Client::new();
    let id = client.create("/v1/ucp/checkouts", json!({"items": [{"unit_price": 100}]})).await;
    client.send(&format!("PUT /v1/ucp/checkouts/{id}"), json!({"items": [{"unit_price": 900}]})).await;
    for status in [200, 409] {
        assert_eq!(client.send(&format!("POST /v1/ucp/checkouts/{id}/complete"), json!({})).await.0, status);
    }
    assert_eq!(client.ledger().await, ["9"]);
}

#[tokio::test]
async fn the_oldest_records_make_way_for_new_ones() {
    let client = Client::new();
    client.send("POST /v1/transfers", json!({"amount": 7})).await;
    client.send("POST /v1/transfers/batch", json!({"items": vec![json!({"amount": 1}); MAX_RECORDS]})).await;
    assert_eq!(client.ledger().await, vec!["1"; MAX_RECORDS]);
}
