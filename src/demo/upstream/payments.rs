//! The payments whose amount is in the request: transfers, x402, AP2, streams, MPP and wallets.

use rust_decimal::Decimal;
use serde_json::{Value, json};

use super::account::{Account, DEFAULT_CURRENCY, Kind, MAIN_WALLET, Sum, update};
use super::request::{ApiError, Fields, Outcome, Request, number};

/// Pays the amount in `field` from the main wallet and stores a record of `kind`.
pub fn pay(account: &mut Account, request: &Request, kind: Kind, field: &str) -> Outcome {
    let sum = sum(request.body(), field, DEFAULT_CURRENCY)?;
    spend(account, MAIN_WALLET, kind, &sum, json!({"to": request.body().text("to")?}))
}

pub fn transfer(account: &mut Account, request: &Request) -> Outcome {
    transfer_from(account, request, MAIN_WALLET)
}

pub fn wallet_transfer(account: &mut Account, request: &Request) -> Outcome {
    transfer_from(account, request, &request.id)
}

pub fn withdraw(account: &mut Account, request: &Request) -> Outcome {
    let sum = sum(request.body(), "amount", DEFAULT_CURRENCY)?;
    spend(account, &request.id, Kind::Withdrawal, &sum, json!({"wallet": request.id}))
}

pub fn wallet(account: &mut Account, _: &Request) -> Outcome {
    account.open_wallet()
}

/// Pays every item or none.
pub fn batch(account: &mut Account, request: &Request) -> Outcome {
    let currency = request.body().currency(DEFAULT_CURRENCY)?;
    let items = request.body().items("items")?.iter();
    let transfers = items.map(|item| Transfer::read(Fields(item), &currency)).collect::<Result<Vec<_>, _>>()?;
    let sums: Vec<Sum> = transfers.iter().map(|transfer| transfer.sum.clone()).collect();
    account.debit(MAIN_WALLET, Kind::Transfer, &sums)?;
    Ok(transfers.iter().map(|transfer| transfer.deliver(account)).collect())
}

pub fn x402_sign(account: &mut Account, request: &Request) -> Outcome {
    account.find(Kind::Agent, &request.id)?;
    let amount = request.body().number("value")? / Decimal::from(1_000_000);
    let sum = Sum { amount, currency: "USDC".to_owned() };
    spend(
        account,
        MAIN_WALLET,
        Kind::X402Payment,
        &sum,
        json!({"agent_id": request.id, "to": request.body().text("to")?}),
    )
}

pub fn mandate(account: &mut Account, request: &Request) -> Outcome {
    let Sum { amount, currency } = sum(request.body(), "max_amount", DEFAULT_CURRENCY)?;
    let fields = json!({"max_amount": number(amount), "remaining": number(amount), "currency": currency});
    Ok(account.insert(Kind::Mandate, fields))
}

pub fn execute_mandate(account: &mut Account, request: &Request) -> Outcome {
    let sum = sum(request.body(), "amount", DEFAULT_CURRENCY)?;
    let remaining = stored_amount(account.find(Kind::Mandate, &request.id)?, "remaining", &sum)?;
    if sum.amount > remaining {
        return Err(ApiError::declined(format!("the mandate has only {remaining} left")));
    }
    let payment = spend(account, MAIN_WALLET, Kind::Ap2Payment, &sum, json!({"mandate_id": request.id}))?;
    update(account.find(Kind::Mandate, &request.id)?, json!({"remaining": number(remaining - sum.amount)}));
    Ok(payment)
}

pub fn stream(account: &mut Account, request: &Request) -> Outcome {
    let body = request.body();
    let rate = body.has("flowRatePerMonth").then(|| body.number("flowRatePerMonth")).transpose()?;
    let funding = if body.has("fundingAmount") { "fundingAmount" } else { "flowRatePerMonth" };
    let fields = json!({"flowRatePerMonth": rate.map(number), "to": body.text("to")?, "status": "active"});
    spend(account, MAIN_WALLET, Kind::Stream, &sum(body, funding, DEFAULT_CURRENCY)?, fields)
}

pub fn top_up(account: &mut Account, request: &Request) -> Outcome {
    let sum = sum(request.body(), "amount", DEFAULT_CURRENCY)?;
    let funded = stored_amount(account.find(Kind::Stream, &request.id)?, "amount", &sum)?;
    account.debit(MAIN_WALLET, Kind::Stream, std::slice::from_ref(&sum))?;
    let stream = account.find(Kind::Stream, &request.id)?;
    update(stream, json!({"amount": number(funded + sum.amount)}));
    Ok(stream.clone())
}

struct Transfer<'a> {
    sum: Sum,
    from: Option<&'a str>,
    to: Option<&'a str>,
}

impl<'a> Transfer<'a> {
    fn read(fields: Fields<'a>, default_currency: &str) -> Result<Self, ApiError> {
        Ok(Self { sum: sum(fields, "amount", default_currency)?, from: fields.text("from")?, to: fields.text("to")? })
    }

    fn deliver(&self, account: &mut Account) -> Value {
        if let Some(to) = self.to {
            account.credit(to, &self.sum);
        }
        record(account, Kind::Transfer, &self.sum, json!({"from": self.from, "to": self.to}))
    }
}

fn transfer_from(account: &mut Account, request: &Request, wallet: &str) -> Outcome {
    let transfer = Transfer::read(request.body(), DEFAULT_CURRENCY)?;
    account.debit(wallet, Kind::Transfer, std::slice::from_ref(&transfer.sum))?;
    Ok(transfer.deliver(account))
}

pub fn sum(fields: Fields, name: &str, default_currency: &str) -> Result<Sum, ApiError> {
    Ok(Sum { amount: fields.number(name)?, currency: fields.currency(default_currency)? })
}

/// An amount kept on a record. The gateway priced the request in the request's currency, so no other may be paid.
fn stored_amount(record: &Value, name: &str, request: &Sum) -> Result<Decimal, ApiError> {
    let Sum { amount, currency } = sum(Fields(record), name, DEFAULT_CURRENCY)?;
    if currency == request.currency {
        Ok(amount)
    } else {
        Err(ApiError::declined(format!("currency must be {currency}")))
    }
}

pub fn spend(account: &mut Account, wallet: &str, kind: Kind, sum: &Sum, fields: Value) -> Outcome {
    account.debit(wallet, kind, std::slice::from_ref(sum))?;
    Ok(record(account, kind, sum, fields))
}

fn record(account: &mut Account, kind: Kind, sum: &Sum, fields: Value) -> Value {
    let mut record = json!({"amount": number(sum.amount), "currency": sum.currency, "status": "completed"});
    update(&mut record, fields);
    account.insert(kind, record)
}
