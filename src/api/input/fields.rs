//! The checked values that request bodies are made of. Each states its bounds once, for the reader and the schema.

use std::{collections::BTreeMap, ops::RangeInclusive};

use serde::{Deserialize, Deserializer, de::Error};
use serde_json::Value;
use utoipa::{
    PartialSchema, ToSchema,
    openapi::{ArrayBuilder, ObjectBuilder, RefOr, Schema, Type},
};

use crate::domain::{MAX_CREDITS, Scopes, SecretHash, Usd, is_tenant_id, parse_decimal};

const MAX_SCOPES: usize = 100;
const MAX_ATTRIBUTES: usize = 50;

/// A type that holds what `$read` makes of a JSON value.
macro_rules! field {
    ($name:ident($inner:ty), $schema:expr, $read:expr) => {
        #[derive(Clone)]
        pub struct $name(pub $inner);

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
                let read: fn(&Value) -> Result<$inner, String> = $read;
                read(&Value::deserialize(from)?).map(Self).map_err(D::Error::custom)
            }
        }

        impl PartialSchema for $name {
            fn schema() -> RefOr<Schema> {
                $schema.into()
            }
        }

        impl ToSchema for $name {}
    };
}

macro_rules! texts {
    ($($name:ident: $length:expr, $rule:expr;)+) => {$(
        field!($name(String), text_schema($length), |value| text(value, $length, $rule));
    )+};
}

macro_rules! numbers {
    ($($name:ident($inner:ty): $least:expr, $most:expr;)+) => {$(
        field!(
            $name($inner),
            typed(Type::Integer).minimum(Some::<$inner>($least)).maximum(Some::<$inner>($most)),
            |value| within(whole(value).and_then(|number| number.try_into().ok()), &($least..=$most))
        );
    )+};
}

texts! {
    Name: 1..=200, line;
    Notes: 0..=2000, prose;
    Purpose: 1..=500, prose;
    Reason: 1..=1000, prose;
    InvitationToken: 1..=200, line;
    UseCase: 20..=1000, prose;
    AgentId: 1..=128, header_value;
    CustomerReference: 1..=255, header_value;
    Subject: 1..=255, exact;
    TenantId: 1..=64, tenant_id;
    Email: 3..=254, email;
    WebsiteUrl: 1..=2000, website;
}

numbers! {
    GraceSeconds(u32): 0, 7 * 86_400;
    PortalSeconds(u32): 1, 86_400;
    GrantMinutes(u32): 1, 60;
    RatePerMinute(u32): 1, 1_000_000;
    CreditAmount(i64): 1, MAX_CREDITS;
}

field!(Dollars(Usd), typed(Type::Number).minimum(Some(0)), dollars);

field!(PositiveDollars(Usd), typed(Type::Number).exclusive_minimum(Some(0)), |value| {
    // An estimate, often the result of a division, so it is rounded where a limit would be refused.
    let exact = parse_decimal(value.as_number().ok_or("must be a number of dollars")?.as_str())?;
    let amount = Usd::parse(&exact.round_dp(6).to_string())?;
    if amount > Usd::ZERO { Ok(amount) } else { Err("must be above zero".to_owned()) }
});

field!(Accepted(()), typed(Type::Boolean).enum_values(Some([true])), |value| {
    if *value == true { Ok(()) } else { Err("must be the literal `true`".to_owned()) }
});

field!(Sha256(SecretHash), text_schema(64..=64), |value| {
    value.as_str().and_then(SecretHash::from_hex).ok_or("must be a SHA-256 hash: 64 hex digits".to_owned())
});

field!(
    ScopeList(Scopes),
    ArrayBuilder::new().items(typed(Type::String)).min_items(Some(1)).max_items(Some(MAX_SCOPES)),
    scopes
);

field!(
    Attributes(BTreeMap<String, String>),
    typed(Type::Object).additional_properties(Some(typed(Type::String))),
    attributes
);

impl Notes {
    /// Blank notes are no notes.
    pub fn written(notes: Option<Self>) -> Option<String> {
        notes.map(|notes| notes.0).filter(|text| !text.is_empty())
    }
}

fn typed(kind: Type) -> ObjectBuilder {
    ObjectBuilder::new().schema_type(kind)
}

fn text_schema(length: RangeInclusive<usize>) -> ObjectBuilder {
    typed(Type::String).min_length(Some(*length.start())).max_length(Some(*length.end()))
}

pub(super) fn within<N: PartialOrd + std::fmt::Display>(
    number: Option<N>,
    range: &RangeInclusive<N>,
) -> Result<N, String> {
    let number = number.filter(|number| range.contains(number));
    number.ok_or_else(|| format!("must be a whole number from {} to {}", range.start(), range.end()))
}

/// Some clients write 60 as `60.0`.
fn whole(value: &Value) -> Option<u64> {
    parse_decimal(value.as_number()?.as_str()).ok().filter(|number| number.is_integer())?.try_into().ok()
}

fn dollars(value: &Value) -> Result<Usd, String> {
    Ok(Usd::parse(value.as_number().ok_or("must be a number of dollars")?.as_str())?)
}

/// Tidies a text, or says what is wrong with it.
type Rule = fn(&str) -> Result<String, &'static str>;

fn text(value: &Value, length: RangeInclusive<usize>, rule: Rule) -> Result<String, String> {
    let text = rule(value.as_str().ok_or("must be text")?)?;
    if !length.contains(&text.chars().count()) {
        return Err(format!("must be {} to {} characters long", length.start(), length.end()));
    }
    Ok(text)
}

fn line(text: &str) -> Result<String, &'static str> {
    exact(text.trim())
}

fn prose(text: &str) -> Result<String, &'static str> {
    let text = text.trim().replace("\r\n", "\n");
    if text.contains(|c: char| c.is_control() && !matches!(c, '\n' | '\t')) {
        return Err("must not hold control characters");
    }
    Ok(text)
}

/// For names that other systems compare. Tidying one could make it another's, so it is refused instead.
fn exact(text: &str) -> Result<String, &'static str> {
    if text.contains(char::is_control) {
        Err("must be one line, without control characters")
    } else if text.trim() != text {
        Err("must not start or end with a space")
    } else {
        Ok(text.to_owned())
    }
}

fn header_value(text: &str) -> Result<String, &'static str> {
    if text.is_ascii() { exact(text) } else { Err("must be printable ASCII") }
}

fn tenant_id(text: &str) -> Result<String, &'static str> {
    if !is_tenant_id(text.trim()) {
        return Err("must be 1 to 64 letters, digits, `-`, `_` or `.`, and start with a letter or digit");
    }
    Ok(text.trim().to_owned())
}

fn email(text: &str) -> Result<String, &'static str> {
    line(text).ok().filter(|text| text.parse::<lettre::Address>().is_ok()).ok_or("must be an e-mail address")
}

/// The URL parser forgives `https:example.com` and inner blanks, which a reviewer would then see unrepaired.
fn website(text: &str) -> Result<String, &'static str> {
    let text = line(text)?;
    let has_web_scheme = text
        .split_once("://")
        .is_some_and(|(scheme, _)| scheme.eq_ignore_ascii_case("http") || scheme.eq_ignore_ascii_case("https"));
    let is_url = has_web_scheme && !text.contains(char::is_whitespace) && url::Url::parse(&text).is_ok();
    if is_url { Ok(text) } else { Err("must be a URL that starts with http:// or https://") }
}

fn scopes(value: &Value) -> Result<Scopes, String> {
    let list = value.as_array().filter(|list| (1..=MAX_SCOPES).contains(&list.len()));
    let list = list.ok_or_else(|| format!("must be a list of 1 to {MAX_SCOPES} scopes"))?;
    let read = |(index, scope): (usize, &Value)| {
        let text = scope.as_str().filter(|text| !text.contains(char::is_control)).unwrap_or_default();
        Scopes::normalize(text).map_err(|cause| format!("entry {} {cause}", index + 1))
    };
    list.iter().enumerate().map(read).collect::<Result<Vec<_>, _>>().map(Scopes::of)
}

fn attributes(value: &Value) -> Result<BTreeMap<String, String>, String> {
    let fields = value.as_object().filter(|fields| fields.len() <= MAX_ATTRIBUTES);
    let fields = fields.ok_or_else(|| format!("must be an object of at most {MAX_ATTRIBUTES} text values"))?;
    let read = |(name, value): (&String, &Value)| {
        let name = tenant_id(name).map_err(|cause| format!("has a bad name: it {cause}"))?;
        let value = text(value, 0..=1024, |text| header_value(text.trim_matches(' ')));
        value.map_err(|cause| format!("`{name}` {cause}")).map(|value| (name, value))
    };
    fields.iter().map(read).collect()
}
