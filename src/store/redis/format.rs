//! Raises the store's format, so that the releases from before it stay out.
//!
//! A release without controls reads the format only when it connects. While it runs, it writes its probe each second, to
//! last ten. One that was paused for longer than that is missed, so once a control is set, epochs are written in a form
//! that scripts compare as before and that such a release cannot read. Setting a control raises the tenant's epoch, so
//! that gateway then refuses the whole tenant.

use std::time::Duration;

use super::{client::RedisStore, dial::FORMATS, scripts::RAISE};
use crate::store::{FIRST_FORMAT, FORMAT_VERSION, FORMAT_WITH_CONTROLS, StoreError, Table};

/// A gateway that read the format just before it was raised has written its probe by then.
const FIRST_PROBE: Duration = Duration::from_millis(300);

impl RedisStore {
    pub(super) async fn mark_controls(&self) -> Result<bool, StoreError> {
        let is_marked = match self.raise_format(FORMAT_WITH_CONTROLS).await {
            // In a Cluster, one sick master must not keep the others' tenants from freezing.
            Err(_) if self.dialer.has_seen_controls() || self.dialer.abbreviates() => true,
            result => result?,
        };
        if is_marked {
            self.dialer.note_controls();
        }
        Ok(is_marked)
    }

    /// Every record of version 1 is one of version 2, so only the number changes. False if an older gateway runs.
    pub async fn migrate(&self) -> Result<bool, StoreError> {
        self.raise_format(FORMAT_VERSION).await
    }

    async fn raise_format(&self, format: u32) -> Result<bool, StoreError> {
        if self.has_older_gateway().await? {
            return Ok(false);
        }
        let (name, mut raise) = (self.dialer.names.format(), RAISE.command());
        let lower: Vec<_> = FORMATS.into_iter().take_while(|other| *other != format).collect();
        match self.query(&name, raise.arg(1).arg(&name).arg(format).arg(lower)).await? {
            FIRST_FORMAT => {
                tokio::time::sleep(FIRST_PROBE).await;
                Ok(!self.has_older_gateway().await?)
            }
            found if FORMATS.contains(&found) => Ok(true),
            found => Err(StoreError::newer_format(found, FORMAT_VERSION)),
        }
    }

    async fn has_older_gateway(&self) -> Result<bool, StoreError> {
        Ok(self.get_all("~probe", vec![Table::Lease.key("probe")]).await?.iter().any(Option::is_some))
    }
}
