//! The caps on what one gateway has open at a time.

use schemars::JsonSchema;
use serde::Deserialize;

use super::checker::Checker;
use crate::{
    policy::yaml::{Parsed, Place},
    system,
};

const CONNECTIONS: usize = 16_384;
/// A default that the limit on open files cuts below this is worth a warning.
const FEW_CONNECTIONS: usize = 1024;
/// Files kept free for the admin listener's connections, the store, and connections that have only just come.
const RESERVED_FILES: usize = 512;

#[derive(Clone, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Concurrency {
    /// Open connections to the public listener. Default: 16384, or what the limit on open files has room for.
    connections: Option<Parsed<u32>>,
    /// Requests in flight, open streams included. Default: half of `connections`.
    requests: Option<Parsed<u32>>,
    /// Requests in flight for one tenant. Default: a quarter of `requests`.
    requests_per_tenant: Option<Parsed<u32>>,
}

impl Concurrency {
    pub(crate) fn connections(&self) -> usize {
        self.connections.map_or_else(|| CONNECTIONS.min(room()), |count| count.0 as usize)
    }

    pub(crate) fn warning(&self) -> Option<String> {
        let (connections, room) = (self.connections(), room());
        let cause = format!("the limit on open files has room for {room} connections; raise it with `ulimit -n`");
        let wanted = if self.connections.is_some() { connections } else { FEW_CONNECTIONS };
        (wanted > room).then(|| format!("concurrency.connections: {cause}"))
    }

    pub(crate) fn requests(&self) -> usize {
        self.requests.map_or(self.connections().div_ceil(2), |count| count.0 as usize)
    }

    pub(crate) fn requests_per_tenant(&self) -> usize {
        self.requests_per_tenant.map_or(self.requests().div_ceil(4), |count| count.0 as usize)
    }

    pub(super) fn check(&self, checker: &mut Checker) {
        for (key, count, above) in [
            ("requests", self.requests(), ("connections", self.connections())),
            ("requests_per_tenant", self.requests_per_tenant(), ("requests", self.requests())),
        ] {
            if count == 0 || count >= above.1 {
                let cause = format!("must be above zero and below `{}`, which is {}", above.0, above.1);
                checker.report(&Place::of("concurrency").key(key), cause);
            }
        }
    }
}

/// How many connections there are files for, if half of them have a request in flight, and as many connections to
/// upstreams are idle.
fn room() -> usize {
    (system::open_files_allowed().saturating_sub(RESERVED_FILES) / 2).max(16)
}
