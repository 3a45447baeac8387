//! Treasury grants: permission for one agent to make one payment.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Environment, Timestamp, Usd, keywords};

pub const TREASURY: &str = "treasury";

keywords! {
    GrantStatus {
        Pending = "pending",
        Active = "active",
        Denied = "denied",
        Used = "used",
        Revoked = "revoked",
        Expired = "expired",
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Grant {
    pub id: String,
    pub agent_id: String,
    pub environment: Environment,
    pub purpose: String,
    pub max_amount: Option<Usd>,
    /// How long it lasts once it is approved.
    pub duration_minutes: u32,
    pub created_at: Timestamp,
    /// When the request lapses, or the approved grant does.
    pub expires_at: Timestamp,
    /// `None` until someone decides.
    pub approved: Option<bool>,
    /// The hold that it paid for.
    pub used_by: Option<String>,
    pub revoked_at: Option<Timestamp>,
}

impl Grant {
    pub fn status(&self, now: Timestamp) -> GrantStatus {
        match self.approved {
            _ if self.used_by.is_some() => GrantStatus::Used,
            Some(false) => GrantStatus::Denied,
            _ if self.revoked_at.is_some() => GrantStatus::Revoked,
            _ if self.expires_at <= now => GrantStatus::Expired,
            Some(true) => GrantStatus::Active,
            None => GrantStatus::Pending,
        }
    }

    pub fn approve(&mut self, now: Timestamp) {
        self.approved = Some(true);
        self.expires_at = now + Duration::from_secs(u64::from(self.duration_minutes) * 60);
    }

    pub fn can_pay(&self, amount: Usd, now: Timestamp) -> bool {
        self.status(now) == GrantStatus::Active && self.max_amount.is_none_or(|most| amount <= most)
    }
}
