//! A hold's records: what an admit writes and a settlement replaces, and how long each is kept.

use std::{borrow::Cow, sync::Arc, time::Duration};

use super::{
    Ledger,
    budget::{Charge, Priority, Reading, Reservation},
    deadlines::Alarm,
    grants::put_grant,
    idempotency::CLAIM_LIFETIME,
};
use crate::{
    domain::{
        Claim, Compact, Doubt, Grant, Hold, HoldDetails, HoldRecord, KeptAnswer, Outcome, Period, Timestamp, Usd,
    },
    store::{Db, Key, StoreError, Stored, Table, Txn},
};

/// How long a finished step is remembered, to bar a copy of it that is still on its way to the store.
pub(super) const TOMBSTONE: Duration = Duration::from_secs(600);

#[derive(Debug)]
pub enum Admission {
    Go(Box<Ticket>),
    Replay(KeptAnswer),
}

/// An open hold and the records that hang on it, as last seen in the store.
#[derive(Clone, Debug)]
pub struct Ticket {
    pub(super) tenant: Arc<str>,
    /// Its text has the details too.
    pub(super) hold: Stored<Hold>,
    pub(super) details: HoldDetails,
    pub(super) claim: Option<Stored<Claim>>,
    pub(super) grant: Option<Stored<Grant>>,
    /// The tenant's use of storage, as the admit saw it. Only the gateway that sent the request has it.
    pub(super) storage: Option<Reading>,
    /// Only the gateway that sent a payment has it.
    pub(super) reservation: Option<Arc<Reservation>>,
    /// What to record if the sender ends it as unknown.
    pub(crate) doubt: Option<Doubt>,
    /// Only the gateway that sent the request has it.
    pub(super) alarm: Option<Arc<Alarm>>,
}

impl Ticket {
    /// Of a hold alone, with no key and no grant.
    pub(super) fn new(tenant: &Arc<str>, record: HoldRecord) -> Self {
        Self::of_stored(tenant, Stored::new(record))
    }

    pub(super) fn of_stored(tenant: &Arc<str>, Stored { value, raw }: Stored<HoldRecord>) -> Self {
        let (hold, details) = (Stored { value: value.hold, raw }, value.details);
        Self {
            tenant: Arc::clone(tenant),
            hold,
            details,
            claim: None,
            grant: None,
            storage: None,
            reservation: None,
            doubt: None,
            alarm: None,
        }
    }

    pub fn hold(&self) -> &Hold {
        &self.hold
    }

    /// The sender has left nothing running in the store.
    pub(super) fn note_settled(&self) {
        self.alarm.iter().for_each(|alarm| alarm.note_settled());
    }

    /// Charges a transaction that opens the hold, as the last of its guards. Gives the bytes that it needs.
    pub(super) fn charge_opening(&mut self, txn: &mut Txn, priority: Priority, ledger: &Ledger, now: Timestamp) -> i64 {
        let mut charge = ledger.storage.charge(&self.tenant, now);
        charge.add_writes(txn);
        // A payment that writes more than its hold must touch the counters anyway.
        let is_plain = charge.bytes() == 0 && self.claim.is_none() && self.hold.amount.is_some();
        charge.add_listed(ledger.storage.open_hold_bytes(&self.tenant, &self.hold));
        let reserve = |reading: Reading| ledger.storage.reserve(&self.tenant, reading.budget, charge.bytes(), now);
        self.reservation = self.storage.filter(|_| is_plain).map(reserve).map(Arc::new);
        if !self.is_prepaid() {
            self.apply_charge(&charge, txn, Some(priority));
        }
        charge.bytes()
    }

    /// Whether its admit left the open hold out of the total.
    pub(super) fn is_prepaid(&self) -> bool {
        self.reservation.as_ref().is_some_and(|reservation| reservation.covers_the_hold())
    }

    /// Takes the total that the store gave for the admit.
    pub(super) fn note_total(&mut self, total: i64) {
        if let Some(reading) = &mut self.storage {
            reading.total = total;
        }
        if let Some(reservation) = &self.reservation {
            reservation.note_total(total);
        }
    }

    pub(super) fn apply_charge(&self, charge: &Charge, txn: &mut Txn, priority: Option<Priority>) {
        match self.storage {
            Some(Reading { budget, .. }) => {
                charge.apply_to(txn, budget.account(), priority.map(|priority| budget.limit(priority)));
            }
            None => charge.apply_to(txn, self.hold.environment, None),
        }
    }

    /// A transaction that writes these records.
    pub(super) fn opening(&self, db: &Db, now: Timestamp) -> Txn {
        let mut txn = Txn { durable: true, ..Txn::new(Arc::clone(&self.tenant)) };
        txn.put_raw(Table::OpenHold.key(&self.hold.id), self.hold.raw.clone(), Some(open_ttl(db, &self.hold, now)));
        if let Some((id, claim)) = self.hold.claim.as_ref().zip(self.claim.as_ref()) {
            txn.put_raw(Table::Claim.key(id), claim.raw.clone(), Some(claim.expires_at.since(now)));
        }
        if let Some(grant) = &self.grant {
            put_grant(&mut txn, grant, now);
        }
        txn
    }
}

/// How a request ended.
#[derive(Clone, Debug)]
pub struct Ending {
    pub outcome: Outcome,
    /// What the answer says really moved.
    pub settled: Option<Usd>,
    /// The answer to replay under the request's idempotency key.
    pub answer: Option<KeptAnswer>,
}

impl Ending {
    pub fn of(outcome: Outcome) -> Self {
        Self { outcome, settled: None, answer: None }
    }
}

/// An unknown hold is kept until its month is over, and then as long as a settled one.
pub(super) fn open_ttl(db: &Db, hold: &Hold, now: Timestamp) -> Duration {
    let month_left =
        hold.amount.map_or(Duration::ZERO, |_| Period::Month.end(hold.created_at).since(now) + db.retention.holds);
    month_left.max(CLAIM_LIFETIME + TOMBSTONE)
}

pub(super) fn closed_key(hold: &Hold) -> Key {
    if hold.amount.is_some() { Table::Hold.key(&hold.id) } else { Table::Marker.key(&hold.id) }
}

pub(super) fn put_closed(txn: &mut Txn, hold: &Hold, details: &HoldDetails, retention: Duration) {
    let ttl = hold.amount.map_or(TOMBSTONE, |_| retention.max(TOMBSTONE));
    // Only an open hold is followed to its idempotency key.
    let key = closed_key(hold);
    let hold =
        if hold.claim.is_some() { Cow::Owned(Hold { claim: None, ..hold.clone() }) } else { Cow::Borrowed(hold) };
    match details.payee.clone() {
        None => txn.put(key, &hold.compact(), Some(ttl)),
        payee => {
            let details = HoldDetails { payee, ..HoldDetails::default() };
            txn.put(key, &HoldRecord { hold: hold.into_owned(), details }, Some(ttl));
        }
    }
}

/// Of all the transactions that carry one second sending's mark, only the first to reach the store has any effect.
pub(super) fn mark_resend(txn: &mut Txn, token: &str) {
    txn.once = Some(Table::Marker.key(token));
    txn.put(Table::Marker.key(token), &true, Some(TOMBSTONE));
}

impl Ledger {
    /// An open hold as it is now, with the key and the grant that it still owns.
    pub(super) async fn reopen(&self, tenant: &Arc<str>, id: &str) -> Result<Option<Ticket>, StoreError> {
        let Some(record) = self.db.get::<HoldRecord>(tenant, Table::OpenHold.key(id)).await? else {
            return Ok(None);
        };
        let hold = &record.hold;
        let key = |table: Table, id: &Option<String>| table.key(id.as_deref().unwrap_or_default());
        let [claim, grant] =
            self.db.read(tenant, [key(Table::Claim, &hold.claim), key(Table::Grant, &hold.grant)]).await?;
        let claim = Stored::<Claim>::decode_if(claim)?.filter(|claim| claim.hold == id);
        let grant = Stored::<Grant>::decode_if(grant)?.filter(|grant| grant.used_by.as_deref() == Some(id));
        Ok(Some(Ticket { claim, grant, ..Ticket::of_stored(tenant, record) }))
    }
}
