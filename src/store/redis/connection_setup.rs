//! Dials Redis in each topology, and checks that what it holds is in a format we read.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use futures::{StreamExt, stream::FuturesUnordered};
use redis::{
    AsyncConnectionConfig, Client, Cmd, ConnectionAddr, ConnectionInfo, FromRedisValue, IntoConnectionInfo, Pipeline,
    RedisConnectionInfo, RedisError, RedisFuture, RedisResult, TlsCertificates, Value,
    aio::{ConnectionLike, MultiplexedConnection},
    cluster::ClusterClientBuilder,
    cluster_async::ClusterConnection,
    cmd,
    io::tcp::TcpSettings,
};
use secrecy::ExposeSecret;

use crate::store::{FORMAT_VERSION, RedisLocation, StoreError, StoreSettings, Topology};

const MIN_DIAL_TIME: Duration = Duration::from_secs(2);

type Host = (String, u16);

#[derive(Clone)]
pub enum Link {
    Node { connection: MultiplexedConnection, address: Arc<str> },
    Cluster(ClusterConnection),
}

impl Link {
    pub fn address(&self) -> Option<&str> {
        match self {
            Self::Node { address, .. } => Some(address),
            Self::Cluster(_) => None,
        }
    }
}

impl ConnectionLike for Link {
    fn req_packed_command<'a>(&'a mut self, command: &'a Cmd) -> RedisFuture<'a, Value> {
        match self {
            Self::Node { connection, .. } => connection.req_packed_command(command),
            Self::Cluster(connection) => connection.req_packed_command(command),
        }
    }

    fn req_packed_commands<'a>(
        &'a mut self,
        all: &'a Pipeline,
        skip: usize,
        count: usize,
    ) -> RedisFuture<'a, Vec<Value>> {
        match self {
            Self::Node { connection, .. } => connection.req_packed_commands(all, skip, count),
            Self::Cluster(connection) => connection.req_packed_commands(all, skip, count),
        }
    }

    fn get_db(&self) -> i64 {
        match self {
            Self::Node { connection, .. } => connection.get_db(),
            Self::Cluster(connection) => connection.get_db(),
        }
    }
}

pub struct Dialer {
    pub location: RedisLocation,
    pub settings: StoreSettings,
    pub format_key: String,
}

fn unreached(error: RedisError) -> StoreError {
    StoreError::Unreached(format!("Redis: {error}"))
}

impl Dialer {
    pub fn timeout(&self) -> Duration {
        self.settings.timeout
    }

    fn dial_time(&self) -> Duration {
        self.settings.timeout.max(MIN_DIAL_TIME)
    }

    /// A link to write through. Writing the version proves that it leads to a master, and not to a replica that would
    /// serve stale epochs.
    pub async fn dial(&self) -> Result<Link, StoreError> {
        let mut link = self.reach().await?;
        self.ask::<()>(&mut link, cmd("SET").arg(&self.format_key).arg(FORMAT_VERSION).arg("NX")).await?;
        Ok(link)
    }

    /// A link to data in a format that we read. It writes nothing.
    async fn reach(&self) -> Result<Link, StoreError> {
        let mut link = match (&self.location.topology, self.location.hosts.first()) {
            (Topology::Single, Some(host)) => self.node(host).await?,
            (Topology::Sentinel { master }, _) => self.node(&self.ask_sentinels(master).await?).await?,
            _ => self.cluster().await.map_err(unreached)?,
        };
        match self.ask::<Option<String>>(&mut link, cmd("GET").arg(&self.format_key)).await? {
            Some(version) if !version.parse::<u32>().is_ok_and(|version| version <= FORMAT_VERSION) => {
                Err(StoreError::newer_format(version))
            }
            _ => Ok(link),
        }
    }

    /// Runs a command that changes none of our records, within the time allowed for dialling.
    pub async fn ask<T: FromRedisValue>(&self, link: &mut Link, command: &Cmd) -> Result<T, StoreError> {
        self.in_time(command.query_async(link)).await
    }

    pub async fn in_time<T>(&self, call: impl Future<Output = RedisResult<T>>) -> Result<T, StoreError> {
        let answer = tokio::time::timeout(self.dial_time(), call).await;
        answer.map_err(|_| StoreError::Unreached("Redis did not answer in time".to_owned()))?.map_err(unreached)
    }

    /// The master's address, as soon as most of the Sentinels agree on it: one that is cut off from the others may
    /// name an old master, or never answer. Without a majority, the address named most often.
    pub async fn ask_sentinels(&self, master: &str) -> Result<Host, StoreError> {
        let mut login = RedisConnectionInfo::default();
        if let Some(password) = &self.settings.sentinel_password {
            login = login.set_password(password.expose_secret());
        }
        let mut answers = FuturesUnordered::new();
        for host in &self.location.hosts {
            let login = login.clone();
            let ask = async move {
                let mut sentinel = self.connect(host, login).await?;
                cmd("SENTINEL").arg("get-master-addr-by-name").arg(master).query_async(&mut sentinel).await
            };
            answers.push(async move { (host, self.in_time::<Option<Host>>(ask).await) });
        }
        let (mut votes, mut failure) = (BTreeMap::new(), format!("no Sentinel knows the master `{master}`"));
        while let Some(((host, port), answer)) = answers.next().await {
            match answer {
                Ok(Some(address)) => *votes.entry(address).or_insert(0) += 1,
                Ok(None) => {}
                Err(error) => failure = format!("Sentinel {host}:{port}: {error}"),
            }
            if votes.values().any(|count| count * 2 > self.location.hosts.len()) {
                break;
            }
        }
        let chosen = votes.into_iter().max_by_key(|(_, count)| *count);
        chosen.map(|(address, _)| address).ok_or(StoreError::Unreached(failure))
    }

    async fn node(&self, host: &Host) -> Result<Link, StoreError> {
        let connection = self.connect(host, self.login()).await.map_err(unreached)?;
        Ok(Link::Node { connection, address: format!("{}:{}", host.0, host.1).into() })
    }

    async fn connect(&self, host: &Host, login: RedisConnectionInfo) -> RedisResult<MultiplexedConnection> {
        let info = self.info(host, login)?;
        let client = match self.certificates() {
            Some(certificates) => Client::build_with_tls(info, certificates)?,
            None => Client::open(info)?,
        };
        let config =
            AsyncConnectionConfig::new().set_connection_timeout(Some(self.dial_time())).set_response_timeout(None);
        client.get_multiplexed_async_connection_with_config(&config.set_pipeline_buffer_size(1024)).await
    }

    async fn cluster(&self) -> RedisResult<Link> {
        let nodes = self.location.hosts.iter().map(|host| self.info(host, self.login()));
        let mut builder = ClusterClientBuilder::new(nodes.collect::<RedisResult<Vec<_>>>()?)
            .connection_timeout(self.dial_time())
            .response_timeout(self.dial_time())
            .tcp_settings(TcpSettings::default().set_nodelay(true))
            .retries(4)
            .min_retry_wait(10)
            .max_retry_wait(100);
        if let Some(certificates) = self.certificates() {
            builder = builder.certs(certificates);
        }
        builder.build()?.get_async_connection().await.map(Link::Cluster)
    }

    fn info(&self, (host, port): &Host, login: RedisConnectionInfo) -> RedisResult<ConnectionInfo> {
        let address = if self.location.tls {
            ConnectionAddr::TcpTls { host: host.clone(), port: *port, insecure: false, tls_params: None }
        } else {
            ConnectionAddr::Tcp(host.clone(), *port)
        };
        let tcp = TcpSettings::default().set_nodelay(true);
        Ok(address.into_connection_info()?.set_redis_settings(login).set_tcp_settings(tcp))
    }

    fn login(&self) -> RedisConnectionInfo {
        let mut login = RedisConnectionInfo::default().set_db(self.location.database);
        if let Some(username) = &self.location.username {
            login = login.set_username(username);
        }
        if let Some(password) = &self.location.password {
            login = login.set_password(password.expose_secret());
        }
        login
    }

    fn certificates(&self) -> Option<TlsCertificates> {
        self.settings.ca_pem.clone().map(|pem| TlsCertificates { client_tls: None, root_cert: Some(pem) })
    }

    /// A connection of its own to each master.
    pub async fn masters(&self) -> Result<Vec<Link>, StoreError> {
        let mut link = self.reach().await?;
        if self.location.topology != Topology::Cluster {
            return Ok(vec![link]);
        }
        let slots: Vec<Vec<Value>> = self.ask(&mut link, cmd("CLUSTER").arg("SLOTS")).await?;
        let mut hosts = BTreeSet::new();
        for range in slots {
            let master = range.into_iter().nth(2).and_then(|node| node.into_sequence().ok()).unwrap_or_default();
            let address = redis::from_redis_value(Value::Array(master.into_iter().take(2).collect()));
            hosts.insert(address.map_err(|error| StoreError::Unreached(format!("Redis: {error}")))?);
        }
        futures::future::try_join_all(hosts.iter().map(|host| self.node(host))).await
    }
}
