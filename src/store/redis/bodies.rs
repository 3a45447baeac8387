//! The two kinds of record whose bodies Redis keeps in another form than they are given in: epochs and settled holds.

use std::borrow::Cow;

use super::{
    abbreviate::{abbreviate, spell_out},
    dial::Dialer,
};
use crate::store::{Key, Table, Txn, Verdict};

/// Ends an epoch's body in a store that holds controls. `format.rs` gives the reason.
const EPOCH_SUFFIX: &str = ".0";

/// Gives what a transaction writes the form that the store keeps it in.
pub fn encode(txn: &mut Txn, dialer: &Dialer) {
    for put in &mut txn.puts {
        match put.key.table {
            Table::Epoch if dialer.has_seen_controls() => put.body.push_str(EPOCH_SUFFIX),
            Table::Hold if dialer.abbreviates() => put.body = abbreviate(&put.key.id, &put.body),
            _ => {}
        }
    }
}

/// Gives a stored body its plain form.
pub fn decode(key: &Key, mut stored: String) -> String {
    match key.table {
        Table::Epoch if is_marked_epoch(key, &stored) => stored.truncate(stored.len() - EPOCH_SUFFIX.len()),
        Table::Hold => {
            if let Cow::Owned(body) = spell_out(&key.id, &stored) {
                return body;
            }
        }
        _ => {}
    }
    stored
}

pub fn is_marked_epoch(key: &Key, stored: &str) -> bool {
    key.table == Table::Epoch && stored.ends_with(EPOCH_SUFFIX)
}

pub fn decode_verdict(txn: &Txn, verdict: Verdict) -> Verdict {
    match (verdict, &txn.once) {
        (Verdict::Repeated(stored), Some(key)) => Verdict::Repeated(decode(key, stored)),
        (Verdict::Conflict { index, found }, _) => {
            let found = found.zip(txn.expects.get(index)).map(|(stored, (key, _))| decode(key, stored));
            Verdict::Conflict { index, found }
        }
        (verdict, _) => verdict,
    }
}

/// Whether an expected body may be stored in either of two forms. The script compares bytes, so it must be told which.
pub fn has_two_forms((key, body): &(Key, Option<String>)) -> bool {
    key.table == Table::Hold && body.as_ref().is_some_and(|body| abbreviate(&key.id, body) != *body)
}
