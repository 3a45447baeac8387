//! Reads a part of a file into its type. Serde stops at its first error, so each offending value is reported and
//! removed, and the rest is read again.

use serde::de::DeserializeOwned;
use serde_path_to_error::Segment;
use serde_yaml::Value;

use super::{Document, Place, Problems, Step};
use crate::domain::suggestion;

/// Each problem costs another pass over its part of the file.
const MAX_PROBLEMS_PER_PART: usize = 50;

/// A part of a file, with whatever could not be read left out.
pub struct Read<T> {
    pub value: T,
    pub gaps: Gaps,
}

impl<T> Read<T> {
    pub fn is_whole(&self) -> bool {
        self.gaps.0.is_empty()
    }
}

/// The places that were reported and left out. A further check that looks there would only repeat the problem.
pub struct Gaps(Vec<Place>);

impl Gaps {
    /// Whether something is missing at, inside or around this place.
    pub fn touch(&self, place: &Place) -> bool {
        self.0.iter().any(|gap| gap.is_within(place) || place.is_within(gap))
    }
}

impl Document {
    /// Reads the top level, with the lists or maps named in `apart` emptied. Those are read by [`Self::entries`].
    pub fn read_top<T: DeserializeOwned>(&self, apart: &[&str], problems: &mut Problems) -> Option<Read<T>> {
        self.read_top_with_data(apart, &[], problems)
    }

    pub(crate) fn read_top_with_data<T: DeserializeOwned>(
        &self,
        apart: &[&str],
        data: &[&str],
        problems: &mut Problems,
    ) -> Option<Read<T>> {
        let mut root = self.root.clone();
        for key in apart {
            match root.get_mut(key) {
                Some(Value::Sequence(items)) => items.clear(),
                Some(Value::Mapping(map)) => map.retain(|name, _| !name.is_string()),
                _ => {}
            }
        }
        // A section with all its lines commented out is an absent one.
        if let Value::Mapping(sections) = &mut root {
            sections.retain(|_, section| !section.is_null());
        }
        Reader::new(self, &Place::root(), problems).read(root, data)
    }

    pub fn read<T: DeserializeOwned>(&self, place: &Place, problems: &mut Problems) -> Option<Read<T>> {
        self.read_with_data(place, &[], problems)
    }

    /// The keys in `data` hold data rather than settings, so a null in them is a value like any other.
    pub fn read_with_data<T: DeserializeOwned>(
        &self,
        place: &Place,
        data: &[&str],
        problems: &mut Problems,
    ) -> Option<Read<T>> {
        Reader::new(self, place, problems).read(self.at(place)?.clone(), data)
    }
}

struct Reader<'a> {
    document: &'a Document,
    base: Place,
    gaps: Gaps,
    problems: &'a mut Problems,
}

impl<'a> Reader<'a> {
    fn new(document: &'a Document, base: &Place, problems: &'a mut Problems) -> Self {
        let gaps = Gaps(document.unset.iter().filter(|gap| gap.is_within(base)).cloned().collect());
        Self { document, base: base.clone(), gaps, problems }
    }

    fn read<T: DeserializeOwned>(mut self, mut value: Value, data: &[&str]) -> Option<Read<T>> {
        self.drop_empty_keys(&mut value, &self.base.clone(), data);
        let mut removed = Vec::new();
        for _ in 0..MAX_PROBLEMS_PER_PART {
            let error = match serde_path_to_error::deserialize(&value) {
                Ok(value) => return Some(Read { value, gaps: self.gaps }),
                Err(error) => error,
            };
            let steps: Vec<Step> = error.path().iter().map_while(step_of).collect();
            let message = error.inner().to_string();
            let meant = self.report(self.base.join(&as_written(&steps, &removed)), &message);
            remove(&mut value, &steps, meant)?;
            removed.push(steps);
        }
        None
    }

    /// Taking `rate_limit:` for no limit, or `{daily: 2,000}` for 2, would be a guess.
    fn drop_empty_keys(&mut self, value: &mut Value, place: &Place, data: &[&str]) {
        match value {
            Value::Sequence(items) => {
                items.iter_mut().enumerate().for_each(|(n, item)| self.drop_empty_keys(item, &place.index(n), &[]));
            }
            Value::Mapping(map) => map.retain(|key, item| {
                let name = key.as_str().map_or_else(|| key.as_u64().unwrap_or_default().to_string(), str::to_owned);
                if data.contains(&name.as_str()) {
                    return true;
                }
                if !item.is_null() {
                    self.drop_empty_keys(item, &place.key(&name), &[]);
                    return true;
                }
                let (at, message) = if key.is_number() || name.starts_with(|c: char| c.is_ascii_digit()) {
                    (place.clone(), "has a number that a comma splits in two; write \"2,000\" in quotes, or 1.20")
                } else {
                    (place.key(&name), "has no value")
                };
                self.problems.push(self.document.problem(&at, message));
                self.gaps.0.push(at);
                false
            }),
            _ => {}
        }
    }

    /// Puts serde's message in an operator's terms. A value is never repeated, since it may be a secret.
    /// Gives the key that a misspelt one probably stands for.
    fn report<'m>(&mut self, place: Place, message: &'m str) -> Option<&'m str> {
        let mut meant = None;
        let mut quoted = message.split('`').skip(1).step_by(2);
        let reworded = if message.starts_with("unknown field") {
            let written = quoted.next().unwrap_or_default();
            let known: Vec<&str> = quoted.collect();
            let hint = suggestion(written, known.iter().copied());
            meant = known.iter().copied().find(|key| hint.split('`').nth(1) == Some(key));
            self.gaps.0.extend(meant.map(|key| place.parent().key(key)));
            let hint = if hint.is_empty() { format!("; the keys here are {}", known.join(", ")) } else { hint };
            Some(format!("unknown key `{written}`{hint}"))
        } else if message.starts_with("missing field") {
            let key = quoted.next().unwrap_or_default();
            (!self.gaps.touch(&place.key(key))).then(|| format!("needs `{key}`"))
        } else {
            Some(expected_shape(message).map_or_else(|| message.to_owned(), |shape| format!("must be {shape}")))
        };
        let is_reported = self.gaps.0.iter().any(|gap| place.is_within(gap));
        if !is_reported && let Some(message) = reworded {
            self.problems.push(self.document.problem(&place, message));
        }
        self.gaps.0.push(place);
        meant
    }
}

fn expected_shape(message: &str) -> Option<&str> {
    Some(match message.rsplit_once(", expected ").filter(|_| message.starts_with("invalid"))?.1 {
        "a sequence" => "a list",
        "a string" => "text",
        shape if shape.starts_with("struct") || ["a map", "field identifier"].contains(&shape) => {
            "a map of keys and values"
        }
        shape => shape,
    })
}

fn step_of(segment: &Segment) -> Option<Step> {
    match segment {
        Segment::Seq { index } => Some(Step::Index(*index)),
        Segment::Map { key } => Some(Step::Key(key.clone())),
        Segment::Enum { .. } | Segment::Unknown => None,
    }
}

/// Where a value stood before items ahead of it were removed from their lists.
fn as_written(steps: &[Step], removed: &[Vec<Step>]) -> Vec<Step> {
    let mut steps = steps.to_vec();
    for earlier in removed.iter().rev() {
        if let [list @ .., Step::Index(gone)] = earlier.as_slice()
            && steps.starts_with(list)
            && let Some(Step::Index(index)) = steps.get_mut(list.len())
            && *index >= *gone
        {
            *index += 1;
        }
    }
    steps
}

/// A misspelt key's value moves to the key that was `meant`, so that what needs it can still be checked.
fn remove(value: &mut Value, steps: &[Step], meant: Option<&str>) -> Option<()> {
    match (steps, value) {
        ([Step::Key(key)], Value::Mapping(map)) => {
            let item = map.shift_remove(key)?;
            if let Some(meant) = meant {
                map.entry(meant.into()).or_insert(item);
            }
            Some(())
        }
        ([Step::Index(index)], Value::Sequence(items)) => (*index < items.len()).then(|| drop(items.remove(*index))),
        ([Step::Key(key), rest @ ..], value) => remove(value.get_mut(key)?, rest, meant),
        ([Step::Index(index), rest @ ..], value) => remove(value.get_mut(index)?, rest, meant),
        ([], _) => None,
    }
}
