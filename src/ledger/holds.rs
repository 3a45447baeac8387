//! Holds after their request is over: listing them, an operator's verdict, and those that a dead gateway left open.

use std::sync::Arc;

use super::{Ledger, close::ClosedBy, ticket::Ending};
use crate::{
    domain::{Cause, Hold, HoldState, Outcome, Refusal, Timestamp},
    store::{Failure, Page, PageRequest, StoreError, Table, Txn, retrying},
};

impl Ledger {
    /// An operator says what became of an unknown hold. Saying the same again changes nothing.
    pub async fn resolve(
        &self,
        tenant: &str,
        id: &str,
        outcome: Outcome,
        cause: &Cause,
        now: Timestamp,
    ) -> Result<Hold, Refusal> {
        self.resolve_noting(tenant, id, outcome, (cause, None), now).await
    }

    /// The same, with a note for the audit event.
    pub(crate) async fn resolve_noting(
        &self,
        tenant: &str,
        id: &str,
        outcome: Outcome,
        (cause, note): (&Cause, Option<&str>),
        now: Timestamp,
    ) -> Result<Hold, Refusal> {
        let tenant: Arc<str> = tenant.into();
        let wanted = if outcome == Outcome::Done { HoldState::Committed } else { HoldState::Released };
        let clash = |state| Refusal::Conflict(format!("Only an unknown hold can be resolved, and this one is {state}"));
        retrying(|| async {
            let Some(ticket) = self.reopen(&tenant, id).await?.filter(|ticket| ticket.hold.amount.is_some()) else {
                let closed =
                    self.db.get::<Hold>(&tenant, Table::Hold.key(id)).await?.ok_or(Refusal::NotFound("hold"))?;
                // An earlier call may have closed it, and failed before the replicas had that.
                let mut barrier = Txn::new(Arc::clone(&tenant));
                barrier.expect(Table::Hold.key(id), Some(&closed));
                self.db.commit(barrier).await?;
                return if closed.state == wanted { Ok(closed.value) } else { Err(clash(closed.state).into()) };
            };
            if ticket.hold.state_at(now) != HoldState::Unknown {
                return Err(clash(HoldState::Held).into());
            }
            let settled = self.close(&ticket, &Ending::of(outcome), ClosedBy::Operator(cause, note), now).await?;
            settled.map(|settled| settled.hold).ok_or(Failure::Raced)
        })
        .await
    }

    /// Marks as unknown every hold of the tenant that is past its deadline.
    pub async fn sweep(&self, tenant: &str, now: Timestamp) -> Result<(), StoreError> {
        let tenant: Arc<str> = tenant.into();
        let is_overdue = |hold: &Hold| hold.state == HoldState::Held && hold.deadline <= now;
        let mut pages = self.db.pages(&tenant, Table::OpenHold, PageRequest::oldest(200));
        while let Some(page) = pages.next::<Hold>().await? {
            for (id, _) in page.into_iter().filter(|(_, hold)| is_overdue(hold)) {
                // A conflict means that its own gateway, or another sweeper, got there first.
                if let Some(ticket) = self.reopen(&tenant, &id).await?.filter(|ticket| is_overdue(&ticket.hold)) {
                    self.close(&ticket, &Ending::of(Outcome::Unknown), ClosedBy::Sweeper, now).await?;
                }
            }
        }
        Ok(())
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
        Ok(Page::merged(holds, next, request.limit))
    }
}
