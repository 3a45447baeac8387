//! The APIs behind the gateway, as it reaches them: addresses, pooled connections, and sending a request at most once.

mod address;
mod connection;
mod target;
mod watch;

use std::sync::Arc;

use pingora::connectors::{ConnectorOptions, TransportConnector};
use prometheus::Histogram;

pub use connection::{Broken, Connection, Outgoing};
pub use target::Target;

use super::header::plain;
use crate::{config, domain::Environment, telemetry::METRICS};

pub struct Upstream {
    pub name: String,
    pub settings: Arc<config::Upstream>,
    pub duration: Histogram,
    test: Option<Target>,
    live: Option<Target>,
    /// The headers that either target sets.
    configured: Vec<String>,
}

impl Upstream {
    pub async fn new(name: &str, settings: &config::Upstream) -> Self {
        let settings = Arc::new(settings.clone());
        let mut options = ConnectorOptions::new(1);
        options.ca_file = settings.ca_file.as_ref().map(|path| path.to_string_lossy().into_owned());
        let connector = Arc::new(TransportConnector::new(Some(options)));
        let target = async |environment| {
            let target = Target::new(name, environment, &settings, &connector)?;
            target.resolve().await;
            Some(target)
        };
        let (test, live) = tokio::join!(target(Environment::Test), target(Environment::Live));
        let configured =
            test.iter().chain(&live).flat_map(|target| &target.headers).map(|(name, _)| plain(name).into_owned());
        Self {
            name: name.to_owned(),
            duration: METRICS.upstream_duration.with_label_values(&[name]),
            configured: configured.collect(),
            settings,
            test,
            live,
        }
    }

    pub fn target(&self, environment: Environment) -> Option<&Target> {
        match environment {
            Environment::Test => self.test.as_ref(),
            Environment::Live => self.live.as_ref(),
        }
    }

    pub fn configures(&self, plain_name: &str) -> bool {
        self.configured.iter().any(|name| name == plain_name)
    }

    /// Follows DNS, checks health and closes idle connections. It never ends.
    pub async fn watch(&self) {
        futures::future::join_all(self.test.iter().chain(&self.live).map(Target::watch)).await;
    }
}
