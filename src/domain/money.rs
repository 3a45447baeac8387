//! Exact amounts: decimal text in, whole millionths of a dollar inside, decimal text out.

use std::fmt;

use rust_decimal::Decimal;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};

const MICRO_PLACES: u32 = 6;
const DECIMAL_DIGITS: i64 = 28;

/// US dollars, exact to a millionth.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, utoipa::ToSchema)]
#[schema(value_type = f64)]
pub struct Usd(i64);

impl Usd {
    pub const ZERO: Self = Self(0);
    /// The most that a payment or a ceiling may be. It keeps every sum below 2^53, where Redis's Lua is exact.
    pub const MAX: Self = Self::dollars(1_000_000_000);
    /// The most that a day or a month can count, even with the ceiling disabled.
    pub const MAX_SPEND: Self = Self::dollars(8_000_000_000);

    pub const fn dollars(whole: i64) -> Self {
        Self(whole * 1_000_000)
    }

    pub const fn from_micros(micros: i64) -> Self {
        Self(micros)
    }

    pub const fn micros(self) -> i64 {
        self.0
    }

    /// For metrics only: a float is not exact.
    pub fn approximate(self) -> f64 {
        self.0 as f64 / 1e6
    }

    /// Reads a limit. Unlike a payment it is never rounded, so a finer one is refused.
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        let mut value = parse_decimal(text)?;
        if value.scale() > MICRO_PLACES {
            return Err("has more than 6 decimal places");
        }
        if value > Decimal::new(Self::MAX.0, MICRO_PLACES) {
            return Err("is more than 1000000000 dollars");
        }
        value.rescale(MICRO_PLACES);
        i64::try_from(value.mantissa()).map(Self).map_err(|_| "is too large")
    }
}

/// Reads a number in JSON's grammar that is not negative. Digits past what a `Decimal` holds round it up, never down.
pub fn parse_decimal(text: &str) -> Result<Decimal, &'static str> {
    const MALFORMED: &str = "is not a plain decimal number";
    let is_digits = |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());

    if text.starts_with('-') {
        return Err("is negative");
    }
    let (number, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let (whole, fraction) = number.split_once('.').unwrap_or((number, "0"));
    // Some parsers read a leading zero as octal.
    if !is_digits(whole) || !is_digits(fraction) || (whole.len() > 1 && whole.starts_with('0')) {
        return Err(MALFORMED);
    }
    let exponent = i64::from(exponent.parse::<i32>().map_err(|_| MALFORMED)?);

    let digits: Vec<u8> = whole.bytes().chain(fraction.bytes()).skip_while(|digit| *digit == b'0').collect();
    if digits.is_empty() {
        return Ok(Decimal::ZERO);
    }
    let length = digits.len() as i64;
    let scale = fraction.len() as i64 - exponent;
    if length - scale > DECIMAL_DIGITS {
        return Err("is too large");
    }
    let excess = (length - DECIMAL_DIGITS).max(scale - DECIMAL_DIGITS).max(0);
    let (kept, dropped) = digits.split_at(usize::try_from(length - excess).unwrap_or(0));
    let mantissa = kept.iter().fold(0_i128, |sum, digit| sum * 10 + i128::from(digit - b'0'))
        + i128::from(dropped.iter().any(|digit| *digit != b'0'));
    let (mantissa, scale) = match u32::try_from(scale - excess) {
        Ok(scale) => (mantissa, scale),
        Err(_) => (mantissa * 10_i128.pow((excess - scale) as u32), 0),
    };
    Decimal::try_from_i128_with_scale(mantissa, scale).map(|value| value.normalize()).map_err(|_| "is too large")
}

impl fmt::Display for Usd {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Decimal::new(self.0, MICRO_PLACES).normalize().fmt(f)
    }
}

impl Serialize for Usd {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        self.to_string().parse::<serde_json::Number>().map_err(ser::Error::custom)?.serialize(to)
    }
}

impl<'de> Deserialize<'de> for Usd {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        Self::parse(serde_json::Number::deserialize(from)?.as_str()).map_err(de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decimals_are_exact_or_rounded_up() {
        for (text, value) in [
            ("0", "0"),
            ("0e999999", "0"),
            ("0.30", "0.3"),
            ("1E+2", "100"),
            ("15e-1", "1.5"),
            ("1e-400", "0.0000000000000000000000000001"),
            ("100.000000000000000000000000000000001", "100.0000000000000000000000001"),
            ("100.000000000000000000000000000000000", "100"),
        ] {
            assert_eq!(parse_decimal(text).unwrap().to_string(), value, "{text}");
        }
    }

    #[test]
    fn other_spellings_are_refused() {
        for text in ["", "-1", "-0", "+1", "010", ".5", "5.", "1,000", "0x10", "1_0", "NaN", "1e", "1e400", "١", "1 "]
        {
            assert!(parse_decimal(text).is_err(), "{text}");
        }
    }

    #[test]
    fn dollars_are_written_exactly() {
        for text in ["100", "0.3", "0.000001", "999999999.999999"] {
            assert_eq!(serde_json::to_string(&serde_json::from_str::<Usd>(text).unwrap()).unwrap(), text);
        }
        assert!(Usd::parse("0.0000001").is_err());
        assert!(Usd::parse("1000000000.01").is_err());
    }
}
