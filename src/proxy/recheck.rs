//! An event stream or a WebSocket may stay open for days, so its caller is put through the gate again while it runs.

use std::time::Duration;

use http::{HeaderMap, header};

use super::{
    Gateway,
    exchange::{Call, ask_gate},
};
use crate::{
    auth::{self, Principal},
    gate::Standing,
    ledger::{Meter, Stop},
    policy::Policy,
    system,
};

const EVERY: Duration = Duration::from_secs(5);

/// Ends once the request would no longer be let in with the same standing, and on a public route never. It counts
/// against no rate. An outage of the store is no verdict, so it cuts nothing.
pub async fn lapse(
    gateway: &Gateway,
    policy: &Policy,
    call: &Call<'_>,
    headers: HeaderMap,
    standing: Option<Standing>,
) {
    let Some((bearer, standing)) = headers.get(header::AUTHORIZATION).and_then(auth::bearer).zip(standing) else {
        return std::future::pending().await;
    };
    let mut pause = EVERY;
    loop {
        tokio::time::sleep(std::mem::replace(&mut pause, EVERY)).await;
        let caller = match gateway.auth.authenticate(bearer, system::now()).await {
            Ok(Principal::Known(known)) => known.caller.clone(),
            Ok(Principal::Newcomer(_) | Principal::Unknown) => return,
            Err(_) => continue,
        };
        if gateway.services.ledger.confirm(&caller, &mut Meter::default()).await == Err(Stop::Stale) {
            gateway.auth.forget(bearer);
            pause = Duration::ZERO;
        } else if !ask_gate(policy, call, &headers, &caller).is_ok_and(|permit| permit.standing == standing) {
            return;
        }
    }
}
