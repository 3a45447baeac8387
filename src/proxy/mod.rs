//! The proxy, and the only module that knows Pingora's types. It holds no rule.
//!
//! A request goes from the [`listener`] to an [`exchange`], which asks the pipeline and then does as it says: calls one
//! of the gateway's [`own`] endpoints, has the request [`streamed`] to its upstream, or delivers an answer.

mod certificate;
mod client;
mod connections;
mod described;
mod exchange;
mod handover;
mod listener;
mod maintenance;
mod own;
mod report;
mod streamed;
mod traffic;
mod upstream;

use std::sync::Arc;

use arc_swap::ArcSwap;
use axum::Router;
use tokio::sync::Notify;

pub use described::{Cost, Described};
pub use handover::Sockets;
pub use listener::{Side, listen};
pub use traffic::Traffic;

use self::upstream::Targets;
pub use crate::pipeline::{answer_check, looked_up};
use crate::{
    api::{self, Services},
    auth::Authenticator,
    config::Settings,
    pipeline::Pipeline,
};

pub struct Gateway {
    pub services: Arc<Services>,
    pub traffic: Traffic,
    pipeline: Pipeline<Authenticator>,
    current: ArcSwap<Current>,
    reloaded: Notify,
    public: Router,
    admin: Router,
}

/// One version of the settings, with the connections that go with it.
struct Current {
    settings: Arc<Settings>,
    targets: Targets,
}

impl Gateway {
    /// Resolves the upstreams' names once. One that fails is tried again in the background.
    pub async fn new(services: Arc<Services>) -> Arc<Self> {
        let callers = Authenticator::new(&services.ledger.db, &[]);
        let current = Current { settings: services.policy.settings(), targets: Targets::default() };
        let gateway = Arc::new(Self {
            traffic: Traffic::default(),
            pipeline: Pipeline::new(&services.config, Arc::clone(&services.ledger), callers),
            current: ArcSwap::from_pointee(current),
            reloaded: Notify::new(),
            public: api::public_router(&services),
            admin: api::admin_router(&services),
            services,
        });
        let subscriber = Arc::downgrade(&gateway);
        gateway.services.policy.subscribe(move |settings| {
            if let Some(gateway) = subscriber.upgrade() {
                gateway.apply(settings);
            }
        });
        gateway.current.load_full().targets.resolve().await;
        gateway
    }

    /// Requests under way go on with the settings and the connections that they have.
    fn apply(&self, settings: &Arc<Settings>) {
        let targets = self.current.load().targets.successor(&settings.deployment);
        self.pipeline.callers.set_issuers(&settings.deployment.issuers);
        self.current.store(Arc::new(Current { settings: Arc::clone(settings), targets }));
        self.reloaded.notify_one();
    }
}
