//! One request to the sample upstream, read into plain values, and the ways it can fail.

use std::io::Read;

use axum::Json;
use axum::response::{IntoResponse, Response};
use flate2::read::GzDecoder;
use http::StatusCode;
use http::request::Parts;
use rust_decimal::Decimal;
use serde_json::{Value, json};

const MAX_INFLATED_BYTES: u64 = 2 << 20;
const MAX_TEXT_BYTES: usize = 255;
const MAX_ITEMS: usize = 1000;
/// Small enough that no product or sum of amounts overflows a `Decimal`.
const MAX_NUMBER: i64 = 1_000_000_000_000;

pub type Outcome = Result<Value, ApiError>;

pub struct Request {
    pub tenant: String,
    pub environment: String,
    /// The customer that a list is narrowed to.
    pub customer: Option<String>,
    /// The reference that a list is narrowed to.
    pub reference: Option<String>,
    /// The gateway's id for this payment.
    pub hold: Option<String>,
    /// The path's one parameter, if it has one.
    pub id: String,
    body: Value,
}

impl Request {
    pub fn read(head: &Parts, id: &str, body: &[u8]) -> Result<Self, ApiError> {
        let header = |name: &str| head.headers.get(name).and_then(|value| value.to_str().ok()).map(str::to_owned);
        let identity = |name: &str| {
            header(name)
                .filter(|value| value.len() <= MAX_TEXT_BYTES)
                .ok_or_else(|| ApiError::invalid(format!("{name} is missing: call this API through Tollgate")))
        };
        let in_query = |wanted: &str| {
            let mut pairs = form_urlencoded::parse(head.uri.query().unwrap_or_default().as_bytes());
            pairs.find(|(name, _)| name == wanted).map(|(_, value)| value.into_owned())
        };
        let body = match header("content-encoding") {
            _ if body.is_empty() => Ok(Value::Null),
            Some(coding) if coding.eq_ignore_ascii_case("gzip") => {
                serde_json::from_reader(GzDecoder::new(body).take(MAX_INFLATED_BYTES))
            }
            _ => serde_json::from_slice(body),
        };
        Ok(Self {
            tenant: identity("X-Tollgate-Tenant")?,
            environment: identity("X-Environment")?,
            customer: header("x-tollgate-customer").or_else(|| in_query("customer_id")),
            reference: in_query("reference"),
            hold: identity("X-Tollgate-Hold").ok(),
            id: id.to_owned(),
            body: body.map_err(|error| ApiError::invalid(format!("the body is not JSON: {error}")))?,
        })
    }

    pub fn body(&self) -> Fields<'_> {
        Fields(&self.body)
    }
}

/// The members of a JSON object, read with bounds. A null counts as absent.
#[derive(Clone, Copy)]
pub struct Fields<'a>(pub &'a Value);

impl<'a> Fields<'a> {
    pub fn has(self, name: &str) -> bool {
        self.get(name).is_some()
    }

    pub fn text(self, name: &str) -> Result<Option<&'a str>, ApiError> {
        match self.get(name) {
            None => Ok(None),
            Some(Value::String(text)) if text.len() <= MAX_TEXT_BYTES => Ok(Some(text)),
            Some(_) => Err(ApiError::invalid(format!("{name} must be text of at most {MAX_TEXT_BYTES} bytes"))),
        }
    }

    pub fn required_text(self, name: &str) -> Result<&'a str, ApiError> {
        self.text(name)?.ok_or_else(|| ApiError::invalid(format!("{name} is required")))
    }

    /// A JSON number, or a string that holds one.
    pub fn number(self, name: &str) -> Result<Decimal, ApiError> {
        self.get(name)
            .and_then(decimal)
            .filter(|number| (Decimal::ZERO..=Decimal::from(MAX_NUMBER)).contains(number))
            .ok_or_else(|| ApiError::invalid(format!("{name} must be a number from 0 to {MAX_NUMBER}")))
    }

    pub fn currency(self, default: &str) -> Result<String, ApiError> {
        Ok(self.text("currency")?.unwrap_or(default).to_ascii_uppercase())
    }

    pub fn items(self, name: &str) -> Result<&'a [Value], ApiError> {
        match self.get(name) {
            Some(Value::Array(items)) if (1..=MAX_ITEMS).contains(&items.len()) => Ok(items),
            _ => Err(ApiError::invalid(format!("{name} must be a list of 1 to {MAX_ITEMS} entries"))),
        }
    }

    fn get(self, name: &str) -> Option<&'a Value> {
        self.0.get(name).filter(|value| !value.is_null())
    }
}

pub fn decimal(value: &Value) -> Option<Decimal> {
    let text = match value {
        Value::Number(number) => number.as_str(),
        Value::String(text) => text,
        _ => return None,
    };
    Decimal::from_str_exact(text).or_else(|_| Decimal::from_scientific(text)).ok()
}

/// An amount as an exact JSON number.
pub fn number(amount: Decimal) -> Value {
    amount.normalize().to_string().parse().map_or(Value::Null, Value::Number)
}

/// A 4xx is always raised before money moves, so the gateway can release its hold.
#[derive(Debug)]
pub struct ApiError {
    status: StatusCode,
    message: String,
}

impl ApiError {
    pub fn invalid(message: impl Into<String>) -> Self {
        Self { status: StatusCode::BAD_REQUEST, message: message.into() }
    }

    pub fn not_found(what: &str) -> Self {
        Self { status: StatusCode::NOT_FOUND, message: format!("no such {what}") }
    }

    pub fn conflict(message: impl Into<String>) -> Self {
        Self { status: StatusCode::CONFLICT, message: message.into() }
    }

    /// It says nothing of whether money moved.
    pub fn internal() -> Self {
        Self { status: StatusCode::INTERNAL_SERVER_ERROR, message: "something went wrong".to_owned() }
    }

    pub fn declined(message: impl Into<String>) -> Self {
        Self { status: StatusCode::UNPROCESSABLE_ENTITY, message: message.into() }
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        (self.status, Json(json!({"error": self.message}))).into_response()
    }
}
