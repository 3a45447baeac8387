//! Takes a request's `exclusive` name, across tenants and gateways.

use std::sync::Arc;

use tokio::time::Instant;

use super::{
    admit::{Deadline, HeldRequest, SLACK},
    reading::Amount,
    usage::Usage,
};
use crate::{
    domain::{Keyword, Refusal},
    gate::Permit,
    ledger::Ledger,
    policy::text,
};

/// Leaves the lease in `usage`.
pub(super) async fn take(
    ledger: &Arc<Ledger>,
    held: HeldRequest<'_, '_>,
    name: &str,
    permit: &Permit,
    usage: &mut Usage,
) -> Result<Deadline, Refusal> {
    let environment = permit.standing.environment;
    let upstream = held.request.upstream_for(environment)?;
    let calls = if matches!(held.reading.amount, Amount::LookUp { .. }) { 2 } else { 1 };
    let span = upstream.base.timeout * calls;
    let deadline = Deadline(Some(Instant::now() + span));
    let lease = ledger.lease(&[&upstream.name, environment.as_str(), &text::fold(name)], span + SLACK).await?;
    usage.lease = Some(lease.ok_or(Refusal::InProgress("resource"))?);
    Ok(deadline)
}
