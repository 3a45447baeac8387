//! One master: its connections, and this gateway's lease on it. Nothing here is shared with another master, so one
//! that is sick holds up no call to the rest.

use std::sync::Arc;

use parking_lot::Mutex;
use tokio::time::Instant;

use super::{
    connection::{Connection, Server},
    queue::Queue,
    rollback::ServerId,
    single_flight::SingleFlight,
};
use crate::{domain::keywords, store::Txn};

keywords! {
    /// What a master's last heartbeat showed.
    Health {
        Up = "up",
        Full = "full",
        Down = "down",
    }
}

#[derive(Default)]
pub struct LastBeat {
    /// `None` before the first.
    pub health: Option<Health>,
    pub leased_until: Option<Instant>,
    pub server_id: Option<ServerId>,
}

pub struct Master {
    pub server: Arc<Server>,
    fast: Arc<Queue>,
    /// `WAIT` holds up its whole connection, so writes that wait for replicas have their own.
    replicated: Arc<Queue>,
    /// Also its own, so that no burst of requests can delay the lease.
    pub heartbeat: Connection,
    pub beating: SingleFlight,
    pub last_beat: Mutex<LastBeat>,
}

impl Master {
    pub fn new(server: Server) -> Arc<Self> {
        let server = Arc::new(server);
        Arc::new(Self {
            fast: Queue::new(&server, 0),
            replicated: Queue::new(&server, server.dialer.settings.min_replicas),
            heartbeat: Connection::new(&server),
            beating: SingleFlight::default(),
            last_beat: Mutex::default(),
            server,
        })
    }

    pub fn reader(&self) -> &Connection {
        &self.fast.connection
    }

    pub fn queue_for(&self, txn: &Txn) -> &Arc<Queue> {
        let waits = txn.durable && !txn.dry_run && self.server.dialer.settings.min_replicas > 0;
        if waits { &self.replicated } else { &self.fast }
    }

    pub fn is_leased_at(&self, time: Instant) -> bool {
        self.last_beat.lock().leased_until.is_some_and(|end| time < end)
    }

    pub fn health(&self) -> Option<Health> {
        self.last_beat.lock().health
    }

    /// Takes the id that a heartbeat found, if any. If the address may now lead to another server, the other
    /// connections may still lead to the old one, for which the heartbeat does not speak.
    pub fn follow(&self, id: Option<ServerId>, is_new_connection: bool) {
        let before = std::mem::replace(&mut self.last_beat.lock().server_id, id.clone());
        let may_differ = if id.is_some() { before != id } else { is_new_connection };
        if may_differ {
            self.fast.connection.close();
            self.replicated.connection.close();
        }
        if id.is_some() {
            self.server.identify(id);
        }
    }
}
