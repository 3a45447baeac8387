//! Upgrades from the previous release, tested against its real binary. `make test-upgrade` builds that and runs these.

// A test reports a fault by panicking, and so do its helpers.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, clippy::indexing_slicing, clippy::string_slice)]

#[macro_use]
#[path = "../harness/mod.rs"]
#[allow(dead_code, unused_imports, reason = "the other tests use the rest")]
mod harness;

mod controls;
mod migration;
mod old_data;
mod round_trips;
mod side_by_side;

use harness::*;

const POLICY: &str = "
rate_limits: {api_key: 1000000/min, user: 100000/min}
routes:
  - match: POST /v1/transfers
    upstream: payments
    scope: transfers:write
    money:
      amount: $.amount
      currency: USD
";

/// Continues [`POLICY`] with what only this release reads.
const NEW_KEYS: &str = "      payee: $.to
      reconcile:
        ask: GET /v1/transfers?hold={hold_id}
        after: 1s
        paid_if: {$.paid: true}
        unpaid_if: {$.paid: false}
";

/// One store and one upstream, with a deployment of each release.
struct Releases {
    old: Setup,
    new: Setup,
    upstream: Upstream,
}

impl Releases {
    async fn on(store: &Store) -> Self {
        let previous = project_file("target/previous/debug/tollgate");
        assert!(previous.exists(), "the previous release is not built: run `make test-upgrade`");
        let upstream = Upstream::start().await;
        let setup =
            Setup::new(store).upstream("payments", &upstream).config("upstreams: {payments: {idempotent: true}}");
        let (old, new) = (setup.clone().program(previous).policy(POLICY), setup.policy([POLICY, NEW_KEYS].concat()));
        let releases = Self { old, new, upstream };
        releases.answer_questions(200);
        releases
    }

    /// Asked about any payment, the upstream says with this status that it was not made.
    fn answer_questions(&self, status: u16) {
        self.upstream.answer(move |seen| match seen.method.as_str() {
            "GET" => Answer::json(status, json!({"paid": false})),
            _ if seen.header("x-hang-up").is_some() => Answer::hang_up(),
            _ => Answer::ok(),
        });
    }

    /// Waits until a gateway has reconciled a new hold of this key, and so has been past every earlier one.
    async fn reconcile_another(&self, key: &Client) {
        let hold = lose(pay(key, 1)).await;
        let released = async || key.list("/v1/tenants/payments?state=released").await.iter().any(|it| it["id"] == hold);
        eventually("the new hold is released", released).await;
    }

    fn payments_received(&self) -> usize {
        self.upstream.seen().iter().filter(|seen| seen.method == "POST").count()
    }

    fn was_asked_about(&self, hold: &Value) -> bool {
        self.upstream.seen().iter().any(|seen| seen.uri.contains(hold.as_str().unwrap()))
    }
}

fn pay(client: &Client, dollars: u32) -> Call {
    client.post("/v1/transfers").json(json!({"amount": dollars, "to": "acct_1"}))
}

/// Gives the id of the hold of a payment that the upstream hangs up on.
async fn lose(payment: Call) -> Value {
    payment.header("x-hang-up", "yes").await.expect(502)["hold_id"].clone()
}

fn key_path(key: &Key) -> String {
    format!("/v1/api-keys/{}", key.id)
}

/// The successor of a key, which itself works for another hour.
async fn rotate(owner: &Client, key: &Key) -> Key {
    owner.mint(&format!("{}/rotate", key_path(key)), json!({"grace_seconds": 3600})).await
}

/// Sets a control as soon as the old gateways count as gone.
async fn once_allowed(control: impl Fn() -> Call) {
    let mut last = None;
    eventually("the old gateway counts as gone", async || last.insert(control().await).status != 409).await;
    let reply = last.unwrap();
    assert!(matches!(reply.status, 200 | 201), "{reply:?}");
}

async fn import(setup: &Setup, export: &str) -> Finished {
    let file = tempfile::NamedTempFile::with_suffix(".jsonl").unwrap();
    std::fs::write(&file, export).unwrap();
    setup.run(&["import", file.path().to_str().unwrap()]).await
}

fn column(items: &[Value], field: &str) -> Value {
    items.iter().map(|item| item[field].clone()).collect()
}
