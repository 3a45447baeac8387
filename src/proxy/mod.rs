//! The proxy, and the only module that knows Pingora's types.
//!
//! A request goes from the [`listener`] to an [`exchange`], which runs the checks in order and then takes one of three
//! ways: [`own`] endpoints, [`streamed`] to the upstream, or [`held`] while its cost is taken and settled.

mod answer;
mod budget;
mod client;
mod cors;
mod cost;
mod described;
mod exchange;
mod forward;
mod handover;
mod header;
mod held;
mod listener;
mod own;
mod recheck;
mod report;
mod shape;
mod streamed;
mod traffic;
mod upstream;

use std::{collections::BTreeMap, sync::Arc};

use axum::Router;

pub use cost::{Cost, answer_check, looked_up};
pub use described::Described;
pub use handover::Sockets;
pub use listener::{Side, listen};
pub use traffic::Traffic;

use self::{budget::Budget, upstream::Upstream};
use crate::{
    api::{self, Services},
    auth::Authenticator,
};

pub struct Gateway {
    pub services: Arc<Services>,
    pub traffic: Traffic,
    auth: Authenticator,
    upstreams: BTreeMap<String, Upstream>,
    budget: Arc<Budget>,
    public: Router,
    admin: Router,
}

impl Gateway {
    /// Resolves the upstreams' names once. One that fails is tried again in the background.
    pub async fn new(services: Arc<Services>) -> Arc<Self> {
        let config = &services.config;
        let upstreams =
            config.upstreams.iter().map(async |(name, settings)| (name.clone(), Upstream::new(name, settings).await));
        Arc::new(Self {
            traffic: Traffic::default(),
            auth: Authenticator::new(&services.ledger.db, &config.file.jwt),
            upstreams: futures::future::join_all(upstreams).await.into_iter().collect(),
            budget: Budget::new(*config.file.limits.held_total),
            public: api::public_router(&services),
            admin: api::admin_router(&services),
            services,
        })
    }

    /// Keeps the issuers' keys and the upstreams' addresses fresh. It never ends.
    pub async fn maintain(self: Arc<Self>) {
        tokio::join!(self.auth.run(), futures::future::join_all(self.upstreams.values().map(Upstream::watch)));
    }
}
