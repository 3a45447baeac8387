//! Measures what a tenant keeps in the store now.

use std::sync::Arc;

use serde::de::DeserializeOwned;

use super::{counters, footprint::Footprint};
use crate::{
    domain::{Credential, Environment, Hold, Member, Timestamp},
    store::{Db, Key, PageRequest, StoreError, Stored, Table},
};

const PAGE: usize = 200;

#[derive(Clone)]
pub(super) struct Usage {
    pub db: Arc<Db>,
    pub footprint: Footprint,
}

impl Usage {
    /// The bytes in one of a tenant's accounts.
    pub async fn bytes(
        &self,
        tenant: &str,
        is_approved: bool,
        account: Environment,
        now: Timestamp,
    ) -> Result<i64, StoreError> {
        // The lists come first: a hold that is settled meanwhile is then counted twice, and never missed.
        let listed = self.listed_bytes(tenant, is_approved, account).await?;
        let slots =
            counters::open_slots(now).into_iter().map(|end| Table::Counter.key(counters::slot_id(account, end)));
        let slots = self.db.get_all::<i64>(tenant, slots.collect()).await?;
        Ok(listed as i64 + slots.iter().map(|slot| slot.value).sum::<i64>())
    }

    async fn listed_bytes(&self, tenant: &str, is_approved: bool, account: Environment) -> Result<usize, StoreError> {
        if !is_approved && account == Environment::Live {
            return Ok(0);
        }
        let is_counted = |environment| !is_approved || environment == account;
        let size = |table, id: &str, body: &str| self.footprint.with_dependents(tenant, table, id.len(), body.len());

        let hold = |_: &str, hold: &Stored<Hold>| {
            if is_counted(hold.environment) { self.footprint.open_hold(tenant, hold, &self.db.audience) } else { 0 }
        };
        let mut bytes = self.sum(tenant, Table::OpenHold, hold).await?;
        for table in [Table::ApiKey, Table::ScannerKey, Table::AgentToken] {
            let key = |id: &str, key: &Stored<Credential>| {
                if is_counted(key.environment) { size(table, id, &key.raw) } else { 0 }
            };
            bytes += self.sum(tenant, table, key).await?;
        }
        // What belongs to neither environment must not be able to crowd out live payments.
        if account == Environment::Test {
            let member = |id: &str, member: &Stored<Member>| size(Table::Member, id, &member.raw);
            bytes += self.sum(tenant, Table::Member, member).await?;
            let [record] = self.db.read(tenant, [Key::TENANT]).await?;
            bytes += record.map_or(0, |body| size(Table::Tenant, "", &body));
        }
        Ok(bytes)
    }

    async fn sum<T: DeserializeOwned>(
        &self,
        tenant: &str,
        table: Table,
        size: impl Fn(&str, &Stored<T>) -> usize,
    ) -> Result<usize, StoreError> {
        let (mut pages, mut bytes) = (self.db.pages(tenant, table, PageRequest::oldest(PAGE)), 0);
        while let Some(page) = pages.next::<T>().await? {
            bytes += page.iter().map(|(id, record)| size(id, record)).sum::<usize>();
        }
        Ok(bytes)
    }
}
