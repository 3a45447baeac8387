//! Which of a schema's fields a policy's JSONPath can reach. Any index or filter may pick any item.

use super::schema::Field;
use crate::policy::amount::Query;

#[derive(Debug, PartialEq, Eq)]
enum Step {
    Name(String),
    /// `*`, an index, a slice or a filter.
    Any,
    /// `..`: the next step applies at every depth.
    Descend,
}

pub struct Selection<'a> {
    pub fields: Vec<Field<'a>>,
    /// The path led into a part whose fields the document does not list.
    pub left_the_schema: bool,
}

impl<'a> Selection<'a> {
    pub fn new(root: Option<Field<'a>>, each: Option<&Query>, path: &Query) -> Self {
        let mut selection = Self { fields: Vec::from_iter(root), left_the_schema: false };
        for step in each.into_iter().chain([path]).flat_map(|path| steps(path.written())) {
            selection.take(&step);
        }
        selection
    }

    pub fn is_lacking(&self) -> bool {
        self.fields.is_empty() && !self.left_the_schema
    }

    fn take(&mut self, step: &Step) {
        self.left_the_schema |= self.fields.iter().any(|field| field.is_open() && !has_child(*field, step));
        let children = self.fields.iter().flat_map(|field| field.children());
        self.fields = match step {
            Step::Any => children.collect(),
            Step::Name(name) => children.filter(|child| child.name() == Some(name)).collect(),
            Step::Descend => {
                let (mut all, mut next) = (self.fields.clone(), 0);
                while let Some(field) = all.get(next).copied() {
                    all.extend(field.children());
                    next += 1;
                }
                all.sort_by_key(|field| field.index);
                all.dedup_by_key(|field| field.index);
                all
            }
        };
    }
}

fn has_child(field: Field, step: &Step) -> bool {
    field.children().any(|child| match step {
        Step::Name(name) => child.name() == Some(name),
        Step::Any | Step::Descend => true,
    })
}

/// `path` is known to be valid.
fn steps(path: &str) -> Vec<Step> {
    let (mut steps, mut chars) = (Vec::new(), path.chars().skip(1).peekable());
    while let Some(c) = chars.next() {
        match c {
            '.' if chars.next_if_eq(&'.').is_some() => steps.push(Step::Descend),
            '*' => steps.push(Step::Any),
            '[' => steps.push(bracket(&mut chars)),
            _ if c == '.' || c.is_ascii_whitespace() => {}
            _ => {
                let rest = std::iter::from_fn(|| chars.next_if(|c| !".[".contains(*c) && !c.is_ascii_whitespace()));
                steps.push(Step::Name([c].into_iter().chain(rest).collect()));
            }
        }
    }
    steps
}

/// Reads up to the `]` that closes a `[`. Anything but one quoted name with no escapes may pick any child.
fn bracket(chars: &mut impl Iterator<Item = char>) -> Step {
    let (mut name, mut is_one_name, mut quote, mut open) = (String::new(), true, None, 1);
    while let Some(c) = chars.next() {
        match (quote, c) {
            (Some(_), '\\') => is_one_name = chars.next().is_none(),
            (Some(mark), _) if c == mark => quote = None,
            (Some(_), _) => name.push(c),
            (None, '\'' | '"') => quote = Some(c),
            (None, ']') if open == 1 => break,
            (None, ']') => open -= 1,
            (None, '[') => open += 1,
            (None, _) => is_one_name &= c.is_ascii_whitespace(),
        }
    }
    if is_one_name { Step::Name(name) } else { Step::Any }
}

#[cfg(test)]
mod tests {
    use super::{Step::*, *};

    #[test]
    fn a_path_is_read_as_steps() {
        let name = |text: &str| Name(text.to_owned());
        for (path, expected) in [
            ("$", vec![]),
            ("$.a.b", vec![name("a"), name("b")]),
            ("$['a.b'][ \"c]\" ]", vec![name("a.b"), name("c]")]),
            ("$.a[0].*", vec![name("a"), Any, Any]),
            ("$.a[?@.b[0] == ']'].c", vec![name("a"), Any, name("c")]),
            ("$['a','b']", vec![Any]),
            ("$..fee", vec![Descend, name("fee")]),
        ] {
            assert_eq!(steps(path), expected, "{path}");
        }
    }
}
