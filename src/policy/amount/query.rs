//! A JSONPath: what it matches in a document, and where a document is not of the shape that it expects.

use std::fmt;

use serde_json::Value;
use serde_json_path::JsonPath;

use super::node::{Children, Content, Node};
use crate::policy::yaml::FromText;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Step {
    Name(String),
    Index(i64),
    /// `[*]`.
    Every,
    /// A filter, a slice or a descent, and all after it: the words in it may be looked for at any depth.
    Anywhere(Vec<String>),
}

#[derive(Clone, Debug)]
pub struct Query {
    written: String,
    path: JsonPath,
    pub(super) steps: Vec<Step>,
}

impl FromText for Query {
    fn from_text(text: &str) -> Result<Self, String> {
        // The JSONPath parser recurses, and takes exponential time over nested filters.
        if text.len() > 256 || text.matches(['(', '?']).count() > 8 {
            return Err("is too long or too deeply nested for a path".to_owned());
        }
        // The JSONPath parser panics when its input ends this early in a Unicode escape.
        if text.rsplit_once("\\u").is_some_and(|(_, rest)| rest.len() < 2) {
            return Err("is not a JSONPath such as $.amount: it ends in the middle of an escape".to_owned());
        }
        let path = JsonPath::parse(text).map_err(|error| format!("is not a JSONPath such as $.amount: {error}"))?;
        Ok(Self { written: text.to_owned(), path, steps: steps(text.trim_start_matches('$')) })
    }
}

fn is_name_char(c: char) -> bool {
    c.is_alphanumeric() || c == '_' || !c.is_ascii()
}

fn steps(mut rest: &str) -> Vec<Step> {
    let mut steps = Vec::new();
    while !rest.is_empty() {
        let Some((step, after)) = plain_step(rest) else {
            let words = rest.split(|c| !is_name_char(c) && c != '-').filter(|word| word.contains(char::is_alphabetic));
            steps.push(Step::Anywhere(words.map(str::to_owned).collect()));
            break;
        };
        steps.push(step);
        rest = after;
    }
    steps
}

/// The name, index or wildcard that `text` starts with, and what follows it.
fn plain_step(text: &str) -> Option<(Step, &str)> {
    if let Some(after) = text.strip_prefix("[*]").or_else(|| text.strip_prefix(".*")) {
        return Some((Step::Every, after));
    }
    if let Some(dotted) = text.strip_prefix('.') {
        let after = dotted.trim_start_matches(is_name_char);
        let name = dotted.strip_suffix(after).filter(|name| !name.is_empty())?;
        return Some((Step::Name(name.to_owned()), after));
    }
    let inside = text.strip_prefix('[')?;
    if let Some(quote) = inside.chars().next().filter(|first| ['\'', '"'].contains(first)) {
        let (name, after) = inside.strip_prefix(quote)?.split_once(quote).filter(|(name, _)| !name.contains('\\'))?;
        return Some((Step::Name(name.to_owned()), after.strip_prefix(']')?));
    }
    let (index, after) = inside.split_once(']')?;
    Some((Step::Index(index.parse().ok()?), after))
}

impl Query {
    /// As the policy has it, with its leading `$`.
    pub(crate) fn written(&self) -> &str {
        &self.written
    }

    pub fn select<'a>(&self, root: &'a Value) -> Vec<&'a Value> {
        self.path.query(root).all()
    }

    /// Whether the path is `….[*]` and the list that it names is there, with nothing in it.
    pub fn finds_empty_list(&self, root: &Value) -> bool {
        self.meets_empty_list(Node::Tree(root))
    }

    /// Whether an item under a `[*]` lacks what the rest of the path names, so that a sum would skip it.
    pub fn skips_an_item(&self, root: &Value) -> bool {
        self.meets_incomplete_item(Node::Tree(root))
    }

    /// Whether something other than a list or a map stands where the path has `[*]`.
    pub fn finds_no_list(&self, root: &Value) -> bool {
        self.meets_no_list(Node::Tree(root))
    }

    /// Whether it has a filter, a slice or a descent. Such a path can be run only over a [`Node::Tree`].
    pub(crate) fn needs_tree(&self) -> bool {
        matches!(self.steps.last(), Some(Step::Anywhere(_)))
    }

    /// What [`select`](Self::select) finds, one at a time.
    pub(crate) fn matches<'q, 'a>(&'q self, root: Node<'a>) -> Matches<'q, 'a> {
        match root {
            Node::Tree(value) if self.needs_tree() => Matches::Selected(self.select(value).into_iter()),
            _ => Matches::Walking { next: Some((root, &self.steps)), open: Vec::new() },
        }
    }

    /// The matches that are not null, since a null counts as absent.
    pub(crate) fn values<'a>(&self, root: Node<'a>) -> impl Iterator<Item = Node<'a>> {
        self.matches(root).filter(|value| !value.is_null())
    }

    pub(crate) fn meets_empty_list(&self, root: Node) -> bool {
        let Some((Step::Every, parents)) = self.steps.split_last() else {
            return false;
        };
        let list = parents.iter().try_fold(root, |value, step| step.child_of(value));
        list.is_some_and(|list| list.content() == Content::List && list.children().next().is_none())
    }

    pub(crate) fn meets_incomplete_item(&self, root: Node) -> bool {
        self.steps.contains(&Step::Every) && skips(root, &self.steps, false)
    }

    pub(crate) fn meets_no_list(&self, root: Node) -> bool {
        let Some(position) = self.steps.iter().position(|step| *step == Step::Every) else {
            return false;
        };
        let list = self.steps.iter().take(position).try_fold(root, |value, step| step.child_of(value));
        list.is_some_and(|list| !matches!(list.content(), Content::Null | Content::List | Content::Map))
    }

    /// Whether the path finds nothing somewhere only because a value on its way is of another kind than it expects,
    /// such as a list where it expects a map. `counts` says which kinds of value matter.
    pub(crate) fn meets_other_shape(&self, root: Node, counts: fn(&Content) -> bool) -> bool {
        other_shape(root, &self.steps, counts)
    }

    /// Whether it could end at the field that these names lead to.
    pub(super) fn leads_to(&self, names: &[&str]) -> bool {
        let takes = |(step, name): (&Step, &&str)| !matches!(step, Step::Name(wanted) if wanted != name);
        self.steps.len() == names.len() && self.steps.iter().zip(names).all(takes)
    }

    /// Whether a name that its filter, slice or descent looks for is anywhere in the document.
    pub(super) fn meets_filtered_name(&self, root: Node) -> bool {
        let Some(Step::Anywhere(words)) = self.steps.last() else {
            return false;
        };
        root.find_name(&|name| words.iter().find(|word| *word == name)).is_some()
    }

    /// The path of the field `name` in the map that holds this path's last named field.
    pub(crate) fn sibling(&self, name: &str) -> Option<Self> {
        let last_name = self.steps.iter().rposition(|step| matches!(step, Step::Name(_)));
        let parents = if self.needs_tree() { 0 } else { last_name.unwrap_or(0) };
        let after = (0..parents).try_fold(self.written.trim_start_matches('$'), |rest, _| Some(plain_step(rest)?.1))?;
        Self::from_text(&format!("{}.{name}", self.written.strip_suffix(after)?)).ok()
    }
}

impl fmt::Display for Query {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.written.strip_prefix("$.").unwrap_or(&self.written))
    }
}

impl Step {
    /// The one child that a name or an index picks.
    fn child_of<'a>(&self, parent: Node<'a>) -> Option<Node<'a>> {
        match self {
            Self::Name(name) => parent.field(name),
            Self::Index(index) => parent.item(*index),
            Self::Every | Self::Anywhere(_) => None,
        }
    }
}

pub(crate) enum Matches<'q, 'a> {
    Selected(std::vec::IntoIter<&'a Value>),
    Walking {
        /// A value, with the steps that are still to be taken from it.
        next: Option<(Node<'a>, &'q [Step])>,
        /// The same for the items that are left under each `[*]`.
        open: Vec<(Children<'a>, &'q [Step])>,
    },
}

impl<'a> Iterator for Matches<'_, 'a> {
    type Item = Node<'a>;

    fn next(&mut self) -> Option<Node<'a>> {
        let (next, open) = match self {
            Self::Selected(values) => return values.next().map(Node::Tree),
            Self::Walking { next, open } => (next, open),
        };
        loop {
            let Some((value, steps)) = next.take() else {
                let (children, steps) = open.last_mut()?;
                *next = children.next().map(|(_, child)| (child, *steps));
                if next.is_none() {
                    open.pop();
                }
                continue;
            };
            match steps.split_first() {
                None => return Some(value),
                Some((Step::Every, rest)) => open.push((value.entries(), rest)),
                Some((step, rest)) => *next = step.child_of(value).map(|child| (child, rest)),
            }
        }
    }
}

fn skips(value: Node, steps: &[Step], in_item: bool) -> bool {
    match steps.split_first() {
        Some((Step::Every, rest)) => value.children().any(|child| skips(child, rest, true)),
        Some((Step::Anywhere(_), _)) => false,
        Some((step, rest)) => step.child_of(value).map_or(in_item, |child| skips(child, rest, in_item)),
        None => in_item && value.is_null(),
    }
}

fn other_shape(value: Node, steps: &[Step], counts: fn(&Content) -> bool) -> bool {
    let Some((step, rest)) = steps.split_first() else {
        return false;
    };
    match (step, value.content()) {
        (_, Content::Null) | (Step::Anywhere(_), Content::List | Content::Map) => false,
        // One item in place of a list of them, which some backends wrap in a list themselves.
        (Step::Every, Content::Map) if matches!(rest, [Step::Name(name), ..] if value.field(name).is_some()) => true,
        (Step::Every, Content::List | Content::Map) => value.children().any(|child| other_shape(child, rest, counts)),
        (Step::Name(_), Content::Map) | (Step::Index(_), Content::List) => {
            step.child_of(value).is_some_and(|child| other_shape(child, rest, counts))
        }
        (_, content) => counts(&content),
    }
}

#[cfg(test)]
mod tests {
    use proptest::{
        prelude::*,
        test_runner::{Config, RngSeed},
    };

    use super::*;

    fn document() -> impl Strategy<Value = Value> {
        let leaf = prop_oneof![
            Just(Value::Null),
            any::<bool>().prop_map(Value::from),
            any::<i32>().prop_map(Value::from),
            r#"[a"\\,:\]}é\n]{0,4}"#.prop_map(Value::from),
        ];
        leaf.prop_recursive(4, 40, 4, |inner| {
            prop_oneof![
                prop::collection::vec(inner.clone(), 0..4).prop_map(Value::from),
                prop::collection::vec((r#"[ab0"]"#, inner), 0..4).prop_map(Value::from_iter),
            ]
        })
    }

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, cases: 1000, ..Config::default() })]

        #[test]
        fn a_path_matches_in_text_what_the_library_matches_in_a_tree(
            value in document(),
            path in r#"\$(\.a|\.b|\['0'\]|\['"'\]|\[0\]|\[1\]|\[-1\]|\[\*\]|\.\*){0,3}"#,
        ) {
            let query = Query::from_text(&path).unwrap();
            prop_assert!(!query.needs_tree());
            let expected: Vec<Value> = query.select(&value).into_iter().cloned().collect();
            for text in [format!("{value}"), format!("{value:#}")] {
                let found = query.matches(Node::Text(&text)).map(|node| match node {
                    Node::Text(text) => serde_json::from_str(text).unwrap(),
                    Node::Tree(value) => value.clone(),
                });
                prop_assert_eq!(&found.collect::<Vec<Value>>(), &expected);
                let contents = |root| query.matches(root).map(Node::content).collect::<Vec<_>>();
                prop_assert_eq!(contents(Node::Text(&text)), contents(Node::Tree(&value)));
            }
        }
    }

    #[test]
    fn a_path_that_is_cut_off_in_an_escape_is_refused() {
        for path in [r"$['a\ud7ff']", r"$['\uD83D\uDE00']", r#"$["\u00e9\\u"]"#, r"$[?@.a=='\uD83D\uDE00']"] {
            assert!(Query::from_text(path).is_ok(), "{path}");
            for length in 2..path.len() {
                let cut_off: String = path.chars().take(length).collect();
                assert!(Query::from_text(&cut_off).is_err(), "{cut_off}");
            }
        }
    }

    #[test]
    fn a_sibling_stands_beside_the_last_named_field() {
        for (path, sibling) in [
            ("$.amount", "currency"),
            ("$.amount.value", "amount.currency"),
            ("$['a b'][0].amounts[*]", "$['a b'][0].currency"),
            ("$.items[*].amount", "items[*].currency"),
            ("$.totals[?@.final].amount", "currency"),
        ] {
            assert_eq!(Query::from_text(path).unwrap().sibling("currency").unwrap().to_string(), sibling);
        }
    }
}
