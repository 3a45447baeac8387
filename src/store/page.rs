//! A list, a page at a time.

use std::collections::BTreeMap;

#[derive(Clone, Debug)]
pub struct PageRequest {
    /// Only ids that start with this.
    pub prefix: String,
    /// The last id of the page before.
    pub after: Option<String>,
    pub limit: usize,
    pub newest_first: bool,
}

impl PageRequest {
    pub fn oldest(limit: usize) -> Self {
        Self { prefix: String::new(), after: None, limit, newest_first: false }
    }

    pub fn within(self, prefix: impl Into<String>) -> Self {
        Self { prefix: prefix.into(), ..self }
    }
}

#[derive(Debug)]
pub struct Page<T> {
    pub items: Vec<T>,
    /// The id to continue after, if there is more.
    pub next: Option<String>,
}

impl<T> Page<T> {
    /// One page, newest first, of what was `found` in several lists, by position. `left_off` is the highest position
    /// at which any of them was cut off. Below that, the merged list would have gaps.
    pub(crate) fn merged(found: BTreeMap<String, T>, left_off: Option<String>, limit: usize) -> Self {
        let mut whole = found.into_iter().rev().take_while(|(position, _)| Some(position) >= left_off.as_ref());
        let (positions, items): (Vec<_>, Vec<_>) = whole.by_ref().take(limit).unzip();
        let has_more = whole.next().is_some();
        drop(whole);
        Self { items, next: if has_more { positions.into_iter().next_back() } else { left_off } }
    }
}
