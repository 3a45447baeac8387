//! The gateway and the backend must never read one request as two different ones.

use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};

use super::*;

const WILDCARD: &str = "
routes: [{match: 'GET|POST /v1/{*rest}', upstream: payments, scope: 'misc:write', money: none}]";

async fn a_path_that_a_backend_could_read_as_another_is_refused(store: Store) {
    let (gateway, upstream) = deploy(&store).await;
    let mut rows = Rows::default();
    for path in [
        "/public/../v1/transfers",
        "/public/%2e%2e/v1/transfers",
        "/public/%2E./v1/transfers",
        "/public/./a",
        "/public/a/..",
        "/public//a",
        "//public/a",
        "/public/a//",
        "/public/..%2Fv1/transfers",
        "/public/a%2fb",
        "/public/..;/v1/transfers",
        "/public/a%3Bb",
        "/public/..\\v1\\transfers",
        "/public/a%5Cb",
        "/public/a%00",
        "/public/a%0d%0aX-A:1",
        "/public/a%7f",
        "/public/%zz",
        "/public/%c0%ae%c0%ae/v1/transfers",
        "/public/%252e%252e/v1/transfers",
    ] {
        rows.status(path, &gateway.raw(Raw::request(&format!("POST {path}"), &[], "{}")).await, 400);
    }
    assert_eq!(upstream.count(), 0);

    gateway.raw(Raw::request("GET /public/a.b/caf%C3%A9%20..x?next=../a//b", &[], "")).await.expect(200);
    assert_eq!(upstream.last().uri, "/public/a.b/caf%C3%A9%20..x?next=../a//b");
}

async fn no_spelling_of_a_money_route_falls_to_a_wildcard(store: Store) {
    let upstream = Upstream::start().await;
    let gateway = setup(&store, &upstream).policy(WILDCARD).start().await;
    let key = gateway.approved_tenant().await.api_key("live").await;
    let headers = [&bearer(&key), "Content-Type: application/json"];
    let mut rows = Rows::default();

    for (target, status) in [
        ("POST /v1/transfers", 403),
        ("POST /v1/transfers/", 403),
        ("POST /V1/Transfers", 403),
        ("POST /v1/%74ransfers", 403),
        ("POST /v1/%54RANSFERS/?a=b", 403),
        ("POST /v1/transfers;a=b", 400),
        ("POST /v1/transfers//", 400),
    ] {
        rows.status(target, &gateway.raw(Raw::request(target, &headers, r#"{"amount":150}"#)).await, status);
    }
    for target in ["POST /v1/transfers#a", "POST http://gateway.test/v1/transfers", "post /v1/transfers"] {
        let reply = gateway.raw(Raw::request(target, &headers, r#"{"amount":150}"#)).await;
        rows.equal(format!("{target} is refused: {reply:?}"), reply.status / 100, 4);
    }

    assert_eq!(upstream.count(), 0);
    key.post("/v1/notes").json(json!({"amount": 150})).await.expect(200);
}

async fn a_method_override_is_refused(store: Store) {
    let (gateway, upstream) = deploy(&store).await;
    let mut rows = Rows::default();
    for name in ["X-HTTP-Method-Override", "X-HTTP-Method", "X-Method-Override", "x_http_method_override"] {
        rows.status(name, &gateway.anonymous().post("/public/a").header(name, "DELETE").await, 400);
    }
    for query in ["_method=DELETE", "a=1&%5Fmethod=DELETE", "_METHOD=DELETE"] {
        rows.status(query, &gateway.anonymous().post(&format!("/public/a?{query}")).await, 400);
    }
    let key = gateway.tenant().await.api_key("test").await;
    let form = key.post("/v1/transfers").body("application/x-www-form-urlencoded", "amount=1&_method=DELETE");
    rows.status("in a form", &form.await, 400);
    assert_eq!(upstream.count(), 0);
}

async fn the_most_specific_route_wins_and_the_rest_is_denied(store: Store) {
    let upstream = Upstream::start().await;
    let policy = "
routes:
  - {match: 'GET /v1/files/{*rest}', upstream: payments, scope: 'any:read'}
  - {match: 'GET /v1/files/{id}', upstream: payments, scope: 'one:read'}
  - {match: GET /v1/files/secret, upstream: payments, scope: 'secret:read'}";
    let gateway = setup(&store, &upstream).policy(policy).start().await;
    let body = json!({"environment": "test", "scopes": ["accounts:read"]});
    let key = gateway.tenant().await.owner.mint("/v1/api-keys", body).await;

    for (path, scope) in [("secret", "secret:read"), ("SECRET/", "secret:read"), ("a", "one:read"), ("a/b", "any:read")]
    {
        assert_eq!(key.get(&format!("/v1/files/{path}")).await.refused(403, "INSUFFICIENT_SCOPE")["required"], scope);
    }
    for call in [key.get("/"), key.get("/v1/accounts/1"), key.delete("/v1/accounts"), key.without_token().get("/a")] {
        call.await.refused(404, "NOT_FOUND");
    }
    for path in ["/metrics", "/ready", "/admin/v1/tenants", "/demo/sign-in"] {
        gateway.client(ADMIN_TOKEN).get(path).await.refused(404, "NOT_FOUND");
    }
    assert_eq!(upstream.count(), 0);

    key.call("HEAD", "/v1/accounts").await.expect(200);
    assert_eq!(upstream.last().method, "HEAD");
}

/// Answers every request head with a 200 and keeps the connection, as a server without WebSockets does.
async fn decline_upgrades(listener: tokio::net::TcpListener, lines: tokio::sync::mpsc::UnboundedSender<String>) {
    while let Ok((stream, _)) = listener.accept().await {
        let lines = lines.clone();
        tokio::spawn(async move {
            let mut stream = BufReader::new(stream).lines();
            while let Ok(Some(line)) = stream.next_line().await {
                if line.is_empty() {
                    stream.get_mut().write_all(b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\n{}").await.ok();
                }
                lines.send(line).ok();
            }
        });
    }
}

async fn a_declined_upgrade_opens_no_tunnel(store: Store) {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let target = json!({"url": format!("http://{}", listener.local_addr().unwrap())});
    let (sender, mut lines) = tokio::sync::mpsc::unbounded_channel();
    tokio::spawn(decline_upgrades(listener, sender));
    let upstreams = json!({"upstreams": {"payments": {"tenancy": "header", "both": target}}});
    let gateway = Setup::new(&store).config(upstreams).policy(POLICY).start().await;
    let upgrade = Raw::request("GET /public/socket", &["Connection: Upgrade", "Upgrade: websocket"], "");
    let keyless = Raw::request("GET /v1/accounts", &[], "");

    for pipelined in [false, true] {
        let mut connection = Raw::connect(gateway.address()).await;
        connection.send(if pipelined { format!("{upgrade}{keyless}") } else { upgrade.clone() }).await;
        connection.reply().await;
        connection.send(&keyless).await;
        if let Some(reply) = connection.reply().await {
            reply.refused(401, "UNAUTHORIZED");
        }
    }
    let keyless_upgrade = Raw::request("GET /v1/accounts", &["Connection: Upgrade", "Upgrade: websocket"], "");
    gateway.raw(keyless_upgrade).await.refused(401, "UNAUTHORIZED");

    let arrived: Vec<_> = std::iter::from_fn(|| lines.try_recv().ok()).filter(|line| line.contains("HTTP/")).collect();
    assert!(!arrived.is_empty() && arrived.iter().all(|line| line.contains("/public/socket")), "{arrived:?}");
}

async fn the_body_of_a_refused_request_is_never_read_as_a_request(store: Store) {
    let (gateway, upstream) = deploy(&store).await;
    let mut connection = Raw::connect(gateway.address()).await;

    connection.send(Raw::request("POST /v1/accounts", &[], &Raw::request("GET /public/hidden", &[], ""))).await;
    connection.reply().await.unwrap().refused(401, "UNAUTHORIZED");
    connection.send(Raw::request("GET /public/next", &[], "")).await;
    connection.reply().await.expect("a refusal keeps the connection").expect(200);

    assert_eq!((upstream.count(), upstream.last().uri.as_str()), (1, "/public/next"));
}

async fn a_post_cannot_turn_into_a_payment_by_hiding_its_size(store: Store) {
    let upstream = Upstream::start().await;
    let policy = "
routes: [{match: PUT /v1/accounts, upstream: payments, scope: 'a:write', money: {amount: $.amount, currency: USD}}]";
    let gateway = setup(&store, &upstream).policy(policy).start().await;
    let authorization = bearer(&gateway.approved_tenant().await.api_key("live").await.client);
    let multipart = "--a\r\nContent-Disposition: form-data; name=\"_method\"\r\n\r\nPUT\r\n--a--\r\n";
    let mut rows = Rows::default();

    for (content_type, body, status) in [
        ("Content-Type: application/json", r#"{"_method": "PUT", "amount": 9999}"#, 400),
        ("Content-Type: multipart/form-data; boundary=a", multipart, 400),
        ("X-Content-Type: none", "_method=PUT&amount=9999", 400),
        ("Content-Type: application/json", r#"{"name": "Savings"}"#, 200),
    ] {
        let head = Raw::request("POST /v1/accounts", &[&authorization, content_type, "Transfer-Encoding: chunked"], "");
        rows.status(body, &gateway.raw(format!("{head}{:x}\r\n{body}\r\n0\r\n\r\n", body.len())).await, status);
    }
    assert_eq!(upstream.count(), 1);
}

on_both_stores!(
    a_path_that_a_backend_could_read_as_another_is_refused,
    no_spelling_of_a_money_route_falls_to_a_wildcard,
    a_method_override_is_refused,
    the_most_specific_route_wins_and_the_rest_is_denied,
    a_declined_upgrade_opens_no_tunnel,
    the_body_of_a_refused_request_is_never_read_as_a_request,
    a_post_cannot_turn_into_a_payment_by_hiding_its_size,
);
