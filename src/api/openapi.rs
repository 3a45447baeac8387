//! `/openapi.json`: what the handlers say of themselves, completed with what they all have in common.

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
use crate::domain::FieldError;

const BEARER: &str = "bearer";

/// Every refusal. Some codes bring further fields.
#[derive(ToSchema)]
#[schema(as = Refusal)]
#[expect(dead_code, reason = "it only describes what `refusal_response` writes")]
struct RefusalBody {
    error: String,
    code: String,
    details: Option<Vec<FieldError>>,
}

pub fn route(document: OpenApi, title: &str) -> Router<Arc<Services>> {
    let text = Bytes::from(complete(document, title).to_json().unwrap_or_default());
    Router::new().route("/openapi.json", get(async move || ([(header::CONTENT_TYPE, "application/json")], text)))
}

fn complete(mut document: OpenApi, title: &str) -> OpenApi {
    document.info = Info::new(title, env!("CARGO_PKG_VERSION"));
    let components = document.components.get_or_insert_with(Components::new);
    components.add_security_scheme(BEARER, SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer)));
    components.schemas.insert(RefusalBody::name().into(), RefusalBody::schema());
    components.schemas.insert(FieldError::name().into(), FieldError::schema());
    for (path, item) in &mut document.paths.paths {
        let methods = [
            ("get", &mut item.get),
            ("post", &mut item.post),
            ("put", &mut item.put),
            ("patch", &mut item.patch),
            ("delete", &mut item.delete),
        ];
        for (method, operation) in methods {
            operation.iter_mut().for_each(|operation| complete_operation(operation, method, path));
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
    if path.contains("/v1/") {
        operation.security = Some(vec![SecurityRequirement::new::<_, _, String>(BEARER, [])]);
    }
    let body = Content::new(Some(Ref::from_schema_name(RefusalBody::name())));
    let refusal = ResponseBuilder::new().description("A refusal").content("application/json", body);
    operation.responses.responses.insert("default".to_owned(), refusal.into());
}
