//! JSON that every parser reads alike: no repeated names, and a bounded depth. Numbers keep their text.

use std::borrow::Cow;

use serde_json::Value;

use super::query::{PROTOTYPE, shorten};
use crate::{domain::Refusal, policy::text};

pub const MAX_DEPTH: usize = 64;

/// serde_json reads an object with such a name as a number or as raw JSON, which no backend does.
const PARSER_MARKER: &str = "$serde_json::private";

/// Reads a caller's JSON, which a backend will read again.
pub fn parse_json(text: &str) -> Result<Value, Refusal> {
    parse(text, &|name| name.starts_with(PARSER_MARKER) || name == PROTOTYPE)
}

/// Reads an upstream's JSON. It may echo what a caller stored, which must not be a way to make it unreadable.
pub fn parse_answer(bytes: &[u8]) -> Option<Value> {
    let text = text::decode(bytes).ok()?.replace(PARSER_MARKER, "serde_json::private");
    parse(&text, &|name| name.starts_with(PARSER_MARKER)).ok()
}

fn parse(text: &str, is_reserved: &dyn Fn(&str) -> bool) -> Result<Value, Refusal> {
    check_names(text, is_reserved)?;
    let parsed = serde_json::from_str(text).or_else(|_| serde_json::from_str(&without_surrogates(text)));
    parsed.map_err(|error| Refusal::invalid("body", format!("is not valid JSON: {error}")))
}

/// JavaScript writes half a surrogate pair for an emoji that was cut, and serde_json refuses it. No amount or currency
/// holds one, so every surrogate in such a text is read as U+FFFD.
fn without_surrogates(text: &str) -> String {
    let is_surrogate = |hex: &str| u16::from_str_radix(hex, 16).is_ok_and(|unit| (0xD800..0xE000).contains(&unit));
    let (mut mended, mut rest) = (String::with_capacity(text.len()), text);
    while let Some((before, escape)) = rest.split_once('\\') {
        let (kept, after) = match escape.strip_prefix('u').and_then(|digits| digits.split_at_checked(4)) {
            Some((hex, after)) if is_surrogate(hex) => ("uFFFD", after),
            _ => escape.split_at_checked(1).unwrap_or(("", escape)),
        };
        mended.extend([before, "\\", kept]);
        rest = after;
    }
    mended + rest
}

/// Looks only at brackets and strings. Text that is not JSON may pass here, and then fails to parse.
fn check_names(text: &str, is_reserved: &dyn Fn(&str) -> bool) -> Result<(), Refusal> {
    let mut names: Vec<Cow<str>> = Vec::new();
    // For each open bracket, where its names start in `names`.
    let mut open: Vec<usize> = Vec::new();
    let mut last_string = "";
    let mut bytes = text.bytes().enumerate();
    while let Some((at, byte)) = bytes.next() {
        match byte {
            b'"' => {
                let mut escaped = false;
                let end = bytes.find(|(_, byte)| {
                    let closes = *byte == b'"' && !escaped;
                    escaped = *byte == b'\\' && !escaped;
                    closes
                });
                last_string = end.and_then(|(end, _)| text.get(at..=end)).unwrap_or_default();
            }
            b':' => names.push(unquote(std::mem::take(&mut last_string), is_reserved)?),
            b'{' | b'[' if open.len() == MAX_DEPTH => return Err(Refusal::BodyTooDeep { limit: MAX_DEPTH }),
            b'{' | b'[' => open.push(names.len()),
            b'}' | b']' => {
                let start = open.pop().unwrap_or(0);
                refuse_repeats(names.get_mut(start..).unwrap_or_default())?;
                names.truncate(start);
            }
            _ => {}
        }
    }
    Ok(())
}

fn unquote<'a>(quoted: &'a str, is_reserved: &dyn Fn(&str) -> bool) -> Result<Cow<'a, str>, Refusal> {
    let name = if quoted.contains('\\') {
        // Some parsers drop half a surrogate pair, which would make this name another.
        let unescaped = serde_json::from_str(quoted);
        Cow::Owned(unescaped.map_err(|_| Refusal::invalid("body", "is not valid JSON: a name has a bad escape"))?)
    } else {
        Cow::Borrowed(quoted.trim_matches('"'))
    };
    if is_reserved(&name) {
        return Err(Refusal::invalid(shorten(&name), "is a name that some parsers reserve"));
    }
    Ok(name)
}

fn refuse_repeats(names: &mut [Cow<str>]) -> Result<(), Refusal> {
    names.sort_unstable();
    match names.iter().zip(names.iter().skip(1)).find(|(a, b)| a == b) {
        Some((name, _)) => Err(Refusal::invalid(shorten(name), "is given twice")),
        None => Ok(()),
    }
}
