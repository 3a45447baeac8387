//! Gets a request's ending into the store, through lost replies, outages and changes made meanwhile.

use std::sync::Arc;

use super::{
    Ledger,
    close::{ClosedBy, add_spend},
    keep::Keep,
    ticket::{Ending, Ticket, closed_key, mark_resend, put_closed},
};
use crate::{
    domain::{Hold, HoldRecord, HoldState, Outcome, Timestamp},
    store::{StoreError, Stored, Table, Txn, Verdict},
    system,
    telemetry::METRICS,
};

const MAX_ATTEMPTS: usize = 8;

impl Ledger {
    /// Settles now if the store answers, and otherwise in the background until it does. Gives the credit balance
    /// if a refund changed it.
    pub async fn settle(self: &Arc<Self>, mut ticket: Ticket, ending: Ending, now: Timestamp) -> Option<i64> {
        if let Some(reading) = ticket.storage {
            if Keep::within(&ticket, &ending).is_everything(&ending) {
                self.storage.recount_early(&ticket.tenant, reading);
            } else {
                // Nothing is given up for a total that a recount would lower.
                ticket.storage = Some(Box::pin(self.storage.refresh(&ticket.tenant, reading)).await.unwrap_or(reading));
            }
        }
        self.try_settle(&ticket, &ending, now).await.unwrap_or_else(|error| {
            tracing::warn!(hold = ticket.hold.id, %error, "a settlement will be tried again");
            self.settle_later(ticket, ending);
            None
        })
    }

    pub(super) fn settle_later(self: &Arc<Self>, ticket: Ticket, ending: Ending) {
        let job = Arc::new((ticket, ending));
        self.persist(move |ledger| {
            let job = Arc::clone(&job);
            async move { ledger.try_settle(&job.0, &job.1, system::now()).await.is_ok() }
        });
    }

    /// Safe to repeat. It first assumes that nothing has changed since the admit, which costs one round trip.
    async fn try_settle(&self, ticket: &Ticket, ending: &Ending, now: Timestamp) -> Result<Option<i64>, StoreError> {
        let credits = match self.close(ticket, ending, ClosedBy::Sender, now).await? {
            Some(settled) => settled.credits,
            None => Box::pin(self.settle_changed(ticket, ending, now)).await?,
        };
        ticket.note_settled();
        Ok(credits)
    }

    async fn settle_changed(
        &self,
        ticket: &Ticket,
        ending: &Ending,
        now: Timestamp,
    ) -> Result<Option<i64>, StoreError> {
        // A second sending that was never sent may still be on its way to the store, and must not land after this.
        if let Some(token) = ticket.hold.resend.as_ref().filter(|_| ending.outcome == Outcome::Void) {
            let mut txn = Txn::new(Arc::clone(&ticket.tenant));
            mark_resend(&mut txn, token);
            self.db.apply(txn).await?;
        }
        for _ in 0..MAX_ATTEMPTS {
            match self.reopen(&ticket.tenant, &ticket.hold.id).await? {
                // Another sending has taken the hold over. Only proof of payment still matters.
                Some(current) if current.hold.resend != ticket.hold.resend && ending.outcome != Outcome::Done => {
                    return Ok(None);
                }
                Some(current) => {
                    let reservation = ticket.reservation.clone();
                    let current = Ticket { storage: ticket.storage, reservation, doubt: ticket.doubt, ..current };
                    if let Some(settled) = self.close(&current, ending, ClosedBy::Sender, now).await? {
                        return Ok(settled.credits);
                    }
                }
                None if self.settle_missing(ticket, ending, now).await? => return Ok(None),
                None => {}
            }
        }
        Err(StoreError::Uncertain("the hold kept changing".to_owned()))
    }

    /// The hold is not open. It may be settled already; or its admit never landed, and must not land later; or the
    /// store lost it, and money that may have moved must be counted again. True if that is the end of it.
    async fn settle_missing(&self, ticket: &Ticket, ending: &Ending, now: Timestamp) -> Result<bool, StoreError> {
        let is_lost = ending.outcome != Outcome::Void && ticket.hold.amount.is_some();
        let (mut txn, mut charge) = (Txn::new(Arc::clone(&ticket.tenant)), self.storage.charge(&ticket.tenant, now));
        if is_lost {
            let hold = Hold { credits: 0, grant: None, ..ticket.hold.value.clone() };
            let anew = Ticket::new(&ticket.tenant, HoldRecord { hold, details: ticket.details.clone() });
            let key: Vec<_> = anew.hold.claim.iter().map(|id| Table::Claim.key(id)).collect();
            let is_free = self.db.read_all(&ticket.tenant, key.clone()).await? == [None];
            let claim = ticket.claim.clone().filter(|_| is_free);
            charge.add_listed(self.storage.open_hold_bytes(&ticket.tenant, &anew.hold));
            txn = Ticket { claim, ..anew }.opening(&self.db, now);
            key.into_iter().filter(|_| is_free).for_each(|key| txn.expect_absent(key));
            add_spend(&mut txn, ticket, ticket.hold.amount.unwrap_or_default().micros(), now);
        } else {
            let released =
                Hold { state: HoldState::Released, settled_at: Some(now), credits: 0, ..ticket.hold.value.clone() };
            put_closed(&mut txn, &released, &ticket.details, self.db.retention.holds);
            charge.add_writes(&txn);
        }
        ticket.apply_charge(&charge, &mut txn, None);
        txn.once = Some(closed_key(&ticket.hold));
        txn.expect_absent(Table::OpenHold.key(&ticket.hold.id));
        Ok(match self.db.apply(txn).await?.verdict {
            Verdict::Repeated(closed) => {
                if ending.outcome == Outcome::Done && Stored::<Hold>::decode(closed)?.state == HoldState::Released {
                    METRICS.hold_overruns.inc();
                    tracing::error!(
                        hold = ticket.hold.id,
                        "a hold was released, but the upstream then reported it paid"
                    );
                }
                true
            }
            Verdict::Done(_) if is_lost => {
                tracing::error!(hold = ticket.hold.id, "the store had lost an open hold; it is counted again");
                false
            }
            verdict => matches!(verdict, Verdict::Done(_)),
        })
    }
}
