//! Opens connections to single servers, and checks that what they hold is in a format we read.

use std::{
    sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed},
    time::Duration,
};

use parking_lot::Mutex;
use redis::{
    AsyncConnectionConfig, Client, Cmd, ConnectionAddr, IntoConnectionInfo, RedisConnectionInfo, RedisResult,
    TlsCertificates, aio::MultiplexedConnection, cmd, io::tcp::TcpSettings,
};
use secrecy::ExposeSecret;

use super::{
    error::{Host, not_reached_in_time, unreached},
    keys::Names,
};
use crate::store::{
    FIRST_FORMAT, FORMAT_VERSION, FORMAT_WITH_CONTROLS, RedisLocation, StoreError, StoreSettings, Topology,
};

const MIN_DIAL_TIME: Duration = Duration::from_secs(2);

/// The formats that this release writes, in the order in which a store is raised through them.
pub const FORMATS: [u32; 3] = [FIRST_FORMAT, FORMAT_WITH_CONTROLS, FORMAT_VERSION];

pub struct Dialer {
    pub location: RedisLocation,
    pub settings: StoreSettings,
    pub names: Names,
    /// The version last read, if it was a later one than ours. In a Cluster, one master has it for all.
    newer_format: Mutex<Option<String>>,
    /// The version last read, or 0.
    format: AtomicU32,
    has_controls: AtomicBool,
}

impl Dialer {
    pub fn new(location: &RedisLocation, settings: &StoreSettings) -> Self {
        let names = Names { prefix: settings.prefix.clone() };
        Self {
            location: location.clone(),
            settings: settings.clone(),
            names,
            newer_format: Mutex::default(),
            format: AtomicU32::new(0),
            has_controls: AtomicBool::new(false),
        }
    }

    pub fn abbreviates(&self) -> bool {
        self.format.load(Relaxed) == FORMAT_VERSION
    }

    pub fn note_controls(&self) {
        self.has_controls.store(true, Relaxed);
    }

    pub fn has_seen_controls(&self) -> bool {
        self.has_controls.load(Relaxed)
    }

    pub fn is_cluster(&self) -> bool {
        self.location.topology == Topology::Cluster
    }

    pub fn dial_time(&self) -> Duration {
        self.settings.timeout.max(MIN_DIAL_TIME)
    }

    /// `WAIT` has half of a call's time, so that a missing replica gives an answer and not a timeout.
    pub fn wait_for(&self, replicas: u32) -> Cmd {
        let mut wait = cmd("WAIT");
        // Zero would mean for ever.
        wait.arg(replicas).arg((self.settings.timeout.as_millis() as u64 / 2).max(1));
        wait
    }

    /// Runs a call that changes none of our records, within the time allowed for dialling.
    pub async fn in_time<T>(&self, call: impl Future<Output = RedisResult<T>>) -> Result<T, StoreError> {
        let answer = tokio::time::timeout(self.dial_time(), call).await;
        answer.map_err(|_| not_reached_in_time())?.map_err(|error| unreached(&error))
    }

    /// A connection to write through.
    pub async fn dial(&self, host: &Host) -> Result<MultiplexedConnection, StoreError> {
        let mut link = self.in_time(self.connect(host)).await?;
        if self.lacks_format(&mut link).await? {
            // A store that has lost its data gets its version back, for the earlier releases that may share it.
            let format = Some(self.format.load(Relaxed)).filter(|known| *known > 0).unwrap_or(FORMAT_VERSION);
            // A server that is full, or is no master, refuses this. A later connection writes it.
            let mut set = cmd("SET");
            set.arg(self.names.format()).arg(format).arg("NX");
            self.in_time(link.send_packed_command(&set)).await?;
            self.lacks_format(&mut link).await?;
        }
        Ok(link)
    }

    /// A connection to data in a format that we read. It writes nothing.
    pub async fn dial_to_read(&self, host: &Host) -> Result<MultiplexedConnection, StoreError> {
        let mut link = self.in_time(self.connect(host)).await?;
        self.lacks_format(&mut link).await.map(|_| link)
    }

    /// Fails if the version last read, on any connection, was a later one than ours.
    pub fn check_format(&self) -> Result<(), StoreError> {
        match &*self.newer_format.lock() {
            Some(version) => Err(StoreError::newer_format(version, FORMAT_VERSION)),
            None => Ok(()),
        }
    }

    /// Whether this server should have the format version and has none. Fails if it has a later one than ours.
    async fn lacks_format(&self, link: &mut MultiplexedConnection) -> Result<bool, StoreError> {
        let read = async {
            match cmd("GET").arg(self.names.format()).query_async::<Option<String>>(link).await {
                Err(error) if self.is_cluster() && error.is_cluster_error() => Ok(None),
                found => found.map(Some),
            }
        };
        let Some(version) = self.in_time(read).await? else {
            return Ok(false);
        };
        let format = version.as_ref().and_then(|version| version.parse().ok()).filter(|found| FORMATS.contains(found));
        if let Some(format) = format {
            self.format.store(format, Relaxed);
            // Format 2 does not say whether there are controls. A tenant's epoch does.
            if format != FORMAT_VERSION {
                self.has_controls.store(format == FORMAT_WITH_CONTROLS, Relaxed);
            }
        }
        *self.newer_format.lock() = version.clone().filter(|_| format.is_none());
        self.check_format().map(|()| version.is_none())
    }

    pub async fn connect(&self, host: &Host) -> RedisResult<MultiplexedConnection> {
        let mut login = RedisConnectionInfo::default().set_db(self.location.database);
        if let Some(username) = &self.location.username {
            login = login.set_username(username);
        }
        if let Some(password) = &self.location.password {
            login = login.set_password(password.expose_secret());
        }
        self.connect_as(host, login).await
    }

    pub async fn connect_to_sentinel(&self, host: &Host) -> RedisResult<MultiplexedConnection> {
        let mut login = RedisConnectionInfo::default();
        if let Some(password) = &self.settings.sentinel_password {
            login = login.set_password(password.expose_secret());
        }
        self.connect_as(host, login).await
    }

    /// The crate's plain connection never reconnects and never sends a command twice. Its own time limits, of one
    /// second and half a second by default, give way to ours.
    async fn connect_as(&self, (host, port): &Host, login: RedisConnectionInfo) -> RedisResult<MultiplexedConnection> {
        let address = if self.location.tls {
            ConnectionAddr::TcpTls { host: host.clone(), port: *port, insecure: false, tls_params: None }
        } else {
            ConnectionAddr::Tcp(host.clone(), *port)
        };
        let tcp = TcpSettings::default().set_nodelay(true);
        let info = address.into_connection_info()?.set_redis_settings(login).set_tcp_settings(tcp);
        let client = match self.settings.ca_pem.clone() {
            Some(pem) => Client::build_with_tls(info, TlsCertificates { client_tls: None, root_cert: Some(pem) })?,
            None => Client::open(info)?,
        };
        let config = AsyncConnectionConfig::new().set_connection_timeout(None).set_response_timeout(None);
        client.get_multiplexed_async_connection_with_config(&config.set_pipeline_buffer_size(1024)).await
    }
}
