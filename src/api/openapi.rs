//! `/openapi.json`: the handlers' own descriptions, with the errors, parameters and security that they share.

use std::sync::Arc;

use axum::{Router, routing::get};
use bytes::Bytes;
use http::header;
use utoipa::{
    PartialSchema, ToSchema,
    openapi::{
        Components, Content, Info, OpenApi, Ref, Required, ResponseBuilder, SecurityRequirement,
        path::{Operation, ParameterBuilder, ParameterIn},
        security::{Http, HttpAuthScheme, SecurityScheme},
    },
};

use super::Services;
use crate::{
    domain::{
        CredentialStatus, Environment, FieldError, FrozenBy, HoldState, Keyword, Kind, ProductionStatus, Role, Scopes,
        Timestamp, Usd,
    },
    policy::{Route, UnapprovedLive, own_routes},
};

const BEARER: &str = "bearer";
const ABOUT: &str = "The endpoints that the gateway serves itself. Times are RFC 3339 in UTC. \
    Money is a JSON number of US dollars, written exactly.";

/// The collections that share one set of handlers, whose summaries say "key": the path, the tag and the noun.
const KEY_COLLECTIONS: [(&str, &str, &str); 3] = [
    ("/api-keys", "API keys", "API key"),
    ("/scanner/keys", "Scanner keys", "scanner key"),
    ("/agent-tokens", "Agent tokens", "agent token"),
];

/// Every refusal, on proxied routes too. Which further fields it has depends on its code.
#[derive(ToSchema)]
#[schema(as = Refusal)]
#[expect(dead_code, reason = "it only describes what `refusal_response` writes")]
struct RefusalBody {
    /// The cause, for people.
    error: String,
    /// The cause, for programs.
    #[schema(example = "INVALID_REQUEST_FORMAT")]
    code: String,
    /// With `INVALID_REQUEST_FORMAT`.
    details: Option<Vec<FieldError>>,
    #[schema(rename = "productionStatus")]
    production_status: Option<ProductionStatus>,
    /// For a user of no tenant: whether they may create one.
    signup: Option<bool>,
    required: Option<Lacking>,
    granted: Option<Scopes>,
    /// With `SCOPE_REQUIRED`.
    required_scope: Option<String>,
    /// With `INSUFFICIENT_CREDITS`.
    balance: Option<i64>,
    /// With `LIMIT_EXCEEDED`: `exceeds_tenant_beta_ceiling_` or `exceeds_key_limit_`, then `per_tx`, `daily` or `monthly`.
    reason: Option<String>,
    /// With `PAYEE_NOT_ALLOWED`. Null if the gateway cannot tell whom the request pays.
    payee: Option<String>,
    /// With `PAYMENTS_FROZEN`.
    by: Option<FrozenBy>,
    amount: Option<Usd>,
    /// The limit that was passed: dollars, requests, bytes or levels of nesting.
    limit: Option<f64>,
    used: Option<Usd>,
    resets_at: Option<Timestamp>,
    /// With `RATE_LIMITED`.
    reset_seconds: Option<u32>,
    /// With `UNSUPPORTED_MEDIA_TYPE`: the types taken.
    accepted: Option<Vec<String>>,
    hold_id: Option<String>,
    /// Of a payment that got no answer: `not_sent` or `unknown`.
    outcome: Option<String>,
}

/// The scope, or the number of credits, that the request needs.
#[derive(ToSchema)]
#[serde(untagged)]
#[expect(dead_code, reason = "it only describes what `refusal_response` writes")]
enum Lacking {
    Scope(String),
    Credits(i64),
}

/// The schemas that no handler's body or answer brings in.
#[derive(utoipa::OpenApi)]
#[openapi(components(schemas(RefusalBody, CredentialStatus, HoldState)))]
struct Common;

pub fn route(document: OpenApi, title: &str) -> Router<Arc<Services>> {
    let text = Bytes::from(complete(document, title).to_json().unwrap_or_default());
    Router::new().route("/openapi.json", get(async move || ([(header::CONTENT_TYPE, "application/json")], text)))
}

fn complete(mut document: OpenApi, title: &str) -> OpenApi {
    document.merge(<Common as utoipa::OpenApi>::openapi());
    document.info = Info::new(title, env!("CARGO_PKG_VERSION"));
    document.info.description = Some(ABOUT.to_owned());
    let components = document.components.get_or_insert_with(Components::new);
    components.add_security_scheme(BEARER, SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer)));
    let rules: Vec<Route> = own_routes(UnapprovedLive::Downgrade).collect();
    for (path, item) in &mut document.paths.paths {
        let methods = [
            ("get", &mut item.get),
            ("post", &mut item.post),
            ("put", &mut item.put),
            ("patch", &mut item.patch),
            ("delete", &mut item.delete),
        ];
        for (method, operation) in methods {
            let Some(operation) = operation else { continue };
            complete_operation(operation, method, path);
            let label = format!("{} {path}", method.to_uppercase());
            if let Some(route) = rules.iter().find(|route| *route.label == label) {
                say_who_may(operation, route);
            }
        }
    }
    document
}

fn complete_operation(operation: &mut Operation, method: &str, path: &str) {
    // One handler may serve several paths, so its name would not be unique.
    let words = path.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !["", "admin", "v1"].contains(word));
    operation.operation_id = Some(words.fold(method.to_owned(), |id, word| format!("{id}_{word}")));
    for name in path.split('/').filter_map(|segment| segment.strip_prefix('{')?.strip_suffix('}')) {
        let parameter = ParameterBuilder::new().name(name).parameter_in(ParameterIn::Path).required(Required::True);
        operation.parameters.get_or_insert_default().push(parameter.schema(Some(String::schema())).build().into());
    }
    if let Some((_, tag, noun)) = KEY_COLLECTIONS.iter().find(|(part, ..)| path.contains(part)) {
        operation.tags = Some(vec![(*tag).to_owned()]);
        operation.summary = operation.summary.as_ref().map(|summary| summary.replacen("key", noun, 1));
    }
    if path.contains("/v1/") {
        operation.security = Some(vec![SecurityRequirement::new::<_, _, String>(BEARER, [])]);
    }
    let body = Content::new(Some(Ref::from_schema_name(RefusalBody::name())));
    let refusal = ResponseBuilder::new().description("A refusal").content("application/json", body);
    operation.responses.responses.insert("default".to_owned(), refusal.into());
}

/// Taken from the rules that the gate enforces, so that the two cannot differ.
fn say_who_may(operation: &mut Operation, route: &Route) {
    let least_role = route.own_rules().map_or(Role::Viewer, |rules| rules.role);
    let describe = |kind: &Kind| match (kind, &route.scope) {
        (Kind::User, _) if least_role > Role::Viewer => format!("`user` with at least the role `{least_role}`"),
        (Kind::User, _) | (_, None) => format!("`{kind}`"),
        (_, Some(scope)) => format!("`{kind}` with the scope `{scope}`"),
    };
    let kinds: Vec<_> = Kind::ALL.iter().filter(|kind| route.allows(**kind)).map(describe).collect();
    if !kinds.is_empty() {
        let before = operation.description.take().map(|text| text + "\n\n").unwrap_or_default();
        operation.description = Some(format!("{before}Who may call it: {}.", kinds.join("; ")));
    }
    if route.allows(Kind::User) {
        let header = ParameterBuilder::new().name("X-Environment").parameter_in(ParameterIn::Header);
        let header = header.description(Some("For a JWT only. Default: test.")).required(Required::False);
        operation.parameters.get_or_insert_default().push(header.schema(Some(Environment::schema())).build().into());
    }
}
