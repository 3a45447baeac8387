//! Bounds what each tenant keeps in the store.
//!
//! A tenant has two accounts, test and live. Each has a *total*: one counter of bytes, which a transaction raises by
//! what it writes, within a bound. So the check is exact across gateways, and needs no call of its own.
//!
//! Expiry does not lower the total, which is therefore only an upper bound. When it stands in the way of a write, it
//! is *recounted*. Records that have no set expiry, or that change, are listed. All others were added, when written, to
//! a counter that expires with them: a *slot*. A recount so corrects any drift, whatever its cause.

mod accounts;
mod charge;
mod counters;
mod footprint;
mod limits;
mod prepaid;
mod recount;
mod usage;

pub(crate) use accounts::Accounts;
pub(crate) use charge::Charge;
pub(super) use counters::is_total;
pub(crate) use footprint::Footprint;
pub(crate) use limits::{Budget, Priority};
pub(super) use prepaid::Reservation;
pub(super) use recount::Reading;
