//! `tollgate demo`: a gateway, a sample upstream and a sign-in in one process, all on loopback.

mod seed;

use std::{
    fs::{self, DirBuilder},
    net::{Ipv4Addr, SocketAddr},
    os::unix::fs::DirBuilderExt,
    path::PathBuf,
};

use clap::Args;
use serde_json::json;
use tokio::{
    net::TcpListener,
    signal::unix::{Signal, SignalKind, signal},
};
use tracing::level_filters::LevelFilter;

use super::{admin::client::ApiClient, advice, init, serve, terminal};
use crate::{
    config,
    demo::{
        issuer::{AUDIENCE, Issuer},
        upstream,
    },
    system::{new_id, new_secret},
    telemetry::Logger,
};

#[derive(Args)]
pub struct DemoArgs {
    /// The gateway's port on 127.0.0.1. Default: 8080, or a free one if that is taken
    #[arg(long)]
    port: Option<u16>,
    /// The admin listener's port. Default: 8081, or a free one
    #[arg(long)]
    admin_port: Option<u16>,
}

pub async fn run(args: DemoArgs) -> Result<(), String> {
    let _logger = Logger::start(LevelFilter::WARN);
    let mut hangup = listen_for(SignalKind::hangup())?;
    let (listener, upstream_url) = bind((Ipv4Addr::LOCALHOST, 0).into()).await?;
    tokio::spawn(axum::serve(listener, upstream::router()).into_future());
    let issuer = Issuer::start(seed::USERS).await.map_err(|error| format!("cannot start the sign-in: {error}"))?;

    let (folder, token) = (TempFolder::new()?, new_secret("admin_"));
    let target = json!({"url": upstream_url});
    // JSON is YAML too.
    let deployment = json!({
        "listen": loopback(args.port, 8080, "--port")?,
        "admin": {"listen": loopback(args.admin_port, 8081, "--admin-port")?, "tokens": {"demo": token}},
        "store": {"timeout": "5s"},
        "log": {"level": "warn", "access": false},
        "policies": ["policies"],
        "signup": true,
        "jwt": [{"issuer": issuer.url(), "audience": AUDIENCE, "jwks_url": issuer.jwks_url()}],
        "console": {"sign_in_url": issuer.url()},
        "upstreams": {
            "payments": {"tenancy": "header", "both": target},
            "scanner": {"tenancy": "header", "moves_money": false, "both": target},
        },
    });
    init::write(&folder.0, &format!("{deployment:#}\n"))?;
    let payouts = folder.0.join("policies/payouts.yaml");
    fs::write(&payouts, include_str!("payouts.yaml"))
        .map_err(|error| format!("cannot write {}: {error}", payouts.display()))?;
    let loaded = config::load(&folder.0.join(init::CONFIG)).map_err(|problems| problems.to_string())?;
    let running = serve::start(loaded, false).await?;

    let (gateway, admin) = (format!("http://{}", running.public), format!("http://{}", running.admin));
    issuer.lead_to(format!("{gateway}/console"));
    let seeded = async { seed::seed(&ApiClient::admin(&admin, &token)?, &gateway, &issuer).await };
    let test_key = seeded.await.map_err(|error| format!("cannot make the demo's tenants: {error}"))?;
    let tenant_link = format!("{}/sign-in/{}", issuer.url(), seed::SHOP_OWNER.subject);
    let reviewer_link = format!("{admin}/console#token={token}");
    // The links come again at the end, since the commands fill more than a screen.
    terminal::print(&format!(
        "Tollgate is running at {gateway}, in front of a sample payments API. Ctrl-C stops it and removes its data.

  Tenants' console    {tenant_link}
  As someone else     {sign_in}
  Reviewers' console  {reviewer_link}
  Policies            {policies} (edits apply as you save)

Paste these lines into another terminal:

GATEWAY={gateway}
export TOLLGATE_ADMIN_URL={admin} TOLLGATE_ADMIN_TOKEN={token}
TEST_KEY={test_key}
OWNER=$(curl -sS {sign_in}/token/{owner})
{walkthrough}
echo 'See these payments as the tenant: {tenant_link}'
echo 'Or as a reviewer: {reviewer_link}'
",
        sign_in = issuer.url(),
        owner = seed::SHOP_OWNER.subject,
        policies = folder.0.join("policies").display(),
        walkthrough = include_str!("walkthrough.sh"),
    ))?;
    // To a gateway SIGHUP means reload. Here it means that the terminal has closed, and nobody could stop the demo.
    tokio::select! {
        () = running.until_stopped() => {}
        _ = hangup.recv() => {}
    }
    Ok(())
}

/// `tollgate sample-upstream`.
pub async fn sample_upstream(address: SocketAddr) -> Result<(), String> {
    // A container's first process gets only the signals that it handles.
    let (mut terminate, mut interrupt) = (listen_for(SignalKind::terminate())?, listen_for(SignalKind::interrupt())?);
    let (listener, url) = bind(address).await.map_err(|cause| advice::on_listen(&cause, "--listen"))?;
    terminal::print(&format!("The sample upstream is listening at {url}\n"))?;
    tokio::select! {
        served = axum::serve(listener, upstream::router()).into_future() => served.map_err(|error| error.to_string()),
        _ = terminate.recv() => Ok(()),
        _ = interrupt.recv() => Ok(()),
    }
}

fn listen_for(kind: SignalKind) -> Result<Signal, String> {
    signal(kind).map_err(|error| format!("cannot listen for signals: {error}"))
}

async fn bind(address: SocketAddr) -> Result<(TcpListener, String), String> {
    let cannot = |error| format!("cannot listen on {address}: {error}");
    let listener = TcpListener::bind(address).await.map_err(cannot)?;
    let url = format!("http://{}", listener.local_addr().map_err(cannot)?);
    Ok((listener, url))
}

/// The chosen port, or else the usual one, or any free one if that is taken.
fn loopback(chosen: Option<u16>, usual: u16, flag: &str) -> Result<SocketAddr, String> {
    let address = SocketAddr::from((Ipv4Addr::LOCALHOST, chosen.unwrap_or(usual)));
    match std::net::TcpListener::bind(address) {
        Ok(_) => Ok(address),
        Err(_) if chosen.is_none() => Ok((Ipv4Addr::LOCALHOST, 0).into()),
        Err(error) => Err(advice::on_listen(&format!("cannot listen on {address}: {error}"), flag)),
    }
}

/// A private folder that is removed when the demo ends.
struct TempFolder(PathBuf);

impl TempFolder {
    fn new() -> Result<Self, String> {
        let path = std::env::temp_dir().join(new_id("tollgate_demo"));
        DirBuilder::new().mode(0o700).create(&path).map_err(|error| {
            format!("cannot make {}: {error}\nSet TMPDIR to a folder that you can write to.", path.display())
        })?;
        Ok(Self(path))
    }
}

impl Drop for TempFolder {
    fn drop(&mut self) {
        let _ = fs::remove_dir_all(&self.0);
    }
}
