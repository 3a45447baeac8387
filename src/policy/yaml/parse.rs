//! From a file's bytes to a tree, within limits, and with causes that a person can act on.

use std::fmt;

use serde::de::{DeserializeSeed, Deserializer, Error, MapAccess, SeqAccess, Visitor};
use serde_yaml::Value;

use super::resolve;
use crate::policy::text;

pub const MAX_FILE_BYTES: usize = 8 << 20;
/// The parser takes quadratic time over open brackets, and only then applies its own limit.
const MAX_OPEN_BRACKETS: usize = 500;
/// Aliases let a small file stand for a huge one. Each value counts as its text and [`VALUE_BYTES`].
const MAX_EXPANDED_BYTES: usize = 2 * MAX_FILE_BYTES;
const VALUE_BYTES: usize = 8;

/// A line, if one is to blame, and the cause.
type Fault = (Option<usize>, String);

pub fn parse(bytes: &[u8]) -> Result<(String, Value), Fault> {
    if bytes.len() > MAX_FILE_BYTES {
        return Err((None, format!("is larger than {MAX_FILE_BYTES} bytes")));
    }
    let text = text::decode(bytes).map_err(|cause| (first_line_not_utf8(bytes), cause.to_owned()))?.into_owned();
    check_lines(&text)?;
    if text.contains('&') {
        let mut left = Some(MAX_EXPANDED_BYTES);
        let measured = Measure(&mut left).deserialize(serde_yaml::Deserializer::from_str(&text));
        left.ok_or_else(|| (None, format!("has aliases that expand past the limit of {MAX_EXPANDED_BYTES} bytes")))?;
        measured.map_err(|error| explain(&error, &text))?;
    }
    let root = serde_yaml::from_str::<Value>(&text)
        .and_then(|mut root| resolve::merge_keys(&mut root).map(|()| root))
        .map_err(|error| explain(&error, &text))?;
    Ok((text, if root.is_null() { Value::Mapping(Default::default()) } else { root }))
}

fn first_line_not_utf8(bytes: &[u8]) -> Option<usize> {
    let is_utf16 = bytes.contains(&0);
    let mut lines = bytes.split(|byte| *byte == b'\n');
    lines.position(|line| !is_utf16 && std::str::from_utf8(line).is_err()).map(|index| index + 1)
}

fn check_lines(text: &str) -> Result<(), Fault> {
    let mut open = 0_usize;
    for (line, number) in text.lines().zip(1..) {
        // YAML takes it for a letter, so the line would turn into something else without an error.
        let code = line.split(['#', '"', '\'']).next().unwrap_or_default();
        if code.trim_start_matches([' ', '-']).starts_with('\u{a0}') || code.contains(":\u{a0}") {
            return Err((
                Some(number),
                "has a no-break space, as text copied from a web page does; retype it".to_owned(),
            ));
        }
        for byte in line.bytes() {
            match byte {
                b'[' | b'{' if open == MAX_OPEN_BRACKETS => {
                    return Err((Some(number), "is nested too deep".to_owned()));
                }
                b'[' | b'{' => open += 1,
                b']' | b'}' => open = open.saturating_sub(1),
                _ => {}
            }
        }
    }
    Ok(())
}

fn explain(error: &serde_yaml::Error, text: &str) -> Fault {
    let at = error.location();
    let found = at
        .as_ref()
        .and_then(|at| text.lines().nth(at.line().checked_sub(1)?)?.chars().nth(at.column().checked_sub(1)?));
    let hint = match found {
        Some('\t') => "; indent with spaces, not tabs",
        Some('`') => "; remove the Markdown fence",
        Some('{' | '[') => "; inside {…} or […], put a value that holds brackets in quotes",
        Some('*') => "; put a value that starts with `*` in quotes",
        _ => "",
    };
    (at.map(|at| at.line()), format!("is not valid YAML: {error}{hint}"))
}

/// Walks a document without keeping it, and stops when the bytes left run out.
struct Measure<'a>(&'a mut Option<usize>);

impl Measure<'_> {
    fn spend<E: Error>(&mut self, bytes: usize) -> Result<(), E> {
        *self.0 = self.0.and_then(|left| left.checked_sub(bytes));
        self.0.map(drop).ok_or_else(|| E::custom("too large"))
    }
}

impl<'de> DeserializeSeed<'de> for Measure<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(mut self, from: D) -> Result<(), D::Error> {
        self.spend(VALUE_BYTES)?;
        from.deserialize_any(self)
    }
}

macro_rules! accept {
    ($($method:ident($($type:ty)?)),+) => {
        $(fn $method<E: Error>(self $(, _: $type)?) -> Result<(), E> { Ok(()) })+
    };
}

impl<'de> Visitor<'de> for Measure<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a value without a !tag")
    }

    accept!(visit_unit(), visit_none(), visit_bool(bool), visit_i64(i64), visit_u64(u64), visit_f64(f64));

    fn visit_str<E: Error>(mut self, text: &str) -> Result<(), E> {
        self.spend(text.len())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<(), A::Error> {
        while items.next_element_seed(Measure(self.0))?.is_some() {}
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<(), A::Error> {
        while map.next_key_seed(Measure(self.0))?.is_some() {
            map.next_value_seed(Measure(self.0))?;
        }
        Ok(())
    }
}
