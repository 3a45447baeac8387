//! The queue of due work, which is one of the [indexes](super::index).

use serde::{Deserialize, Serialize};

use super::{Table, Txn};
use crate::domain::Timestamp;

pub const DUE: &str = "~due";

/// Says that a tenant may have messages to send, or holds past their deadline, from `at` on.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Due {
    pub tenant: String,
    pub at: Timestamp,
    pub holds: bool,
}

impl Due {
    pub fn txn(&self) -> Txn {
        let mut txn = Txn::new(DUE);
        txn.put(Table::Due.key(format!("{}:{}:{}", self.at.sortable(), self.tenant, self.holds)), self, None);
        txn
    }
}

/// The hint for messages that fall due at `at`.
pub fn due(tenant: &str, at: Timestamp) -> Txn {
    Due { tenant: tenant.to_owned(), at, holds: false }.txn()
}
