//! Rate limits, and what is left of one.

use std::{str::FromStr, sync::Arc, time::Duration};

use super::keywords;

const MAX_WINDOW_SECONDS: u32 = 86_400;

/// At most `limit` requests in any span of `seconds`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rate {
    pub limit: u32,
    pub seconds: u32,
}

impl Rate {
    pub const fn per_minute(limit: u32) -> Self {
        Self { limit, seconds: 60 }
    }

    pub fn window(self) -> Duration {
        Duration::from_secs(self.seconds.into())
    }
}

impl FromStr for Rate {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const FORM: &str = "must be a rate such as 600/min, 10/s, 1000/hour or 5/10s, with a window of at most a day";
        let text = text.replace(' ', "").to_ascii_lowercase();
        let (limit, window) = text.split_once('/').ok_or(FORM)?;
        let unit = window.trim_start_matches(|c: char| c.is_ascii_digit());
        let count = match window.strip_suffix(unit) {
            Some("") | None => 1,
            Some(count) => count.parse::<u32>().map_err(|_| FORM)?,
        };
        let unit = match unit {
            "s" | "sec" | "second" | "seconds" => 1,
            "m" | "min" | "minute" | "minutes" => 60,
            "h" | "hour" | "hours" => 3600,
            "d" | "day" => MAX_WINDOW_SECONDS,
            _ => return Err(FORM),
        };
        let seconds = count.checked_mul(unit).filter(|seconds| (1..=MAX_WINDOW_SECONDS).contains(seconds));
        Ok(Self { limit: limit.parse().ok().filter(|limit| *limit > 0).ok_or(FORM)?, seconds: seconds.ok_or(FORM)? })
    }
}

keywords! {
    /// Whom a rate limit counts.
    RateName { Key = "key", Route = "route", Tenant = "tenant", Anonymous = "anonymous" }
}

/// One rate limit that a request counts against.
#[derive(Clone, Debug)]
pub struct RateCheck {
    pub name: RateName,
    /// Names the counter.
    pub key: Arc<str>,
    pub rate: Rate,
}

/// One rate limit as a caller is told of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Quota {
    pub name: RateName,
    pub rate: Rate,
    pub remaining: u32,
    /// Whole seconds until a request leaves the window and makes room.
    pub reset_seconds: u32,
}
