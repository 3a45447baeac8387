//! Resolves what a file refers to: merge keys and environment variables.

use serde_yaml::Value;

use super::{Environ, Place};

/// The parser's own pass leaves a `<<` behind where one merged map merges another, so inner ones go first.
pub fn merge_keys(value: &mut Value) -> Result<(), serde_yaml::Error> {
    match value {
        Value::Sequence(items) => items.iter_mut().try_for_each(merge_keys),
        Value::Mapping(map) => {
            map.values_mut().try_for_each(merge_keys)?;
            if map.contains_key("<<") { value.apply_merge() } else { Ok(()) }
        }
        _ => Ok(()),
    }
}

/// Expands `${VAR}` in every value, adding those that cannot be expanded to `unset`.
pub fn expand_all(value: &mut Value, place: &Place, environ: Environ, unset: &mut Vec<(Place, String)>) {
    match value {
        Value::String(text) => match expand(text, environ) {
            Ok(expanded) => *text = expanded,
            Err(message) => {
                unset.push((place.clone(), message));
                // Nothing reads a nested list as a setting, so the value drops out when its part is read.
                *value = Value::Sequence(vec![Value::Sequence(Vec::new())]);
            }
        },
        Value::Sequence(items) => {
            for (index, item) in items.iter_mut().enumerate() {
                expand_all(item, &place.index(index), environ, unset);
            }
        }
        Value::Mapping(map) => {
            for (key, item) in map.iter_mut() {
                expand_all(item, &place.key(key.as_str().unwrap_or_default()), environ, unset);
            }
        }
        _ => {}
    }
}

fn expand(text: &str, environ: Environ) -> Result<String, String> {
    let mut expanded = String::new();
    let mut rest = text;
    while let Some((before, after)) = rest.split_once("${") {
        let (reference, tail) = after.split_once('}').ok_or("has a `${` that is never closed")?;
        let value = match reference.split_once(":-") {
            Some((name, default)) => environ(name).filter(|value| !value.is_empty()).unwrap_or_else(|| default.into()),
            None => environ(reference).ok_or_else(|| format!("the environment variable {reference} is not set"))?,
        };
        expanded.extend([before, &value]);
        rest = tail;
    }
    Ok(expanded + rest)
}
