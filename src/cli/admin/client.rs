//! A client of the gateway's JSON APIs, shared by `tollgate admin` and the demo's seeding.

use std::time::Duration;

use bytes::Bytes;
use http::{HeaderValue, Method, Request, Response, StatusCode, header};
use http_body_util::{BodyExt, Limited};
use hyper::body::Incoming;
use serde_json::Value;
use tokio::time::timeout;
use url::Url;

use crate::{
    cli::terminal::escaped,
    outbound::{HttpClient, root_cause},
    tls::ClientTls,
};

const TIMEOUT: Duration = Duration::from_secs(30);
const MAX_ANSWER_BYTES: usize = 16 << 20;
const CSV: &str = "text/csv";
/// A filter may pass over many payments between two rows.
const CSV_SILENCE: Duration = Duration::from_secs(600);

#[derive(Debug, thiserror::Error)]
pub enum ApiError {
    #[error("{0}")]
    Other(String),
    #[error("no answer from {url}: {cause}")]
    Unreachable { url: String, cause: String },
    #[error("{url} answered {status} without JSON")]
    NotJson { url: String, status: StatusCode },
    #[error("{}", describe(*.status, .body))]
    Refused { status: StatusCode, body: Value },
}

/// One request, with its path below the API's root as unescaped segments.
#[derive(Debug, Clone)]
pub struct ApiRequest {
    pub method: Method,
    pub path: Vec<String>,
    pub query: Vec<(&'static str, String)>,
    pub body: Option<Value>,
}

impl ApiRequest {
    pub fn new(method: Method, path: &[&str]) -> Self {
        Self { method, path: path.iter().map(|&segment| segment.to_owned()).collect(), query: Vec::new(), body: None }
    }

    pub fn body(self, body: Value) -> Self {
        Self { body: Some(body), ..self }
    }

    pub fn query(mut self, name: &'static str, value: Option<String>) -> Self {
        self.query.extend(value.map(|value| (name, value)));
        self
    }
}

/// The body of an answer, still arriving.
pub struct Download(Incoming);

impl Download {
    /// `None` at its end.
    pub async fn next_chunk(&mut self) -> Result<Option<Bytes>, String> {
        match timeout(CSV_SILENCE, self.0.frame()).await {
            Ok(Some(Ok(frame))) => Ok(Some(frame.into_data().unwrap_or_default())),
            Ok(Some(Err(error))) => Err(root_cause(&error)),
            Ok(None) => Ok(None),
            Err(_) => Err(format!("nothing arrived for {CSV_SILENCE:?}")),
        }
    }
}

pub struct ApiClient {
    http: HttpClient,
    base: Url,
    root: &'static [&'static str],
    authorization: HeaderValue,
}

impl ApiClient {
    pub fn admin(url: &str, token: &str) -> Result<Self, ApiError> {
        Self::new(url, &["admin", "v1"], token)
    }

    pub fn new(url: &str, root: &'static [&'static str], token: &str) -> Result<Self, ApiError> {
        let base = Url::parse(url)
            .ok()
            .filter(|url| matches!(url.scheme(), "http" | "https"))
            .ok_or_else(|| ApiError::Other("the admin URL must start with http:// or https://".into()))?;
        let mut authorization = HeaderValue::try_from(format!("Bearer {}", token.trim())).map_err(|_| {
            ApiError::Other("the admin token has characters that a header cannot carry; copy it again".into())
        })?;
        authorization.set_sensitive(true);
        Ok(Self { http: HttpClient::new(&ClientTls::default()), base, root, authorization })
    }

    pub async fn send(&self, request: &ApiRequest) -> Result<Value, ApiError> {
        self.read_json(self.open(request, "application/json", TIMEOUT).await?).await
    }

    pub async fn csv(&self, request: &ApiRequest) -> Result<Download, ApiError> {
        let answer = self.open(request, CSV, CSV_SILENCE).await?;
        let media = answer.headers().get(header::CONTENT_TYPE);
        if answer.status().is_success() && media.is_some_and(|media| media.as_bytes().starts_with(CSV.as_bytes())) {
            return Ok(Download(answer.into_body()));
        }
        self.read_json(answer).await?;
        Err(ApiError::Other(format!("{} answered without CSV", self.origin())))
    }

    /// Sends the request, and waits for the head of its answer.
    async fn open(&self, request: &ApiRequest, accept: &str, limit: Duration) -> Result<Response<Incoming>, ApiError> {
        let request = Request::builder()
            .method(&request.method)
            .uri(self.url(request)?.as_str())
            .header(header::AUTHORIZATION, &self.authorization)
            .header(header::ACCEPT, accept)
            .header(header::CONTENT_TYPE, "application/json")
            .body(request.body.as_ref().map(Value::to_string).unwrap_or_default().into())
            .map_err(|error| ApiError::Other(format!("the request cannot be made: {error}")))?;
        self.within(limit, self.http.send(request)).await
    }

    async fn read_json(&self, answer: Response<Incoming>) -> Result<Value, ApiError> {
        let (status, body) = (answer.status(), Limited::new(answer.into_body(), MAX_ANSWER_BYTES));
        let body = self.within(TIMEOUT, async { body.collect().await.map_err(|error| root_cause(&*error)) }).await?;
        let body =
            serde_json::from_slice(&body.to_bytes()).map_err(|_| ApiError::NotJson { url: self.origin(), status })?;
        if status.is_success() { Ok(body) } else { Err(ApiError::Refused { status, body }) }
    }

    async fn within<T>(&self, limit: Duration, step: impl Future<Output = Result<T, String>>) -> Result<T, ApiError> {
        let ended = timeout(limit, step).await.unwrap_or_else(|_| Err(format!("no answer within {limit:?}")));
        ended.map_err(|cause| ApiError::Unreachable { url: self.origin(), cause })
    }

    fn origin(&self) -> String {
        self.base.origin().ascii_serialization()
    }

    fn url(&self, request: &ApiRequest) -> Result<Url, ApiError> {
        // A URL drops such a segment, which would aim the call at another resource than the one named.
        if let Some(segment) = request.path.iter().find(|segment| matches!(segment.trim(), "" | "." | "..")) {
            return Err(ApiError::Other(format!("{segment:?} is not an id")));
        }
        let mut url = self.base.clone();
        if let Ok(mut path) = url.path_segments_mut() {
            path.pop_if_empty().extend(self.root).extend(&request.path);
        }
        if !request.query.is_empty() {
            url.query_pairs_mut().extend_pairs(&request.query);
        }
        Ok(url)
    }
}

/// The refusal, then its details, one to a line.
fn describe(status: StatusCode, body: &Value) -> String {
    let text = |value: &Value, name: &str| escaped(value.get(name).and_then(Value::as_str).unwrap_or_default());
    let details = body.get("details").and_then(Value::as_array).into_iter().flatten();
    let details: String =
        details.map(|detail| format!("\n{}: {}", text(detail, "field"), text(detail, "message"))).collect();
    // Where there are details, the text only runs them together.
    let error = if details.is_empty() { text(body, "error") } else { "Refused".to_owned() };
    format!("{error} ({} {}){details}", status.as_u16(), text(body, "code"))
}
