//! Where the store is, and how to talk to it.

use std::{
    path::{Path, PathBuf},
    str::FromStr,
    time::Duration,
};

use percent_encoding::percent_decode_str;
use secrecy::SecretString;

#[derive(Clone, Debug)]
pub struct StoreSettings {
    pub location: Location,
    pub timeout: Duration,
    pub min_replicas: u32,
    pub prefix: String,
    pub ca_pem: Option<Vec<u8>>,
    pub sentinel_password: Option<SecretString>,
}

impl StoreSettings {
    pub fn new(location: Location, timeout: Duration) -> Self {
        Self {
            location,
            timeout,
            min_replicas: 0,
            prefix: "tollgate".to_owned(),
            ca_pem: None,
            sentinel_password: None,
        }
    }

    /// Fails with the key at fault and the cause.
    pub fn check(&self) -> Result<(), (&'static str, &'static str)> {
        if self.prefix.is_empty() || !self.prefix.bytes().all(|b| b.is_ascii_alphanumeric() || b"-_.:".contains(&b)) {
            return Err(("prefix", "may hold only letters, digits, `-`, `_`, `.` and `:`"));
        }
        match &self.location {
            Location::Sqlite(_) if self.min_replicas > 0 => {
                Err(("min_replicas", "needs Redis: SQLite has no replicas"))
            }
            Location::Redis(redis) if self.ca_pem.is_some() && !redis.tls => Err(("ca_file", "needs a rediss:// URL")),
            _ => Ok(()),
        }
    }
}

#[derive(Clone, Debug)]
pub enum Location {
    Sqlite(PathBuf),
    Redis(RedisLocation),
}

#[derive(Clone, Debug)]
pub struct RedisLocation {
    pub topology: Topology,
    pub hosts: Vec<(String, u16)>,
    pub tls: bool,
    pub username: Option<String>,
    pub password: Option<SecretString>,
    pub database: i64,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Topology {
    Single,
    Sentinel { master: String },
    Cluster,
}

impl Location {
    pub fn relative_to(self, folder: &Path) -> Self {
        match self {
            Self::Sqlite(path) => Self::Sqlite(folder.join(path)),
            redis @ Self::Redis(_) => redis,
        }
    }
}

impl FromStr for Location {
    /// Never repeats the URL, which may hold a password.
    type Err = String;

    fn from_str(url: &str) -> Result<Self, String> {
        const SCHEMES: &str =
            "must start with sqlite://, redis://, redis+sentinel:// or redis+cluster:// (rediss for TLS)";
        let (scheme, rest) = url.split_once("://").ok_or(SCHEMES)?;
        let scheme = scheme.to_ascii_lowercase();
        let (family, variant) = scheme.split_once('+').unwrap_or((&scheme, ""));
        let tls = match family {
            "sqlite" if rest.is_empty() || !variant.is_empty() => {
                return Err("must name a file: sqlite://tollgate.db".into());
            }
            "sqlite" => return Ok(Self::Sqlite(rest.into())),
            "redis" => false,
            "rediss" => true,
            _ => return Err(SCHEMES.into()),
        };

        let (credentials, rest) = rest.rsplit_once('@').unwrap_or(("", rest));
        let (username, password) = credentials.split_once(':').unwrap_or((credentials, ""));
        let given = |text: &str| (!text.is_empty()).then(|| percent_decode_str(text).decode_utf8_lossy().into_owned());
        let (hosts, path) = rest.split_once('/').unwrap_or((rest, ""));
        let (topology, database, port) = match (variant, path.split_once('/').unwrap_or((path, ""))) {
            ("", _) if hosts.contains(',') => {
                return Err("lists several hosts; use redis+sentinel or redis+cluster".into());
            }
            ("", _) => (Topology::Single, path, 6379),
            ("sentinel", ("", _)) => {
                return Err("must end with the master's name: redis+sentinel://host:26379/name".into());
            }
            ("sentinel", (master, database)) => (Topology::Sentinel { master: master.to_owned() }, database, 26379),
            ("cluster", ("" | "0", "")) => (Topology::Cluster, "", 6379),
            ("cluster", _) => return Err("must not name a database: a cluster has only one".into()),
            _ => return Err(SCHEMES.into()),
        };
        let database = if database.is_empty() { Ok(0) } else { database.parse::<u16>() };
        Ok(Self::Redis(RedisLocation {
            topology,
            hosts: hosts.split(',').map(|host| host_and_port(host.trim(), port)).collect::<Result<_, _>>()?,
            tls,
            username: given(username),
            password: given(password).map(SecretString::from),
            database: database.map_err(|_| "must end with a database number, or with nothing")?.into(),
        }))
    }
}

fn host_and_port(text: &str, default_port: u16) -> Result<(String, u16), &'static str> {
    let url = url::Url::parse(&format!("redis://{text}")).ok().filter(|url| url.query().is_none());
    let address =
        url.and_then(|url| Some((url.host_str()?.replace(['[', ']'], ""), url.port().unwrap_or(default_port))));
    address.ok_or("has a host that is not `name` or `name:port`")
}
