//! A JSON body into a request type, with every bad field reported at once.

use std::sync::Arc;

use axum::extract::{FromRequest, Request};
use http::{HeaderMap, header};
use serde::{Deserialize, Deserializer, de::DeserializeOwned};
use serde_json::{Map, Value};
use serde_path_to_error::Segment;
use utoipa::{
    PartialSchema,
    openapi::{Object, RefOr, Schema},
};

use crate::{
    api::Services,
    domain::{FieldError, Refusal, suggestion},
    policy::{
        amount::{Format, MediaType, inflate, parse_body, refuse_many_values},
        header::text,
    },
};

/// Keeps a refusal small, whatever was sent.
const MAX_ERRORS: usize = 20;
const MAX_QUOTED_CHARS: usize = 200;
const MAX_VALUES: usize = 2000;

/// No body at all reads as `{}`.
pub struct Body<T>(pub T);

impl<T: DeserializeOwned + PartialSchema> FromRequest<Arc<Services>> for Body<T> {
    type Rejection = Refusal;

    async fn from_request(request: Request, services: &Arc<Services>) -> Result<Self, Refusal> {
        let limit = *services.config.file.limits.management_body;
        let (head, body) = request.into_parts();
        let bytes = axum::body::to_bytes(body, limit).await.map_err(|_| Refusal::BodyTooLarge { limit })?;
        let fields = if bytes.is_empty() { Map::new() } else { object(&head.headers, &bytes, limit)? };
        read(fields).map(Self).map_err(Refusal::Invalid)
    }
}

fn object(headers: &HeaderMap, bytes: &[u8], limit: usize) -> Result<Map<String, Value>, Refusal> {
    let media =
        MediaType::parse(text(headers, &header::CONTENT_TYPE)).ok().filter(|media| media.format == Format::Json);
    let media = media.ok_or(Refusal::UnsupportedMedia { what: "content type", accepted: &["application/json"] })?;
    let plain = inflate(bytes, text(headers, &header::CONTENT_ENCODING), limit)?;
    refuse_many_values(&plain, media, MAX_VALUES)?;
    match parse_body(&plain, media)? {
        Value::Object(fields) => Ok(fields),
        _ => Err(Refusal::invalid("body", "must be a JSON object")),
    }
}

/// Serde stops at the first fault. So missing and unknown fields are found from the type's schema, and each field
/// that fails to read is set aside before the next try.
fn read<T: DeserializeOwned + PartialSchema>(mut fields: Map<String, Value>) -> Result<T, Vec<FieldError>> {
    let mut errors = match T::schema() {
        RefOr::T(Schema::Object(schema)) => check_names(&schema, &mut fields),
        _ => Vec::new(),
    };
    loop {
        let fault = match serde_path_to_error::deserialize(&fields) {
            Ok(value) if errors.is_empty() => return Ok(value),
            Ok(_) => break,
            Err(fault) => fault,
        };
        let Some(Segment::Map { key }) = fault.path().iter().next() else {
            // What is missing has been reported already, or was set aside.
            if errors.is_empty() {
                errors.push(error("body", &fault.inner().to_string()));
            }
            break;
        };
        errors.push(error(&fault.path().to_string(), &fault.inner().to_string()));
        if fields.shift_remove(key).is_none() {
            break;
        }
    }
    errors.truncate(MAX_ERRORS);
    Err(errors)
}

fn check_names(schema: &Object, fields: &mut Map<String, Value>) -> Vec<FieldError> {
    let mut errors = Vec::new();
    // The schema has `additionalProperties` only where the type denies unknown fields.
    let is_strict = schema.additional_properties.is_some();
    fields.retain(|name, value| {
        let is_known = schema.properties.contains_key(name);
        if !is_known && is_strict && errors.len() < MAX_ERRORS {
            let hint = suggestion(name, schema.properties.keys().map(String::as_str));
            errors.push(error(name, &format!("is not a field of this request{hint}")));
        }
        is_known && !(value.is_null() && schema.required.contains(name))
    });
    let missing = schema.required.iter().filter(|name| !fields.contains_key(*name));
    errors.extend(missing.map(|name| error(name, "is required")));
    errors
}

fn error(field: &str, message: &str) -> FieldError {
    let clipped = |text: &str| text.chars().take(MAX_QUOTED_CHARS).collect();
    FieldError { field: clipped(field), message: clipped(message) }
}

/// With `#[serde(default)]`, tells an absent field (`None`) from a null one (`Some(None)`).
pub fn nullable<'de, T: Deserialize<'de>, D: Deserializer<'de>>(from: D) -> Result<Option<Option<T>>, D::Error> {
    Option::deserialize(from).map(Some)
}

/// What a [`nullable`] field leaves: the value `before` if it is absent, none if it is null, or else its own.
pub fn patched<F, T>(field: &Option<Option<F>>, before: Option<T>, value: impl FnOnce(&F) -> T) -> Option<T> {
    match field {
        None => before,
        Some(given) => given.as_ref().map(value),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;
    use utoipa::ToSchema;

    use super::*;
    use crate::api::input::{GraceSeconds, Name};

    #[derive(Deserialize, ToSchema)]
    #[serde(deny_unknown_fields)]
    struct Sample {
        name: Name,
        alias: Name,
        grace: Option<GraceSeconds>,
    }

    fn sample(body: Value) -> Result<Sample, Vec<String>> {
        let describe = |error: FieldError| format!("{} {}", error.field, error.message);
        read(body.as_object().unwrap().clone()).map_err(|errors| errors.into_iter().map(describe).collect())
    }

    #[test]
    fn every_fault_is_reported_once() {
        assert_eq!(
            sample(json!({"nmae": "a", "alias": 7, "grace": -1})).err().unwrap(),
            [
                "nmae is not a field of this request; did you mean `name`?",
                "name is required",
                "alias must be text",
                "grace must be a whole number from 0 to 604800",
            ]
        );
    }

    #[test]
    fn stray_spaces_and_nulls_read_as_clean_input() {
        let Sample { name, alias, grace } = sample(json!({"name": " a ", "alias": "b", "grace": null})).unwrap();
        assert_eq!((name.0, alias.0, grace.is_none()), ("a".to_owned(), "b".to_owned(), true));
    }
}
