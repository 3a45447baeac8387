//! The gateway's own calls to other servers: an issuer's keys, an upstream's token, webhooks, the admin API.

use std::{error::Error, sync::LazyLock, time::Duration};

use bytes::Bytes;
use http::{HeaderValue, Request, Response, StatusCode, header};
use http_body_util::{BodyExt, Full, Limited};
use hyper::body::Incoming;
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::{
    client::legacy::{Client, connect::HttpConnector},
    rt::TokioExecutor,
};

use crate::tls::ClientTls;

const USER_AGENT: HeaderValue = HeaderValue::from_static(concat!("tollgate/", env!("CARGO_PKG_VERSION")));

static CLIENT: LazyLock<HttpClient> = LazyLock::new(|| HttpClient::new(&ClientTls::default()));

/// Calls are rare, so it keeps no connection. If TLS cannot be set up, each call fails with the cause.
pub(crate) struct HttpClient(Result<Client<HttpsConnector<HttpConnector>, Full<Bytes>>, String>);

impl HttpClient {
    pub fn new(tls: &ClientTls) -> Self {
        Self(tls.config().map(|config| {
            let connector = HttpsConnectorBuilder::new().with_tls_config(config).https_or_http().enable_http1().build();
            Client::builder(TokioExecutor::new()).pool_max_idle_per_host(0).build(connector)
        }))
    }

    /// Gives the answer as soon as its head has arrived. The caller bounds the wait and the body.
    pub async fn send(&self, mut request: Request<Bytes>) -> Result<Response<Incoming>, String> {
        request.headers_mut().entry(header::USER_AGENT).or_insert(USER_AGENT);
        self.0.as_ref()?.request(request.map(Full::new)).await.map_err(|error| root_cause(&error))
    }

    pub async fn fetch(
        &self,
        request: Request<Bytes>,
        timeout: Duration,
        max_bytes: usize,
    ) -> Result<Response<Bytes>, String> {
        let exchange = async {
            let (head, body) = self.send(request).await?.into_parts();
            let body = Limited::new(body, max_bytes).collect().await.map_err(|error| root_cause(&*error))?;
            Ok(Response::from_parts(head, body.to_bytes()))
        };
        within(timeout, exchange).await
    }
}

/// Sends one request and reads its whole answer, trusting the system's authorities or those in `SSL_CERT_FILE`. It
/// follows no redirect, and its error never quotes the URL.
pub async fn fetch(request: Request<Bytes>, timeout: Duration, max_bytes: usize) -> Result<Response<Bytes>, String> {
    CLIENT.fetch(request, timeout, max_bytes).await
}

/// As [`fetch`], for a caller that has no use for the body.
pub(crate) async fn status_of(request: Request<Bytes>, timeout: Duration) -> Result<StatusCode, String> {
    Ok(within(timeout, CLIENT.send(request)).await?.status())
}

async fn within<T>(timeout: Duration, call: impl Future<Output = Result<T, String>>) -> Result<T, String> {
    tokio::time::timeout(timeout, call).await.unwrap_or_else(|_| Err(format!("no answer within {timeout:?}")))
}

pub(crate) fn root_cause(error: &dyn Error) -> String {
    error.source().map_or_else(|| error.to_string(), root_cause)
}
