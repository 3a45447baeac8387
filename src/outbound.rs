//! The gateway's own calls to other servers: an issuer's keys, webhooks, the admin API from a shell.

use std::{error::Error, sync::LazyLock, time::Duration};

use bytes::Bytes;
use http::{HeaderValue, Request, Response, header};
use http_body_util::{BodyExt, Full, Limited};
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::{
    client::legacy::{Client, connect::HttpConnector},
    rt::TokioExecutor,
};

use crate::system::tls_provider;

const USER_AGENT: HeaderValue = HeaderValue::from_static(concat!("tollgate/", env!("CARGO_PKG_VERSION")));

type HttpClient = Client<HttpsConnector<HttpConnector>, Full<Bytes>>;

/// It trusts the system's authorities, or those in `SSL_CERT_FILE`. Calls are rare, so it keeps no connection.
static CLIENT: LazyLock<Result<HttpClient, rustls::Error>> = LazyLock::new(|| {
    let tls = match HttpsConnectorBuilder::new().with_provider_and_native_roots(tls_provider()) {
        Ok(tls) => tls,
        // A machine with no authorities can still speak plain HTTP.
        Err(_) => HttpsConnectorBuilder::new().with_tls_config(
            rustls::ClientConfig::builder_with_provider(tls_provider().into())
                .with_safe_default_protocol_versions()?
                .with_root_certificates(rustls::RootCertStore::empty())
                .with_no_client_auth(),
        ),
    };
    Ok(Client::builder(TokioExecutor::new())
        .pool_max_idle_per_host(0)
        .build(tls.https_or_http().enable_http1().build()))
});

/// Sends one request and reads its whole answer. It follows no redirect, and its error never quotes the URL.
pub async fn fetch(
    mut request: Request<Bytes>,
    timeout: Duration,
    max_bytes: usize,
) -> Result<Response<Bytes>, String> {
    request.headers_mut().entry(header::USER_AGENT).or_insert(USER_AGENT);
    let client = CLIENT.as_ref().map_err(ToString::to_string)?;
    let exchange = async {
        let (head, body) =
            client.request(request.map(Full::new)).await.map_err(|error| root_cause(&error))?.into_parts();
        let body = Limited::new(body, max_bytes).collect().await.map_err(|error| root_cause(&*error))?;
        Ok(Response::from_parts(head, body.to_bytes()))
    };
    tokio::time::timeout(timeout, exchange).await.unwrap_or_else(|_| Err(format!("no answer within {timeout:?}")))
}

fn root_cause(error: &dyn Error) -> String {
    error.source().map_or_else(|| error.to_string(), root_cause)
}
