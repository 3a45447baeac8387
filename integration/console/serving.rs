//! How the consoles' files are served.

use super::setup;
use crate::harness::*;

#[tokio::test]
async fn each_listener_serves_its_own_console_under_a_strict_policy() {
    let gateway = setup(&Store::sqlite(), &Upstream::start().await).start().await;
    let (public, admin) = (gateway.anonymous(), gateway.admin().without_token());

    for (listener, own, other) in [(public, "tenant", "reviewer"), (admin, "reviewer", "tenant")] {
        let page = listener.get("/console").await;
        page.expect(200);
        assert!(page.text().contains(&format!("/console/{own}/main.js")));
        assert_eq!(page.header("content-type"), Some("text/html; charset=utf-8"));
        let policy = page.header("content-security-policy").unwrap();
        assert!(policy.starts_with("default-src 'none'; script-src 'self';"), "{policy}");
        assert!(policy.ends_with("connect-src 'self'"), "{policy}");
        assert!(policy.contains("frame-ancestors 'none'") && !policy.contains("unsafe"), "{policy}");
        assert_ne!(listener.get(&format!("/console/{other}/main.js")).await.status, 200);
    }
}

#[tokio::test]
async fn the_root_leads_to_a_console_on_the_admin_listener_only() {
    let gateway = setup(&Store::sqlite(), &Upstream::start().await).start().await;

    let root = gateway.admin().without_token().get("/").await;

    assert_eq!((root.status, root.header("location")), (307, Some("/console")));
    gateway.anonymous().get("/").await.refused(404, "NOT_FOUND");
}

#[tokio::test]
async fn a_file_is_sent_again_only_when_it_has_changed() {
    let gateway = setup(&Store::sqlite(), &Upstream::start().await).start().await;
    let fetch = |etag: &str| gateway.anonymous().get("/console/tenant/main.js").header("if-none-match", etag);

    let fresh = fetch("\"from-an-older-version\"").await;
    let again = fetch(fresh.header("etag").unwrap()).await;

    assert_eq!((fresh.status, fresh.header("cache-control")), (200, Some("no-cache")));
    assert_eq!((again.status, again.body.len()), (304, 0));
}
