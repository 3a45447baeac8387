//! The deployment file as it is written, with its defaults. The doc comments become its JSON Schema's descriptions.

use std::{collections::BTreeMap, net::SocketAddr, path::PathBuf, time::Duration};

use ipnet::IpNet;
use schemars::JsonSchema;
use serde::Deserialize;

use super::{
    Issuer, Notify, Secret,
    checker::Tls,
    concurrency::Concurrency,
    error_body::ErrorBody,
    resolved::Resolved,
    store::{RetentionFile, StoreFile},
    upstream::UpstreamFile,
    values::seconds,
};
use crate::{
    console::ConsoleSettings,
    domain::keywords,
    policy::yaml::{OneOrMany, Parsed},
};

/// A Tollgate deployment.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct DeploymentFile {
    /// The public listener. Default: 127.0.0.1:8080.
    #[serde(default = "default_listen")]
    pub listen: Parsed<SocketAddr>,
    pub tls: Option<Tls>,
    #[serde(default)]
    pub admin: Admin,
    #[serde(default)]
    pub store: StoreFile,
    /// Worker threads. Default: one for each core.
    pub threads: Option<Parsed<u32>>,
    #[serde(default)]
    pub log: Log,
    /// Policy files, or folders of them.
    pub policies: OneOrMany<PathBuf>,
    /// Whether a signed-in user of no tenant may create one.
    #[serde(default)]
    pub signup: Parsed<bool>,
    /// The issuers whose JWTs are accepted.
    #[serde(default)]
    pub jwt: Vec<Issuer>,
    /// The APIs behind the gateway, by name.
    pub upstreams: BTreeMap<String, UpstreamFile>,
    /// Fields to add to the JSON body of each refusal. An upstream may have its own. Not for the gateway's endpoints.
    pub error_body: Option<ErrorBody>,
    /// The addresses or networks of proxies whose `X-Forwarded-For` is trusted.
    #[serde(default)]
    pub trusted_proxies: Vec<Parsed<IpNet>>,
    #[serde(default)]
    pub limits: Limits,
    #[serde(default)]
    pub concurrency: Concurrency,
    #[serde(default)]
    pub timeouts: Timeouts,
    #[serde(default)]
    pub shutdown: Shutdown,
    /// The Unix socket over which listeners pass to `tollgate serve --upgrade`.
    pub upgrade_socket: Option<Parsed<PathBuf>>,
    #[serde(default)]
    pub retention: RetentionFile,
    #[serde(default)]
    pub notify: Notify,
    #[serde(default)]
    pub console: ConsoleSettings,
    /// Filled in by the loader.
    #[serde(skip)]
    pub resolved: Resolved,
}

fn default_listen() -> Parsed<SocketAddr> {
    Parsed(([127, 0, 0, 1], 8080).into())
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub struct Admin {
    /// Default: 127.0.0.1:8081.
    pub listen: Parsed<SocketAddr>,
    pub tls: Option<Tls>,
    /// Admin tokens of 24 or more characters, each under a name that the audit log shows.
    pub tokens: BTreeMap<String, Secret>,
}

impl Default for Admin {
    fn default() -> Self {
        Self { listen: Parsed(([127, 0, 0, 1], 8081).into()), tls: None, tokens: BTreeMap::new() }
    }
}

keywords!(LogLevel { Error = "error", Warn = "warn", Info = "info", Debug = "debug" });

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub struct Log {
    pub level: Parsed<LogLevel>,
    /// One line for each request. Default: true.
    pub access: Parsed<bool>,
}

impl Default for Log {
    fn default() -> Self {
        Self { level: Parsed(LogLevel::Info), access: Parsed(true) }
    }
}

#[derive(Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub struct Limits {
    /// The largest request or answer body that the gateway reads whole, after decompression. Default: 1MiB.
    pub held_body: Parsed<usize>,
    /// The most memory for all such bodies at one time. Default: 256MiB.
    pub held_total: Parsed<usize>,
    /// The largest body for the gateway's own endpoints. Default: 64KiB.
    pub management_body: Parsed<usize>,
    /// The longest URL. Default: 8KiB.
    pub url: Parsed<usize>,
    /// The most that a request's headers may take together. Default: 32KiB.
    pub headers: Parsed<usize>,
    /// The most active keys of one kind in one tenant. Default: 500.
    pub active_keys: Parsed<u32>,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            held_body: Parsed(1 << 20),
            held_total: Parsed(256 << 20),
            management_body: Parsed(64 << 10),
            url: Parsed(8 << 10),
            headers: Parsed(32 << 10),
            active_keys: Parsed(500),
        }
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub struct Timeouts {
    /// For a new connection's first request headers. Default: 10s.
    pub client_header: Parsed<Duration>,
    /// For a whole body that the gateway reads, and for each piece of one that it streams. Default: 30s.
    pub client_body: Parsed<Duration>,
    /// For the next request's headers on an open connection. Default: 60s.
    pub client_idle: Parsed<Duration>,
    /// For silence on an event stream or a WebSocket. Default: 5m.
    pub stream_idle: Parsed<Duration>,
}

impl Default for Timeouts {
    fn default() -> Self {
        Self {
            client_header: seconds(10),
            client_body: seconds(30),
            client_idle: seconds(60),
            stream_idle: seconds(300),
        }
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub struct Shutdown {
    /// How long to go on accepting connections after `/ready` turns false. Default: 0s.
    pub delay: Parsed<Duration>,
    /// The longest wait for requests and settlements to finish. Default: 75s.
    pub grace: Parsed<Duration>,
}

impl Default for Shutdown {
    fn default() -> Self {
        Self { delay: seconds(0), grace: seconds(75) }
    }
}
