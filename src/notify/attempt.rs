//! What follows one attempt at sending a message: the log line, the metric, and the wait before the next.

use std::time::Duration;

use crate::telemetry::METRICS;

const LONGEST_PAUSE: Duration = Duration::from_secs(3600);

/// Why an attempt failed, in words that hold no URL and no secret.
pub enum SendError {
    Temporary(String),
    Permanent(String),
}

pub struct Attempt<'a> {
    pub tenant: &'a str,
    /// The message's.
    pub id: &'a str,
    pub channel: &'static str,
    /// The first is 1.
    pub number: u32,
    pub is_last: bool,
}

impl Attempt<'_> {
    pub fn needs_retry(&self, sent: &Result<(), SendError>) -> bool {
        !self.is_last && matches!(sent, Err(SendError::Temporary(_)))
    }

    pub fn report(&self, sent: &Result<(), SendError>) {
        let Self { tenant, id, channel, number: attempts, .. } = *self;
        let result = match sent {
            Ok(()) => "delivered",
            Err(SendError::Temporary(cause)) if self.needs_retry(sent) => {
                tracing::warn!(tenant, id, channel, attempts, cause, "a notice will be tried again");
                "failed"
            }
            Err(SendError::Temporary(cause) | SendError::Permanent(cause)) => {
                tracing::error!(tenant, id, channel, attempts, cause, "a notice is given up");
                "abandoned"
            }
        };
        METRICS.notices.with_label_values(&[channel, result]).inc();
    }
}

/// The wait after so many failed attempts.
pub fn pause(first: Duration, attempts: u32) -> Duration {
    first.saturating_mul(2_u32.saturating_pow(attempts.saturating_sub(1))).min(LONGEST_PAUSE)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_pause_doubles_up_to_an_hour() {
        let seconds = [1, 2, 3, 10, 11, 40, u32::MAX].map(|attempts| pause(Duration::from_secs(5), attempts).as_secs());
        assert_eq!(seconds, [5, 10, 20, 2560, 3600, 3600, 3600]);
    }
}
