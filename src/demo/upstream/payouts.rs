//! Payouts, which can be found by the gateway's hold id and can fail on request: what it takes to try reconciliation.

use serde_json::json;

use super::{
    account::{Account, DEFAULT_CURRENCY, Kind, MAIN_WALLET},
    payments::{spend, sum},
    request::{ApiError, Outcome, Request},
};

/// `fail` asks for a 500, `before_paying` or `after_paying`. The answer is the same for both.
pub fn create(account: &mut Account, request: &Request) -> Outcome {
    let sum = sum(request.body(), "amount", DEFAULT_CURRENCY)?;
    let fields = json!({"to": request.body().required_text("to")?, "reference": request.hold});
    let pay = |account| spend(account, MAIN_WALLET, Kind::Payout, &sum, fields);
    match request.body().text("fail")? {
        None => pay(account),
        Some("before_paying") => Err(ApiError::internal()),
        Some("after_paying") => pay(account).and(Err(ApiError::internal())),
        Some(_) => Err(ApiError::invalid("fail must be before_paying or after_paying")),
    }
}

pub fn list(account: &mut Account, request: &Request) -> Outcome {
    let mut payouts: Vec<_> = account.list(Kind::Payout, request.customer.as_deref()).cloned().collect();
    if let Some(reference) = &request.reference {
        payouts.retain(|payout| payout.get("reference").is_some_and(|own| own == reference));
    }
    Ok(payouts.into())
}
