//! What a tenant has spent against its ceilings.

use std::time::Duration;

use axum::Json;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::freeze::FreezeView;
use crate::{
    api::{Answer, Routes, call::TenantCall, input::Query},
    domain::{Period, Timestamp, Usd},
};

/// The ledger keeps a day's spend for a little longer than this.
const MAX_DAYS: u64 = 31;

pub fn routes() -> Routes {
    Routes::default().routes(routes!(spend))
}

#[derive(Serialize, ToSchema)]
struct Spend {
    daily: SpendWindow,
    monthly: SpendWindow,
    /// The operator's, or else the organization's own.
    freeze: FreezeView,
    /// Oldest first, ending today. Only when `days` is asked for.
    #[serde(skip_serializing_if = "Option::is_none")]
    days: Option<Vec<DaySpend>>,
}

#[derive(Serialize, ToSchema)]
struct SpendWindow {
    /// Live dollars committed, held or unknown.
    used: Usd,
    /// The part of `used` whose outcome is unknown.
    unknown: Usd,
    /// Null while the ceiling is disabled.
    limit: Option<Usd>,
    resets_at: Timestamp,
}

#[derive(Serialize, ToSchema)]
struct DaySpend {
    /// The UTC day, as `2030-01-31`.
    date: String,
    used: Usd,
}

/// Live spend today and this month
#[utoipa::path(get, path = "/spend", tag = "Money",
    params(("days" = Option<u32>, Query, minimum = 1, maximum = 31, description = "Also give this many days, one by one")),
    responses((status = 200, description = "The spend", body = Spend)))]
async fn spend(call: TenantCall, query: Query) -> Answer<Spend> {
    query.takes::<Spend>(&["days"])?;
    let (now, days) = (call.now, query.number("days", 1..=MAX_DAYS)?);
    let history = (0..days.unwrap_or(0)).rev().map(|ago| (Period::Day, now - Duration::from_secs(ago * 86_400)));
    let periods: Vec<_> = Period::BOTH.map(|period| (period, now)).into_iter().chain(history).collect();
    let amounts = call.services.ledger.spend(&call.tenant.id, &periods).await?;

    // Where there is no live spend, the sandbox's open holds are not read.
    let mut unknown = [Usd::ZERO; 2].into_iter();
    if amounts.get(1).is_some_and(|this_month| *this_month > Usd::ZERO) {
        unknown = call.services.ledger.unknown_spend(&call.tenant.id, now).await?.into_iter();
    }

    let ceiling = call.services.policy.get().ceiling(&call.tenant);
    let mut spent = periods.into_iter().zip(amounts);
    let [daily, monthly] = Period::BOTH.map(|period| SpendWindow {
        used: spent.next().map_or(Usd::ZERO, |(_, used)| used),
        unknown: unknown.next().unwrap_or_default(),
        limit: ceiling.limit(period.into()),
        resets_at: period.end(now),
    });
    let days = days.map(|_| spent.map(|((day, at), used)| DaySpend { date: day.name(at), used }).collect());
    Ok(Json(Spend { daily, monthly, freeze: FreezeView::in_force(&call).await?, days }))
}
