//! How each kind of value is spelled: words, flags, numbers, dollars, rates, durations and sizes.

use std::time::Duration;

use rust_decimal::Decimal;
use schemars::{Schema, json_schema};

use super::FromText;
use crate::domain::{Keyword, Rate, Usd, parse_decimal};

fn number_schema() -> Schema {
    json_schema!({"type": ["number", "string"]})
}

impl FromText for String {
    fn from_text(text: &str) -> Result<Self, String> {
        Ok(text.to_owned())
    }
    fn schema() -> Schema {
        json_schema!({"type": ["string", "number", "boolean"]})
    }
}

impl<K: Keyword> FromText for K {
    fn from_text(text: &str) -> Result<Self, String> {
        K::parse(text)
    }
    fn schema() -> Schema {
        let words: Vec<&str> = K::ALL.iter().map(|word| word.as_str()).collect();
        json_schema!({"anyOf": [{"enum": words}, {"type": "string", "pattern": "\\$\\{"}]})
    }
}

impl FromText for bool {
    fn from_text(text: &str) -> Result<Self, String> {
        match text.to_ascii_lowercase().as_str() {
            "true" | "yes" | "on" => Ok(true),
            "false" | "no" | "off" => Ok(false),
            _ => Err("must be true or false".to_owned()),
        }
    }
    fn schema() -> Schema {
        json_schema!({"type": ["boolean", "string"]})
    }
}

impl FromText for u32 {
    fn from_text(text: &str) -> Result<Self, String> {
        text.parse().map_err(|_| format!("must be a whole number from 0 to {}", Self::MAX))
    }
    fn schema() -> Schema {
        number_schema()
    }
}

impl FromText for Decimal {
    fn from_text(text: &str) -> Result<Self, String> {
        parse_decimal(text).map_err(|cause| format!("`{text}` {cause}"))
    }
    fn schema() -> Schema {
        number_schema()
    }
}

impl FromText for Usd {
    /// Takes `100`, `$100` and `2,000`. A comma anywhere but between thousands could be a decimal comma.
    fn from_text(text: &str) -> Result<Self, String> {
        let number = text.strip_prefix('$').unwrap_or(text).trim();
        let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
        let mut groups = whole.split(',');
        let leads_well = groups.next().is_some_and(|first| (1..=3).contains(&first.len()));
        if number.contains(',') && !(leads_well && groups.all(|group| group.len() == 3) && !fraction.contains(',')) {
            return Err(format!("`{text}` is ambiguous: use a point for decimals, and commas only between thousands"));
        }
        Self::parse(&number.replace(',', "")).map_err(|cause| format!("`{text}` {cause}; write dollars, such as 2000"))
    }
    fn schema() -> Schema {
        number_schema()
    }
}

impl FromText for Rate {
    fn from_text(text: &str) -> Result<Self, String> {
        text.parse().map_err(str::to_owned)
    }
}

/// Splits `30 s` into its count and its unit, in lower case.
fn count_and_unit(text: &str) -> Option<(u64, String)> {
    let unit = text.trim_start_matches(|c: char| c.is_ascii_digit());
    let count = text.strip_suffix(unit)?.parse().ok().filter(|count| *count <= u64::from(u32::MAX))?;
    Some((count, unit.trim().to_ascii_lowercase()))
}

impl FromText for Duration {
    fn from_text(text: &str) -> Result<Self, String> {
        const CENTURY_MILLIS: u64 = 36_500 * 86_400_000;
        let millis = count_and_unit(text).and_then(|(count, unit)| match unit.as_str() {
            "ms" => Some(count),
            "s" | "sec" => Some(count * 1000),
            "m" | "min" => Some(count * 60_000),
            "h" => Some(count * 3_600_000),
            "d" => Some(count * 86_400_000),
            _ => None,
        });
        let millis = millis.filter(|millis| *millis <= CENTURY_MILLIS);
        millis
            .map(Self::from_millis)
            .ok_or("must be a whole number with a unit, such as 500ms, 30s, 5m, 2h or 7d".into())
    }
}

/// A number of bytes.
impl FromText for usize {
    fn from_text(text: &str) -> Result<Self, String> {
        let bytes = count_and_unit(text).and_then(|(count, unit)| match unit.as_str() {
            "" | "b" => Some(count),
            "kib" => Some(count << 10),
            "mib" => Some(count << 20),
            "gib" => Some(count << 30),
            _ => None,
        });
        let bytes = bytes.and_then(|bytes| usize::try_from(bytes).ok()).filter(|bytes| *bytes > 0);
        bytes.ok_or("must be a size above zero, such as 65536, 64KiB or 1MiB".into())
    }
    fn schema() -> Schema {
        number_schema()
    }
}
