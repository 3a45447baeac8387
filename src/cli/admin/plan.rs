//! What a subcommand does: the request that it sends, and how the answer is shown.

use std::time::Duration;

use http::Method;
use serde_json::Value;

use super::{client::ApiRequest, flags::Page, render::Column};

pub enum Plan {
    /// One request, whose answer is shown field by field from this JSON Pointer down.
    Record(ApiRequest, &'static str),
    /// One request that creates a credential, of which only the secret is shown.
    Secret(ApiRequest),
    /// A list, read page by page.
    Table(ApiRequest, &'static [Column], Page),
    /// A list, read whole, and shown from the row with the largest number at this JSON Pointer down.
    Ranking(ApiRequest, &'static [Column], &'static str, Page),
    /// One request about many things, which has failed if any of its `results` has an `error`.
    Results(ApiRequest, &'static [Column]),
    /// A list, as the gateway writes it in CSV.
    Csv(ApiRequest),
    /// Asking whether the gateway is ready, again and again for this long.
    Wait(Duration),
}

pub fn get(path: &[&str]) -> ApiRequest {
    ApiRequest::new(Method::GET, path)
}

pub fn post(path: &[&str], body: Value) -> Plan {
    show(ApiRequest::new(Method::POST, path).body(given(body)))
}

pub fn show(request: ApiRequest) -> Plan {
    Plan::Record(request, "")
}

/// Leaves out the fields whose flags were not given.
pub fn given(mut body: Value) -> Value {
    if let Value::Object(fields) = &mut body {
        fields.retain(|_, value| !value.is_null());
    }
    body
}
