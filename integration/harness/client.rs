//! An HTTP client that holds one credential, and assertions on what it gets back.

use std::fmt;
use std::net::SocketAddr;
use std::sync::Arc;

use bytes::Bytes;
use futures::future::BoxFuture;
use http::{HeaderMap, Method};
use parking_lot::Mutex;
use serde_json::Value;

use super::{Gateway, PATIENCE};

/// Must precede any use of reqwest or rustls. Only the first call in the process has an effect.
#[expect(deprecated, reason = "ring lacks post-quantum key exchange, which loopback tests do not need")]
pub fn install_tls_provider() {
    rustls::crypto::ring::default_provider().install_default().ok();
}

/// Where a server listens now, with a pool of connections to it.
#[derive(Clone)]
pub(super) struct Listener {
    address: Arc<Mutex<SocketAddr>>,
    http: reqwest::Client,
}

impl Listener {
    pub fn at(address: SocketAddr) -> Self {
        install_tls_provider();
        let http = reqwest::Client::builder()
            .no_proxy()
            .tls_certs_only([])
            .redirect(reqwest::redirect::Policy::none())
            .timeout(PATIENCE);
        Self { address: Arc::new(Mutex::new(address)), http: http.build().unwrap() }
    }

    pub fn address(&self) -> SocketAddr {
        *self.address.lock()
    }

    pub fn move_to(&self, address: SocketAddr) {
        *self.address.lock() = address;
    }
}

/// A caller: a listener, and perhaps a bearer token.
#[derive(Clone)]
pub struct Client {
    listener: Listener,
    token: Option<String>,
}

impl Client {
    /// A caller of any plain HTTP server.
    pub fn at(address: SocketAddr) -> Self {
        Self::on(Listener::at(address))
    }

    pub(super) fn on(listener: Listener) -> Self {
        Self { listener, token: None }
    }

    pub fn with_token(&self, token: &str) -> Self {
        Self { listener: self.listener.clone(), token: Some(token.to_owned()) }
    }

    pub fn without_token(&self) -> Self {
        Self::on(self.listener.clone())
    }

    /// The same credential, at another gateway's public listener.
    pub fn via(&self, gateway: &Gateway) -> Self {
        gateway.client(self.token())
    }

    pub fn token(&self) -> &str {
        self.token.as_deref().expect("this client has no token")
    }

    pub fn call(&self, method: &str, path: &str) -> Call {
        let url = format!("http://{}{path}", self.listener.address());
        let request = self.listener.http.request(Method::from_bytes(method.as_bytes()).unwrap(), url);
        Call(match &self.token {
            Some(token) => request.bearer_auth(token),
            None => request,
        })
    }

    pub fn get(&self, path: &str) -> Call {
        self.call("GET", path)
    }

    pub fn post(&self, path: &str) -> Call {
        self.call("POST", path)
    }

    pub fn put(&self, path: &str) -> Call {
        self.call("PUT", path)
    }

    pub fn patch(&self, path: &str) -> Call {
        self.call("PATCH", path)
    }

    pub fn delete(&self, path: &str) -> Call {
        self.call("DELETE", path)
    }

    /// Every item of a list, following its cursors.
    pub async fn list(&self, path: &str) -> Vec<Value> {
        let (mut items, mut url) = (Vec::new(), path.to_owned());
        loop {
            let page = self.get(&url).await.expect(200);
            items.extend_from_slice(page["data"].as_array().unwrap());
            let Some(cursor) = page["next_cursor"].as_str() else { return items };
            let cursor: String = form_urlencoded::byte_serialize(cursor.as_bytes()).collect();
            url = format!("{path}{}cursor={cursor}", if path.contains('?') { '&' } else { '?' });
        }
    }
}

/// A request, sent by awaiting it.
#[must_use]
pub struct Call(reqwest::RequestBuilder);

impl Call {
    pub fn header(self, name: &str, value: &str) -> Self {
        Self(self.0.header(name, value))
    }

    pub fn json(self, body: Value) -> Self {
        Self(self.0.json(&body))
    }

    pub fn body(self, content_type: &str, body: impl Into<reqwest::Body>) -> Self {
        Self(self.0.header("content-type", content_type).body(body))
    }

    /// Sends it in the background at once. Aborting the task hangs up.
    pub fn spawn(self) -> tokio::task::JoinHandle<Reply> {
        tokio::spawn(self.into_future())
    }

    /// For answers that stream, and requests that may get none.
    pub async fn send(self) -> reqwest::Result<reqwest::Response> {
        self.0.send().await
    }
}

impl IntoFuture for Call {
    type Output = Reply;
    type IntoFuture = BoxFuture<'static, Reply>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(async {
            let response = self.send().await.unwrap();
            let (status, headers) = (response.status().as_u16(), response.headers().clone());
            Reply { status, headers, body: response.bytes().await.unwrap() }
        })
    }
}

/// A whole answer.
#[derive(Clone)]
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub body: Bytes,
}

impl Reply {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name).map(|value| value.to_str().unwrap())
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    /// The body as JSON, or null if it is not.
    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap_or_default()
    }

    /// Asserts the status, and gives the JSON body.
    #[track_caller]
    pub fn expect(&self, status: u16) -> Value {
        assert_eq!(self.status, status, "{self:?}");
        self.json()
    }

    /// Asserts that this is the gateway's refusal with this status and code, and gives its body.
    #[track_caller]
    pub fn refused(&self, status: u16, code: &str) -> Value {
        let body = self.expect(status);
        assert!(body["code"] == code && body["error"].is_string(), "expected {code}: {self:?}");
        body
    }
}

impl fmt::Debug for Reply {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {:.600}", self.status, self.text())
    }
}
