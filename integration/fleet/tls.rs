//! TLS on the listeners and to upstreams, and HTTP/2 from clients.

use http::Version;
use tokio::net::{TcpListener, TcpStream};

use super::authority::Authority;
use super::*;

/// Terminates TLS in front of the upstream's test port, until the test ends. Gives its own port.
async fn behind_tls(upstream: &Upstream, authority: &Authority) -> u16 {
    let (listener, acceptor) = (TcpListener::bind("127.0.0.1:0").await.unwrap(), authority.acceptor());
    let (port, plain) = (listener.local_addr().unwrap().port(), upstream.test_url().replace("http://", ""));
    tokio::spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            let (handshake, plain) = (acceptor.accept(stream), plain.clone());
            tokio::spawn(async move {
                tokio::io::copy_bidirectional(&mut handshake.await?, &mut TcpStream::connect(plain).await?).await
            });
        }
    });
    port
}

/// Sends a held request, a refusal and a streamed one, and checks that each is treated as over plain HTTP/1.1.
async fn assert_serves(client: reqwest::ClientBuilder, url: &str, version: Version, key: &Key, upstream: &Upstream) {
    let client = client.build().unwrap();
    for (path, amount, status) in [("/v1/transfers", 5, 200), ("/v1/transfers", 150, 403), ("/v1/files", 150, 200)] {
        let (arrived, body) = (upstream.count(), json!({"amount": amount}));
        let call = client.post(format!("{url}{path}")).bearer_auth(key.token()).header("x-tollgate-tenant", "forged");
        let response = call.json(&body).send().await.unwrap();

        assert_eq!((response.version(), response.status().as_u16()), (version, status));
        assert!(response.json::<Value>().await.unwrap().is_object());
        assert_eq!(upstream.count() - arrived, usize::from(status == 200));
        if status == 200 {
            let seen = upstream.last();
            assert_eq!((seen.uri.as_str(), seen.json()), (path, body));
            assert_ne!(seen.header("x-tollgate-tenant"), Some("forged"));
            assert_eq!(url.split_once("://"), seen.header("x-forwarded-proto").zip(seen.header("x-forwarded-host")));
        }
    }
}

#[tokio::test]
async fn both_listeners_speak_tls_with_either_http_version() {
    let (store, upstream, authority) = (Store::redis().await, Upstream::start().await, Authority::for_loopback());
    let (_, key) = customer(&payments(&store, &upstream).start().await).await;
    let tls = json!({"cert": authority.cert_file(), "key": authority.key_file()});
    let gateway = payments(&store, &upstream).config(json!({"tls": tls, "admin": {"tls": tls}})).start().await;
    let url = format!("https://{}", gateway.address());

    assert_serves(authority.client(), &url, Version::HTTP_2, &key, &upstream).await;
    assert_serves(authority.client().http1_only(), &url, Version::HTTP_11, &key, &upstream).await;

    let operator = authority.client().build().unwrap();
    let tenants = operator.get(format!("https://{}/admin/v1/tenants", gateway.admin_address()));
    assert_eq!(tenants.bearer_auth(ADMIN_TOKEN).send().await.unwrap().status(), 200);
    assert!(gateway.anonymous().get("/health").send().await.is_err());
    assert!(gateway.admin().get("/health").send().await.is_err());
}

#[tokio::test]
async fn http2_is_spoken_by_prior_knowledge_without_tls() {
    let upstream = Upstream::start().await;
    let gateway = payments(&Store::sqlite(), &upstream).start().await;
    let (_, key) = customer(&gateway).await;

    assert_serves(http_client().http2_prior_knowledge(), &gateway.url(), Version::HTTP_2, &key, &upstream).await;
}

#[tokio::test]
async fn a_key_that_does_not_fit_its_certificate_stops_the_start() {
    let (one, other) = (Authority::for_loopback(), Authority::for_loopback());
    let setup = payments(&Store::sqlite(), &Upstream::start().await);

    for key in [other.key_file(), one.cert_file(), format!("{}.missing", one.key_file())] {
        let ended = setup.clone().config(json!({"tls": {"cert": one.cert_file(), "key": key}})).run(&["serve"]).await;

        assert_eq!(ended.status.code(), Some(1), "{ended:?}");
        assert!(ended.stderr.contains("tls") && !ended.stderr.contains("panicked"), "{ended:?}");
    }
}

#[tokio::test]
async fn an_upstream_is_verified_by_its_authority_and_its_name() {
    let upstream = Upstream::start().await;
    let (ours, stranger) = (Authority::for_loopback(), Authority::for_loopback());
    let misnamed = Authority::for_names(&["elsewhere.test"]);

    for (host, serves, trusted, verifies) in [
        ("127.0.0.1", &ours, Some(&ours), true),
        ("localhost", &ours, Some(&ours), true),
        ("127.0.0.1", &ours, None, false),
        ("127.0.0.1", &ours, Some(&stranger), false),
        ("127.0.0.1", &misnamed, Some(&misnamed), false),
        ("localhost", &misnamed, Some(&misnamed), false),
    ] {
        let url = format!("https://{host}:{}", behind_tls(&upstream, serves).await);
        let trust = json!({"upstreams": {"payments": {"ca_file": trusted.map(Authority::ca_file)}}});
        let gateway = payments_at(&Store::sqlite(), url).config(trust).start().await;
        let ((tenant, key), arrived) = (customer(&gateway).await, upstream.count());

        let (held, streamed) = (transfer(&key, 5).await, read(&key).await);

        if verifies {
            assert_eq!((held.status, streamed.status), (200, 200), "{host}: {held:?} {streamed:?}");
        } else {
            assert_eq!(held.refused(502, "UPSTREAM_UNAVAILABLE")["outcome"], "not_sent");
            streamed.refused(502, "UPSTREAM_UNAVAILABLE");
            assert_eq!((upstream.count(), tenant.spent_today().await.as_str()), (arrived, "0"));
        }
    }
}

#[tokio::test]
async fn one_upstreams_authority_is_not_trusted_for_another() {
    let (upstream, authority) = (Upstream::start().await, Authority::for_loopback());
    let url = format!("https://127.0.0.1:{}", behind_tls(&upstream, &authority).await);
    let upstreams = json!({"upstreams": {
        "payments": {"ca_file": authority.ca_file()},
        "other": {"tenancy": "header", "both": {"url": url}},
    }});
    let setup = payments_at(&Store::sqlite(), url).config(upstreams);
    let gateway = setup.policy("routes: [{match: GET /other, upstream: other, allow: public}]").start().await;

    // The first leaves a verified connection to the same address in the pool.
    gateway.anonymous().get("/status").await.expect(200);
    gateway.anonymous().get("/other").await.refused(502, "UPSTREAM_UNAVAILABLE");
}
