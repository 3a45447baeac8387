//! What stops a payment besides its tenant's ceiling: a freeze, and the limits and payees of one key.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::{Breach, Limit, Refusal, Timestamp, Usd, keywords};

/// The most payees that a key may list.
pub(crate) const MAX_PAYEES: usize = 1000;
/// The most bytes in a payee's name.
pub(crate) const MAX_PAYEE: usize = 255;
/// A payment's record names this many of its payees.
const PAYEES_SHOWN: usize = 3;
const MAX_RECORDED: usize = 300;

/// The most dollars that one key may pay. Null is no limit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
pub(crate) struct KeyLimits {
    pub per_tx: Option<Usd>,
    pub daily: Option<Usd>,
    pub monthly: Option<Usd>,
}

impl KeyLimits {
    pub fn get(&self, which: Limit) -> Option<Usd> {
        match which {
            Limit::PerTx => self.per_tx,
            Limit::Daily => self.daily,
            Limit::Monthly => self.monthly,
        }
    }
}

/// A field that this release does not know could be a rule that it would not enforce, so the record is then unreadable.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct KeyRules {
    pub limits: KeyLimits,
    /// `None` is anybody.
    pub payees: Option<BTreeSet<String>>,
}

impl KeyRules {
    pub fn restricts(&self) -> bool {
        *self != Self::default()
    }

    /// What stops one payment whatever has been spent.
    pub fn block(&self, amount: Usd, payees: &Payees) -> Option<Block> {
        if let Some(allowed) = &self.payees {
            let unlisted = payees.names.iter().find(|name| !allowed.contains(*name));
            if unlisted.is_some() || !payees.is_complete {
                return Some(Block::Payee(unlisted.cloned()));
            }
        }
        let limit = self.limits.per_tx.filter(|limit| amount > *limit)?;
        Some(Block::Limit(Breach { which: Limit::PerTx, amount, limit, window: None }))
    }
}

/// The spend and the rules that a key shares with the keys that replace it.
#[derive(Clone, Debug)]
pub(crate) struct KeyAccount {
    /// The id of the first of those keys.
    pub id: String,
    pub rules: KeyRules,
}

/// What binds one caller, as of the caller's epoch.
#[derive(Debug)]
pub(crate) struct Controls {
    /// `None` for a caller who is no API key or agent.
    pub account: Option<KeyAccount>,
    pub is_frozen: bool,
}

/// Whom a payment names.
#[derive(Clone, Debug, Default)]
pub(crate) struct Payees {
    /// In the order written, each once.
    pub names: Vec<String>,
    /// Whether the money can go to nobody else.
    pub is_complete: bool,
}

impl Payees {
    /// For the list of payments.
    pub fn summary(&self) -> Option<String> {
        let shown = self.names.iter().take(PAYEES_SHOWN).map(String::as_str).collect::<Vec<_>>().join(", ");
        let more = if self.names.len() > PAYEES_SHOWN { " and more" } else { "" };
        (!self.names.is_empty()).then(|| for_the_record(&shown) + more)
    }
}

keywords!(FrozenBy { Operator = "operator", Tenant = "tenant" });

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Freeze {
    pub reason: String,
    pub since: Timestamp,
}

/// Why a control stopped a payment. To a program that knows only [`Refusal`], it is a plain `Forbidden`.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Block {
    #[error("Transaction blocked by this key's limit")]
    Limit(Breach),
    #[error("{}", match .0 {
        Some(_) => "This key may not pay this payee",
        None => "This key may pay only its listed payees, and the gateway cannot tell whom this request pays",
    })]
    Payee(Option<String>),
    #[error("{}", match .0 {
        FrozenBy::Operator => "Live payments are frozen by the operator",
        FrozenBy::Tenant => "Live payments are frozen by this organization",
    })]
    Frozen(FrozenBy),
}

impl Block {
    pub fn refusal(&self) -> Refusal {
        Refusal::Forbidden(self.to_string())
    }

    pub fn code(&self) -> &'static str {
        match self {
            Self::Limit(_) => "LIMIT_EXCEEDED",
            Self::Payee(_) => "PAYEE_NOT_ALLOWED",
            Self::Frozen(_) => "PAYMENTS_FROZEN",
        }
    }

    /// As [`Refusal::reason`].
    pub fn reason(&self) -> &'static str {
        match self {
            Self::Limit(Breach { which: Limit::PerTx, .. }) => "exceeds_key_limit_per_tx",
            Self::Limit(Breach { which: Limit::Daily, .. }) => "exceeds_key_limit_daily",
            Self::Limit(Breach { which: Limit::Monthly, .. }) => "exceeds_key_limit_monthly",
            Self::Payee(_) => "payee_not_allowed",
            Self::Frozen(_) => "payments_frozen",
        }
    }
}

impl Refusal {
    /// Its message, with the figures that an answer has in fields of their own.
    pub(crate) fn explained(&self, block: Option<&Block>) -> String {
        match (self, block) {
            (Self::Ceiling(breach), _) | (_, Some(Block::Limit(breach))) => match breach.window {
                Some((used, _)) if breach.which == Limit::Daily => {
                    format!("{self}: ${} a day, with ${used} spent", breach.limit)
                }
                Some((used, _)) => format!("{self}: ${} a month, with ${used} spent", breach.limit),
                None => format!("{self}: ${} a payment", breach.limit),
            },
            (_, Some(Block::Payee(Some(payee)))) => format!("{self}: {payee}"),
            (Self::InsufficientScope { required, .. }, _) => format!("{self}: it needs {required}"),
            (Self::InsufficientCredits { balance, required }, _) => {
                format!("It costs {required} credits, and the balance is {balance}")
            }
            (Self::RateLimited(quota), _) => {
                format!("Over the rate of {} requests in {} seconds", quota.rate.limit, quota.rate.seconds)
            }
            _ => self.to_string(),
        }
    }
}

/// A caller's text, cut to a size that JSON's escapes cannot multiply.
pub(crate) fn for_the_record(text: &str) -> String {
    let mut text = text.replace(|c: char| c.is_control() && !matches!(c, '\t' | '\r' | '\n'), "\u{fffd}");
    if text.len() > MAX_RECORDED {
        text.truncate(text.floor_char_boundary(MAX_RECORDED));
        text.push('…');
    }
    text
}
