//! Instants, and the UTC days and months that ceilings are counted in.

use std::{fmt, ops, str::FromStr, time::Duration};

use chrono::{DateTime, Datelike, NaiveDate};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// The last millisecond of the year 9999, past which RFC 3339 has no spelling.
const LAST: i64 = 253_402_300_799_999;
const DAY: i64 = 86_400_000;

/// Milliseconds since 1970, written as RFC 3339 in UTC.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, utoipa::ToSchema)]
#[schema(value_type = String, format = DateTime)]
pub struct Timestamp(i64);

impl Timestamp {
    pub fn from_millis(millis: i64) -> Self {
        Self(millis.clamp(0, LAST))
    }

    pub fn millis(self) -> i64 {
        self.0
    }

    /// The time from `earlier` to this instant; zero if it is not earlier.
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_millis(u64::try_from(self.0 - earlier.0).unwrap_or(0))
    }

    /// A fixed-width spelling whose order as text is the order in time.
    pub fn sortable(self) -> String {
        format!("{:015}", self.0)
    }

    fn date(self) -> NaiveDate {
        NaiveDate::from_epoch_days((self.0 / DAY) as i32).unwrap_or_default()
    }

    /// Each payment spells ten times and dates, and chrono's formatting is several times slower than this.
    fn spelled(self) -> Spelling {
        let (date, of_day) = (self.date(), (self.0 % DAY) as u32);
        let (seconds, millis) = (of_day / 1000, of_day % 1000);
        let two = |number: u32| [b'0' + (number / 10 % 10) as u8, b'0' + (number % 10) as u8];
        let year = date.year().unsigned_abs();
        let mut bytes = *b"0000-00-00T00:00:00.000Z";
        [bytes[0], bytes[1]] = two(year / 100);
        [bytes[2], bytes[3]] = two(year);
        [bytes[5], bytes[6]] = two(date.month());
        [bytes[8], bytes[9]] = two(date.day());
        [bytes[11], bytes[12]] = two(seconds / 3600);
        [bytes[14], bytes[15]] = two(seconds / 60 % 60);
        [bytes[17], bytes[18]] = two(seconds % 60);
        [_, bytes[20]] = two(millis / 100);
        [bytes[21], bytes[22]] = two(millis);
        if millis == 0 {
            bytes[19] = b'Z';
        }
        Spelling { bytes, length: if millis == 0 { 20 } else { 24 } }
    }
}

/// An instant in RFC 3339, with its milliseconds if it has any.
struct Spelling {
    bytes: [u8; 24],
    length: usize,
}

impl Spelling {
    fn start(&self, length: usize) -> &str {
        self.bytes.get(..length).and_then(|bytes| str::from_utf8(bytes).ok()).unwrap_or_default()
    }

    fn whole(&self) -> &str {
        self.start(self.length)
    }
}

fn millis_of(duration: Duration) -> i64 {
    i64::try_from(duration.as_millis()).unwrap_or(i64::MAX)
}

impl ops::Add<Duration> for Timestamp {
    type Output = Self;
    fn add(self, duration: Duration) -> Self {
        Self::from_millis(self.0.saturating_add(millis_of(duration)))
    }
}

impl ops::Sub<Duration> for Timestamp {
    type Output = Self;
    fn sub(self, duration: Duration) -> Self {
        Self::from_millis(self.0.saturating_sub(millis_of(duration)))
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.spelled().whole())
    }
}

impl FromStr for Timestamp {
    type Err = &'static str;
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        DateTime::parse_from_rfc3339(text.trim())
            .map(|time| Self::from_millis(time.timestamp_millis()))
            .map_err(|_| "must be an RFC 3339 time, such as 2030-01-31T12:00:00Z")
    }
}

impl Serialize for Timestamp {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_str(self.spelled().whole())
    }
}

impl<'de> Deserialize<'de> for Timestamp {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        String::deserialize(from)?.parse().map_err(de::Error::custom)
    }
}

/// A span that spend is summed over.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Period {
    Day,
    Month,
}

impl Period {
    pub const BOTH: [Self; 2] = [Self::Day, Self::Month];

    /// The name of the period that holds `at`: `2030-01-31` or `2030-01`.
    pub fn name(self, at: Timestamp) -> String {
        let length = match self {
            Self::Day => "2030-01-31".len(),
            Self::Month => "2030-01".len(),
        };
        at.spelled().start(length).to_owned()
    }

    /// The first instant after the period that holds `at`.
    pub fn end(self, at: Timestamp) -> Timestamp {
        let date = at.date();
        let days = match self {
            Self::Day => 1,
            Self::Month => u32::from(date.num_days_in_month()) - date.day0(),
        };
        Timestamp::from_millis((at.0 / DAY + i64::from(days)) * DAY)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_instant_is_spelled_as_chrono_spells_it() {
        for millis in (0..LAST).step_by(12_345_678_923).chain([LAST]) {
            for time in [millis, millis / 1000 * 1000].map(Timestamp::from_millis) {
                let utc = DateTime::from_timestamp_millis(time.0).unwrap();
                assert_eq!(time.to_string(), utc.to_rfc3339_opts(chrono::SecondsFormat::AutoSi, true));
            }
        }
    }

    #[test]
    fn periods_follow_the_utc_calendar() {
        for (at, day, day_end, month_end) in [
            ("2028-02-28T23:59:59.999Z", "2028-02-28", "2028-02-29T00:00:00Z", "2028-03-01T00:00:00Z"),
            ("2027-01-01T08:59:59+09:00", "2026-12-31", "2027-01-01T00:00:00Z", "2027-01-01T00:00:00Z"),
            ("2027-01-01T00:00:00Z", "2027-01-01", "2027-01-02T00:00:00Z", "2027-02-01T00:00:00Z"),
        ] {
            let at: Timestamp = at.parse().unwrap();
            assert_eq!(Period::Day.name(at), day);
            assert_eq!(Period::Day.end(at).to_string(), day_end);
            assert_eq!(Period::Month.end(at).to_string(), month_end);
        }
    }
}
