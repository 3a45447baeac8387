//! The endpoints that the gateway serves itself, for tenants and for operators.

mod refusal;

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering},
};

use axum::Router;

pub use refusal::{refusal_response, status_and_code};

use crate::{
    config::{Config, LivePolicy, Loaded},
    domain::Identity,
    gate::Permit,
    ledger::Ledger,
    store::{Db, Store},
};

/// What one gateway's handlers and proxy share.
pub struct Services {
    pub config: Config,
    pub policy: LivePolicy,
    pub ledger: Arc<Ledger>,
    draining: AtomicBool,
}

impl Services {
    pub fn new(Loaded { config, policy }: Loaded, store: Arc<dyn Store>) -> Arc<Self> {
        let db = Arc::new(Db::new(store, config.retention(), config.file.notify.audience()));
        let policy = LivePolicy::new(config.policy_files.clone(), policy);
        Arc::new(Self { config, policy, ledger: Ledger::new(db), draining: AtomicBool::new(false) })
    }

    /// Turns `/ready` false, and closes each connection after its next answer.
    pub fn start_draining(&self) {
        self.draining.store(true, Ordering::SeqCst);
    }

    pub fn is_draining(&self) -> bool {
        self.draining.load(Ordering::Relaxed)
    }
}

/// Whom the gate let through to a public endpoint. The proxy adds it to the request's extensions.
#[derive(Clone, Debug)]
pub enum Visitor {
    /// Its epoch has been confirmed, and its rates counted.
    Permitted(Permit),
    /// A signed-in user of no tenant, on the way to creating one.
    Newcomer(Arc<Identity>),
}

/// The `X-Request-ID` in effect. The proxy adds it to the request's extensions, on both listeners.
#[derive(Clone, Debug)]
pub struct RequestId(pub String);

/// The public listener's own endpoints. Only requests that passed the gate reach it.
pub fn public_router(services: &Arc<Services>) -> Router {
    crate::console::tenant_routes(&services.config.file.console)
}

/// Everything on the admin listener.
pub fn admin_router(_services: &Arc<Services>) -> Router {
    crate::console::reviewer_routes()
}
