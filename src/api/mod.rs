//! The endpoints that the gateway serves itself, for tenants and for operators.

mod audit;
mod call;
mod ceiling_requests;
mod change;
mod credits;
mod grants;
mod input;
mod keys;
mod members;
mod money;
mod notices;
mod notifications;
mod openapi;
mod operator;
mod page;
mod portal;
mod process;
mod production;
mod refusal;
mod routers;
mod storage;
mod tenants;
#[cfg(test)]
mod tests;
mod unique;
mod whoami;

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering},
};

pub(crate) use refusal::refusal_fields;
pub use refusal::{refusal_response, status_and_code};
pub use routers::{admin_router, public_router};

use crate::{
    config::{Config, LivePolicy, Loaded},
    domain::{Identity, Refusal},
    gate::Permit,
    ledger::Ledger,
    store::{Db, Store},
};

/// Handlers, with their part of the OpenAPI document.
type Routes = utoipa_axum::router::OpenApiRouter<Arc<Services>>;
type Answer<T> = Result<axum::Json<T>, Refusal>;
/// An answer whose status is not 200.
type AnswerWith<T> = Result<(http::StatusCode, axum::Json<T>), Refusal>;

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
        let ledger = Ledger::of_store(db, config.file.store.budgets.bytes(), &config.store);
        let policy = LivePolicy::of_config(&config, policy);
        Arc::new(Self { config, policy, ledger, draining: AtomicBool::new(false) })
    }

    /// Turns `/ready` false, and closes each connection after its next answer.
    pub fn start_draining(&self) {
        self.draining.store(true, Ordering::SeqCst);
    }

    pub fn is_draining(&self) -> bool {
        self.draining.load(Ordering::Relaxed)
    }
}

/// The caller of an endpoint on the public listener. The proxy adds it to the request's extensions.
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
