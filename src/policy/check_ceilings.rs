//! Warns of ceilings that are valid, but are likely not the ones that were meant.

use super::yaml::{Document, Place};
use crate::domain::Ceilings;

pub fn warnings(documents: &[Document], ceilings: Ceilings) -> Vec<String> {
    let written = |key: &str| {
        let place = Place::of("ceilings").key(key);
        documents.iter().find_map(|document| Some((document, document.as_written(&place)?, place.clone())))
    };
    let all = [("per_tx", ceilings.per_tx), ("daily", ceilings.daily), ("monthly", ceilings.monthly)];
    let mut warnings = Vec::new();
    for (key, dollars) in all {
        if let Some((document, text, place)) = written(key).filter(|(_, text, _)| has_thousands_point(text)) {
            let (plain, cause) = (text.replace('.', ""), "since a point is a decimal point");
            let message = format!("`{text}` is ${dollars}, {cause}; for thousands, write {plain}");
            warnings.push(document.problem(&place, message).to_string());
        }
    }
    for [(narrow_key, narrow), (wide_key, wide)] in ceilings.unreachable() {
        if let Some((document, _, place)) = written(wide_key).or_else(|| written(narrow_key)) {
            let message =
                format!("`{narrow_key}` is ${narrow} but `{wide_key}` is only ${wide}, so it can never be reached");
            warnings.push(document.problem(&place, message).to_string());
        }
    }
    warnings
}

/// `2.000` is two thousand in much of the world.
fn has_thousands_point(text: &str) -> bool {
    let (whole, fraction) = text.trim_start_matches(['$', ' ']).split_once('.').unwrap_or_default();
    (1..=3).contains(&whole.len()) && !whole.starts_with('0') && fraction.len() == 3
}
