//! One value of a document. JSON is read in place, from its text, so that memory does not depend on its shape.

use std::borrow::Cow;

use serde::Deserialize;
use serde_json::{Value, value::RawValue};

use super::json;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Node<'a> {
    /// Valid JSON with no repeated name, and no white space around it.
    Text(&'a str),
    Tree(&'a Value),
}

#[derive(Debug, PartialEq)]
pub(crate) enum Content<'a> {
    Null,
    Bool(bool),
    /// As it is written.
    Number(&'a str),
    String(Cow<'a, str>),
    List,
    Map,
}

/// The items of a list, or the fields of a map with their names.
pub(crate) enum Children<'a> {
    /// What is left of the text after the opening bracket.
    Text {
        rest: &'a str,
        has_names: bool,
    },
    List(std::slice::Iter<'a, Value>),
    Map(serde_json::map::Iter<'a>),
}

impl<'a> Node<'a> {
    pub const NULL: Self = Self::Text("null");

    pub fn content(self) -> Content<'a> {
        match self {
            Self::Text("null") | Self::Tree(Value::Null) => Content::Null,
            Self::Text("true") => Content::Bool(true),
            Self::Text("false") => Content::Bool(false),
            Self::Text(text) if text.starts_with('[') => Content::List,
            Self::Text(text) if text.starts_with('{') => Content::Map,
            Self::Text(text) if text.starts_with('"') => Content::String(json::unquote(text)),
            Self::Text(text) => Content::Number(text),
            Self::Tree(Value::Bool(flag)) => Content::Bool(*flag),
            Self::Tree(Value::Number(number)) => Content::Number(number.as_str()),
            Self::Tree(Value::String(text)) => Content::String(Cow::Borrowed(text)),
            Self::Tree(Value::Array(_)) => Content::List,
            Self::Tree(Value::Object(_)) => Content::Map,
        }
    }

    pub fn is_null(self) -> bool {
        matches!(self, Self::Text("null") | Self::Tree(Value::Null))
    }

    pub fn as_string(self) -> Option<Cow<'a, str>> {
        match self.content() {
            Content::String(text) => Some(text),
            _ => None,
        }
    }

    /// Text, or a number of digits alone. A backend reads `1e3` and `7.0` as other ids than their text spells.
    pub fn as_id(self) -> Option<Cow<'a, str>> {
        match self.content() {
            Content::String(text) => Some(text),
            Content::Number(digits) if digits.bytes().all(|byte| byte.is_ascii_digit()) => Some(digits.into()),
            _ => None,
        }
    }

    pub fn entries(self) -> Children<'a> {
        match self {
            Self::Tree(Value::Array(items)) => Children::List(items.iter()),
            Self::Tree(Value::Object(fields)) => Children::Map(fields.iter()),
            Self::Tree(_) => Children::List([].iter()),
            Self::Text(text) => Children::Text {
                rest: text.strip_prefix(['[', '{']).unwrap_or_default(),
                has_names: text.starts_with('{'),
            },
        }
    }

    pub fn children(self) -> impl Iterator<Item = Self> {
        self.entries().map(|(_, child)| child)
    }

    /// Nothing unless it is a map.
    pub fn fields(self) -> impl Iterator<Item = (Cow<'a, str>, Self)> {
        self.entries().map_while(|(name, child)| Some((name?, child)))
    }

    pub fn field(self, wanted: &str) -> Option<Self> {
        match self {
            Self::Tree(value) => value.get(wanted).map(Self::Tree),
            Self::Text(_) => self.fields().find(|(name, _)| name == wanted).map(|(_, child)| child),
        }
    }

    /// A negative index counts from the end.
    pub fn item(self, index: i64) -> Option<Self> {
        if self.content() != Content::List {
            return None;
        }
        let distance = usize::try_from(index.unsigned_abs()).ok()?;
        let position = if index < 0 { self.children().count().checked_sub(distance)? } else { distance };
        self.children().nth(position)
    }

    /// The first result that `test` gives for a field's name, at any depth.
    pub fn find_name<T>(self, test: &impl Fn(&str) -> Option<T>) -> Option<T> {
        match self {
            Self::Text(text) => json::names(text).find_map(|name| test(&name)),
            Self::Tree(_) => self
                .entries()
                .find_map(|(name, child)| name.and_then(|name| test(&name)).or_else(|| child.find_name(test))),
        }
    }
}

impl<'a> Iterator for Children<'a> {
    type Item = (Option<Cow<'a, str>>, Node<'a>);

    fn next(&mut self) -> Option<Self::Item> {
        match self {
            Self::List(items) => Some((None, Node::Tree(items.next()?))),
            Self::Map(fields) => fields.next().map(|(name, value)| (Some(name.into()), Node::Tree(value))),
            Self::Text { rest, has_names } => {
                let name = if *has_names { Some(json::unquote(take_value(rest)?)) } else { None };
                Some((name, Node::Text(take_value(rest)?)))
            }
        }
    }
}

/// The names at the top of a text that is a JSON object, repeated or not. Of any other text, those before its fault.
pub(crate) fn json_field_names(text: &str) -> impl Iterator<Item = Cow<'_, str>> {
    Node::Text(text.trim_start_matches(['\u{feff}', ' ', '\t', '\r', '\n'])).fields().map(|(name, _)| name)
}

/// Takes the next name or value off the inside of a list or a map. `None` at its end.
fn take_value<'a>(text: &mut &'a str) -> Option<&'a str> {
    let is_separator = |byte: u8| matches!(byte, b' ' | b'\t' | b'\r' | b'\n' | b',' | b':');
    let start = text.get(text.bytes().position(|byte| !is_separator(byte))?..)?;
    if start.starts_with([']', '}']) {
        return None;
    }
    let length = match plain_string_length(start) {
        Some(length) => length,
        None => <&RawValue>::deserialize(&mut serde_json::Deserializer::from_str(start)).ok()?.get().len(),
    };
    let (value, rest) = start.split_at_checked(length)?;
    *text = rest;
    Some(value)
}

/// With its quotes. Most names and values are strings with no escape, for which a parser is slow to set up.
fn plain_string_length(text: &str) -> Option<usize> {
    let inside = text.strip_prefix('"')?.as_bytes();
    let end = inside.iter().position(|byte| matches!(byte, b'"' | b'\\' | ..b' '))?;
    (inside.get(end) == Some(&b'"')).then_some(end + 2)
}
