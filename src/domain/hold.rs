//! Holds, the outcomes that end them, and the idempotency claims that point at them.

use serde::{Deserialize, Serialize};

use super::{Actor, Environment, KeptAnswer, Timestamp, Usd, keywords};

keywords!(HoldState { Held = "held", Committed = "committed", Released = "released", Unknown = "unknown" });

/// What one request took before it was sent: dollars, credits, a grant and an idempotency key.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Hold {
    pub id: String,
    pub state: HoldState,
    /// `None` on a route that costs only credits.
    pub amount: Option<Usd>,
    pub environment: Environment,
    pub route: String,
    pub actor: Actor,
    pub request_id: String,
    /// Fixes the day and month that it counts against.
    pub created_at: Timestamp,
    /// A hold still open by then has lost its gateway.
    pub deadline: Timestamp,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub settled_at: Option<Timestamp>,
    /// Credits debited and not refunded.
    pub credits: i64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub grant: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub claim: Option<String>,
    /// Names the latest sending after an unknown outcome. Such a sending cannot release the hold, since the first
    /// may have paid.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resend: Option<String>,
}

impl Hold {
    pub fn state_at(&self, now: Timestamp) -> HoldState {
        match self.state {
            HoldState::Held if self.deadline <= now => HoldState::Unknown,
            state => state,
        }
    }

    /// The dollars that it counts against the ceilings. Test holds count nothing.
    pub fn counted(&self) -> Option<Usd> {
        self.amount.filter(|_| self.environment == Environment::Live)
    }
}

/// What became of a request that was given to the upstream, or was meant to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Done,
    /// Nothing moved: the upstream turned it down, or never heard of it.
    Void,
    Unknown,
}

impl Outcome {
    /// `release_on` narrows the statuses that prove that nothing moved.
    pub fn of_status(status: u16, release_on: Option<&[u16]>) -> Self {
        match status {
            200..=399 => Self::Done,
            400..=499 if status != 408 && release_on.is_none_or(|list| list.contains(&status)) => Self::Void,
            _ => Self::Unknown,
        }
    }
}

/// An idempotency key in use.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Claim {
    /// A digest of the request, to tell a repeat from a different request under the same key.
    pub fingerprint: String,
    pub hold: String,
    pub expires_at: Timestamp,
    pub state: ClaimState,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ClaimState {
    Running { deadline: Timestamp },
    Unknown,
    Done { answer: Option<KeptAnswer> },
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_clear_no_voids_a_payment() {
        use Outcome::{Done, Unknown, Void};
        for (status, outcome) in [(200, Done), (302, Done), (400, Void), (408, Unknown), (499, Void), (500, Unknown)] {
            assert_eq!(Outcome::of_status(status, None), outcome, "{status}");
        }
        assert_eq!(Outcome::of_status(402, Some(&[402])), Void);
        assert_eq!(Outcome::of_status(409, Some(&[402])), Unknown);
    }
}
