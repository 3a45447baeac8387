//! ACP and UCP checkouts: priced when they are made or edited, and paid later by id alone.

use rust_decimal::Decimal;
use serde_json::{Value, json};

use super::account::{Account, DEFAULT_CURRENCY, Kind, MAIN_WALLET, Sum, update};
use super::request::{ApiError, Fields, Outcome, Request, decimal, number};

pub fn create_acp(account: &mut Account, request: &Request) -> Outcome {
    Ok(account.insert(Kind::AcpCheckout, priced_acp(request.body())?))
}

pub fn edit_acp(account: &mut Account, request: &Request) -> Outcome {
    edit(account, Kind::AcpCheckout, &request.id, priced_acp(request.body())?)
}

pub fn complete_acp(account: &mut Account, request: &Request) -> Outcome {
    complete(account, Kind::AcpCheckout, &request.id, |checkout| checkout.get("total_amount").and_then(decimal))
}

pub fn create_ucp(account: &mut Account, request: &Request) -> Outcome {
    Ok(account.insert(Kind::UcpCheckout, priced_ucp(request.body())?))
}

pub fn edit_ucp(account: &mut Account, request: &Request) -> Outcome {
    edit(account, Kind::UcpCheckout, &request.id, priced_ucp(request.body())?)
}

pub fn complete_ucp(account: &mut Account, request: &Request) -> Outcome {
    complete(account, Kind::UcpCheckout, &request.id, |checkout| {
        let cents = checkout.get("totals")?.as_array()?.last()?.get("amount").and_then(decimal)?;
        Some(cents / Decimal::ONE_HUNDRED)
    })
}

fn priced_acp(body: Fields) -> Outcome {
    let (subtotal, shipping) = price(body)?;
    let total = number(subtotal + shipping);
    Ok(json!({"status": "open", "total_amount": total, "currency": body.currency(DEFAULT_CURRENCY)?}))
}

/// UCP prices are in cents.
fn priced_ucp(body: Fields) -> Outcome {
    let (subtotal, shipping) = price(body)?;
    let totals = [("subtotal", subtotal), ("shipping", shipping), ("total", subtotal + shipping)]
        .map(|(kind, amount)| json!({"type": kind, "amount": number(amount)}));
    Ok(json!({"status": "open", "totals": totals, "currency": body.currency(DEFAULT_CURRENCY)?}))
}

/// The cost of the items, and of shipping them.
fn price(body: Fields) -> Result<(Decimal, Decimal), ApiError> {
    let or = |fields: Fields, name, default| if fields.has(name) { fields.number(name) } else { Ok(default) };
    let mut subtotal = Decimal::ZERO;
    for item in body.items("items")?.iter().map(Fields) {
        subtotal += item.number("unit_price")? * or(item, "quantity", Decimal::ONE)?;
    }
    Ok((subtotal, or(body, "shipping", Decimal::ZERO)?))
}

fn edit(account: &mut Account, kind: Kind, id: &str, fields: Value) -> Outcome {
    let checkout = open(account, kind, id)?;
    update(checkout, fields);
    Ok(checkout.clone())
}

fn complete(account: &mut Account, kind: Kind, id: &str, total: fn(&Value) -> Option<Decimal>) -> Outcome {
    let checkout = open(account, kind, id)?;
    let amount = total(checkout).ok_or_else(|| ApiError::declined("the checkout has no total"))?;
    let currency = Fields(checkout).currency(DEFAULT_CURRENCY)?;
    account.debit(MAIN_WALLET, kind, &[Sum { amount, currency }])?;
    edit(account, kind, id, json!({"status": "completed"}))
}

fn open<'a>(account: &'a mut Account, kind: Kind, id: &str) -> Result<&'a mut Value, ApiError> {
    let checkout = account.find(kind, id)?;
    match Fields(checkout).text("status")? {
        Some("open") => Ok(checkout),
        _ => Err(ApiError::conflict("the checkout is already completed")),
    }
}
