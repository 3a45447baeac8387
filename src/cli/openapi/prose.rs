//! The words in a vendor's names and descriptions, and how such text is shown without becoming more than text.

use crate::cli::terminal::is_unsafe;

const WIDTH: usize = 120;
const MAX_QUOTED_CHARS: usize = 160;
const MAX_LISTED: usize = 12;
/// Of a description, only this much is searched.
const MAX_READ_BYTES: usize = 2000;

/// The lower-case words of a name or a sentence: `unitPrice`, `unit_price` and `Unit price` are alike.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Words(pub Vec<String>);

impl Words {
    pub fn of(text: &str) -> Self {
        let (mut words, mut word, mut after_lower) = (Vec::new(), String::new(), false);
        for c in beginning(text).chars() {
            let is_boundary = !c.is_alphanumeric() || (after_lower && c.is_ascii_uppercase());
            if is_boundary && !word.is_empty() {
                words.push(std::mem::take(&mut word));
            }
            if c.is_alphanumeric() {
                word.push(c.to_ascii_lowercase());
            }
            after_lower = c.is_ascii_lowercase();
        }
        if !word.is_empty() {
            words.push(word);
        }
        Self(words)
    }

    /// Whether one of them is in the list, with or without a plural `s`.
    pub fn any(&self, list: &[&str]) -> bool {
        self.0.iter().any(|word| is_in(word, list))
    }

    pub fn all(&self, list: &[&str]) -> bool {
        !self.0.is_empty() && self.0.iter().all(|word| is_in(word, list))
    }

    pub fn ends_with(&self, list: &[&str]) -> bool {
        self.0.last().is_some_and(|word| is_in(word, list))
    }
}

pub fn is_in(word: &str, list: &[&str]) -> bool {
    let singular = word.strip_suffix('s').unwrap_or(word);
    list.contains(&singular) || (singular.len() < word.len() && list.contains(&word))
}

pub fn beginning(text: &str) -> &str {
    text.get(..text.floor_char_boundary(MAX_READ_BYTES)).unwrap_or_default()
}

/// The sentences of a description, without its Markdown links and HTML tags.
pub fn sentences(description: &str) -> Vec<String> {
    let (mut plain, mut skip_until, mut previous) = (String::new(), None, ' ');
    let mut chars = beginning(description).chars().peekable();
    while let Some(c) = chars.next() {
        match (skip_until, c) {
            (Some(end), _) => skip_until = (c != end).then_some(end),
            (None, '(') if previous == ']' => skip_until = Some(')'),
            (None, '<') if chars.peek().is_some_and(|next| next.is_ascii_alphabetic() || *next == '/') => {
                plain.push(' ');
                skip_until = Some('>');
            }
            (None, '[' | ']' | '*') => {}
            (None, ' ' | '\n' | '\r') if previous == '.' && chars.peek().is_some_and(char::is_ascii_uppercase) => {
                plain.push('\0');
            }
            (None, _) => plain.push(c),
        }
        previous = c;
    }
    plain.split('\0').map(str::to_owned).collect()
}

/// The text on one line, cut to a length that can be read.
pub fn short(text: &str) -> String {
    let line = beginning(text).split_whitespace().collect::<Vec<_>>().join(" ");
    match line.char_indices().nth(MAX_QUOTED_CHARS) {
        Some((end, _)) => format!("{}...", line.get(..end).unwrap_or_default()),
        None => line,
    }
}

/// `a, b, c`, and how many more there are if the list is long.
pub fn listed(items: impl IntoIterator<Item = String>) -> String {
    let mut items = items.into_iter();
    let shown = items.by_ref().take(MAX_LISTED).collect::<Vec<_>>().join(", ");
    match items.count() {
        0 => shown,
        more => format!("{shown} and {more} more"),
    }
}

/// One line of a YAML comment, which nothing in `text` can end or break.
pub fn comment_line(indent: &str, text: &str) -> String {
    let is_forbidden = |c: char| is_unsafe(c) || matches!(c, '\u{feff}' | '\u{fffe}' | '\u{ffff}');
    let mut line = text.replace(is_forbidden, " ").replace("${", "$ {");
    // The policy reader bounds open brackets, those in comments too.
    if open_brackets(&line).last().is_some_and(|open| open > 0) {
        line = line.replace(['[', '{'], "(").replace([']', '}'], ")");
    }
    format!("{}\n", format!("{indent}# {line}").trim_end())
}

/// How many brackets are open after each byte.
pub fn open_brackets(text: &str) -> impl Iterator<Item = usize> {
    text.bytes().scan(0_usize, |open, byte| {
        match byte {
            b'[' | b'{' => *open += 1,
            b']' | b'}' => *open = open.saturating_sub(1),
            _ => {}
        }
        Some(*open)
    })
}

/// A paragraph as a YAML comment.
pub fn comment(indent: &str, text: &str) -> String {
    let mut lines = vec![String::new()];
    for word in text.split_whitespace() {
        match lines.last_mut() {
            Some(line) if line.is_empty() => line.push_str(word),
            Some(line) if indent.len() + line.len() + word.len() + 3 <= WIDTH => line.extend([" ", word]),
            _ => lines.push(word.to_owned()),
        }
    }
    lines.iter().map(|line| comment_line(indent, line)).collect()
}

/// Text as a YAML value, in quotes unless it is sure to be read as itself, in a `{…}` map too.
pub fn scalar(text: &str) -> String {
    let is_plain = text.starts_with(|c: char| c.is_ascii_alphabetic() || c == '$')
        && text.chars().all(|c| c.is_ascii_alphanumeric() || "$._-".contains(c))
        && !["null", "true", "false"].contains(&text.to_ascii_lowercase().as_str());
    if is_plain { text.to_owned() } else { serde_json::Value::from(text).to_string() }
}
