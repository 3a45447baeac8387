//! The manual's task pages, followed command by command.

use super::{
    folder::Folder,
    pages::{Page, follow},
};
use crate::harness::*;

/// Starts the demo, pastes the lines that set its variables, and changes to the folder of its policies.
const DEMO: &str = r#"
TMPDIR=$PWD tollgate demo --port 0 --admin-port 0 > demo.log &
until grep -qs '^OWNER=' demo.log; do kill -0 $!; sleep 0.1; done
eval "$(grep -E '^(GATEWAY=|export TOLLGATE_|TEST_KEY=|OWNER=)' demo.log)"
cd tollgate_demo_*/policies
"#;

async fn follow_after_going_live(path: &str) {
    follow(&Folder::empty(), DEMO, &[Page::read("docs/going-live.md"), Page::read(path)]).await;
}

#[tokio::test]
async fn keys() {
    follow_after_going_live("docs/keys.md").await;
}

#[tokio::test]
async fn agents() {
    follow_after_going_live("docs/agents.md").await;
}

#[tokio::test]
async fn portal_tokens() {
    follow_after_going_live("docs/portal-tokens.md").await;
}

#[tokio::test]
async fn members() {
    follow_after_going_live("docs/members.md").await;
}

#[tokio::test]
async fn controls() {
    follow_after_going_live("docs/controls.md").await;
}

#[tokio::test]
async fn retries() {
    follow_after_going_live("docs/retries.md").await;
}

#[tokio::test]
async fn unknown_payments() {
    follow_after_going_live("docs/unknown-payments.md").await;
}

#[tokio::test]
async fn notices() {
    follow_after_going_live("docs/notices.md").await;
}

#[tokio::test]
async fn backup() {
    let (redis, admin) = (Store::redis().await, Port::reserve());
    let deployment = format!(
        "listen: 127.0.0.1:0
admin: {{listen: '{}', tokens: {{ops: {ADMIN_TOKEN}}}}}
store: {{url: '${{TOLLGATE_STORE_URL:-sqlite://tollgate.db}}', timeout: 5s}}
policies: [policy.yaml]
upstreams: {{api: {{tenancy: header, both: {{url: 'http://127.0.0.1:3000'}}}}}}
",
        admin.address()
    );
    let folder = Folder::with_policy("routes: []\n").with("tollgate.yaml", deployment);
    let serve = format!(
        "export TOLLGATE_ADMIN_URL={} TOLLGATE_ADMIN_TOKEN={ADMIN_TOKEN}
tollgate serve > gateway.log &
until curl -fs $TOLLGATE_ADMIN_URL/ready; do kill -0 $!; sleep 0.1; done",
        admin.url()
    );
    let setup = format!("{serve}\ntollgate admin tenants create Shop --id shop\nkill $!; wait");

    follow(&folder, &setup, &[Page::read("docs/backup.md").replace("redis://127.0.0.1:6379", &redis.url())]).await;

    let on_redis = format!("export TOLLGATE_STORE_URL={}\n{serve}\ntollgate admin tenants show shop", redis.url());
    assert!(run(&mut folder.shell(&on_redis)).await.succeeded().stdout.contains("Shop"));
}
