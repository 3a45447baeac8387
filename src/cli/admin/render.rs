//! Answers of the admin API as text for a terminal.

use serde_json::Value;

use crate::cli::terminal::{aligned, escaped, is_unsafe};

/// A heading, and the JSON Pointer of what stands under it.
pub type Column = (&'static str, &'static str);

const MAX_CELL_CHARS: usize = 80;

/// JSON that means the same, with the characters that JSON allows raw but a terminal obeys escaped too.
pub fn json(value: &Value) -> String {
    let escape = |c: char| if c != '\n' && is_unsafe(c) { format!("\\u{:04x}", u32::from(c)) } else { c.to_string() };
    format!("{value:#}\n").chars().map(escape).collect()
}

pub fn table(columns: &[Column], rows: &[Value]) -> String {
    let headings = columns.iter().map(|(heading, _)| (*heading).to_owned()).collect();
    let cells = |row: &Value| columns.iter().map(|(_, pointer)| table_cell(row.pointer(pointer))).collect();
    aligned(&std::iter::once(headings).chain(rows.iter().map(cells)).collect::<Vec<_>>())
}

/// One line for each field, in full; nested names are joined by dots.
pub fn record(value: &Value) -> String {
    fn flatten(name: &str, value: &Value, lines: &mut Vec<Vec<String>>) {
        match value {
            Value::Object(fields) if !fields.is_empty() => {
                for (field, value) in fields {
                    flatten(format!("{name}.{field}").trim_start_matches('.'), value, lines);
                }
            }
            Value::Array(items) if items.iter().any(Value::is_object) => {
                items.iter().enumerate().for_each(|(n, item)| flatten(&format!("{name}.{n}"), item, lines));
            }
            _ => lines.push(vec![escaped(name), cell(Some(value))]),
        }
    }
    let mut lines = Vec::new();
    flatten("", value, &mut lines);
    aligned(&lines)
}

fn cell(value: Option<&Value>) -> String {
    match value {
        None | Some(Value::Null) => "-".to_owned(),
        Some(Value::Object(fields)) if fields.is_empty() => "-".to_owned(),
        Some(Value::String(text)) => escaped(text),
        Some(Value::Array(items)) => items.iter().map(|item| cell(Some(item))).collect::<Vec<_>>().join(","),
        Some(other) => escaped(&other.to_string()),
    }
}

/// Only prose is cut short. Part of an id, a list or an event's details would mislead.
fn table_cell(value: Option<&Value>) -> String {
    let text = cell(value);
    let is_prose = value.and_then(Value::as_str).is_some_and(|text| text.contains(char::is_whitespace));
    if is_prose && text.chars().count() > MAX_CELL_CHARS {
        text.chars().take(MAX_CELL_CHARS - 1).chain(['…']).collect()
    } else {
        text
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn columns_line_up_and_a_missing_value_is_a_dash() {
        let rows = [json!({"id": "a", "owner": {"name": "Zoë"}}), json!({"id": "longer"})];
        assert_eq!(table(&[("ID", "/id"), ("OWNER", "/owner/name")], &rows), "ID      OWNER\na       Zoë\nlonger  -\n");
    }

    #[test]
    fn control_and_direction_characters_are_spelled_out() {
        let value = json!({"name": "a\u{1b}[2J\nb\u{9b}\u{202e}"});
        assert_eq!(record(&value), "name  a\\u{1b}[2J\\nb\\u{9b}\\u{202e}\n");
        let text = super::json(&value);
        assert!(text.is_ascii() && !text.contains('\u{1b}'), "{text:?}");
        assert_eq!(serde_json::from_str::<Value>(&text).unwrap(), value);
    }
}
