//! What a tenant's customers see in a portal: their usage, invoices and agents.

use std::collections::BTreeMap;

use rust_decimal::Decimal;
use serde_json::{Value, json};

use super::account::{Account, DEFAULT_CURRENCY, Kind};
use super::request::{Fields, Outcome, Request, number};

/// A new account with two customers, so that a portal has something to show and something to hide.
pub fn seeded(environment: &str) -> Account {
    let mut account = Account::new(environment);
    for (n, amount) in [(1, 40), (2, 75)] {
        let customer = format!("cus_{n}");
        let id = format!("invoice_{n}");
        account.insert(Kind::Invoice, json!({"id": id, "customer_id": customer, "amount": amount, "currency": "USDC"}));
        account.insert(Kind::Agent, json!({"id": format!("buyer_{n}"), "customer_id": customer, "name": "Buyer"}));
    }
    account
}

/// Sums up the transfers of one customer, or of all.
pub fn usage(account: &Account, customer: Option<&str>) -> Outcome {
    let mut volume = BTreeMap::<String, Decimal>::new();
    for transfer in account.list(Kind::Transfer, customer).map(Fields) {
        *volume.entry(transfer.currency(DEFAULT_CURRENCY)?).or_default() += transfer.number("amount")?;
    }
    Ok(json!({
        "customer_id": customer,
        "transfers": account.list(Kind::Transfer, customer).count(),
        "invoices": account.list(Kind::Invoice, customer).count(),
        "volume": volume.into_iter().map(|(currency, amount)| (currency, number(amount))).collect::<Value>(),
    }))
}

pub fn invoice(account: &mut Account, request: &Request) -> Outcome {
    let body = request.body();
    let fields = json!({
        "customer_id": body.required_text("customer_id")?,
        "amount": number(body.number("amount")?),
        "currency": body.currency(DEFAULT_CURRENCY)?,
    });
    Ok(account.insert(Kind::Invoice, fields))
}

pub fn agent(account: &mut Account, request: &Request) -> Outcome {
    let body = request.body();
    Ok(account
        .insert(Kind::Agent, json!({"customer_id": body.text("customer_id")?, "name": body.required_text("name")?})))
}
