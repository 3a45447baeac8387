//! A hold's entry in the index of unknown holds.

use serde::{Deserialize, Serialize};

use super::ticket::{Ticket, open_ttl};
use crate::{
    domain::{Environment, Timestamp},
    store::{Db, Table, Txn, index::UNKNOWN_HOLDS},
};

/// An [`UnknownHold`](crate::store::index::UnknownHold), with the schedule of its questions.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Hint {
    pub tenant: String,
    pub environment: Environment,
    /// `None` if nobody is to ask, or not any more.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ask_at: Option<Timestamp>,
    /// How many questions have had no verdict.
    #[serde(default)]
    pub failures: u32,
}

/// Writes the entry for a hold that is about to turn unknown.
pub(super) fn first(db: &Db, ticket: &Ticket, now: Timestamp) -> Txn {
    let (mut txn, hold) = (Txn::new(UNKNOWN_HOLDS), &ticket.hold);
    let ask_at = ticket.details.trace.as_ref().map(|_| now);
    let hint = Hint { tenant: ticket.tenant.to_string(), environment: hold.environment, ask_at, failures: 0 };
    txn.put(Table::UnknownHold.key(&hold.id), &hint, Some(open_ttl(db, hold, now)));
    txn
}
