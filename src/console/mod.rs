//! The two web consoles, embedded in the binary: one for tenants, one for reviewers.
//!
//! Only static files are served here, with no credential. The pages do everything else through the public APIs.
//!
//! The sources are plain JavaScript modules and CSS in `web/`, with no build step. List a new file in `assets.rs`.
//! `make lint` checks their types.

mod assets;
mod settings;

use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::{MethodRouter, get};
use axum::{Json, Router};
use http::StatusCode;
use http::header::{self, HeaderMap, HeaderValue};

use assets::Asset;
pub use settings::{Bearer, ConsoleSettings, Oidc};

/// Scripts, styles and images come from this origin only, and no string may be parsed as markup.
const CONTENT_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; \
    trusted-types 'none'; connect-src 'self'";

/// The tenants' console, for the public listener.
pub fn tenant_routes(settings: &ConsoleSettings) -> Router {
    let sign_in = Json(settings.clone());
    let token_origin = settings.oidc.as_ref().and_then(Oidc::token_origin);
    site(assets::TENANT_PAGE, assets::TENANT, token_origin.as_deref())
        .route("/console/settings.json", get(async move || ([(header::CACHE_CONTROL, "no-cache")], sign_in)))
}

/// The reviewers' console, for the admin listener. `/` leads to it; on the public listener, `/` is the upstream's.
pub fn reviewer_routes() -> Router {
    site(assets::REVIEWER_PAGE, assets::REVIEWER, None).route("/", get(async || Redirect::temporary("/console")))
}

/// A page, its own files and the shared ones. The page may call its own origin and `other_origin`.
fn site(page: Asset, own: &[Asset], other_origin: Option<&str>) -> Router {
    let policy = other_origin
        .and_then(|origin| HeaderValue::try_from(format!("{CONTENT_POLICY} {origin}")).ok())
        .unwrap_or(HeaderValue::from_static(CONTENT_POLICY));
    let router = Router::new().route("/console", serve(page, &policy)).route("/console/", serve(page, &policy));
    assets::SHARED
        .iter()
        .chain(own)
        .fold(router, |router, asset| router.route(&format!("/console/{}", asset.path), serve(*asset, &policy)))
}

/// Browsers revalidate each file on each load, so that an upgrade never mixes old modules with new ones.
fn serve(asset: Asset, policy: &HeaderValue) -> MethodRouter {
    let etag = asset.etag();
    let policy = policy.clone();
    get(async move |request: HeaderMap| -> Response {
        let unchanged = request.get(header::IF_NONE_MATCH).is_some_and(|known| known == etag.as_str());
        let fixed = [
            (header::CONTENT_TYPE, asset.content_type()),
            (header::CACHE_CONTROL, "no-cache"),
            (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
            (header::REFERRER_POLICY, "no-referrer"),
        ];
        let answer = if unchanged { StatusCode::NOT_MODIFIED.into_response() } else { asset.text.into_response() };
        (fixed, [(header::ETAG, etag)], [(header::CONTENT_SECURITY_POLICY, policy)], answer).into_response()
    })
}
