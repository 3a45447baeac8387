//! ACP and UCP checkouts: priced when they are made or edited, and paid later by id alone.

use rust_decimal::Decimal;
use serde_json::{Value, json};

use super::book::{Book, DEFAULT_CURRENCY, Kind, MAIN_WALLET, Sum, update};
use super::call::{Call, Fault, Fields, Outcome, decimal, number};

pub fn create_acp(book: &mut Book, call: &Call) -> Outcome {
    Ok(book.insert(Kind::AcpCheckout, priced_acp(call.body())?))
}

pub fn edit_acp(book: &mut Book, call: &Call) -> Outcome {
    edit(book, Kind::AcpCheckout, &call.id, priced_acp(call.body())?)
}

pub fn complete_acp(book: &mut Book, call: &Call) -> Outcome {
    complete(book, Kind::AcpCheckout, &call.id, |checkout| checkout.get("total_amount").and_then(decimal))
}

pub fn create_ucp(book: &mut Book, call: &Call) -> Outcome {
    Ok(book.insert(Kind::UcpCheckout, priced_ucp(call.body())?))
}

pub fn edit_ucp(book: &mut Book, call: &Call) -> Outcome {
    edit(book, Kind::UcpCheckout, &call.id, priced_ucp(call.body())?)
}

pub fn complete_ucp(book: &mut Book, call: &Call) -> Outcome {
    complete(book, Kind::UcpCheckout, &call.id, |checkout| {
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
fn price(body: Fields) -> Result<(Decimal, Decimal), Fault> {
    let or = |fields: Fields, name, default| if fields.has(name) { fields.number(name) } else { Ok(default) };
    let mut subtotal = Decimal::ZERO;
    for item in body.items("items")?.iter().map(Fields) {
        subtotal += item.number("unit_price")? * or(item, "quantity", Decimal::ONE)?;
    }
    Ok((subtotal, or(body, "shipping", Decimal::ZERO)?))
}

fn edit(book: &mut Book, kind: Kind, id: &str, fields: Value) -> Outcome {
    let checkout = open(book, kind, id)?;
    update(checkout, fields);
    Ok(checkout.clone())
}

fn complete(book: &mut Book, kind: Kind, id: &str, total: fn(&Value) -> Option<Decimal>) -> Outcome {
    let checkout = open(book, kind, id)?;
    let amount = total(checkout).ok_or_else(|| Fault::declined("the checkout has no total"))?;
    let currency = Fields(checkout).currency(DEFAULT_CURRENCY)?;
    book.debit(MAIN_WALLET, kind, &[Sum { amount, currency }])?;
    edit(book, kind, id, json!({"status": "completed"}))
}

fn open<'a>(book: &'a mut Book, kind: Kind, id: &str) -> Result<&'a mut Value, Fault> {
    let checkout = book.find(kind, id)?;
    match Fields(checkout).text("status")? {
        Some("open") => Ok(checkout),
        _ => Err(Fault::conflict("the checkout is already completed")),
    }
}
