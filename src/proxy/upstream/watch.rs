//! Keeps a target's addresses current: fresh DNS, health checks, and closing idle connections.

use std::{
    io,
    net::SocketAddr,
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Duration,
};

use futures::future::join_all;
use http::{HeaderMap, Method};
use tokio::time::{Instant, sleep, timeout};

use super::{
    address::{Address, Origin},
    connection::{Connection, RequestHead, within},
    links::Links,
    target::Target,
};

const DNS_TIMEOUT: Duration = Duration::from_secs(3);
const TIDY_EVERY: Duration = Duration::from_millis(250);

impl Target {
    pub(super) async fn resolve_once(&self) {
        self.first_resolved.get_or_init(|| self.resolve()).await;
    }

    pub(super) async fn watch(&self) {
        self.resolve_once().await;
        let names = async {
            loop {
                let refresh = self.settings.dns_refresh;
                sleep(if self.addresses.load().is_empty() { refresh.min(Duration::from_secs(1)) } else { refresh })
                    .await;
                self.resolve().await;
            }
        };
        let health = async {
            while let Some((path, interval)) = &self.settings.health_check {
                let addresses = self.addresses.load_full();
                tokio::join!(join_all(addresses.iter().map(|address| self.check(address, path))), sleep(*interval));
            }
        };
        let tidy = async {
            loop {
                let addresses = self.addresses.load_full();
                addresses.iter().for_each(|address| address.close_expired());
                self.available_addresses.set(addresses.iter().filter(|address| address.is_available()).count() as i64);
                sleep(TIDY_EVERY).await;
            }
        };
        tokio::join!(names, health, tidy);
    }

    /// A name that does not resolve keeps the addresses it had. An address that stays keeps its connections.
    async fn resolve(&self) {
        let (before, mut after) = (self.addresses.load_full(), Vec::new());
        for (origin, found) in
            self.origins.iter().zip(join_all(self.origins.iter().map(|origin| look_up(origin))).await)
        {
            let known = || before.iter().filter(|address| Arc::ptr_eq(&address.origin, origin)).cloned();
            match found {
                Ok(sockets) => after.extend(sockets.into_iter().map(|socket| {
                    let fresh = || Arc::new(Address::new(Arc::clone(origin), socket, self.settings.idle_timeout));
                    known().find(|address| address.socket == socket).unwrap_or_else(fresh)
                })),
                Err(error) => {
                    tracing::warn!(host = origin.host, %error, "an upstream's name does not resolve");
                    after.extend(known());
                }
            }
        }
        self.addresses.store(Arc::new(after));
    }

    /// The check carries none of the target's credentials.
    async fn check(&self, address: &Arc<Address>, path: &str) {
        let until = Instant::now() + self.settings.connect_timeout;
        let status = within(until, async {
            let links = Links { configured_host: self.settings.host.clone(), ..Links::default() };
            let mut request = RequestHead::bare(Method::GET, path.parse().unwrap_or_default(), HeaderMap::new(), links);
            let stream = address.connect(until).await?;
            Ok(Connection::open(stream, Arc::clone(address), &mut request, Some(&[])).await?.head().await?.status)
        });
        let status = status.await;
        let is_healthy = status.is_ok_and(|status| status.is_success());
        if address.is_healthy.swap(is_healthy, Relaxed) != is_healthy {
            let found = status.map_or_else(|error| error.cause.to_owned(), |status| format!("it answered {status}"));
            tracing::warn!(address = %address.socket, host = address.origin.host, is_healthy, found, "an upstream's health changed");
        }
    }
}

async fn look_up(origin: &Origin) -> io::Result<Vec<SocketAddr>> {
    let mut sockets: Vec<_> =
        timeout(DNS_TIMEOUT, tokio::net::lookup_host((origin.host.as_str(), origin.port))).await??.collect();
    sockets.sort_unstable();
    sockets.dedup();
    Ok(sockets)
}
