//! The real ledger for one tenant, driven as a gateway and its admin API drive it.

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use http::Method;
use tollgate::domain::{
    Audience, CeilingOverride, Grant, Hold, Kind, ProductionStatus, Refusal, Scopes, Tenant, Timestamp, Topic,
};
use tollgate::gate::{self, Caller, Epoch, Permit};
use tollgate::ledger::{self, Admission, Ask, Idempotency, Ledger, Meter, Stop};
use tollgate::policy::{Policy, RequestPath};
use tollgate::store::{self, Db, Key, PageRequest, Retention, Store, StoreSettings, Stored, Table, Txn};

use super::faults::Network;
use super::reference::{PATIENCE, Request};
use crate::harness::eventually;
use crate::money::parsers::properties::compile;

pub const AGENT: &str = "buyer";

static POLICY: LazyLock<Policy> = LazyLock::new(|| {
    let routes = br#"
routes:
  - {match: POST /pay, upstream: payments, scope: "pay:write", money: &money {amount: $.amount, currency: USD}}
  - {match: POST /shadow, upstream: payments, scope: "pay:write", money: *money, mode: shadow}
  - {match: POST /scan, upstream: payments, scope: "pay:write", money: none}
"#;
    compile(routes).unwrap()
});

pub fn open(url: &str) -> Arc<dyn Store> {
    store::open(&StoreSettings::new(url.parse().unwrap(), Duration::from_secs(60))).unwrap()
}

pub struct Subject {
    pub ledger: Arc<Ledger>,
    pub network: Arc<Network>,
    pub tenant: String,
    /// The tenant as a gateway has it cached: an override leaves it stale.
    cached: (Arc<Tenant>, Epoch),
}

impl Subject {
    pub async fn new(store: &Arc<dyn Store>, id: String, now: Timestamp) -> Self {
        let network = Network::to(store);
        // With someone to warn, an admit that nears a ceiling takes several attempts.
        let audience = Audience { email: false, webhooks: vec![("hook".to_owned(), vec![Topic::CeilingApproaching])] };
        let ledger = Ledger::new(Arc::new(Db::new(network.clone(), Retention::default(), audience)));
        let tenant = Tenant { status: ProductionStatus::Approved, ..Tenant::new(id.clone(), id.clone(), now) };
        let subject = Self { ledger, network, tenant: id, cached: (Arc::new(tenant.clone()), 0) };
        subject.save(&tenant, 0, now).await;
        subject
    }

    async fn write(&self, change: impl FnOnce(&mut Txn)) {
        let mut txn = Txn::new(self.tenant.as_str());
        change(&mut txn);
        self.ledger.db.commit(txn).await.unwrap();
    }

    async fn load(&self) -> (Tenant, Epoch) {
        self.ledger.db.tenant(&self.tenant).await.unwrap().unwrap()
    }

    async fn save(&self, tenant: &Tenant, epoch: Epoch, now: Timestamp) {
        self.write(|txn| {
            txn.put(Key::TENANT, tenant, None);
            txn.raise_epoch(epoch, now);
        })
        .await;
    }

    pub async fn set_ceiling(&self, ceiling: CeilingOverride, now: Timestamp) {
        let (tenant, epoch) = self.load().await;
        self.save(&Tenant { ceiling, ..tenant }, epoch, now).await;
    }

    pub async fn add_credits(&self, credits: i64, now: Timestamp) {
        self.write(|txn| ledger::grant_credits(&self.ledger.db, txn, credits, None, "model", now)).await;
    }

    pub async fn grant(&self, id: &str) -> Grant {
        self.ledger.db.get::<Grant>(&self.tenant, Table::Grant.key(id)).await.unwrap().unwrap().value
    }

    pub async fn put_grant(&self, grant: Grant, now: Timestamp) {
        self.write(|txn| ledger::put_grant(txn, &Stored::new(grant), now)).await;
    }

    pub async fn admit(&mut self, request: Request, may_resend: bool, now: Timestamp) -> Result<Admission, Refusal> {
        let (body, mut meter) = (format!("{request:?}"), Meter::default());
        loop {
            let permit = self.permit(request, now);
            let key =
                request.key.map(|key| Idempotency::new(&permit, &key.to_string(), "POST", "/", "", body.as_bytes()));
            let ask = Ask {
                permit: &permit,
                amount: request.amount,
                credits: request.credits,
                idempotency: key.as_ref(),
                may_resend,
                patience: PATIENCE,
                request_id: "model",
                now,
            };
            match self.ledger.admit(&ask, &mut meter).await {
                Ok(admission) => return Ok(admission),
                Err(Stop::Refused(refusal)) => return Err(refusal),
                Err(Stop::Stale) => {
                    let (tenant, epoch) = self.load().await;
                    self.cached = (Arc::new(tenant), epoch);
                }
            }
        }
    }

    fn permit(&self, request: Request, now: Timestamp) -> Permit {
        let caller = Caller {
            tenant: Arc::clone(&self.cached.0),
            partition: self.tenant.as_str().into(),
            epoch: self.cached.1,
            kind: if request.by_agent { Kind::Agent } else { Kind::ApiKey },
            id: AGENT.into(),
            rate_key: AGENT.into(),
            environment: Some(request.environment),
            scopes: Scopes::all(),
            ends_at: None,
            rate: None,
            customer: None,
            role: None,
            identity: None,
            member: None,
        };
        let path = request.amount.map_or("/scan", |_| if request.in_shadow { "/shadow" } else { "/pay" });
        let path = RequestPath::parse(path).unwrap();
        let route = POLICY.route(&Method::POST, &path).unwrap();
        let request = gate::Request { route, path: &path, query: "", environment: None };
        gate::decide(&POLICY, &request, &Arc::new(caller), now).unwrap()
    }

    /// Waits for the settlements that the ledger repeats in the background. Each has a handle on it.
    pub async fn rest(&self) {
        eventually("every settlement has landed", async || Arc::strong_count(&self.ledger) == 1).await;
    }

    /// Every hold, read in pages small enough to cut through the open and the closed ones.
    pub async fn holds(&self, now: Timestamp) -> Vec<Hold> {
        let (mut holds, mut request) = (Vec::new(), PageRequest { newest_first: true, ..PageRequest::oldest(17) });
        loop {
            let page = self.ledger.holds(&self.tenant, None, &request, now).await.unwrap();
            holds.extend(page.items);
            let Some(next) = page.next else { return holds };
            request.after = Some(next);
        }
    }
}
