//! The shapes that settings take. Every scalar is read from its text, so `${PORT}` and `"8080"` and `8080` agree.

use std::{borrow::Cow, fmt, marker::PhantomData, ops::Deref, time::Duration};

use rust_decimal::Decimal;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::{self, Deserialize, Deserializer, IntoDeserializer, MapAccess, SeqAccess, Visitor, value};

use crate::domain::{Keyword, Rate, Usd, parse_decimal};

/// A setting that is written as one scalar.
pub trait FromText: Sized {
    /// The error completes a sentence about the setting, and does not repeat a value that could be secret.
    fn from_text(text: &str) -> Result<Self, String>;

    fn schema() -> Schema {
        json_schema!({"type": "string"})
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Parsed<T>(pub T);

pub type Text = Parsed<String>;

impl<T> Deref for Parsed<T> {
    type Target = T;
    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T: FromText> JsonSchema for Parsed<T> {
    fn inline_schema() -> bool {
        true
    }
    fn schema_name() -> Cow<'static, str> {
        std::any::type_name::<T>().into()
    }
    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        T::schema()
    }
}

/// Sends every scalar to the visitor's `visit_str`.
macro_rules! scalars_as_text {
    () => {
        scalars_as_text!(visit_bool: bool, visit_i64: i64, visit_u64: u64, visit_f64: f64);
    };
    ($($method:ident: $type:ty),+) => {
        $(fn $method<E: de::Error>(self, value: $type) -> Result<Self::Value, E> {
            self.visit_str(&value.to_string())
        })+
    };
}

struct Shape<T>(PhantomData<T>);

impl<T: FromText> Visitor<'_> for Shape<Parsed<T>> {
    type Value = Parsed<T>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a single value (put text that starts with `{` or `[` in quotes)")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Self::Value, E> {
        T::from_text(text.trim()).map(Parsed).map_err(E::custom)
    }

    scalars_as_text!();
}

impl<'de, T: FromText> Deserialize<'de> for Parsed<T> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        from.deserialize_any(Shape::<Self>(PhantomData))
    }
}

/// A setting with a short form, one scalar, and a long form, a map or a list.
#[derive(Clone, Debug, JsonSchema)]
#[schemars(untagged, inline)]
pub enum ScalarOr<S, T> {
    Scalar(S),
    Long(T),
}

impl<'de, S: Deserialize<'de>, T: Deserialize<'de>> Visitor<'de> for Shape<ScalarOr<S, T>> {
    type Value = ScalarOr<S, T>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("given a value")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Self::Value, E> {
        S::deserialize(text.into_deserializer()).map(ScalarOr::Scalar)
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Self::Value, A::Error> {
        T::deserialize(value::MapAccessDeserializer::new(map)).map(ScalarOr::Long)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, items: A) -> Result<Self::Value, A::Error> {
        T::deserialize(value::SeqAccessDeserializer::new(items)).map(ScalarOr::Long)
    }

    scalars_as_text!();
}

impl<'de, S: Deserialize<'de>, T: Deserialize<'de>> Deserialize<'de> for ScalarOr<S, T> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        from.deserialize_any(Shape::<Self>(PhantomData))
    }
}

/// A list of scalars, which may be written bare when it has one item.
pub type OneOrMany<T> = ScalarOr<Parsed<T>, Vec<Parsed<T>>>;

impl<T> OneOrMany<T> {
    pub fn into_vec(self) -> Vec<T> {
        match self {
            Self::Scalar(one) => vec![one.0],
            Self::Long(many) => many.into_iter().map(|item| item.0).collect(),
        }
    }
}

fn number_schema() -> Schema {
    json_schema!({"type": ["number", "string"]})
}

impl FromText for String {
    fn from_text(text: &str) -> Result<Self, String> {
        Ok(text.to_owned())
    }
    fn schema() -> Schema {
        json_schema!({"type": ["string", "number", "boolean"]})
    }
}

impl<K: Keyword> FromText for K {
    fn from_text(text: &str) -> Result<Self, String> {
        K::parse(text)
    }
    fn schema() -> Schema {
        let words: Vec<&str> = K::ALL.iter().map(|word| word.as_str()).collect();
        json_schema!({"anyOf": [{"enum": words}, {"type": "string", "pattern": "\\$\\{"}]})
    }
}

impl FromText for bool {
    fn from_text(text: &str) -> Result<Self, String> {
        match text.to_ascii_lowercase().as_str() {
            "true" | "yes" | "on" => Ok(true),
            "false" | "no" | "off" => Ok(false),
            _ => Err("must be true or false".to_owned()),
        }
    }
    fn schema() -> Schema {
        json_schema!({"type": ["boolean", "string"]})
    }
}

impl FromText for u32 {
    fn from_text(text: &str) -> Result<Self, String> {
        text.parse().map_err(|_| format!("must be a whole number from 0 to {}", Self::MAX))
    }
    fn schema() -> Schema {
        number_schema()
    }
}

impl FromText for Decimal {
    fn from_text(text: &str) -> Result<Self, String> {
        parse_decimal(text).map_err(|cause| format!("`{text}` {cause}"))
    }
    fn schema() -> Schema {
        number_schema()
    }
}

impl FromText for Usd {
    /// Takes `100`, `$100` and `2,000`. A comma anywhere but between thousands could be a decimal comma.
    fn from_text(text: &str) -> Result<Self, String> {
        let number = text.strip_prefix('$').unwrap_or(text).trim();
        let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
        let mut groups = whole.split(',');
        let leads_well = groups.next().is_some_and(|first| (1..=3).contains(&first.len()));
        if number.contains(',') && !(leads_well && groups.all(|group| group.len() == 3) && !fraction.contains(',')) {
            return Err(format!("`{text}` is ambiguous: use a point for decimals, and commas only between thousands"));
        }
        Self::parse(&number.replace(',', "")).map_err(|cause| format!("`{text}` {cause}; write dollars, such as 2000"))
    }
    fn schema() -> Schema {
        number_schema()
    }
}

impl FromText for Rate {
    fn from_text(text: &str) -> Result<Self, String> {
        text.parse().map_err(str::to_owned)
    }
}

/// Splits `30 s` into its count and its unit, in lower case.
fn count_and_unit(text: &str) -> Option<(u64, String)> {
    let unit = text.trim_start_matches(|c: char| c.is_ascii_digit());
    let count = text.strip_suffix(unit)?.parse().ok().filter(|count| *count <= u64::from(u32::MAX))?;
    Some((count, unit.trim().to_ascii_lowercase()))
}

impl FromText for Duration {
    fn from_text(text: &str) -> Result<Self, String> {
        const CENTURY_MILLIS: u64 = 36_500 * 86_400_000;
        let millis = count_and_unit(text).and_then(|(count, unit)| match unit.as_str() {
            "ms" => Some(count),
            "s" | "sec" => Some(count * 1000),
            "m" | "min" => Some(count * 60_000),
            "h" => Some(count * 3_600_000),
            "d" => Some(count * 86_400_000),
            _ => None,
        });
        let millis = millis.filter(|millis| *millis <= CENTURY_MILLIS);
        millis
            .map(Self::from_millis)
            .ok_or("must be a whole number with a unit, such as 500ms, 30s, 5m, 2h or 7d".into())
    }
}

/// A number of bytes.
impl FromText for usize {
    fn from_text(text: &str) -> Result<Self, String> {
        let bytes = count_and_unit(text).and_then(|(count, unit)| match unit.as_str() {
            "" | "b" => Some(count),
            "kib" => Some(count << 10),
            "mib" => Some(count << 20),
            "gib" => Some(count << 30),
            _ => None,
        });
        let bytes = bytes.and_then(|bytes| usize::try_from(bytes).ok()).filter(|bytes| *bytes > 0);
        bytes.ok_or("must be a size above zero, such as 65536, 64KiB or 1MiB".into())
    }
    fn schema() -> Schema {
        number_schema()
    }
}
