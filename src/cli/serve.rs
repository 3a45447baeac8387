//! `tollgate serve`: starts a gateway, reloads its policies, and stops it without dropping a payment.

use std::{
    io::{self, IsTerminal},
    net::SocketAddr,
    path::Path,
    sync::Arc,
    time::Duration,
};

use tokio::{
    runtime::Builder,
    signal::unix::{Signal, SignalKind, signal},
    sync::watch,
    task::spawn_blocking,
    time::{sleep, timeout},
};
use tracing::level_filters::LevelFilter;

use super::{advice, next_steps, terminal};
use crate::{
    api::Services,
    config::{self, Config, Loaded, LogLevel},
    notify,
    proxy::{self, Gateway, Side, Sockets},
    store::{self, Db, Location, StoreError},
    system,
    telemetry::{Logger, METRICS, log_line},
};

/// Taking a few sockets at a time spreads requests out. Taken all at once they reach Redis together, and the gateway
/// idles while Redis works through them.
const EVENTS_PER_THREAD: usize = 8;
const PROBE_EVERY: Duration = Duration::from_secs(1);
const LOOK_AT_FILES_EVERY: Duration = Duration::from_millis(500);
/// After a handover, callers on open connections get this long to send one more request and be told to reconnect.
const HANDOVER_LINGER: Duration = Duration::from_secs(5);
/// HTTP/2 writes an answer a moment after its request has ended.
const LAST_WRITES: Duration = Duration::from_millis(50);

pub fn run(path: &Path, upgrade: bool) -> Result<(), String> {
    let loaded = config::load(path).map_err(|problems| advice::on_config(path, &problems))?;
    let _logger = Logger::start(match *loaded.config.file.log.level {
        LogLevel::Error => LevelFilter::ERROR,
        LogLevel::Warn => LevelFilter::WARN,
        LogLevel::Info => LevelFilter::INFO,
        LogLevel::Debug => LevelFilter::DEBUG,
    });
    let threads = loaded.config.threads();
    let mut builder = if threads == 1 { Builder::new_current_thread() } else { Builder::new_multi_thread() };
    let runtime =
        builder.worker_threads(threads).max_io_events_per_tick(EVENTS_PER_THREAD * threads).enable_all().build();
    let runtime = runtime.map_err(|error| format!("cannot start threads: {error}"))?;
    let result = runtime.block_on(async {
        let running = start(loaded, upgrade).await?;
        running.announce();
        running.until_stopped().await;
        Ok(())
    });
    // A name lookup that hangs must not keep the process.
    runtime.shutdown_background();
    result
}

pub struct Running {
    pub public: SocketAddr,
    pub admin: SocketAddr,
    pub services: Arc<Services>,
    gateway: Arc<Gateway>,
    sockets: Sockets,
    signals: Signals,
    stop_public: watch::Sender<bool>,
    stop_admin: watch::Sender<bool>,
}

struct Signals {
    terminate: Signal,
    interrupt: Signal,
    reload: Signal,
    hand_over: Signal,
}

impl Signals {
    fn listen() -> std::io::Result<Self> {
        Ok(Self {
            terminate: signal(SignalKind::terminate())?,
            interrupt: signal(SignalKind::interrupt())?,
            reload: signal(SignalKind::hangup())?,
            hand_over: signal(SignalKind::quit())?,
        })
    }
}

/// With `upgrade`, the listeners come from the running gateway, once everything else is known to work.
pub async fn start(loaded: Loaded, upgrade: bool) -> Result<Running, String> {
    system::install_crypto();
    let signals = Signals::listen().map_err(|error| format!("cannot listen for signals: {error}"))?;
    let handover = upgrade.then(|| handover_socket(&loaded.config).map(Path::to_owned)).transpose()?;
    let location = loaded.config.store.location.clone();
    let store = store::open(&loaded.config.store)
        .map_err(|error| format!("cannot open the store: {}", advice::on_store(&location, &error)))?;
    let services = Services::new(loaded, store);
    // An unreachable store may come back. A working gateway is not replaced by one that cannot reach it.
    match services.ledger.db.probe().await {
        Err(error) if upgrade || matches!(error, StoreError::Unusable(_)) => {
            return Err(format!("cannot use the store: {}", advice::on_store(&location, &error)));
        }
        _ => {}
    }
    services.config.file.concurrency.warning().into_iter().for_each(|warning| tracing::warn!("{warning}"));
    let gateway = Gateway::new(Arc::clone(&services)).await;

    let (file, sockets) = (&services.config.file, Sockets::default());
    if let Some(path) = handover {
        sockets.receive(&path)?;
    }
    let bind = |address, key: &str| {
        sockets.bind(address).map_err(|cause| advice::on_listen(&cause, &format!("`{key}` in the deployment file")))
    };
    let (public, admin) = (bind(*file.listen, "listen")?, bind(*file.admin.listen, "admin.listen")?);
    sockets.keep_only(&[public, admin]);
    let (stop_public, stop_admin) = (watch::Sender::new(false), watch::Sender::new(false));
    proxy::listen(&gateway, Side::Public, public, &sockets, stop_public.subscribe())?;
    proxy::listen(&gateway, Side::Admin, admin, &sockets, stop_admin.subscribe())?;

    tokio::spawn(Arc::clone(&gateway).maintain());
    tokio::spawn(notify::run(Arc::clone(&services.ledger), file.notify.clone()));
    tokio::spawn(watch_store(Arc::clone(&services.ledger.db)));
    tokio::spawn(watch_policies(Arc::clone(&services)));
    Ok(Running { public, admin, services, gateway, sockets, signals, stop_public, stop_admin })
}

fn handover_socket(config: &Config) -> Result<&Path, String> {
    if matches!(config.store.location, Location::Sqlite(_)) {
        let advice = "Stop the gateway, then start this one without --upgrade.";
        return Err(format!("an upgrade needs Redis: two processes cannot serve one SQLite file\n{advice}"));
    }
    let path = config
        .file
        .upgrade_socket
        .as_ref()
        .ok_or("an upgrade needs `upgrade_socket` in the deployment file of both gateways")?;
    Ok(path)
}

/// Keeps `store_up` current, and warns of settings that could lose data each time the store comes up.
async fn watch_store(db: Arc<Db>) {
    let mut was_up = false;
    loop {
        let is_up = db.probe().await.is_ok();
        if is_up && !was_up {
            db.risks().await.iter().for_each(|risk| tracing::warn!("{risk}"));
        }
        was_up = is_up;
        sleep(PROBE_EVERY).await;
    }
}

async fn watch_policies(services: Arc<Services>) {
    let mut seen = String::new();
    loop {
        sleep(LOOK_AT_FILES_EVERY).await;
        let services = Arc::clone(&services);
        let look = spawn_blocking(move || {
            services.policy.reload_if_changed(&mut seen);
            seen
        });
        seen = look.await.unwrap_or_default();
    }
}

impl Running {
    /// Tells the log, and a person if one is watching. Whatever collects the output gets nothing but JSON.
    fn announce(&self) {
        let file = &self.services.config.file;
        let public_url = next_steps::url_of(self.public, file.tls.is_some());
        let admin_url = next_steps::url_of(self.admin, file.admin.tls.is_some());
        log_line(&serde_json::json!({
            "timestamp": system::now(),
            "level": "INFO",
            "message": "listening",
            "public": self.public,
            "admin": self.admin,
            "tenant_console": format!("{public_url}/console"),
            "reviewer_console": format!("{admin_url}/console"),
        }));
        if io::stderr().is_terminal() {
            terminal::print_note(&next_steps::after_start(&public_url, &admin_url, !file.jwt.is_empty()));
        }
    }

    /// Serves until SIGTERM, SIGINT or a handover, and then until the requests and settlements under way are over.
    pub async fn until_stopped(mut self) {
        let handed_over = loop {
            tokio::select! {
                _ = self.signals.terminate.recv() => break false,
                _ = self.signals.interrupt.recv() => break false,
                _ = self.signals.reload.recv() => {
                    let services = Arc::clone(&self.services);
                    spawn_blocking(move || drop(services.policy.reload()));
                }
                _ = self.signals.hand_over.recv() => match self.hand_over().await {
                    Ok(()) => break true,
                    Err(error) => tracing::error!(error, "the upgrade failed; this process goes on serving"),
                },
            }
        };
        let shutdown = &self.services.config.file.shutdown;
        tracing::info!(handed_over, "draining");
        self.services.start_draining();
        if handed_over {
            self.stop_admin.send_replace(true);
            self.stop_public.send_replace(true);
            sleep(HANDOVER_LINGER).await;
        } else {
            sleep(*shutdown.delay).await;
            self.stop_public.send_replace(true);
        }
        let drained = timeout(*shutdown.grace, self.drain()).await;
        if let Err(error) = self.services.ledger.db.flush().await {
            tracing::warn!(%error, "the store's journal was not flushed; the next start does that");
        }
        match drained {
            Ok(()) => tracing::info!("stopped"),
            Err(_) => tracing::warn!("stopped with work unfinished; its holds become unknown at their deadlines"),
        }
    }

    async fn hand_over(&self) -> Result<(), String> {
        let (path, sockets) = (handover_socket(&self.services.config)?.to_owned(), self.sockets.clone());
        spawn_blocking(move || sockets.send(&path)).await.map_err(|error| error.to_string())?
    }

    async fn drain(&self) {
        let traffic = &self.gateway.traffic;
        let idle = async || {
            while !traffic.is_idle() || METRICS.pending_settlements.get() > 0 {
                sleep(Duration::from_millis(10)).await;
            }
        };
        idle().await;
        // A request may have begun on an open connection between that look and the closing.
        traffic.close();
        idle().await;
        sleep(LAST_WRITES).await;
    }
}
