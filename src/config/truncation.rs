//! Tells a file that is only partly written from one that was edited, by comparing it with the version in force.

use crate::policy::text;

/// Where a file has been cut off.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Truncation {
    Emptied,
    InsideLine,
    /// It has lost its last lines. A person who deletes them does this too.
    AfterLine,
}

impl Truncation {
    pub fn of(before: &[u8], now: &[u8]) -> Option<Self> {
        let (before, now) = (text::decode(before).ok()?, text::decode(now).ok()?);
        let (old, new) = (content_lines(&before), content_lines(&now));
        let first = old.first()?;
        // Whatever saved the old version ended it with a newline, and would have ended this one so.
        let ends_in_mid_line = before.ends_with('\n') && !now.ends_with('\n');
        match before.strip_prefix(&*now) {
            // A person who turns every line into a comment means it.
            _ if new.is_empty() => (before.starts_with(&*now) || !now.contains(first.trim())).then_some(Self::Emptied),
            Some(lost) if is_blank(lost) => None,
            Some(lost) if ends_in_mid_line && !lost.starts_with(['\r', '\n']) => Some(Self::InsideLine),
            Some(_) => Some(Self::AfterLine),
            None => Self::of_edited(&old, &new, ends_in_mid_line),
        }
    }

    /// An edited file is truncated if it lacks the old last line, and ends at a place where the old one went on.
    fn of_edited(old: &[&str], new: &[&str], ends_in_mid_line: bool) -> Option<Self> {
        let (old_last, (last, earlier)) = (old.last()?, new.split_last()?);
        let count = |lines: &[&str]| lines.iter().filter(|line| *line == old_last).count();
        if count(new) >= count(old) || last == old_last {
            return None;
        }
        if old.contains(last) {
            return Some(Self::AfterLine);
        }
        let previous = earlier.last().filter(|_| ends_in_mid_line)?;
        if old.windows(2).any(|pair| matches!(pair, [line, next] if line == previous && next.starts_with(last))) {
            return Some(Self::InsideLine);
        }
        old.windows(3).any(|three| three.first() == Some(previous)).then_some(Self::AfterLine)
    }

    /// Why the file is refused, if it is. `has_routes` says whether the policy would have any left.
    pub fn problem(self, has_routes: bool) -> Option<&'static str> {
        match self {
            Self::Emptied => Some("has been emptied, as if only half saved; if it is no longer needed, delete it"),
            Self::InsideLine => {
                Some("is cut off in mid-line, as if only half saved; if it is complete, end it with a newline")
            }
            Self::AfterLine if has_routes => None,
            Self::AfterLine => {
                Some("has lost its end and all routes, as if only half saved; for no routes, write `routes: []`")
            }
        }
    }
}

fn is_blank(text: &str) -> bool {
    text.chars().all(|c| c.is_whitespace() || c == '\0')
}

/// The lines that hold more than a comment, or YAML's marks around a document.
fn content_lines(text: &str) -> Vec<&str> {
    let has_content = |line: &&str| {
        let code = line.split('#').next().unwrap_or_default().trim();
        !is_blank(code) && !matches!(code, "-" | "--" | "---" | "...") && !code.starts_with("%YAML")
    };
    text.lines().map(str::trim_end).filter(has_content).collect()
}
