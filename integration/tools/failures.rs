//! Each command that fails says why, and what to do next. Those of `tollgate admin` are in `admin.rs`.

use std::net::TcpListener;

use super::folder::Folder;
use crate::harness::*;

const ANY_PORTS: &str = "export TOLLGATE_LISTEN=127.0.0.1:0 TOLLGATE_ADMIN_LISTEN=127.0.0.1:0";

/// Each row is a shell command, the cause that it must name, and the advice that must follow.
async fn assert_advised(folder: &Folder, rows: &[(&str, &str, &str)]) {
    for (line, cause, advice) in rows {
        let failed = run(&mut folder.shell(&format!("{ANY_PORTS}\n{line}"))).await;
        assert_eq!((failed.status.code(), failed.stdout.as_str()), (Some(1), ""), "{line}: {failed:?}");
        let after_cause = failed.stderr.split_once(cause).map(|(_, rest)| rest);
        assert!(after_cause.is_some_and(|rest| rest.contains(advice)), "{line}: {}", failed.stderr);
    }
}

async fn initialized(flags: &[&str]) -> Folder {
    let folder = Folder::empty();
    folder.run(&[&["init"], flags].concat()).await.succeeded();
    folder
}

#[tokio::test]
async fn a_missing_deployment_file_or_variable() {
    let (empty, preset) = (Folder::empty(), initialized(&["--api", "stripe"]).await);
    for command in ["check", "test", "serve", "export", "import data.jsonl", "migrate", "explain GET /"] {
        let line = format!("tollgate {command}");
        assert_advised(&empty, &[(&line, "tollgate.yaml: cannot be read", "Run `tollgate init`")]).await;
        assert_advised(&preset, &[(&line, "STRIPE_LIVE_KEY is not set", "`export NAME=VALUE`")]).await;
    }
    assert_advised(&preset, &[("tollgate check -c .", "cannot be read", "--config ./tollgate.yaml")]).await;
}

#[tokio::test]
async fn a_file_or_folder_that_cannot_be_used() {
    let rows = [
        ("tollgate init", "already exists", "`tollgate init FOLDER`"),
        ("tollgate init tollgate.yaml/new", "cannot write", "a folder that you can write to"),
        ("tollgate init new --openapi none.json", "none.json: cannot be read", "Name the file"),
        ("tollgate draft policies --upstream api", "policies: cannot be read", "Name the file"),
        ("tollgate draft http://127.0.0.1/api.json --upstream api", "cannot be read", "Download the document"),
        ("tollgate check --openapi none.json --upstream payments", "none.json: cannot be read", "Name the file"),
        ("tollgate import none.jsonl", "none.jsonl: No such file", "a file that `tollgate export` wrote"),
        ("tollgate explain POST /v1/transfers -d @none.json", "cannot read none.json", "After @, name a file"),
        ("tollgate test nothing-is-called-this", "no test has", "Run `tollgate test` alone"),
        ("TMPDIR=none tollgate demo --port 0 --admin-port 0", "cannot make", "Set TMPDIR"),
    ];
    assert_advised(&initialized(&[]).await, &rows).await;
}

#[tokio::test]
async fn the_test_that_is_suggested_for_a_policy_without_any_passes() {
    let route = "routes: [{match: POST /pay, upstream: api, scope: pay, money: {amount: $.amount, currency: USD}}]";
    let advice = Folder::with_policy(route).run(&["test"]).await.stderr;

    let suggested = advice.split_once("such as:\n").unwrap().1;

    Folder::with_policy(format!("{route}\n{suggested}")).run(&["test"]).await.succeeded();
}

#[tokio::test]
async fn a_port_that_is_taken() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let taken = listener.local_addr().unwrap();
    let cause = format!("cannot listen on {taken}");
    let rows: [(&str, &str, &str); 5] = [
        ("TOLLGATE_LISTEN=192.0.2.1:8080 tollgate serve", "cannot listen on", "one of this machine's addresses"),
        (&format!("TOLLGATE_LISTEN={taken} tollgate serve"), &cause, "another with `listen`"),
        (&format!("TOLLGATE_ADMIN_LISTEN={taken} tollgate serve"), &cause, "another with `admin.listen`"),
        (&format!("tollgate sample-upstream --listen {taken}"), &cause, "another with --listen"),
        (&format!("tollgate demo --port 0 --admin-port {}", taken.port()), &cause, "another with --admin-port"),
    ];
    assert_advised(&initialized(&[]).await, &rows).await;

    let unreadable = Folder::empty().run(&["sample-upstream", "--listen", "9001"]).await;
    assert!(unreadable.status.code() == Some(2) && unreadable.stderr.contains("such as 127.0.0.1:9001"));
}

#[tokio::test]
async fn a_store_that_cannot_be_used() {
    let (folder, closed) = (initialized(&[]).await, Port::reserve());
    let rows: [(&str, &str, &str); 5] = [
        ("tollgate export", "tollgate.db does not exist", "Check `store.url`"),
        ("TOLLGATE_STORE_URL=sqlite://none/a.db tollgate serve", "cannot open the store", "Create that folder"),
        ("TOLLGATE_STORE_URL=sqlite://tollgate.yaml tollgate serve", "not a database", "`store.url` must name"),
        (&format!("TOLLGATE_STORE_URL=redis://{} tollgate export", closed.address()), "refused", "Redis is running"),
        ("tollgate serve --upgrade", "needs Redis", "without --upgrade"),
    ];
    assert_advised(&folder, &rows).await;

    let any_ports = ["TOLLGATE_LISTEN", "TOLLGATE_ADMIN_LISTEN"].map(|name| (name, "127.0.0.1:0"));
    let gateway = Process::spawn(folder.tollgate(&["serve"]).envs(any_ports));
    gateway.line_with("listening").await;
    let rows = [
        ("tollgate serve", "in use by another", "Stop that process"),
        ("tollgate export > a.jsonl; tollgate import a.jsonl", "in use by another", "Stop that process"),
        ("tollgate export > /dev/full", "cannot write the export", "incomplete"),
    ];
    assert_advised(&folder, &rows).await;
}

#[tokio::test]
async fn a_store_of_a_later_release() {
    let redis = Redis::start(&[]).await;
    redis.query::<()>(&["SET", "tollgate:format", "3"]).await;
    for command in ["export", "migrate"] {
        let line = format!("TOLLGATE_STORE_URL={} tollgate {command}", redis.url());
        assert_advised(&initialized(&[]).await, &[(&line, "format version 3", "Use the release that last wrote")])
            .await;
    }
}
