//! The entries of a tenant's credit ledger.

use serde::{Deserialize, Serialize};

use super::{Timestamp, keywords};

/// The most credits that one grant or one request may name.
pub const MAX_CREDITS: i64 = 1_000_000_000_000;

keywords!(CreditMovement { Grant = "grant", Debit = "debit", Refund = "refund" });

#[derive(Clone, Debug, Serialize, Deserialize, utoipa::ToSchema)]
pub struct CreditEntry {
    pub id: String,
    pub at: Timestamp,
    #[serde(rename = "type")]
    pub movement: CreditMovement,
    /// Negative for a debit.
    pub amount: i64,
    pub note: Option<String>,
    pub request_id: String,
}
