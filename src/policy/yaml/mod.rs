//! YAML as people save it, read into checked types with every problem reported. Only this module knows the parser.

mod locate;
mod parse;
mod problem;
mod read;
mod resolve;
mod scalar;
mod values;

use std::cell::Cell;

use serde_yaml::Value;

pub use parse::MAX_FILE_BYTES;
pub use problem::{Place, Problem, Problems, Step};
pub use read::{Gaps, Read};
pub(crate) use resolve::{Resolver, Unresolved};
pub(crate) use scalar::OneOrList;
pub use scalar::{FromText, OneOrMany, Parsed, ScalarOr, Text};

/// Finding a line parses the file again. Past this many bytes in all, problems name only their place.
const LOCATE_BUDGET: usize = 2 * MAX_FILE_BYTES;

/// Looks up an environment variable.
pub type Environ<'a> = &'a dyn Fn(&str) -> Option<String>;

/// One file, with anchors, merge keys and `${VAR}` resolved.
pub struct Document {
    name: String,
    text: String,
    root: Value,
    /// Values whose variables could not be expanded. They have been reported.
    unset: Vec<Place>,
    locate_budget: Cell<usize>,
}

impl Document {
    pub fn parse(name: &str, bytes: &[u8], environ: Environ, problems: &mut Problems) -> Option<Self> {
        Self::parse_with(name, bytes, &|name| environ(name).ok_or_else(|| Unresolved::variable(name)), problems)
    }

    pub(crate) fn parse_with(name: &str, bytes: &[u8], resolve: Resolver, problems: &mut Problems) -> Option<Self> {
        let fail = |(line, message)| Problem { file: name.to_owned(), line, place: String::new(), message };
        let (text, root) = parse::parse(bytes).map_err(|fault| problems.push(fail(fault))).ok()?;
        let mut document =
            Self { name: name.to_owned(), text, root, unset: Vec::new(), locate_budget: Cell::new(LOCATE_BUDGET) };
        let mut unset = Vec::new();
        resolve::expand_all(&mut document.root, &Place::root(), resolve, &mut unset);
        for (place, message) in unset {
            problems.push(document.problem(&place, message));
            document.unset.push(place);
        }
        Some(document)
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn problem(&self, place: &Place, message: impl Into<String>) -> Problem {
        let left = self.locate_budget.get().checked_sub(self.text.len());
        self.locate_budget.set(left.unwrap_or(0));
        let line = left.and_then(|_| locate::line(&self.text, place.steps()));
        Problem { file: self.name.clone(), line, place: place.to_string(), message: message.into() }
    }

    /// The text at `place`, if it is text.
    pub fn text_at(&self, place: &Place) -> Option<&str> {
        self.at(place)?.as_str()
    }

    /// A scalar's text. The parser keeps only the value of a number, so its text is looked for on its line.
    pub(crate) fn as_written(&self, place: &Place) -> Option<String> {
        let number = match self.at(place)? {
            Value::Number(number) => number,
            other => return other.as_str().map(|text| text.trim().to_owned()),
        };
        let line = locate::line(&self.text, place.steps()).and_then(|line| self.text.lines().nth(line.checked_sub(1)?));
        let after_key = line.zip(place.last_key()).and_then(|(line, key)| line.split_once(key)).unwrap_or_default().1;
        let mut words = after_key.split(|c: char| !c.is_ascii_digit() && c != '.');
        Some(words.find(|word| word.parse().ok() == number.as_f64()).map_or_else(|| number.to_string(), str::to_owned))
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

    /// Each setting down to the second level, such as `admin.listen`, with its value as YAML.
    pub(crate) fn settings(&self) -> Vec<(Place, String)> {
        let sections = self.root.as_mapping().into_iter().flatten();
        let places = sections
            .filter_map(|(key, value)| Some((key.as_str()?, value)))
            .flat_map(|(key, value)| if value.is_mapping() { self.entries(key) } else { vec![Place::root().key(key)] });
        let written = |place: &Place| serde_yaml::to_string(self.at(place).filter(|value| !value.is_null())?).ok();
        places.filter_map(|place| written(&place).map(|text| (place, text))).collect()
    }

    fn at(&self, place: &Place) -> Option<&Value> {
        place.steps().iter().try_fold(&self.root, |value, step| match step {
            Step::Key(key) => value.get(key),
            Step::Index(index) => value.get(index),
        })
    }
}
