//! The files in `deploy/`: checked by their own tools, and run as plain processes.

mod manifests;
mod pod;
mod systemd;

use std::path::Path;
use std::process::Command;

use crate::harness::*;

fn read(path: &str) -> String {
    std::fs::read_to_string(project_file(path)).expect(path)
}

fn write(path: &Path, content: &str) {
    std::fs::create_dir_all(path.parent().unwrap()).unwrap();
    std::fs::write(path, content).unwrap();
}

/// The longest that a gateway with this deployment file takes to stop.
fn seconds_to_stop(deployment_file: &str) -> u64 {
    let file: Value = serde_yaml::from_str(deployment_file).unwrap();
    let seconds = |key: &str| file["shutdown"][key].as_str().unwrap().strip_suffix('s').unwrap().parse::<u64>();
    seconds("delay").unwrap() + seconds("grace").unwrap()
}

/// Gives a command the bare environment of a container or a service, and a store timeout that suits a busy machine.
fn isolated(mut command: Command) -> Command {
    command.env_clear().env("PATH", std::env::var_os("PATH").unwrap()).env("TOLLGATE_STORE_TIMEOUT", "5s");
    command
}

async fn status(client: &Client, path: &str) -> Option<u16> {
    client.get(path).send().await.ok().map(|response| response.status().as_u16())
}

/// The secret of a live key of the new tenant `shop`.
async fn live_key(operator: &Client) -> String {
    let admin = |path, body| operator.post(&format!("/admin/v1/tenants{path}")).json(body);
    admin("", json!({"id": "shop", "name": "Example Shop"})).await.expect(201);
    admin("/shop/declare", json!({})).await;
    admin("/shop/approve", json!({})).await.expect(200);
    let key = admin("/shop/api-keys", json!({"environment": "live"})).await.expect(201);
    key["key"].as_str().unwrap().to_owned()
}

fn transfer(caller: &Client, dollars: u32) -> Call {
    caller.post("/v1/transfers").json(json!({"amount": dollars}))
}

async fn committed_holds(operator: &Client) -> usize {
    operator.list("/admin/v1/tenants/shop/holds?state=committed").await.len()
}
