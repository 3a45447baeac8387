//! The scene that most money tests start from: an approved tenant, its live key, and an upstream that records.

use std::io::Write;

use flate2::{Compression, write::GzEncoder};

use crate::harness::*;

pub const JSON: &str = "application/json";
pub const FORM: &str = "application/x-www-form-urlencoded";

const POLICY: &str = r#"
currencies: {USD: 1, USDC: 1, EUR: 1.20, JPY: 0.007, KWD: 3.25}
routes:
  - match: POST|PUT /v1/transfers
    upstream: payments
    scope: transfers:write
    money: &plain {amount: $.amount, currency: $.currency, default_currency: USD}
  - {match: POST /v1/payouts, upstream: payments, scope: "payouts:write", money: *plain}
  - {match: POST /v1/priced, upstream: payments, scope: "transfers:write", money: *plain, credits: 3}
  - {match: GET /v1/transfers, upstream: payments, scope: "transfers:read"}
"#;

pub struct Scene {
    pub fleet: Fleet,
    pub upstream: Upstream,
    pub tenant: Tenant,
    /// A live API key, at the first gateway.
    pub key: Key,
}

impl Scene {
    pub async fn start(store: &Store) -> Self {
        Self::with(store, |setup| setup).await
    }

    pub async fn with(store: &Store, adjust: impl FnOnce(Setup) -> Setup) -> Self {
        let upstream = Upstream::start().await;
        let fleet = adjust(Setup::new(store).upstream("payments", &upstream).policy(POLICY)).start_fleet().await;
        let tenant = fleet[0].approved_tenant().await;
        let key = tenant.api_key("live").await;
        Self { fleet, upstream, tenant, key }
    }

    /// The live key at another gateway, where the store allows one.
    pub fn elsewhere(&self) -> Client {
        self.key.via(&self.fleet[1])
    }

    pub async fn spent(&self) -> String {
        self.tenant.spent_today().await
    }

    pub async fn set_ceiling(&self, change: Value) {
        self.tenant.admin("PATCH", "/ceiling").json(change).await.expect(200);
    }

    pub async fn holds(&self, state: &str) -> Vec<Value> {
        self.tenant.admin_list(&format!("/holds?state={state}")).await
    }

    pub async fn newest_hold(&self) -> Value {
        self.tenant.admin_list("/holds").await.into_iter().next().expect("no hold was taken")
    }

    /// The operator's `release` or `commit`.
    pub fn resolve(&self, hold_id: &Value, action: &str) -> Call {
        self.tenant.admin("POST", &format!("/holds/{}/{action}", hold_id.as_str().unwrap()))
    }

    pub async fn credits(&self) -> Value {
        self.tenant.admin("GET", "/credits").await.expect(200)["balance"].clone()
    }

    pub async fn audited(&self, action: &str) -> Vec<Value> {
        let events = self.tenant.admin_list("/audit-events").await;
        events.into_iter().filter(|event| event["action"] == action).collect()
    }

    /// Asserts that no request has arrived and no hold exists.
    pub async fn assert_untouched(&self) {
        assert!(self.upstream.seen().is_empty(), "{:.300?}", self.upstream.seen());
        assert_eq!(self.tenant.admin_list("/holds").await, Vec::<Value>::new());
        assert_eq!(self.spent().await, "0");
    }
}

/// A transfer whose amount is written exactly as given.
pub fn pay(client: &Client, amount: impl std::fmt::Display) -> Call {
    client.post("/v1/transfers").body(JSON, format!(r#"{{"amount":{amount}}}"#))
}

/// Asserts a refusal by the `per_tx`, `daily` or `monthly` ceiling.
#[track_caller]
pub fn over(reply: Reply, ceiling: &str) -> Value {
    let refusal = reply.refused(403, "LIMIT_EXCEEDED");
    assert_eq!(refusal["reason"], format!("exceeds_tenant_beta_ceiling_{ceiling}"), "{refusal}");
    refusal
}

/// A JSON body of exactly `size` bytes, with its amount at the very end.
pub fn padded(size: usize, amount: u32) -> String {
    let (start, end) = (r#"{"memo":""#, format!(r#"","amount":{amount}}}"#));
    let letters: String = ('a'..='z').cycle().take(size - start.len() - end.len()).collect();
    format!("{start}{letters}{end}")
}

pub fn gzip(plain: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(plain.as_ref()).unwrap();
    encoder.finish().unwrap()
}

/// The head of a raw JSON transfer. `headers` must say how the body is framed.
pub fn transfer_head(client: &Client, headers: &[&str]) -> String {
    let authorization = format!("Authorization: Bearer {}", client.token());
    Raw::request("POST /v1/transfers", &[&[&authorization, "Content-Type: application/json"], headers].concat(), "")
}

/// A whole raw transfer, with one chunk for each piece.
pub fn chunked_transfer(client: &Client, headers: &[&str], pieces: &[&[u8]]) -> Vec<u8> {
    let mut request = transfer_head(client, &[&["Transfer-Encoding: chunked"], headers].concat()).into_bytes();
    for piece in pieces.iter().chain([&&[][..]]) {
        request.extend([format!("{:x}\r\n", piece.len()).as_bytes(), piece, b"\r\n"].concat());
    }
    request
}
