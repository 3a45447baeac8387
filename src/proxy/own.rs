//! Hands a request to the gateway's own endpoints, on either listener.

use axum::{Router, body::Body};
use bytes::Bytes;
use http::{HeaderValue, Request, Response, Uri};
use tower::ServiceExt;

use super::{
    Gateway,
    client::Client,
    exchange::{Call, Exchange},
    header::X_REQUEST_ID,
    shape,
};
use crate::{
    api::{RequestId, Visitor, refusal_response},
    domain::Refusal,
};

impl Exchange<'_, '_> {
    pub async fn own(&mut self, call: &Call<'_>, visitor: Option<Visitor>) -> Result<(), Refusal> {
        let body = self.hold_body(call).await?;
        let mut request = request(self.client, &call.route.pattern.respell(&call.path), &self.report.request_id, body)?;
        if let Some(visitor) = visitor {
            request.extensions_mut().insert(visitor);
        }
        let response = answer(&self.gateway.public, request).await?;
        if let Some(refusal) = response.extensions().get() {
            self.report.refused(refusal);
        }
        self.reply(response).await;
        Ok(())
    }
}

/// The admin listener has no gate: its router checks the operator's token itself.
pub async fn serve_admin(gateway: &Gateway, client: &mut Client<'_>) {
    let (limits, request_id) = (&gateway.services.config.file.limits, shape::request_id(client.headers()));
    let answered = async {
        shape::check(client.head(), limits)?;
        let body = client.hold_body(*limits.management_body).await?;
        let request = request(client, client.head().uri.path(), &request_id, body)?;
        answer(&gateway.admin, request).await
    };
    let mut response = answered.await.unwrap_or_else(|refusal| refusal_response(&refusal));
    response.headers_mut().insert(X_REQUEST_ID, request_id);
    client.reply(response).await;
}

fn request(client: &Client, path: &str, id: &HeaderValue, body: Bytes) -> Result<Request<Body>, Refusal> {
    let head = client.head();
    let path = path.strip_suffix('/').filter(|shorter| !shorter.is_empty()).unwrap_or(path);
    let uri = Uri::try_from(head.uri.query().map_or_else(|| path.to_owned(), |query| format!("{path}?{query}")));
    let mut request = Request::new(Body::from(body));
    *request.method_mut() = head.method.clone();
    *request.uri_mut() = uri.map_err(|_| Refusal::invalid("path", "is not a valid URL"))?;
    *request.headers_mut() = head.headers.clone();
    request.extensions_mut().insert(RequestId(id.to_str().unwrap_or_default().to_owned()));
    Ok(request)
}

async fn answer(router: &Router, request: Request<Body>) -> Result<Response<Bytes>, Refusal> {
    let Ok(response) = router.clone().oneshot(request).await;
    let (head, body) = response.into_parts();
    let body = axum::body::to_bytes(body, usize::MAX).await;
    Ok(Response::from_parts(
        head,
        body.map_err(|_| Refusal::Unavailable("The answer could not be written".to_owned()))?,
    ))
}
