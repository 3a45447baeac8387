//! A gateway's background work: sending queued e-mails and webhooks, and marking holds that a dead gateway left open.
//!
//! Every gateway of a fleet does all of it. The store's compare-and-set gives each piece to one at a time.

mod attempt;
mod email;
mod invitation;
mod scheduler;
mod sender;
#[cfg(test)]
mod tests;
mod unknown_holds;
mod webhook;

use std::sync::Arc;

pub(crate) use self::invitation::mail_invitation;
use crate::{config::Notify, ledger::Ledger};

/// Never ends. It may be dropped at any point: whatever it had begun falls due again.
pub async fn run(ledger: Arc<Ledger>, settings: Notify) {
    let sender = sender::Sender::new(Arc::clone(&ledger.db), settings);
    tokio::join!(scheduler::run(&ledger, sender), unknown_holds::watch(&ledger.db));
}
