//! Finds a payment's hold by its request id.
//!
//! Most request ids are the gateway's own, and such a hold takes its id from its request's, which costs no storage.
//! Any other request id gets an entry in an index.

use std::time::Duration;

use uuid::Uuid;

use super::Ledger;
use crate::{
    domain::{Timestamp, digest},
    store::{Key, PageRequest, StoreError, Table},
};

pub(super) const HOLD_PREFIX: &str = "hold_";
/// How far the time in a hold's id can be from its `created_at`.
pub(super) const ID_SKEW: Duration = Duration::from_secs(2);

/// The hold id for a request id that the gateway made. Lists are in the order of ids, so a slow request gets none.
pub(super) fn hold_id(request_id: &str, now: Timestamp) -> Option<String> {
    let id = Uuid::try_parse(request_id).ok()?;
    let (seconds, nanos) = id.get_timestamp()?.to_unix();
    let made_at = Timestamp::from_millis(0) + Duration::new(seconds, nanos);
    (made_at <= now && now.since(made_at) < ID_SKEW)
        .then(|| [HOLD_PREFIX, id.simple().encode_lower(&mut Uuid::encode_buffer())].concat())
}

/// Whether it has the form of the request ids that this release makes.
pub(super) fn is_own_form(request_id: &str) -> bool {
    Uuid::try_parse(request_id).is_ok_and(|id| id.get_version() == Some(uuid::Version::SortRand))
}

/// The least position of an id that was made at `time`.
pub(super) fn position_at(time: Timestamp) -> String {
    format!("{:012x}", time.millis().max(0))
}

fn prefix(request_id: &str) -> String {
    format!("request:{:.16}:", digest(&[request_id.as_bytes()]))
}

pub(super) fn entry(request_id: &str, hold_id: &str) -> Key {
    Table::TenantIndex.key([&prefix(request_id), hold_id.trim_start_matches(HOLD_PREFIX)].concat())
}

impl Ledger {
    /// The positions below `below` at which a hold may have this request id, newest first, and whether there are more.
    pub(super) async fn positions_of(
        &self,
        tenant: &str,
        request_id: &str,
        below: &str,
        limit: usize,
    ) -> Result<(Vec<String>, Option<String>), StoreError> {
        let prefix = prefix(request_id);
        let after = Some([&prefix, below].concat());
        let request = PageRequest { prefix: prefix.clone(), after, limit, newest_first: true };
        let page = self.db.page::<u8>(tenant, Table::TenantIndex, &request).await?;
        let position = |id: String| id.trim_start_matches(&prefix).to_owned();
        let own = Uuid::try_parse(request_id).ok().map(|id| id.simple().to_string()).filter(|own| own.as_str() < below);
        Ok((page.items.into_iter().map(|(id, _)| position(id)).chain(own).collect(), page.next.map(position)))
    }
}
