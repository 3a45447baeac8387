//! Reads whom a payment pays.

use std::collections::HashSet;

use super::amount::{Content, Document, Query};
use crate::domain::{MAX_PAYEE, MAX_PAYEES, Payees};

/// It refuses nothing. Whatever could hide a payee makes the list incomplete, which stops only a key that has payees.
pub(crate) fn read_payees(path: &Query, document: &Document) -> Payees {
    let (root, mut seen, mut names) = (document.root(), HashSet::new(), Vec::new());
    let mut is_complete = !path.meets_incomplete_item(root)
        && !path.meets_other_shape(root, |content| *content != Content::Null)
        && !document.could_hide(path);
    for found in path.matches(root) {
        match found.as_id().filter(|name| name.len() <= MAX_PAYEE) {
            Some(name) if seen.contains(&name) => {}
            Some(name) if names.len() < MAX_PAYEES => {
                names.push(name.to_string());
                seen.insert(name);
            }
            _ => is_complete = false,
        }
    }
    Payees { is_complete: is_complete && !names.is_empty(), names }
}
