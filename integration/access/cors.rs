//! Pages on other origins: preflights by policy, and a real browser holding a portal token.

use super::*;

const APP: &str = "https://app.example.com";

fn preflight(gateway: &Gateway, origin: &str, method: &str, path: &str) -> Call {
    let call = gateway.anonymous().call("OPTIONS", path).header("origin", origin);
    call.header("access-control-request-method", method).header("access-control-request-headers", "authorization")
}

async fn only_an_allowed_origin_may_call_or_read(store: Store) {
    let upstream = Upstream::start().await;
    let policy = format!("cors: {{origins: ['{APP}']}}\nrate_limits: {{anonymous: 100/hour}}");
    let gateway = setup(&store, &upstream).policy(policy).start().await;
    let key = gateway.tenant().await.api_key("test").await;
    upstream.answer(|_| Answer::ok().header("access-control-allow-origin", "*"));
    let mut rows = Rows::default();

    for (origin, method, path, allowed) in [
        (APP, "POST", "/v1/transfers", true),
        (APP, "GET", "/v1/api-keys", true),
        ("https://shop.example.org", "GET", "/v1/usage", true),
        ("https://shop.example.org", "GET", "/v1/accounts", false),
        ("https://app.example.com.example.org", "GET", "/v1/accounts", false),
        ("http://app.example.com", "POST", "/v1/transfers", false),
        ("null", "GET", "/v1/api-keys", false),
    ] {
        let forwarded = upstream.count();
        let asked = preflight(&gateway, origin, method, path).await;
        rows.equal("preflights forwarded", upstream.count() - forwarded, 0);
        let answered = key.call(method, path).header("origin", origin).await;
        for reply in [&asked, &answered] {
            let granted =
                reply.header("access-control-allow-origin").is_some_and(|value| value == origin || value == "*");
            rows.equal(format!("{origin} {method} {path} ({reply:?})"), granted, allowed);
            rows.equal("cookies", reply.header("access-control-allow-credentials"), None);
        }
        if allowed {
            rows.status(path, &asked, 204);
        }
    }
}

/// A page in headless Chromium, on an origin of its own.
struct Page(Process);

impl Page {
    /// What the page's script can see of the answer to one `fetch`.
    async fn fetch(&self, url: String, token: &str) -> Value {
        let id = unique("fetch");
        self.0.tell(&json!({"id": id, "url": url, "token": token}).to_string());
        serde_json::from_str(&self.0.line_with(&id).await).unwrap()
    }
}

async fn a_browser_reads_its_customers_usage_and_every_refusal(store: Store) {
    let upstream = Upstream::start().await;
    upstream.answer(|seen| Answer::json(200, json!({"usage_of": seen.uri})));
    let setup = Setup::new(&store).upstream("payments", &upstream).shipped_policy("policies/portal.yaml");
    let gateway = setup.policy("rate_limits: {portal_token: 3/hour}").start().await;
    let key = gateway.tenant().await.api_key("test").await;
    let (token, busy) = (portal_token(&key, "cus_1").await, portal_token(&key, "cus_3").await);
    let page = Page(Process::spawn(&mut node("portal-page.js")));
    let url = |path: &str| gateway.url() + path;

    let own = page.fetch(url("/v1/usage"), token.token()).await;
    assert_fields(&own, json!({"status": 200, "body": {"usage_of": "/v1/usage?customer_id=cus_1"}}));
    assert_eq!(own["headers"]["x-ratelimit-remaining"], "2", "the preflight used no quota");

    let other = page.fetch(url("/v1/usage?customer_id=cus_2"), token.token()).await;
    assert_eq!((&other["status"], &other["body"]["code"]), (&json!(403), &json!("FORBIDDEN")));

    key.delete(&format!("/v1/portal-tokens/{}", token.id)).await.expect(200);
    let revoked = page.fetch(url("/v1/usage"), token.token()).await;
    assert_eq!((&revoked["status"], &revoked["body"]["error"]), (&json!(401), &json!("Invalid portal token")));

    race((0..3).map(|_| busy.get("/v1/usage"))).await;
    let limited = page.fetch(url("/v1/usage"), busy.token()).await;
    assert!(limited["status"] == 429 && limited["headers"]["retry-after"].is_string(), "{limited}");

    // The browser does enforce CORS here: a route that is not the portal's stays closed to this origin.
    assert_eq!(page.fetch(url("/v1/api-keys"), key.token()).await["blocked"], true);
    page.0.finish().await.succeeded();
}

on_both_stores!(only_an_allowed_origin_may_call_or_read, a_browser_reads_its_customers_usage_and_every_refusal);
