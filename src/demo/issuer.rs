//! The demo's sign-in: an issuer that signs a JWT for any of a few fixed users, with no password.
//!
//! Only `tollgate demo` starts it, on loopback, with a key that lives and dies with the process.

use std::io;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::{Arc, OnceLock};

use axum::extract::{Path, Request, State};
use axum::middleware::{Next, from_fn};
use axum::response::{Html, IntoResponse, Redirect, Response};
use axum::routing::get;
use axum::{Json, Router};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use http::uri::Authority;
use http::{HeaderValue, StatusCode, header};
use ring::rand::SystemRandom;
use ring::signature::{Ed25519KeyPair, KeyPair};
use serde_json::{Value, json};
use tokio::net::TcpListener;

use crate::system;

pub const AUDIENCE: &str = "tollgate-demo";
const KEY_ID: &str = "demo";
const TOKEN_SECONDS: i64 = 12 * 60 * 60;

/// Someone who can sign in. The fields are constants of the program, so they go into the page as they are.
pub struct User {
    pub subject: &'static str,
    pub name: &'static str,
    pub about: &'static str,
}

impl User {
    pub fn email(&self) -> String {
        format!("{}@example.com", self.subject)
    }
}

pub struct Issuer {
    url: String,
    key: Ed25519KeyPair,
    users: &'static [User],
    console: OnceLock<String>,
}

impl Issuer {
    /// Serves on a free loopback port for as long as the current runtime lives.
    pub async fn start(users: &'static [User]) -> io::Result<Arc<Self>> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        let key = Ed25519KeyPair::generate_pkcs8(&SystemRandom::new())
            .ok()
            .and_then(|document| Ed25519KeyPair::from_pkcs8(document.as_ref()).ok())
            .ok_or_else(|| io::Error::other("the system gave no randomness for a signing key"))?;
        let url = format!("http://{}", listener.local_addr()?);
        let issuer = Arc::new(Self { url, key, users, console: OnceLock::new() });
        let routes = Router::new()
            .route("/", get(page))
            .route("/.well-known/jwks.json", get(jwks))
            .route("/sign-in/{subject}", get(sign_in))
            .route("/token/{subject}", get(token))
            .layer(from_fn(local_only))
            .with_state(issuer.clone());
        tokio::spawn(axum::serve(listener, routes).into_future());
        Ok(issuer)
    }

    /// The `iss` of its tokens, and the address of its sign-in page.
    pub fn url(&self) -> &str {
        &self.url
    }

    pub fn jwks_url(&self) -> String {
        format!("{}/.well-known/jwks.json", self.url)
    }

    /// Says where a sign-in leads. The gateway's port is known only after it has been told of this issuer.
    pub fn lead_to(&self, console_url: String) {
        self.console.get_or_init(|| console_url);
    }

    pub fn token(&self, subject: &str) -> Option<String> {
        let user = self.users.iter().find(|user| user.subject == subject)?;
        let now = system::now().millis() / 1000;
        let header = json!({"alg": "EdDSA", "typ": "JWT", "kid": KEY_ID});
        let claims = json!({
            "iss": self.url, "aud": AUDIENCE, "sub": user.subject, "iat": now, "exp": now + TOKEN_SECONDS,
            "email": user.email(), "email_verified": true, "name": user.name,
        });
        let signed = [header, claims].map(|part| URL_SAFE_NO_PAD.encode(part.to_string())).join(".");
        Some(format!("{signed}.{}", URL_SAFE_NO_PAD.encode(self.key.sign(signed.as_bytes()))))
    }
}

/// A web page can point a name of its own at 127.0.0.1; its requests then carry that name as their host.
async fn local_only(request: Request, next: Next) -> Response {
    let host = request.headers().get(header::HOST).and_then(|host| Authority::try_from(host.as_bytes()).ok());
    let local = |host: &str| host == "localhost" || host.parse().is_ok_and(|address: IpAddr| address.is_loopback());
    if !host.is_some_and(|authority| local(authority.host())) {
        return (StatusCode::FORBIDDEN, "The demo's sign-in answers only as 127.0.0.1 or localhost.\n").into_response();
    }
    let mut response = next.run(request).await;
    response.headers_mut().insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response
}

async fn page(State(issuer): State<Arc<Issuer>>) -> Html<String> {
    let link = |User { subject, name, about }: &User| {
        format!(r#"<li><a href="/sign-in/{subject}"><strong>{name}</strong><span>{about}</span></a></li>"#)
    };
    let links: String = issuer.users.iter().map(link).collect();
    Html(include_str!("sign_in.html").replace("<!-- users -->", &links))
}

async fn jwks(State(issuer): State<Arc<Issuer>>) -> Json<Value> {
    let x = URL_SAFE_NO_PAD.encode(issuer.key.public_key());
    Json(json!({"keys": [{"kty": "OKP", "crv": "Ed25519", "alg": "EdDSA", "use": "sig", "kid": KEY_ID, "x": x}]}))
}

async fn sign_in(State(issuer): State<Arc<Issuer>>, Path(subject): Path<String>) -> Result<Redirect, StatusCode> {
    let token = issuer.token(&subject).ok_or(StatusCode::NOT_FOUND)?;
    let console = issuer.console.get().ok_or(StatusCode::SERVICE_UNAVAILABLE)?;
    Ok(Redirect::to(&format!("{console}#token={token}")))
}

async fn token(State(issuer): State<Arc<Issuer>>, Path(subject): Path<String>) -> Result<String, StatusCode> {
    issuer.token(&subject).ok_or(StatusCode::NOT_FOUND)
}
