//! The listening sockets: bound here, or passed from the process that this one replaces.

use std::{
    net::{SocketAddr, TcpListener},
    os::{fd::IntoRawFd, unix::net::UnixListener},
    path::Path,
    sync::Arc,
};

use parking_lot::Mutex;
use pingora::server::{Fds, ListenFds};

/// Each is known by the address that it is bound to.
#[derive(Clone)]
pub struct Sockets(pub(super) ListenFds);

impl Default for Sockets {
    fn default() -> Self {
        Self(Arc::new(Mutex::new(Fds::new())))
    }
}

impl Sockets {
    /// Waits some seconds for a running gateway to [send](Self::send) its sockets. It blocks.
    pub fn receive(&self, path: &Path) -> Result<(), String> {
        // Pingora panics on a path where it cannot listen, so a name of the same length beside it is tried first.
        let trial = path.with_file_name("~".repeat(path.file_name().map_or(1, |name| name.len())));
        UnixListener::bind(&trial).map_err(|error| format!("cannot listen at {}: {error}", path.display()))?;
        let _ = std::fs::remove_file(trial);
        let received = self.0.lock().get_from_sock(&*path.to_string_lossy());
        received.map_err(|_| {
            "no gateway handed over its listeners; send it SIGQUIT right after starting this one".to_owned()
        })
    }

    /// Passes the sockets to a process that waits in [`receive`](Self::receive). It blocks.
    pub fn send(&self, path: &Path) -> Result<(), String> {
        let sent = self.0.lock().send_to_sock(&*path.to_string_lossy());
        sent.map(drop).map_err(|error| format!("no process took the listeners at {}: {error}", path.display()))
    }

    /// Binds the address unless it was received. Binding before Pingora does turns its panic on a taken port into a
    /// message, and tells which port the system chose for port 0.
    pub fn bind(&self, address: SocketAddr) -> Result<SocketAddr, String> {
        let mut sockets = self.0.lock();
        if sockets.get(&address.to_string()).is_some() {
            return Ok(address);
        }
        let bound = TcpListener::bind(address).and_then(|listener| {
            listener.set_nonblocking(true)?;
            Ok((listener.local_addr()?, listener))
        });
        let (address, listener) = bound.map_err(|error| format!("cannot listen on {address}: {error}"))?;
        sockets.add(address.to_string(), listener.into_raw_fd());
        Ok(address)
    }

    /// Closes received sockets that the configuration no longer names, so that no caller waits on one.
    pub fn keep_only(&self, addresses: &[SocketAddr]) {
        self.0.lock().close_unclaimed(&addresses.iter().map(ToString::to_string).collect());
    }
}
