//! Conditions on a document, as `require` and `declined_if` write them.

use std::{borrow::Cow, collections::BTreeMap, fmt};

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::Deserialize;
use serde_json::Value;

use super::{
    amount::{Content, Document, Node, Query},
    yaml::{FromText, OneOrList},
};
use crate::domain::{FieldError, Refusal, parse_decimal};

/// JSONPaths, each with what it must find; or several such maps, of which one must hold.
pub type ConditionFile = OneOrList<BTreeMap<String, Expected>>;

#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "Value")]
pub struct Expected(Test);

#[derive(Clone, Debug)]
enum Test {
    /// The path matches something, and every match is one of these.
    OneOf(Vec<Value>),
    /// A null does not exist.
    Exists(bool),
}

impl TryFrom<Value> for Expected {
    type Error = &'static str;

    fn try_from(written: Value) -> Result<Self, Self::Error> {
        let is_single = |value: &Value| !value.is_array() && !value.is_object();
        let test = match written {
            Value::Object(fields) if fields.len() == 1 => fields.get("exists").and_then(|flag| {
                flag.as_bool().or_else(|| bool::from_text(flag.as_str()?.trim()).ok()).map(Test::Exists)
            }),
            Value::Array(values) if !values.is_empty() && values.iter().all(is_single) => Some(Test::OneOf(values)),
            value if is_single(&value) => Some(Test::OneOf(vec![value])),
            _ => None,
        };
        test.map(Self).ok_or("must be a value, a list of values, {exists: true} or {exists: false}")
    }
}

impl JsonSchema for Expected {
    fn schema_name() -> Cow<'static, str> {
        "Expected".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({
            "description": "A value, a list of values, or whether the path finds anything but null.",
            "anyOf": [
                {"type": ["string", "number", "boolean"]},
                {"type": "array", "minItems": 1, "items": {"type": ["string", "number", "boolean", "null"]}},
                {
                    "type": "object",
                    "properties": {"exists": {"type": ["boolean", "string"]}},
                    "required": ["exists"],
                    "additionalProperties": false,
                },
            ],
        })
    }
}

/// It holds when every entry of some alternative does.
#[derive(Debug)]
pub(crate) struct Condition(Vec<Vec<(Query, Test)>>);

impl Condition {
    /// `report` is given each key that is not a path, with the cause.
    pub fn new(file: ConditionFile, mut report: impl FnMut(&str, String)) -> Self {
        let mut entry = |(path, Expected(test)): (String, Expected)| {
            Some((Query::from_text(path.trim()).map_err(|cause| report(&path, cause)).ok()?, test))
        };
        Self(file.0.into_iter().map(|entries| entries.into_iter().filter_map(&mut entry).collect()).collect())
    }

    pub fn paths(&self) -> impl Iterator<Item = &Query> {
        self.0.iter().flatten().map(|(path, _)| path)
    }

    /// The paths that must have given values or be absent, and that no alternative only asks to exist.
    pub fn bounded_paths(&self) -> impl Iterator<Item = &Query> {
        let may_be_anything = |path: &Query| {
            let mut entries = self.0.iter().flatten();
            entries.any(|(other, test)| matches!(test, Test::Exists(true)) && other.written() == path.written())
        };
        self.paths().filter(move |path| !may_be_anything(path))
    }

    /// Whether it would hold for a document that says nothing.
    pub fn holds_by_absence(&self) -> bool {
        self.check(&Document::EMPTY).is_ok()
    }

    /// Whether it holds, and of every item: one that lacks the field, in a list of results, says nothing of itself.
    pub fn is_proven_by(&self, document: &Document) -> bool {
        let root = document.root();
        let holds = |(path, test): &(Query, Test)| {
            failure(path, test, document).is_none()
                && (matches!(test, Test::Exists(false)) || !path.meets_incomplete_item(root))
        };
        matches!(root.content(), Content::List | Content::Map) && self.0.iter().any(|entries| entries.iter().all(holds))
    }

    /// Whether every value on the way to its fields is of the kind that its paths expect.
    pub fn fits(&self, document: &Document) -> bool {
        !self.paths().any(|path| path.meets_other_shape(document.root(), |content| *content != Content::Null))
    }

    /// Refuses a document for which it does not hold, naming the first field that fails in each alternative.
    pub fn check(&self, document: &Document) -> Result<(), Refusal> {
        if !matches!(document.root().content(), Content::Null | Content::List | Content::Map) {
            return Err(Refusal::invalid("body", "must be a JSON object"));
        }
        let mut failures = Vec::new();
        for entries in &self.0 {
            match entries.iter().find_map(|(path, test)| failure(path, test, document)) {
                Some(failure) if failures.contains(&failure) => {}
                Some(failure) => failures.push(failure),
                None => return Ok(()),
            }
        }
        Err(Refusal::Invalid(failures))
    }
}

fn failure(path: &Query, test: &Test, document: &Document) -> Option<FieldError> {
    let (root, is_form) = (document.root(), matches!(document, Document::Form(_)));
    let fail = |message: String| Some(FieldError { field: path.to_string(), message });
    // A batch of requests, sent as a list, would have none of the fields of one.
    if path.meets_other_shape(root, |content| matches!(content, Content::List | Content::Map)) {
        return fail("is under a list where a map belongs, or the reverse".to_owned());
    }
    let holds = match test {
        Test::Exists(wanted) => path.values(root).next().is_some() == *wanted,
        Test::OneOf(values) => {
            let mut found = path.matches(root).peekable();
            found.peek().is_some() && found.all(|node| values.iter().any(|value| is(node, value, is_form)))
        }
    };
    if holds { None } else { fail(test.to_string()) }
}

fn is(found: Node, wanted: &Value, is_form: bool) -> bool {
    match (found.content(), wanted) {
        (Content::String(text), Value::String(wanted)) => text == wanted.as_str(),
        (Content::String(text), Value::Bool(wanted)) if is_form => text.parse() == Ok(*wanted),
        (Content::String(text), Value::Number(wanted)) if is_form => text == wanted.as_str(),
        (Content::Number(text), Value::Number(wanted)) => {
            let signed = |text: &str| (text.starts_with('-'), parse_decimal(text.trim_start_matches('-')).ok());
            text == wanted.as_str() || (signed(text) == signed(wanted.as_str()) && signed(text).1.is_some())
        }
        (content, wanted) => {
            matches!(content, Content::Null | Content::Bool(_)) && content == Node::Tree(wanted).content()
        }
    }
}

impl fmt::Display for Test {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Exists(true) => f.write_str("is required"),
            Self::Exists(false) => f.write_str("is not allowed"),
            Self::OneOf(values) => {
                write!(f, "must be {}", values.iter().map(Value::to_string).collect::<Vec<_>>().join(" or "))
            }
        }
    }
}

impl fmt::Display for Condition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let entry = |(path, test): &(Query, Test)| format!("{path} {test}");
        let alternatives = self.0.iter().map(|entries| entries.iter().map(entry).collect::<Vec<_>>().join(", "));
        f.write_str(&alternatives.collect::<Vec<_>>().join("; or "))
    }
}
