//! From a file to a tree: JSON or YAML, plain or gzipped, within limits.

use std::{borrow::Cow, collections::BTreeSet, fmt, io::Read, path::Path};

use flate2::read::MultiGzDecoder;
use serde::de::{
    DeserializeSeed, Deserializer, EnumAccess, Error, IgnoredAny, MapAccess, SeqAccess, VariantAccess, Visitor,
};
use serde_json::{Map, Value};

use super::prose::open_brackets;
use crate::{config::read_past, policy::text};

const MAX_BYTES: usize = 32 << 20;
const MAX_VALUES: usize = 1_000_000;
/// The YAML parser takes quadratic time over open brackets, and only then applies its own limit.
const MAX_OPEN_BRACKETS: usize = 500;
/// `serde_json` hands a number with a fraction to a visitor as a map with this one key.
const JSON_NUMBER: &str = "$serde_json::private::Number";

pub struct Tree {
    pub root: Value,
    /// The keys that some map has twice.
    pub repeated_keys: BTreeSet<String>,
}

/// An error completes a sentence about the file.
pub fn file(path: &Path) -> Result<Tree, String> {
    let mut bytes = read_past(path, MAX_BYTES).map_err(|error| format!("cannot be read: {error}"))?;
    if bytes.starts_with(&[0x1f, 0x8b]) && bytes.len() <= MAX_BYTES {
        let mut plain = Vec::new();
        let inflated = MultiGzDecoder::new(bytes.as_slice()).take(MAX_BYTES as u64 + 1).read_to_end(&mut plain);
        inflated.map_err(|error| format!("is not valid gzip: {error}"))?;
        bytes = plain;
    }
    parse(&bytes)
}

pub fn parse(bytes: &[u8]) -> Result<Tree, String> {
    if bytes.len() > MAX_BYTES {
        return Err(format!("is larger than the limit of {} MiB", MAX_BYTES >> 20));
    }
    let text = text::decode(bytes)?;
    let mut tally = Tally::default();
    let root = if is_json(&text) {
        let mut json = serde_json::Deserializer::from_str(&text);
        let root = Builder(&mut tally).deserialize(&mut json).and_then(|root| json.end().map(|()| root));
        root.map_err(|error| format!("is not valid JSON: {error}"))
    } else {
        check_yaml_size(&text)?;
        let text = without_controls(&text);
        let root = Builder(&mut tally).deserialize(serde_yaml::Deserializer::from_str(&text));
        root.map_err(|error| explain_yaml(&error, &text))
    };
    if tally.is_past_limit() {
        return Err(format!(
            "is past the limit of {MAX_VALUES} values or {} MiB, with any aliases written out",
            MAX_BYTES >> 20
        ));
    }
    Ok(Tree { root: root?, repeated_keys: tally.repeated_keys })
}

fn explain_yaml(error: &serde_yaml::Error, text: &str) -> String {
    let cause = error.to_string();
    let line = text.lines().nth(error.location().map_or(0, |at| at.line().saturating_sub(1))).unwrap_or_default();
    let hint = if cause.starts_with("repetition limit") {
        "; its aliases expand too far"
    } else if text.trim_start().starts_with("```") {
        "; remove the Markdown fence"
    } else if text.trim_start().starts_with("//") {
        "; remove the `//` comment"
    } else if line.trim_start_matches(' ').starts_with('\t') {
        "; indent with spaces, not tabs"
    } else if text.contains(":\u{a0}") {
        "; it has a no-break space after a colon, as text copied from a web page does"
    } else {
        ""
    };
    format!("is not valid YAML: {cause}{hint}")
}

fn is_json(text: &str) -> bool {
    text.trim_start().strip_prefix('{').is_some_and(|rest| rest.trim_start().starts_with('"'))
}

/// The YAML parser holds the whole file's events before we see one, so their number is estimated first.
fn check_yaml_size(text: &str) -> Result<(), String> {
    if open_brackets(text).any(|open| open > MAX_OPEN_BRACKETS) {
        return Err(format!("is nested too deep: over {MAX_OPEN_BRACKETS} brackets are open at once"));
    }
    if text.bytes().filter(|byte| matches!(byte, b'[' | b'{' | b',' | b':' | b'-' | b'?')).count() > MAX_VALUES {
        return Err(format!("is past the limit of {MAX_VALUES} values, to judge by its punctuation"));
    }
    Ok(())
}

/// Descriptions pasted from a word processor hold these characters, which YAML forbids or takes for line ends.
fn without_controls(text: &str) -> Cow<'_, str> {
    let is_stray = |c: char| matches!(c, '\u{7f}'..='\u{9f}' | '\u{2028}' | '\u{2029}');
    if text.is_ascii() { Cow::Borrowed(text) } else { Cow::Owned(text.replace(is_stray, " ")) }
}

#[derive(Default)]
struct Tally {
    values: usize,
    bytes: usize,
    repeated_keys: BTreeSet<String>,
}

impl Tally {
    fn is_past_limit(&self) -> bool {
        self.values > MAX_VALUES || self.bytes > MAX_BYTES
    }
}

/// Builds a value from either syntax. Every key becomes text, as do numbers, which are only ever quoted or compared.
struct Builder<'a>(&'a mut Tally);

impl<'de> DeserializeSeed<'de> for Builder<'_> {
    type Value = Value;

    fn deserialize<D: Deserializer<'de>>(self, from: D) -> Result<Value, D::Error> {
        self.0.values += 1;
        if self.0.is_past_limit() {
            return Err(D::Error::custom("too large"));
        }
        from.deserialize_any(self)
    }
}

macro_rules! numbers_as_text {
    ($($method:ident: $type:ty),+) => {
        $(fn $method<E: Error>(self, number: $type) -> Result<Value, E> {
            Ok(Value::String(format!("{number:?}")))
        })+
    };
}

impl<'de> Visitor<'de> for Builder<'_> {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a value")
    }

    numbers_as_text!(visit_i64: i64, visit_u64: u64, visit_i128: i128, visit_u128: u128, visit_f64: f64);

    fn visit_unit<E: Error>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_none<E: Error>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_bool<E: Error>(self, flag: bool) -> Result<Value, E> {
        Ok(Value::Bool(flag))
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<Value, E> {
        self.0.bytes += text.len();
        Ok(Value::String(text.to_owned()))
    }

    /// A YAML `!tag` is passed over.
    fn visit_enum<A: EnumAccess<'de>>(self, tagged: A) -> Result<Value, A::Error> {
        tagged.variant::<IgnoredAny>()?.1.newtype_variant_seed(self)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Value, A::Error> {
        let mut list = Vec::new();
        while let Some(item) = items.next_element_seed(Builder(self.0))? {
            list.push(item);
        }
        list.shrink_to_fit();
        Ok(Value::Array(list))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Value, A::Error> {
        let (mut map, mut inherited) = (Map::new(), Vec::new());
        while let Some(key) = entries.next_key_seed(Builder(self.0))? {
            let key = match key {
                Value::String(text) => text,
                Value::Null | Value::Bool(_) => key.to_string(),
                _ => return Err(A::Error::custom("a key is a list or a map")),
            };
            match (key.as_str(), entries.next_value_seed(Builder(self.0))?) {
                (JSON_NUMBER, digits) => return Ok(digits),
                ("<<", Value::Array(maps)) => inherited.extend(maps),
                ("<<", other) => inherited.push(other),
                (_, value) => match map.get_mut(&key) {
                    Some(first) => {
                        merge(first, value);
                        self.0.repeated_keys.insert(key);
                    }
                    None => drop(map.insert(key, value)),
                },
            }
        }
        for parent in inherited {
            let Value::Object(parent) = parent else { continue };
            for (key, value) in parent {
                map.entry(key).or_insert(value);
            }
        }
        Ok(Value::Object(map))
    }
}

/// Keeps what both copies of a repeated key hold, so that no operation or field is lost.
fn merge(first: &mut Value, second: Value) {
    match (first, second) {
        (Value::Object(first), Value::Object(second)) => {
            for (key, value) in second {
                merge(first.entry(key).or_insert(Value::Null), value);
            }
        }
        (Value::Array(first), Value::Array(second)) => first.extend(second),
        (Value::Object(_) | Value::Array(_), _) => {}
        (first, second) => *first = second,
    }
}
