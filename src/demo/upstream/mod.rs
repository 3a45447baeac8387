//! A small payments and scanner API that serves every route of the shipped policies, and of the demo's, from memory.
//!
//! It authenticates nobody: like any backend behind Tollgate, it goes by the identity headers.

mod account;
mod checkouts;
mod customers;
mod payments;
mod payouts;
mod request;
mod scanner;

use std::collections::HashMap;
use std::sync::Arc;

use axum::extract::{RawPathParams, State};
use axum::response::IntoResponse;
use axum::routing::{MethodFilter, MethodRouter, get, on};
use axum::{Json, Router};
use bytes::Bytes;
use http::StatusCode;
use http::request::Parts;
use parking_lot::Mutex;
use serde_json::{Value, json};

use account::{Account, Kind};
use request::{ApiError, Outcome, Request};

/// The most pairs of tenant and environment that one process keeps.
const MAX_ACCOUNTS: usize = 512;

type Accounts = Arc<Mutex<HashMap<(String, String), Account>>>;

/// The whole API, with state of its own.
pub fn router() -> Router {
    let edit = MethodFilter::PUT.or(MethodFilter::PATCH);
    Router::new()
        .route("/health", get(|| async { Json(json!({"status": "ok"})) }))
        .route("/v1/ledger", list(Kind::Movement))
        .route("/v1/transfers", list(Kind::Transfer).merge(create(payments::transfer)))
        .route("/v1/transfers/batch", create(payments::batch))
        .route("/v1/transfers/{id}", show(Kind::Transfer))
        .route("/v1/internal-transfers", create(payments::transfer))
        .route("/v1/payouts", answer(MethodFilter::GET, payouts::list).merge(create(payouts::create)))
        .route("/v1/x402/pay", create(|account, request| payments::pay(account, request, Kind::X402Payment, "amount")))
        .route("/v1/x402/payments", list(Kind::X402Payment))
        .route("/v1/x402/payments/{id}", show(Kind::X402Payment))
        .route("/v1/agents/{id}/x402-sign", create(payments::x402_sign))
        .route("/v1/acp/checkouts", list(Kind::AcpCheckout).merge(create(checkouts::create_acp)))
        .route("/v1/acp/checkouts/{id}", show(Kind::AcpCheckout).merge(answer(edit, checkouts::edit_acp)))
        .route("/v1/acp/checkouts/{id}/complete", answer(MethodFilter::POST, checkouts::complete_acp))
        .route("/v1/ap2/mandates", list(Kind::Mandate).merge(create(payments::mandate)))
        .route("/v1/ap2/mandates/{id}", show(Kind::Mandate))
        .route("/v1/ap2/mandates/{id}/execute", create(payments::execute_mandate))
        .route("/v1/ap2/payments", payable(Kind::Ap2Payment, "amount"))
        .route("/v1/ap2/payments/{id}", show(Kind::Ap2Payment))
        .route("/v1/ucp/checkouts", list(Kind::UcpCheckout).merge(create(checkouts::create_ucp)))
        .route("/v1/ucp/checkouts/{id}", show(Kind::UcpCheckout).merge(answer(MethodFilter::PUT, checkouts::edit_ucp)))
        .route("/v1/ucp/checkouts/{id}/complete", answer(MethodFilter::POST, checkouts::complete_ucp))
        .route("/v1/ucp/tokens", payable(Kind::UcpToken, "amount"))
        .route("/v1/ucp/tokens/{id}", show(Kind::UcpToken))
        .route("/v1/streams", list(Kind::Stream).merge(create(payments::stream)))
        .route("/v1/streams/{id}", show(Kind::Stream))
        .route("/v1/streams/{id}/top-up", answer(MethodFilter::POST, payments::top_up))
        .route("/v1/mpp/pay", create(|account, request| payments::pay(account, request, Kind::MppPayment, "amount")))
        .route("/v1/mpp/payments", list(Kind::MppPayment))
        .route("/v1/mpp/payments/{id}", show(Kind::MppPayment))
        .route("/v1/mpp/sessions", payable(Kind::MppSession, "deposit_amount"))
        .route("/v1/mpp/sessions/{id}", show(Kind::MppSession))
        .route(
            "/v1/wallets",
            answer(MethodFilter::GET, |account, _| Ok(account.wallets())).merge(create(payments::wallet)),
        )
        .route("/v1/wallets/{id}", answer(MethodFilter::GET, |account, request| account.wallet(&request.id)))
        .route("/v1/wallets/{id}/transfer", create(payments::wallet_transfer))
        .route("/v1/wallets/{id}/withdraw", create(payments::withdraw))
        .route(
            "/v1/usage",
            answer(MethodFilter::GET, |account, request| customers::usage(account, request.customer.as_deref())),
        )
        .route(
            "/v1/usage/{id}",
            answer(MethodFilter::GET, |account, request| customers::usage(account, Some(&request.id))),
        )
        .route("/v1/invoices", list(Kind::Invoice).merge(create(customers::invoice)))
        .route("/v1/invoices/{id}", show(Kind::Invoice))
        .route("/v1/agents", list(Kind::Agent).merge(create(customers::agent)))
        .route("/v1/agents/{id}", show(Kind::Agent))
        .route("/v1/scanner/scan", create(scanner::scan))
        .route("/v1/scanner/scan/batch", create(scanner::batch))
        .route("/v1/scanner/scans", list(Kind::Scan))
        .route("/v1/scanner/scans/{id}", show(Kind::Scan))
        .route("/v1/scanner/tests", list(Kind::ScannerTest).merge(create(scanner::test)))
        .route("/v1/scanner/tests/{id}", show(Kind::ScannerTest))
        .fallback(|| async { ApiError::not_found("route") })
        .with_state(Accounts::default())
}

trait Operation: Fn(&mut Account, &Request) -> Outcome + Clone + Send + Sync + 'static {}
impl<F: Fn(&mut Account, &Request) -> Outcome + Clone + Send + Sync + 'static> Operation for F {}

fn list(kind: Kind) -> MethodRouter<Accounts> {
    answer(MethodFilter::GET, move |account, request| {
        Ok(account.list(kind, request.customer.as_deref()).cloned().collect())
    })
}

/// Shows any record of the tenant: keeping a portal token to its customer is left to the gateway.
fn show(kind: Kind) -> MethodRouter<Accounts> {
    answer(MethodFilter::GET, move |account, request| account.find(kind, &request.id).cloned())
}

/// A collection whose records are made by paying the amount in `field`.
fn payable(kind: Kind, field: &'static str) -> MethodRouter<Accounts> {
    list(kind).merge(create(move |account, request| payments::pay(account, request, kind, field)))
}

fn create(operation: impl Operation) -> MethodRouter<Accounts> {
    endpoint(MethodFilter::POST, StatusCode::CREATED, operation)
}

fn answer(methods: MethodFilter, operation: impl Operation) -> MethodRouter<Accounts> {
    endpoint(methods, StatusCode::OK, operation)
}

fn endpoint(methods: MethodFilter, status: StatusCode, operation: impl Operation) -> MethodRouter<Accounts> {
    on(methods, move |State(accounts): State<Accounts>, path: RawPathParams, head: Parts, body: Bytes| async move {
        let id = path.iter().next().map_or("", |(_, id)| id);
        match Request::read(&head, id, &body).and_then(|request| run(&accounts, &request, operation)) {
            Ok(data) => (status, Json(json!({"data": data}))).into_response(),
            Err(error) => error.into_response(),
        }
    })
}

fn run(accounts: &Accounts, request: &Request, operation: impl Operation) -> Result<Value, ApiError> {
    let mut accounts = accounts.lock();
    let key = (request.tenant.clone(), request.environment.clone());
    if accounts.len() >= MAX_ACCOUNTS && !accounts.contains_key(&key) {
        return Err(ApiError::conflict("the sample upstream has no room for another tenant"));
    }
    operation(accounts.entry(key).or_insert_with(|| customers::seeded(&request.environment)), request)
}

#[cfg(test)]
mod tests;
