//! Makes sure that some gateway looks at a hold after its deadline, at almost no cost while nothing fails.
//!
//! A hint in the queue of due work names each tenant that pays, and falls due within the hour. So that a dead
//! gateway's holds need not wait that long, the gateway also leaves one *alarm* there for every 30 seconds of deadlines,
//! and takes it back once it has settled all of them. An alarm that falls due brings every tenant's look forward.

use std::{
    collections::{BTreeMap, HashMap},
    sync::{
        Arc, Weak,
        atomic::{AtomicI64, AtomicU64, Ordering::SeqCst},
    },
    time::Duration,
};

use parking_lot::Mutex;
use rand::Rng;
use tokio::sync::OnceCell;

use crate::{
    domain::Timestamp,
    store::{
        Db, PageRequest, StoreError, Table, Txn,
        index::{self, DUE, Due},
    },
    system::{self, new_id},
};

const STEP_MILLIS: i64 = 30_000;
/// A tenant's hint lasts from half of this to all of it, so that not all fall due together.
const LONGEST_HINT: Duration = Duration::from_secs(3600);
const MAX_HINTED: usize = 250_000;
/// A request is over five seconds before its hold's deadline, so an alarm can be taken back this long before it is due.
const TAKE_BACK: Duration = Duration::from_secs(4);
/// No tenant's id starts with it.
const ALARM: &str = "~alarm";

/// Stands for the holds whose deadlines lie in one step.
#[derive(Debug)]
pub(super) struct Alarm {
    hint: Due,
    is_stored: OnceCell<()>,
    unsettled: AtomicI64,
}

impl Alarm {
    /// Call it once for a hold that is certainly not left running. A hold for which it is never called sets the alarm off.
    pub fn note_settled(&self) {
        self.unsettled.fetch_sub(1, SeqCst);
    }
}

pub(crate) struct Deadlines {
    db: Arc<Db>,
    /// By tenant: when its hint falls due. To forget one costs only a second hint.
    hinted: Mutex<HashMap<Arc<str>, Timestamp, ahash::RandomState>>,
    /// By the time at which each falls due.
    alarms: Mutex<BTreeMap<Timestamp, Arc<Alarm>>>,
    /// [`Db::losses`], when it was last dealt with.
    losses: AtomicU64,
}

fn alarm_at(at: Timestamp) -> Due {
    Due { tenant: new_id(ALARM), at, holds: true }
}

impl Deadlines {
    pub(super) fn new(db: Arc<Db>) -> Arc<Self> {
        Arc::new(Self { db, hinted: Mutex::default(), alarms: Mutex::default(), losses: AtomicU64::new(0) })
    }

    /// Call it before the hold is written.
    pub(super) async fn watch(
        self: &Arc<Self>,
        tenant: &Arc<str>,
        deadline: Timestamp,
    ) -> Result<Arc<Alarm>, StoreError> {
        let at = Timestamp::from_millis((deadline.millis() / STEP_MILLIS + 1) * STEP_MILLIS);
        let is_hinted = self.hinted.lock().get(tenant).is_some_and(|due| at <= *due);
        if !is_hinted {
            let due = at + rand::thread_rng().gen_range(LONGEST_HINT / 2..LONGEST_HINT);
            Box::pin(self.db.apply(Due { tenant: tenant.to_string(), at: due, holds: true }.txn())).await?;
            let mut hinted = self.hinted.lock();
            if hinted.len() >= MAX_HINTED {
                hinted.clear();
            }
            hinted.insert(Arc::clone(tenant), due);
        }
        let alarm = self.join_alarm(at);
        if !alarm.is_stored.initialized() {
            let store = || async { self.db.apply(alarm.hint.txn()).await.map(drop) };
            Box::pin(alarm.is_stored.get_or_try_init(store)).await.inspect_err(|_| alarm.note_settled())?;
        }
        Ok(alarm)
    }

    fn join_alarm(self: &Arc<Self>, at: Timestamp) -> Arc<Alarm> {
        let mut alarms = self.alarms.lock();
        let alarm = alarms.entry(at).or_insert_with(|| {
            tokio::spawn(take_back(Arc::downgrade(self), at));
            Arc::new(Alarm { hint: alarm_at(at), is_stored: OnceCell::new(), unsettled: AtomicI64::new(0) })
        });
        alarm.unsettled.fetch_add(1, SeqCst);
        Arc::clone(alarm)
    }

    /// A store that has lost writes may have lost settlements, and hints.
    pub async fn raise_alarm_after_loss(&self) -> Result<(), StoreError> {
        let losses = self.db.losses();
        if losses != self.losses.load(SeqCst) {
            self.hinted.lock().clear();
            let running: Vec<_> = self.alarms.lock().keys().copied().collect();
            for at in running.into_iter().chain([system::now()]) {
                self.db.apply(alarm_at(at).txn()).await?;
            }
            self.losses.store(losses, SeqCst);
        }
        Ok(())
    }

    pub fn is_alarm(hint: &Due) -> bool {
        hint.tenant.starts_with(ALARM)
    }

    /// Gives every tenant whose look is still to come one more, at the time of an alarm.
    pub async fn bring_looks_forward(&self, alarm: &Due) -> Result<(), StoreError> {
        let request = PageRequest { after: Some(alarm.at.sortable()), ..PageRequest::oldest(200) };
        let mut pages = self.db.pages(DUE, Table::Due, request);
        while let Some(page) = pages.next::<Due>().await? {
            let mut txn = Txn::new(DUE);
            for (_, hint) in page.into_iter().filter(|(_, hint)| hint.holds && !Self::is_alarm(hint)) {
                txn.puts.extend(Due { at: alarm.at, ..hint.value }.txn().puts);
            }
            self.db.apply(txn).await?;
        }
        Ok(())
    }
}

async fn take_back(deadlines: Weak<Deadlines>, at: Timestamp) {
    tokio::time::sleep((at - TAKE_BACK).since(system::now())).await;
    let Some(deadlines) = deadlines.upgrade() else { return };
    let alarm = deadlines.alarms.lock().remove(&at);
    if let Some(alarm) = alarm.filter(|alarm| alarm.unsettled.load(SeqCst) == 0) {
        index::forget(&deadlines.db, DUE, alarm.hint.txn().puts.into_iter().map(|put| put.key).collect()).await;
    }
}
