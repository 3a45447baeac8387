//! `tollgate demo`, run outside the checkout as a newcomer would.

use std::net::SocketAddr;

use super::folder::{Folder, statuses};
use crate::harness::*;

struct Demo {
    process: Process,
    folder: Folder,
}

impl Demo {
    async fn start() -> Self {
        let folder = Folder::empty();
        let mut command = folder.tollgate(&["demo", "--port", "0", "--admin-port", "0"]);
        let process = Process::spawn(command.env("TMPDIR", folder.path()));
        process.line_with("-X DELETE").await;
        Self { process, folder }
    }

    /// The address on the line with this label, and the rest of its URL.
    async fn link(&self, label: &str) -> (SocketAddr, String) {
        let line = self.process.line_with(label).await;
        let url = line.split_once("http://").unwrap().1;
        let (address, rest) = url.split_at(url.find('/').unwrap_or(url.len()));
        (address.parse().unwrap(), rest.to_owned())
    }
}

#[tokio::test]
async fn the_printed_commands_walk_from_a_sandbox_key_to_ceilings_limits_and_a_freeze() {
    let demo = Demo::start().await;
    let printed = demo.process.stdout();
    let commands = printed.split_once("another terminal:").unwrap().1;

    let output = run(&mut demo
        .folder
        .shell(&format!("{commands}for list in queue 'ceiling-requests list'; do tollgate admin $list; done")))
    .await
    .succeeded()
    .stdout;

    let promised: Vec<&str> = commands.split("Expect ").skip(1).map(|rest| &rest[..3]).collect();
    assert_eq!(promised.join(" "), "201 403 202 200 201 403 200 201 403 403 500 500 200 200 403 200");
    assert_eq!(statuses(&output), promised, "{output}");
    for part in [
        "exceeds_tenant_beta_ceiling_per_tx",
        r#""daily":{"used":60,"#,
        "exceeds_key_limit_daily",
        "PAYEE_NOT_ALLOWED",
        ",committed,7,",
        ",released,9,",
        "PAYMENTS_FROZEN",
        "Studio",
        "Forty more sellers",
    ] {
        assert!(output.contains(part), "{part}: {output}");
    }
}

#[tokio::test]
async fn one_link_signs_in_to_each_console() {
    let demo = Demo::start().await;
    let ((gateway, _), (issuer, path)) = (demo.link("GATEWAY=").await, demo.link("Tenants' console").await);

    let redirect = Client::at(issuer).get(&path).await;
    let (page, token) = redirect.header("location").unwrap().split_once("#token=").unwrap();
    assert_eq!(page, format!("http://{gateway}/console"));
    assert_eq!(Client::at(gateway).get("/console").await.status, 200);
    let me = Client::at(gateway).with_token(token).get("/v1/context/whoami").await.expect(200);
    assert_eq!((&me["tenantId"], &me["role"]), (&json!("shop"), &json!("owner")));

    let (admin, path) = demo.link("Reviewers' console").await;
    let reviewer = Client::at(admin).with_token(path.strip_prefix("/console#token=").unwrap());
    assert_eq!(reviewer.get("/admin/v1/tenants/market/spend").await.expect(200)["daily"]["used"], 220);
}

#[tokio::test]
async fn its_sign_in_is_on_loopback_and_good_for_that_demo_only() {
    let (demo, other) = tokio::join!(Demo::start(), Demo::start());
    let (issuer, _) = demo.link("Tenants' console").await;
    let addresses = [issuer, demo.link("GATEWAY=").await.0, demo.link("Reviewers' console").await.0];
    assert!(addresses.iter().all(|address| address.ip().is_loopback()), "{addresses:?}");

    assert_eq!(Client::at(issuer).get("/token/shop-owner").header("host", "example.com").await.status, 403);
    assert_eq!(Client::at(issuer).get("/token/nobody").await.status, 404);

    let token = Client::at(issuer).get("/token/shop-owner").await.text();
    let served = Setup::new(&Store::sqlite()).policy("").start().await;
    for gateway in [other.link("GATEWAY=").await.0, served.address()] {
        Client::at(gateway).with_token(&token).get("/v1/context/whoami").await.refused(401, "UNAUTHORIZED");
        Client::at(gateway).get("/token/shop-owner").await.refused(404, "NOT_FOUND");
    }
}

#[tokio::test]
async fn ctrl_c_or_a_closed_terminal_ends_it_and_leaves_nothing() {
    for signal in ["INT", "HUP"] {
        let demo = Demo::start().await;
        assert_eq!(demo.folder.path().read_dir().unwrap().count(), 1);

        demo.process.signal(signal);

        demo.process.finish().await.succeeded();
        assert_eq!(demo.folder.path().read_dir().unwrap().count(), 0);
    }
}

#[tokio::test]
async fn a_port_that_is_asked_for_and_taken_is_named() {
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let port = taken.local_addr().unwrap().port().to_string();

    let failed = Folder::empty().run(&["demo", "--port", &port, "--admin-port", "0"]).await;

    assert!(failed.status.code() == Some(1) && failed.stderr.contains(&port), "{failed:?}");
    assert!(failed.stderr.contains("choose another with --port"), "{failed:?}");
}

#[tokio::test]
async fn the_sample_upstream_handles_the_signals_that_stop_a_container() {
    for signal in ["TERM", "INT"] {
        let upstream = Process::spawn(tollgate().args(["sample-upstream", "--listen", "127.0.0.1:0"]));
        upstream.line_with("listening").await;

        upstream.signal(signal);

        upstream.finish().await.succeeded();
    }
}
