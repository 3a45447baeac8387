//! An `error_body`: fields to add to the body of a refusal, so that an API's own clients can read it.

use std::borrow::Cow;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::Deserialize;
use serde_json::{Map, Value};

use crate::{domain::suggestion, policy::Template};

const PLACEHOLDERS: [&str; 5] = ["message", "code", "reason", "request_id", "status"];

#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "Value")]
pub struct ErrorBody(Map<String, Value>);

/// The values of the placeholders.
pub(crate) struct ErrorFacts<'a> {
    pub message: &'a str,
    pub code: &'a str,
    pub reason: &'a str,
    pub request_id: &'a str,
    pub status: u16,
}

impl ErrorBody {
    pub(crate) fn fields(&self, facts: &ErrorFacts) -> Map<String, Value> {
        fill_map(&self.0, facts)
    }
}

fn template(text: &str) -> Template {
    Template::new(text, |hole| !hole.is_empty() && hole.chars().all(|c| c.is_ascii_alphabetic() || " _".contains(c)))
}

fn fill_map(fields: &Map<String, Value>, facts: &ErrorFacts) -> Map<String, Value> {
    fields.iter().map(|(name, value)| (name.clone(), fill(value, facts))).collect()
}

fn fill(value: &Value, facts: &ErrorFacts) -> Value {
    match value {
        Value::String(text) if text == "{status}" => facts.status.into(),
        Value::String(text) => {
            let status = facts.status.to_string();
            let values = [facts.message, facts.code, facts.reason, facts.request_id, &status];
            let value_of =
                |hole: &str| PLACEHOLDERS.into_iter().zip(values).find(|(name, _)| *name == hole).map(|(_, v)| v);
            template(text).fill(value_of).unwrap_or_default().into()
        }
        Value::Array(items) => items.iter().map(|item| fill(item, facts)).collect(),
        Value::Object(fields) => fill_map(fields, facts).into(),
        other => other.clone(),
    }
}

fn check(value: &Value) -> Result<(), String> {
    match value {
        Value::String(text) => match template(text).holes().find(|hole| !PLACEHOLDERS.contains(hole)) {
            Some(hole) => {
                Err(format!("`{{{hole}}}` is none of {}{}", PLACEHOLDERS.join(", "), suggestion(hole, PLACEHOLDERS)))
            }
            None => Ok(()),
        },
        Value::Array(items) => items.iter().try_for_each(check),
        Value::Object(fields) => match fields.iter().next() {
            // YAML reads a bare `{message}` as a map of one key with no value.
            Some((name, Value::Null)) if fields.len() == 1 && PLACEHOLDERS.contains(&name.as_str()) => {
                Err(format!("has `{{{name}}}` without quotes; write \"{{{name}}}\""))
            }
            _ => fields.values().try_for_each(check),
        },
        _ => Ok(()),
    }
}

impl TryFrom<Value> for ErrorBody {
    type Error = String;

    fn try_from(written: Value) -> Result<Self, String> {
        check(&written)?;
        match written {
            Value::Object(fields) => Ok(Self(fields)),
            _ => Err("must be a map of fields, such as {error: {message: \"{message}\"}}".to_owned()),
        }
    }
}

impl JsonSchema for ErrorBody {
    fn schema_name() -> Cow<'static, str> {
        "ErrorBody".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({
            "description": "A string may hold {message}, {code}, {reason}, {request_id} and {status}.",
            "type": "object",
        })
    }
}
