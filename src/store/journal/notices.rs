//! Telling a tenant's people of something, in the app and by e-mail.

use std::collections::{BTreeMap, BTreeSet};

use crate::{
    domain::{
        Member, Role, Tenant, Timestamp,
        notice::{InAppNotice, Notice},
    },
    store::{Db, Key, Page, PageRequest, StoreError, Stored, Table, Txn},
    system::new_id,
    telemetry::is_unsafe,
};

/// The most owners that one notice is mailed to.
const MAX_RECIPIENTS: usize = 50;
/// A gateway cannot list a table that holds a type of notification that it does not know. So the types beyond
/// `Topic` lie in the second, which earlier releases do not read.
const TABLES: [Table; 2] = [Table::Notification, Table::TenantIndex];

impl Db {
    /// Adds the notification and the e-mails to `txn`. It reads the store only where e-mail is set up.
    pub(crate) async fn tell(
        &self,
        txn: &mut Txn,
        tenant: &Tenant,
        now: Timestamp,
        notice: Notice<'_>,
    ) -> Result<(), StoreError> {
        let (title, body) = (notice.title().to_owned(), notice.body(&Self::name_in_text(&tenant.name)));
        for address in self.recipients(tenant, notice).await? {
            self.email(txn, now, &address, &title, &body);
        }
        let (id, topic) = (new_id(InAppNotice::ID_PREFIX), notice.notice_type());
        self.keep_notification(
            txn,
            now,
            &InAppNotice { id, topic, title, body, created_at: now, read_at: BTreeMap::new() },
        );
        Ok(())
    }

    /// A notification is kept as long as an audit event of the same time.
    pub(crate) fn keep_notification(&self, txn: &mut Txn, now: Timestamp, notification: &InAppNotice) {
        let left = (notification.created_at + self.retention.audit_events).since(now);
        let table = if notification.topic.as_topic().is_some() { Table::Notification } else { Table::TenantIndex };
        txn.put(table.key(&notification.id), notification, Some(left));
    }

    pub(crate) async fn notification(
        &self,
        tenant: &str,
        id: &str,
    ) -> Result<Option<(Key, Stored<InAppNotice>)>, StoreError> {
        if !id.starts_with(InAppNotice::ID_PREFIX) {
            return Ok(None);
        }
        let keys = TABLES.map(|table| table.key(id));
        let bodies = self.read(tenant, keys.clone()).await?;
        let found = keys.into_iter().zip(bodies).find_map(|(key, body)| Some((key, body?)));
        found.map(|(key, body)| Ok((key, Stored::decode(body)?))).transpose()
    }

    /// A page of notifications, newest first.
    pub(crate) async fn notifications(
        &self,
        tenant: &str,
        request: PageRequest,
    ) -> Result<Page<InAppNotice>, StoreError> {
        let request = PageRequest { newest_first: true, ..request.within(InAppNotice::ID_PREFIX) };
        let (mut found, mut left_off) = (BTreeMap::new(), None);
        for table in TABLES {
            let page = self.page::<InAppNotice>(tenant, table, &request).await?;
            found.extend(page.items.into_iter().map(|(id, notification)| (id, notification.value)));
            left_off = left_off.max(page.next);
        }
        Ok(Page::merged(found, left_off, request.limit))
    }

    /// The owners. Whoever declared hears of a review too, and of all else where no owner has an address, as when
    /// roles come from claims.
    async fn recipients(&self, tenant: &Tenant, notice: Notice<'_>) -> Result<Vec<String>, StoreError> {
        if !self.audience.email {
            return Ok(Vec::new());
        }
        let is_reachable_owner = |member: &Member| member.role == Role::Owner && member.email.is_some();
        let request = PageRequest::oldest(MAX_RECIPIENTS);
        let owners = self.page_where(&tenant.id, Table::Member, &request, is_reachable_owner).await?;
        let mut addresses: Vec<String> = owners.items.into_iter().filter_map(|owner| owner.email).collect();
        if notice.is_review() || addresses.is_empty() {
            addresses.extend(tenant.declaration.as_ref().and_then(|declaration| declaration.identity.email.clone()));
        }
        let mut seen = BTreeSet::new();
        addresses.retain(|to| to.parse::<lettre::Address>().is_ok() && seen.insert(to.to_lowercase()));
        Ok(addresses)
    }

    /// A name that cannot change the direction of the sentence around it. Most names need nothing for that.
    pub(crate) fn name_in_text(name: &str) -> String {
        let is_right_to_left = |c| matches!(c, '\u{590}'..='\u{8ff}' | '\u{fb1d}'..='\u{fdff}' | '\u{fe70}'..='\u{fefc}' | '\u{10800}'..='\u{10fff}' | '\u{1e800}'..='\u{1efff}');
        if !name.contains(is_unsafe) && !name.contains(is_right_to_left) {
            return name.to_owned();
        }
        // Left in, a line break or an isolate of the name's own would end ours early.
        format!("\u{2068}{}\u{2069}", name.replace(is_unsafe, ""))
    }
}
