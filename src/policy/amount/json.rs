//! JSON that every parser reads alike: no repeated names, and a bounded depth. Numbers keep their text.

use std::{
    borrow::Cow,
    hash::{BuildHasher, BuildHasherDefault, DefaultHasher},
};

use serde::de::IgnoredAny;
use serde_json::Value;

use crate::{
    domain::Refusal,
    policy::text::{self, PROTOTYPE, shorten},
};

pub const MAX_DEPTH: usize = 64;

/// serde_json reads an object with such a name as a number or as raw JSON, which no backend does.
const PARSER_MARKER: &str = "$serde_json::private";

/// Reads a caller's JSON, which a backend will read again.
pub fn parse_json(text: &str) -> Result<Value, Refusal> {
    check_request(text)?;
    tree(text)
}

/// Reads an upstream's JSON. It may echo what a caller stored, which must not be a way to make it unreadable.
pub fn parse_answer(bytes: &[u8]) -> Option<Value> {
    let text = text::decode(bytes).ok()?.replace(PARSER_MARKER, "serde_json::private");
    check(&text, |name| name.starts_with(PARSER_MARKER)).ok()?;
    tree(&text).ok()
}

/// Gives the number of values.
pub(super) fn check_request(text: &str) -> Result<usize, Refusal> {
    check(text, |name| name.starts_with(PARSER_MARKER) || name == PROTOTYPE)
}

/// Gives the number of values.
pub(super) fn check_answer(text: &str) -> Option<usize> {
    check(text, |_| false).ok()
}

pub(super) fn tree(text: &str) -> Result<Value, Refusal> {
    serde_json::from_str(text).or_else(|_| serde_json::from_str(&without_surrogates(text))).map_err(not_json)
}

fn not_json(error: serde_json::Error) -> Refusal {
    Refusal::invalid("body", format!("is not valid JSON: {error}"))
}

/// The text of a valid JSON string, given with its quotes.
pub(super) fn unquote(quoted: &str) -> Cow<'_, str> {
    if !quoted.bytes().any(|byte| byte == b'\\') {
        let inside = quoted.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
        return Cow::Borrowed(inside.unwrap_or(quoted));
    }
    let text = serde_json::from_str(quoted).or_else(|_| serde_json::from_str(&without_surrogates(quoted)));
    Cow::Owned(text.unwrap_or_default())
}

/// The name of every field, at any depth.
pub(super) fn names(text: &str) -> impl Iterator<Item = Cow<'_, str>> {
    tokens(text).filter_map(|token| match token {
        Token::Name { quoted, .. } => Some(unquote(quoted)),
        _ => None,
    })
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

enum Token<'a> {
    Open,
    Close,
    Comma,
    Name { quoted: &'a str, at: usize },
}

/// Looks only at brackets, commas and strings, so it takes text that is not JSON too.
fn tokens(text: &str) -> impl Iterator<Item = Token<'_>> {
    let (mut at, mut last_string) = (0, None);
    std::iter::from_fn(move || {
        loop {
            let byte = *text.as_bytes().get(at)?;
            at += 1;
            match byte {
                b'"' => {
                    let quoted = string_at(text, at - 1)?;
                    last_string = Some(Token::Name { quoted, at: at - 1 });
                    at += quoted.len() - 1;
                }
                b':' => return last_string.take(),
                b'{' | b'[' => return Some(Token::Open),
                b'}' | b']' => return Some(Token::Close),
                b',' => return Some(Token::Comma),
                _ => {}
            }
        }
    })
}

/// The string that opens at `start`, with its quotes.
fn string_at(text: &str, start: usize) -> Option<&str> {
    let mut end = start + 1;
    loop {
        match text.as_bytes().get(end)? {
            b'"' => return text.get(start..=end),
            b'\\' => end += 2,
            _ => end += 1,
        }
    }
}

/// A field's name in eight bytes, so that a body of nothing but short names takes little more memory than its text.
#[derive(Clone, Copy)]
struct Name {
    hash: u32,
    at: u32,
}

fn check(text: &str, is_reserved: impl Fn(&str) -> bool) -> Result<usize, Refusal> {
    // Made large enough at once, since growing it would leave every earlier copy with the allocator.
    let mut names: Vec<Name> = Vec::with_capacity(text.bytes().filter(|byte| *byte == b':').count());
    // For each open bracket, where its names start in `names`.
    let mut open: Vec<usize> = Vec::new();
    let mut values = 1;
    for token in tokens(text) {
        match token {
            Token::Name { quoted, at } => {
                // Some parsers drop half a surrogate pair, which would make this name another.
                if quoted.contains('\\') && serde_json::from_str::<String>(quoted).is_err() {
                    return Err(Refusal::invalid("body", "is not valid JSON: a name has a bad escape"));
                }
                let name = unquote(quoted);
                if is_reserved(&name) {
                    return Err(Refusal::invalid(shorten(&name), "is a name that some parsers reserve"));
                }
                let at = at.try_into().map_err(|_| Refusal::BodyTooLarge { limit: u32::MAX as usize })?;
                names.push(Name { hash: BuildHasherDefault::<DefaultHasher>::new().hash_one(&name) as u32, at });
            }
            Token::Open if open.len() == MAX_DEPTH => return Err(Refusal::BodyTooDeep { limit: MAX_DEPTH }),
            Token::Open => {
                open.push(names.len());
                values += 1;
            }
            Token::Comma => values += 1,
            Token::Close => {
                let start = open.pop().unwrap_or(0);
                refuse_repeats(text, names.get_mut(start..).unwrap_or_default())?;
                names.truncate(start);
            }
        }
    }
    serde_json::from_str::<IgnoredAny>(text).map_err(not_json)?;
    Ok(values)
}

fn refuse_repeats(text: &str, names: &mut [Name]) -> Result<(), Refusal> {
    let spelled = |name: &Name| unquote(string_at(text, name.at as usize).unwrap_or_default());
    let order = |a: &Name, b: &Name| a.hash.cmp(&b.hash).then_with(|| spelled(a).cmp(&spelled(b)));
    names.sort_unstable_by(order);
    match names.iter().zip(names.iter().skip(1)).find(|(a, b)| order(a, b).is_eq()) {
        Some((name, _)) => Err(Refusal::invalid(shorten(&spelled(name)), "is given twice")),
        None => Ok(()),
    }
}
