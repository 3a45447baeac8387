//! JSON that every parser reads alike: no repeated names, and a bounded depth. Numbers keep their text.

use std::borrow::Cow;

use serde_json::Value;

use super::query::{PROTOTYPE, shorten};
use crate::domain::Refusal;

pub const MAX_DEPTH: usize = 64;

/// serde_json reads an object with such a name as a number or as raw JSON, which no backend does.
const PARSER_MARKER: &str = "$serde_json::private";

pub fn parse_json(text: &str) -> Result<Value, Refusal> {
    check_names(text)?;
    serde_json::from_str(text).map_err(|error| Refusal::invalid("body", format!("is not valid JSON: {error}")))
}

/// Looks only at brackets and strings. Text that is not JSON may pass here, and then fails to parse.
fn check_names(text: &str) -> Result<(), Refusal> {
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
            b':' => names.push(unquote(std::mem::take(&mut last_string))?),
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

fn unquote(quoted: &str) -> Result<Cow<'_, str>, Refusal> {
    let name = if quoted.contains('\\') {
        Cow::Owned(serde_json::from_str(quoted).unwrap_or_else(|_| quoted.to_owned()))
    } else {
        Cow::Borrowed(quoted.trim_matches('"'))
    };
    if name.starts_with(PARSER_MARKER) || name == PROTOTYPE {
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
