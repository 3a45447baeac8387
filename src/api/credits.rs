//! A tenant's credits: the balance, its ledger, and an operator's grants.

use axum::Json;
use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{
    Answer, Routes,
    call::TenantCall,
    input::{Body, CreditAmount, Notes, Query},
    page::{List, Paging},
};
use crate::{
    domain::CreditEntry,
    ledger::{Balance, grant_credits},
    store::{Table, retrying},
};

pub fn routes() -> Routes {
    Routes::default().nest("/scanner/credits/balance", balance_routes()).routes(routes!(ledger))
}

pub fn operator_routes() -> Routes {
    Routes::default().nest("/credits", balance_routes().routes(routes!(grant)))
}

fn balance_routes() -> Routes {
    Routes::default().routes(routes!(balance))
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Credits {
    balance: i64,
    granted_total: i64,
    /// Debits, less refunds.
    consumed_total: i64,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct CreditGrant {
    amount: CreditAmount,
    /// Shown in the tenant's ledger.
    note: Option<Notes>,
}

/// The balance of credits
#[utoipa::path(get, path = "/", tag = "Credits", responses((status = 200, description = "The balance", body = Credits)))]
async fn balance(call: TenantCall) -> Answer<Credits> {
    let Balance { balance, granted } = call.services.ledger.balance(&call.tenant.id).await?;
    Ok(Json(Credits { balance, granted_total: granted, consumed_total: granted - balance }))
}

/// List grants, debits and refunds, newest first
#[utoipa::path(get, path = "/scanner/credits/ledger", tag = "Credits", params(Paging),
    responses((status = 200, description = "A page of entries", body = List<CreditEntry>)))]
async fn ledger(call: TenantCall, query: Query, paging: Paging) -> Answer<List<CreditEntry>> {
    query.filters::<CreditEntry>(&[])?;
    let page = call.db().page(&call.tenant.id, Table::CreditEntry, &paging.newest_first()).await?;
    Ok(List::of(page, |(_, entry)| entry.value))
}

/// Add credits
#[utoipa::path(post, path = "/", tag = "Credits", request_body = CreditGrant,
    responses((status = 200, description = "The new balance", body = Credits)))]
async fn grant(call: TenantCall, Body(body): Body<CreditGrant>) -> Answer<Credits> {
    let (amount, note) = (body.amount.0, Notes::written(body.note));
    retrying(|| async {
        let mut change = call.begin().await?;
        grant_credits(call.db(), &mut change.txn, amount, note.clone(), &call.cause.request_id, call.now);
        change.audit("credits.granted", &call.tenant.id, json!({"amount": amount, "note": note}));
        change.commit().await
    })
    .await?;
    balance(call).await
}
