//! Holds after their request is over: listing them, an operator's verdict, and those that a dead gateway left open.

use std::{sync::Arc, time::Duration};

use super::{Ending, Ledger, Ticket, claims, close::Settler};
use crate::{
    domain::{Cause, Claim, Grant, Hold, HoldState, Outcome, Period, Refusal, Timestamp},
    store::{Db, Failure, Key, Page, PageRequest, StoreError, Stored, Table, Txn, index::Due, retrying},
};

/// How long a finished step is remembered, to bar a copy of it that is still on its way to the store.
pub(super) const TOMBSTONE: Duration = Duration::from_secs(600);
/// Deadlines are rounded up to this, so that a busy tenant needs one hint for many holds.
const HINT_STEP_MILLIS: i64 = 30_000;

/// An unknown hold is kept until its month is over, and then as long as a settled one.
pub(super) fn open_ttl(db: &Db, hold: &Hold, now: Timestamp) -> Duration {
    let month_left =
        hold.amount.map_or(Duration::ZERO, |_| Period::Month.end(hold.created_at).since(now) + db.retention.holds);
    month_left.max(claims::LIFETIME + TOMBSTONE)
}

pub(super) fn closed_key(hold: &Hold) -> Key {
    if hold.amount.is_some() { Table::Hold.key(&hold.id) } else { Table::Marker.key(&hold.id) }
}

pub(super) fn put_closed(db: &Db, txn: &mut Txn, hold: &Hold) {
    let ttl = hold.amount.map_or(TOMBSTONE, |_| db.retention.holds.max(TOMBSTONE));
    txn.put(closed_key(hold), hold, Some(ttl));
}

impl Ledger {
    /// Makes sure that some gateway will look at the tenant's holds after this one's deadline.
    pub(super) async fn watch_deadline(&self, ticket: &Ticket) -> Result<(), StoreError> {
        let step = ticket.hold.deadline.millis() / HINT_STEP_MILLIS + 1;
        let note = format!("{}:{step}", ticket.tenant);
        if !self.noted.contains_key(&note) {
            let due = Due {
                tenant: ticket.tenant.to_string(),
                at: Timestamp::from_millis(step * HINT_STEP_MILLIS),
                holds: true,
            };
            Box::pin(self.db.apply(due.txn())).await?;
            self.noted.insert(note, ());
        }
        Ok(())
    }

    /// An open hold as it is now, with the key and the grant that it still owns.
    pub(super) async fn reopen(&self, tenant: &Arc<str>, id: &str) -> Result<Option<Ticket>, StoreError> {
        let Some(hold) = self.db.get::<Hold>(tenant, Table::OpenHold.key(id)).await? else {
            return Ok(None);
        };
        let key = |table: Table, id: &Option<String>| table.key(id.as_deref().unwrap_or_default());
        let [claim, grant] =
            self.db.read(tenant, [key(Table::Claim, &hold.claim), key(Table::Grant, &hold.grant)]).await?;
        let claim = Stored::<Claim>::decode_if(claim)?.filter(|claim| claim.hold == id);
        let grant = Stored::<Grant>::decode_if(grant)?.filter(|grant| grant.used_by.as_deref() == Some(id));
        Ok(Some(Ticket { tenant: Arc::clone(tenant), hold, claim, grant }))
    }

    /// An operator says what became of an unknown hold. Saying the same again changes nothing.
    pub async fn resolve(
        &self,
        tenant: &str,
        id: &str,
        outcome: Outcome,
        cause: &Cause,
        now: Timestamp,
    ) -> Result<Hold, Refusal> {
        let tenant: Arc<str> = tenant.into();
        let wanted = if outcome == Outcome::Done { HoldState::Committed } else { HoldState::Released };
        let clash = |state| Refusal::Conflict(format!("Only an unknown hold can be resolved, and this one is {state}"));
        retrying(|| async {
            let Some(ticket) = self.reopen(&tenant, id).await?.filter(|ticket| ticket.hold.amount.is_some()) else {
                let closed =
                    self.db.get::<Hold>(&tenant, Table::Hold.key(id)).await?.ok_or(Refusal::NotFound("hold"))?;
                return if closed.state == wanted { Ok(closed.value) } else { Err(clash(closed.state).into()) };
            };
            if ticket.hold.state_at(now) != HoldState::Unknown {
                return Err(clash(HoldState::Held).into());
            }
            let settled = self.close(&ticket, &Ending::of(outcome), Settler::Operator(cause), now).await?;
            settled.map(|settled| settled.hold).ok_or(Failure::Raced)
        })
        .await
    }

    /// Marks as unknown every hold of the tenant that is past its deadline.
    pub async fn sweep(&self, tenant: &str, now: Timestamp) -> Result<(), StoreError> {
        let (tenant, mut request): (Arc<str>, _) = (tenant.into(), PageRequest::oldest(200));
        let is_overdue = |hold: &Hold| hold.state == HoldState::Held && hold.deadline <= now;
        loop {
            let page = self.db.page_where(&tenant, Table::OpenHold, &request, is_overdue).await?;
            for hold in page.items {
                // A conflict means that its own gateway, or another sweeper, got there first.
                if let Some(ticket) = self.reopen(&tenant, &hold.id).await?.filter(|ticket| is_overdue(&ticket.hold)) {
                    self.close(&ticket, &Ending::of(Outcome::Unknown), Settler::Sweeper, now).await?;
                }
            }
            request.after = page.next;
            if request.after.is_none() {
                return Ok(());
            }
        }
    }

    /// A page of a tenant's holds, newest first, each in the state that it has at `now`.
    pub async fn holds(
        &self,
        tenant: &str,
        state: Option<HoldState>,
        request: &PageRequest,
        now: Timestamp,
    ) -> Result<Page<Hold>, StoreError> {
        let tables: &[Table] = match state {
            Some(HoldState::Held | HoldState::Unknown) => &[Table::OpenHold],
            Some(HoldState::Committed | HoldState::Released) => &[Table::Hold],
            None => &[Table::OpenHold, Table::Hold],
        };
        let keep = |hold: &Hold| hold.amount.is_some() && state.is_none_or(|state| hold.state_at(now) == state);
        let (mut holds, mut next) = (std::collections::BTreeMap::new(), None);
        for table in tables {
            let page = self.db.page_where(tenant, *table, request, keep).await?;
            holds.extend(
                page.items.into_iter().map(|hold| (hold.id.clone(), Hold { state: hold.state_at(now), ..hold })),
            );
            next = next.max(page.next);
        }
        // Below the highest point where a table was cut off, the merged list would have gaps.
        let mut items: Vec<Hold> = holds.into_values().rev().filter(|hold| Some(&hold.id) >= next.as_ref()).collect();
        if items.len() > request.limit {
            items.truncate(request.limit);
            next = items.last().map(|hold| hold.id.clone());
        }
        Ok(Page { items, next })
    }
}
