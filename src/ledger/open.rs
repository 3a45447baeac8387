//! Submits the transaction that opens a hold, and makes sure that the hold is closed whatever becomes of it.

use std::sync::Arc;

use super::{
    Ledger,
    ask::Ask,
    guards::{CounterGuard, Guards},
    meter::{Meter, Stop},
    ticket::{Ending, Ticket},
};
use crate::{
    domain::Outcome,
    store::{StoreError, Txn, Verdict},
};

impl Ledger {
    /// Submits a transaction that opens `ticket`. If its fate is not known, the ticket is voided in the background,
    /// since the request will not be sent.
    pub(super) async fn open(
        self: &Arc<Self>,
        txn: Txn,
        guards: &Guards,
        ticket: &mut Ticket,
        ask: &Ask<'_>,
        meter: &mut Meter,
    ) -> Result<Verdict, Stop> {
        let writes = !txn.dry_run;
        if writes && ticket.hold.amount.is_some() {
            ticket.alarm = Some(self.deadlines.watch(&ticket.tenant, ticket.hold.deadline).await?);
        }
        let result = self.submit(txn, &ask.permit.caller, meter).await;
        match &result {
            Err(StoreError::Uncertain(_)) if writes => self.settle_later(ticket.clone(), Ending::of(Outcome::Void)),
            Ok(Ok(Verdict::Done(_) | Verdict::Repeated(_))) => {}
            _ => ticket.note_settled(),
        }
        let verdict = result??;
        if writes && let Verdict::Done(counters) = &verdict {
            meter.credits_remaining = guards.value(CounterGuard::Credits, counters).or(meter.credits_remaining);
            if let Some(total) = guards.value(CounterGuard::Storage, counters) {
                ticket.note_total(total);
            }
        }
        Ok(verdict)
    }
}
