//! YAML as people save it, read into checked types with every problem reported. Only this module knows the parser.

mod locate;
mod problem;
mod scalar;

use serde::de::DeserializeOwned;
use serde_path_to_error::Segment;
use serde_yaml::Value;

pub use problem::{Place, Problem, Problems, Step};
pub use scalar::{FromText, OneOrMany, Parsed, ScalarOr, Text};

use super::text;
use crate::domain::suggestion;

pub const MAX_FILE_BYTES: usize = 8 << 20;
/// Each problem costs another pass over its part of the file.
const MAX_PROBLEMS_PER_PART: usize = 50;

/// Looks up an environment variable.
pub type Environ<'a> = &'a dyn Fn(&str) -> Option<String>;

/// One file, with anchors, merge keys and `${VAR}` resolved.
pub struct Document {
    name: String,
    text: String,
    root: Value,
    /// Values that were reported, and left out, while the file was parsed.
    dropped: Vec<Place>,
}

/// A part of a file, with whatever could not be read left out.
pub struct Read<T> {
    pub value: T,
    /// Nothing was left out, so further checks will not trip over the gaps.
    pub whole: bool,
}

impl Document {
    pub fn parse(name: &str, bytes: &[u8], environ: Environ, problems: &mut Problems) -> Option<Self> {
        let mut fail = |line, message| {
            problems.push(Problem { file: name.to_owned(), line, place: String::new(), message });
        };
        if bytes.len() > MAX_FILE_BYTES {
            fail(None, format!("is larger than {MAX_FILE_BYTES} bytes"));
            return None;
        }
        let text = text::decode(bytes).map_err(|cause| fail(None, cause.to_owned())).ok()?.into_owned();
        let root = serde_yaml::from_str::<Value>(&text)
            .and_then(|mut root| root.apply_merge().map(|()| root))
            .map_err(|error| fail(error.location().map(|at| at.line()), format!("is not valid YAML: {error}")))
            .ok()?;
        let root = if root.is_null() { Value::Mapping(Default::default()) } else { root };

        let mut document = Self { name: name.to_owned(), text, root, dropped: Vec::new() };
        let mut unset = Vec::new();
        expand_all(&mut document.root, &Place::root(), environ, &mut unset);
        for (place, message) in unset {
            problems.push(document.problem(&place, message));
            document.dropped.push(place);
        }
        Some(document)
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn problem(&self, place: &Place, message: impl Into<String>) -> Problem {
        let line = locate::line(&self.text, place.steps());
        Problem { file: self.name.clone(), line, place: place.to_string(), message: message.into() }
    }

    /// The text at `place`, if it is text.
    pub fn text_at(&self, place: &Place) -> Option<&str> {
        self.at(place)?.as_str()
    }

    /// Takes the entries of a top-level list or map out of the file, so that each can be read, and fail, alone.
    pub fn entries(&self, key: &str) -> Vec<Place> {
        let parent = Place::root().key(key);
        match self.at(&parent) {
            Some(Value::Sequence(items)) => (0..items.len()).map(|index| parent.index(index)).collect(),
            Some(Value::Mapping(map)) => map.keys().filter_map(Value::as_str).map(|name| parent.key(name)).collect(),
            _ => Vec::new(),
        }
    }

    /// Reads the top level, with the lists or maps named in `apart` emptied. Those are read by [`Self::entries`].
    pub fn read_top<T: DeserializeOwned>(&self, apart: &[&str], problems: &mut Problems) -> Option<Read<T>> {
        let mut root = self.root.clone();
        for key in apart {
            match root.get_mut(key) {
                Some(Value::Sequence(items)) => items.clear(),
                Some(Value::Mapping(map)) => map.retain(|name, _| !name.is_string()),
                _ => {}
            }
        }
        self.read_value(root, &Place::root(), problems)
    }

    pub fn read<T: DeserializeOwned>(&self, place: &Place, problems: &mut Problems) -> Option<Read<T>> {
        self.read_value(self.at(place)?.clone(), place, problems)
    }

    /// Serde stops at its first error, so each offending value is reported, removed, and the rest read again.
    fn read_value<T: DeserializeOwned>(&self, mut value: Value, base: &Place, found: &mut Problems) -> Option<Read<T>> {
        let mut dropped = self.dropped.clone();
        for _ in 0..MAX_PROBLEMS_PER_PART {
            let error = match serde_path_to_error::deserialize(&value) {
                Ok(value) => return Some(Read { value, whole: !dropped.iter().any(|gap| gap.is_within(base)) }),
                Err(error) => error,
            };
            let steps: Vec<Step> = error.path().iter().map_while(step_of).collect();
            let place = base.join(&steps);
            let message = error.inner().to_string();
            let follows_from_a_gap = self.dropped.iter().any(|gap| place.is_within(gap))
                || (message.starts_with("missing field") && dropped.iter().any(|gap| gap.is_within(&place)));
            if !follows_from_a_gap {
                found.push(self.problem(&place, reword(&message)));
            }
            dropped.push(place);
            remove(&mut value, &steps)?;
        }
        None
    }

    fn at(&self, place: &Place) -> Option<&Value> {
        place.steps().iter().try_fold(&self.root, |value, step| match step {
            Step::Key(key) => value.get(key),
            Step::Index(index) => value.get(index),
        })
    }
}

fn step_of(segment: &Segment) -> Option<Step> {
    match segment {
        Segment::Seq { index } => Some(Step::Index(*index)),
        Segment::Map { key } => Some(Step::Key(key.clone())),
        Segment::Enum { .. } | Segment::Unknown => None,
    }
}

fn remove(value: &mut Value, steps: &[Step]) -> Option<()> {
    match (steps, value) {
        ([Step::Key(key)], Value::Mapping(map)) => map.shift_remove(key).map(drop),
        ([Step::Index(index)], Value::Sequence(items)) => (*index < items.len()).then(|| drop(items.remove(*index))),
        ([Step::Key(key), rest @ ..], value) => remove(value.get_mut(key)?, rest),
        ([Step::Index(index), rest @ ..], value) => remove(value.get_mut(index)?, rest),
        ([], _) => None,
    }
}

/// Puts serde's messages in an operator's terms. A value is never repeated, since it may be a secret.
fn reword(message: &str) -> String {
    let mut quoted = message.split('`').skip(1).step_by(2);
    if message.starts_with("unknown field") {
        let written = quoted.next().unwrap_or_default();
        let known: Vec<&str> = quoted.collect();
        let hint = suggestion(written, known.iter().copied());
        let hint = if hint.is_empty() { format!("; the keys here are {}", known.join(", ")) } else { hint };
        format!("unknown key `{written}`{hint}")
    } else if message.starts_with("missing field") {
        format!("needs `{}`", quoted.next().unwrap_or_default())
    } else if let Some((_, expected)) = message.rsplit_once(", expected ").filter(|_| message.starts_with("invalid")) {
        let expected = match expected {
            "a sequence" => "a list",
            _ if expected.starts_with("struct") || expected == "a map" => "a map of keys and values",
            _ => expected,
        };
        format!("must be {expected}")
    } else {
        message.to_owned()
    }
}

fn expand_all(value: &mut Value, place: &Place, environ: Environ, unset: &mut Vec<(Place, String)>) {
    match value {
        Value::String(text) => match expand(text, environ) {
            Ok(expanded) => *text = expanded,
            Err(message) => {
                unset.push((place.clone(), message));
                // Nothing reads a nested list as a setting, so the value drops out when its part is read.
                *value = Value::Sequence(vec![Value::Sequence(Vec::new())]);
            }
        },
        Value::Sequence(items) => {
            for (index, item) in items.iter_mut().enumerate() {
                expand_all(item, &place.index(index), environ, unset);
            }
        }
        Value::Mapping(map) => {
            for (key, item) in map.iter_mut() {
                expand_all(item, &place.key(key.as_str().unwrap_or_default()), environ, unset);
            }
        }
        _ => {}
    }
}

fn expand(text: &str, environ: Environ) -> Result<String, String> {
    let mut expanded = String::new();
    let mut rest = text;
    while let Some((before, after)) = rest.split_once("${") {
        let (reference, tail) = after.split_once('}').ok_or("has a `${` that is never closed")?;
        let value = match reference.split_once(":-") {
            Some((name, default)) => environ(name).filter(|value| !value.is_empty()).unwrap_or_else(|| default.into()),
            None => environ(reference).ok_or_else(|| format!("the environment variable {reference} is not set"))?,
        };
        expanded.extend([before, &value]);
        rest = tail;
    }
    Ok(expanded + rest)
}
