//! Dials Redis in each topology, and checks that what it holds is in a format we read.

use std::{sync::Arc, time::Duration};

use redis::{
    AsyncConnectionConfig, Client, Cmd, ConnectionAddr, ConnectionInfo, IntoConnectionInfo, Pipeline,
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

pub fn unreached(error: RedisError) -> StoreError {
    StoreError::Unreached(format!("Redis: {error}"))
}

impl Dialer {
    pub fn timeout(&self) -> Duration {
        self.settings.timeout
    }

    fn dial_time(&self) -> Duration {
        self.settings.timeout.max(MIN_DIAL_TIME)
    }

    pub async fn dial(&self) -> Result<Link, StoreError> {
        let mut link = match (&self.location.topology, self.location.hosts.first()) {
            (Topology::Single, Some(host)) => self.node(host).await?,
            (Topology::Sentinel { master }, _) => self.node(&self.ask_sentinels(master).await?).await?,
            _ => self.cluster().await.map_err(unreached)?,
        };
        let checked = tokio::time::timeout(self.dial_time(), self.check(&mut link)).await;
        checked.map_err(|_| StoreError::Unreached("Redis did not answer in time".to_owned()))??;
        Ok(link)
    }

    /// Writing the version also proves that this is a master, and not a replica that would serve stale epochs.
    async fn check(&self, link: &mut Link) -> Result<(), StoreError> {
        cmd("SET").arg(&self.format_key).arg(FORMAT_VERSION).arg("NX").exec_async(link).await.map_err(unreached)?;
        let version: String = cmd("GET").arg(&self.format_key).query_async(link).await.map_err(unreached)?;
        match version.parse::<u32>() {
            Ok(version) if version <= FORMAT_VERSION => Ok(()),
            _ => Err(StoreError::newer_format(version)),
        }
    }

    /// The master's address, from the first Sentinel that answers.
    pub async fn ask_sentinels(&self, master: &str) -> Result<(String, u16), StoreError> {
        let mut login = RedisConnectionInfo::default();
        if let Some(password) = &self.settings.sentinel_password {
            login = login.set_password(password.expose_secret());
        }
        let mut failure = format!("no Sentinel knows the master `{master}`");
        for host in &self.location.hosts {
            let ask = async {
                let mut sentinel = self.connect(host, login.clone()).await?;
                cmd("SENTINEL").arg("get-master-addr-by-name").arg(master).query_async(&mut sentinel).await
            };
            match tokio::time::timeout(self.dial_time(), ask).await {
                Ok(Ok(Some(address))) => return Ok(address),
                Ok(Ok(None)) => {}
                Ok(Err(error)) => failure = format!("Sentinel {}:{}: {error}", host.0, host.1),
                Err(_) => failure = format!("Sentinel {}:{} did not answer in time", host.0, host.1),
            }
        }
        Err(StoreError::Unreached(failure))
    }

    pub async fn node(&self, host: &(String, u16)) -> Result<Link, StoreError> {
        let connection = self.connect(host, self.login()).await.map_err(unreached)?;
        Ok(Link::Node { connection, address: format!("{}:{}", host.0, host.1).into() })
    }

    async fn connect(&self, host: &(String, u16), login: RedisConnectionInfo) -> RedisResult<MultiplexedConnection> {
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

    fn info(&self, (host, port): &(String, u16), login: RedisConnectionInfo) -> RedisResult<ConnectionInfo> {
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
        let mut link = self.dial().await?;
        if self.location.topology != Topology::Cluster {
            return Ok(vec![link]);
        }
        let slots: Vec<Vec<Value>> = cmd("CLUSTER").arg("SLOTS").query_async(&mut link).await.map_err(unreached)?;
        let mut hosts = std::collections::BTreeSet::new();
        for range in slots {
            let master = range.into_iter().nth(2).and_then(|node| node.into_sequence().ok()).unwrap_or_default();
            let address = redis::from_redis_value(Value::Array(master.into_iter().take(2).collect()));
            hosts.insert(address.map_err(|error| StoreError::Unreached(format!("Redis: {error}")))?);
        }
        futures::future::try_join_all(hosts.iter().map(|host| self.node(host))).await
    }
}
