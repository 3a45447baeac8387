//! A JSONPath, and the search for rival fields that a backend could read in place of the ones it names.

use std::fmt;

use serde_json::Value;
use serde_json_path::JsonPath;

use crate::{
    domain::Refusal,
    policy::{text, yaml::FromText},
};

/// One step of a path, as far as the search for rivals needs it.
#[derive(Clone, Debug, PartialEq, Eq)]
enum Step {
    Name(String),
    /// `[*]`.
    Every,
    /// An index, a filter or a descent, and all after it: the words in it may be looked for at any depth.
    Anywhere(Vec<String>),
}

#[derive(Clone, Debug)]
pub struct Query {
    written: String,
    path: JsonPath,
    steps: Vec<Step>,
}

impl FromText for Query {
    fn from_text(text: &str) -> Result<Self, String> {
        // The JSONPath parser recurses, and takes exponential time over nested filters.
        if text.len() > 256 || text.matches(['(', '?']).count() > 8 {
            return Err("is too long or too deeply nested for a path".to_owned());
        }
        let path = JsonPath::parse(text).map_err(|error| format!("is not a JSONPath such as $.amount: {error}"))?;
        Ok(Self { written: text.to_owned(), path, steps: steps(text.trim_start_matches('$')) })
    }
}

fn steps(mut rest: &str) -> Vec<Step> {
    let is_name_char = |c: char| c.is_alphanumeric() || c == '_' || !c.is_ascii();
    let quoted = |text: &'_ str, quote: char| -> Option<(String, usize)> {
        let (name, after) = text.strip_prefix('[')?.strip_prefix(quote)?.split_once(quote)?;
        (after.starts_with(']') && !name.contains('\\')).then(|| (name.to_owned(), name.len() + 4))
    };
    let dotted = |text: &str| -> Option<(String, usize)> {
        let name: String = text.strip_prefix('.')?.chars().take_while(|c| is_name_char(*c)).collect();
        (!name.is_empty()).then(|| (name.clone(), name.len() + 1))
    };
    let mut steps = Vec::new();
    while !rest.is_empty() {
        if let Some(after) = rest.strip_prefix("[*]").or_else(|| rest.strip_prefix(".*")) {
            steps.push(Step::Every);
            rest = after;
        } else if let Some((name, length)) = dotted(rest).or_else(|| quoted(rest, '\'')).or_else(|| quoted(rest, '"')) {
            steps.push(Step::Name(name));
            rest = rest.get(length..).unwrap_or_default();
        } else {
            let words = rest.split(|c| !is_name_char(c) && c != '-').filter(|word| word.contains(char::is_alphabetic));
            steps.push(Step::Anywhere(words.map(str::to_owned).collect()));
            break;
        }
    }
    steps
}

impl Query {
    pub fn select<'a>(&self, root: &'a Value) -> Vec<&'a Value> {
        self.path.query(root).all()
    }

    /// Whether the path is `….[*]` and the list that it names is there, with nothing in it.
    pub fn finds_empty_list(&self, root: &Value) -> bool {
        let Some((Step::Every, parents)) = self.steps.split_last() else {
            return false;
        };
        let list = parents.iter().try_fold(root, |value, step| match step {
            Step::Name(name) => value.get(name),
            Step::Every | Step::Anywhere(_) => None,
        });
        list.and_then(Value::as_array).is_some_and(Vec::is_empty)
    }

    /// Whether an item under a `[*]` lacks what the rest of the path names, so that a sum would skip it.
    pub fn skips_an_item(&self, root: &Value) -> bool {
        skips(root, &self.steps, false)
    }

    /// Whether something other than a list or a map stands where the path has `[*]`.
    pub fn finds_no_list(&self, root: &Value) -> bool {
        let mut value = root;
        for step in &self.steps {
            match step {
                Step::Name(name) => value = value.get(name).unwrap_or(&Value::Null),
                Step::Every => return !(value.is_null() || value.is_array() || value.is_object()),
                Step::Anywhere(_) => break,
            }
        }
        false
    }
}

impl fmt::Display for Query {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.written.strip_prefix("$.").unwrap_or(&self.written))
    }
}

fn children(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten().chain(value.as_object().into_iter().flat_map(|fields| fields.values()))
}

fn skips(value: &Value, steps: &[Step], in_item: bool) -> bool {
    match steps.split_first() {
        Some((Step::Name(name), rest)) => value.get(name).map_or(in_item, |child| skips(child, rest, in_item)),
        Some((Step::Every, rest)) => children(value).any(|child| skips(child, rest, true)),
        Some((Step::Anywhere(_), _)) => false,
        None => in_item && value.is_null(),
    }
}

/// Keeps a caller's text in a refusal short.
pub fn shorten(name: &str) -> String {
    name.chars().take(64).collect()
}

/// JavaScript's `Object.assign` makes the fields under this name read as their parent's own.
pub const PROTOTYPE: &str = "__proto__";

/// Refuses a query or a form with a name that could stand for any other. ASP.NET reads `%u0061` as `a`.
pub fn refuse_disguised_names(pairs: &str) -> Result<(), Refusal> {
    let is_disguised = |name: &str| name.contains(PROTOTYPE) || name.to_ascii_lowercase().contains("%u0");
    match text::loose_pairs(pairs).find(|(name, _)| is_disguised(name)) {
        Some((name, _)) => Err(Refusal::invalid(shorten(&name), "is a name that some backends read as another")),
        None => Ok(()),
    }
}

/// Refuses a request in which a backend could find another field than `paths` do: one with a like name in the
/// body, or the same name in the query. A path may start at the items of another.
pub fn refuse_rivals(body: &Value, query: &str, paths: &[(Option<&Query>, &Query)]) -> Result<(), Refusal> {
    let all_steps = || paths.iter().flat_map(|(each, path)| each.iter().chain([path])).flat_map(|path| &path.steps);
    // A policy may name two like spellings itself, as `value` and `or`.
    let is_named = |key: &str| all_steps().any(|step| matches!(step, Step::Name(name) if name == key));

    refuse_disguised_names(query)?;
    for (each, path) in paths {
        let found = match each {
            Some(each) => rival(body, &each.steps, &is_named)
                .or_else(|| each.select(body).into_iter().find_map(|item| rival(item, &path.steps, &is_named))),
            None => rival(body, &path.steps, &is_named),
        };
        if let Some((key, name)) = found {
            return Err(Refusal::invalid(shorten(key), format!("could be read as `{name}`; spell it that way, once")));
        }
        let top = match each.unwrap_or(path).steps.first() {
            Some(Step::Name(name)) => std::slice::from_ref(name),
            Some(Step::Anywhere(names)) => names,
            Some(Step::Every) | None => &[],
        };
        if let Some((key, _)) = text::loose_pairs(query).find(|(key, _)| top.iter().any(|name| reads_as(key, name))) {
            return Err(Refusal::invalid(shorten(&key), "is in the query, where it could replace the one in the body"));
        }
    }
    Ok(())
}

fn reads_as(key: &str, name: &str) -> bool {
    text::alike(key, name) || text::parts(key).next().is_some_and(|first| first != key && text::alike(first, name))
}

/// The first key along the path that is not the name it could be read as, with that name.
fn rival<'a>(value: &'a Value, steps: &'a [Step], is_named: &dyn Fn(&str) -> bool) -> Option<(&'a str, &'a str)> {
    let beside = |name: &'a String| {
        let key = value.as_object()?.keys().find(|key| *key != name && reads_as(key, name) && !is_named(key))?;
        Some((key.as_str(), name.as_str()))
    };
    match steps.split_first()? {
        (Step::Name(name), rest) => beside(name).or_else(|| rival(value.get(name)?, rest, is_named)),
        (Step::Every, rest) => children(value).find_map(|child| rival(child, rest, is_named)),
        (Step::Anywhere(names), _) => {
            names.iter().find_map(beside).or_else(|| children(value).find_map(|child| rival(child, steps, is_named)))
        }
    }
}
