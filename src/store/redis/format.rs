//! Marks the store as holding controls, so that a release from before them stays out.
//!
//! Such a release reads the format only when it connects. While it runs, it writes its probe each second, to last ten.
//! One that was paused for longer than that is missed, so from the mark on, epochs are written in a form that scripts
//! compare as before and that such a release cannot read. Setting a control raises the tenant's epoch, so that
//! gateway then refuses the whole tenant.

use std::time::Duration;

use super::{client::RedisStore, keys::EPOCH_SUFFIX, scripts::RAISE};
use crate::store::{FORMAT_WITH_CONTROLS, StoreError, Table, Txn};

/// A gateway that read the format just before the mark has written its probe by then.
const FIRST_PROBE: Duration = Duration::from_millis(300);

impl RedisStore {
    pub(super) fn mark_epochs(&self, txn: &mut Txn) {
        for put in txn.puts.iter_mut().filter(|put| put.key.table == Table::Epoch && self.dialer.has_seen_controls()) {
            put.body.push_str(EPOCH_SUFFIX);
        }
    }

    pub(super) async fn mark_controls(&self) -> Result<bool, StoreError> {
        let result = self.try_mark_controls().await;
        // In a Cluster, one sick master must not keep the others' tenants from freezing.
        result.or_else(|error| if self.dialer.has_seen_controls() { Ok(true) } else { Err(error) })
    }

    async fn try_mark_controls(&self) -> Result<bool, StoreError> {
        if self.has_older_gateway().await? {
            return Ok(false);
        }
        let (name, mut raise) = (self.dialer.names.format(), RAISE.command(true));
        if self.query(&name, raise.arg(1).arg(&name).arg(FORMAT_WITH_CONTROLS)).await? {
            tokio::time::sleep(FIRST_PROBE).await;
            if self.has_older_gateway().await? {
                return Ok(false);
            }
        }
        self.dialer.note_controls();
        Ok(true)
    }

    async fn has_older_gateway(&self) -> Result<bool, StoreError> {
        Ok(self.get_all("~probe", vec![Table::Lease.key("probe")]).await?.iter().any(Option::is_some))
    }
}
