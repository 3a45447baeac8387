//! A tenant's payments and refusals: a page of them, or all as a spreadsheet.

use std::{sync::Arc, time::Duration};

use axum::{
    body::Body,
    response::{IntoResponse, Response},
};
use futures::{StreamExt, stream};
use http::{HeaderMap, header};
use utoipa_axum::routes;

use super::spreadsheet;
use crate::{
    api::{
        Routes,
        call::TenantCall,
        input::Query,
        page::{List, Paging},
    },
    domain::{Environment, Payment, PaymentState, Refusal, Timestamp},
    ledger::PaymentFilter,
    policy::header::list as header_list,
    store::PageRequest,
};

const ROWS_AT_ONCE: usize = 200;
const DAY: Duration = Duration::from_secs(86_400);

pub fn routes() -> Routes {
    Routes::default().routes(routes!(list))
}

/// List payments and refusals, newest first
///
/// A tenant's caller gets those of its own environment. With `Accept: text/csv` the answer has every match.
#[utoipa::path(get, path = "/payments", tag = "Money",
    params(Paging, ("state" = Option<PaymentState>, Query), ("environment" = Option<Environment>, Query),
        ("actor" = Option<String>, Query, description = "A key's id, an `agent_id` or a user's subject"),
        ("request_id" = Option<String>, Query),
        ("since" = Option<String>, Query, description = "A time or a UTC day, which is included"),
        ("until" = Option<String>, Query, description = "A time, which is left out, or a UTC day, which is included")),
    responses((status = 200, description = "A page of payments",
        content((List<Payment> = "application/json"), (String = "text/csv")))))]
async fn list(call: TenantCall, query: Query, paging: Paging, headers: HeaderMap) -> Result<Response, Refusal> {
    let filter = filter(&call, &query)?;
    if wants_csv(&headers) {
        return download(call, filter).await;
    }
    let page = call.services.ledger.payments(&call.tenant.id, &filter, &paging.newest_first(), call.now).await?;
    Ok(List::new(page.items, page.next).into_response())
}

fn filter(call: &TenantCall, query: &Query) -> Result<PaymentFilter, Refusal> {
    query.filters::<Payment>(&["state", "environment", "actor", "request_id", "since", "until"])?;
    let text = |name| query.text(name).map(|text| text.map(|text| text.trim().to_owned()));
    let (own, asked) = (call.permit().map(|permit| permit.standing.environment), query.keyword("environment")?);
    if let (Some(own), Some(asked)) = (own, asked)
        && asked != own
    {
        let cause = format!("must be `{own}`, this request's own; a user chooses it with `X-Environment`");
        return Err(Refusal::invalid("environment", cause));
    }
    let (since, until) = (time(query, "since", Duration::ZERO)?, time(query, "until", DAY)?);
    if since.zip(until).is_some_and(|(since, until)| until < since) {
        return Err(Refusal::invalid("until", "is before `since`"));
    }
    let (state, actor, request_id) = (query.keyword("state")?, text("actor")?, text("request_id")?);
    Ok(PaymentFilter { environment: own.or(asked), state, actor, request_id, since, until })
}

/// A day stands for its start plus `into_day`.
fn time(query: &Query, name: &str, into_day: Duration) -> Result<Option<Timestamp>, Refusal> {
    let read = |text: &str| {
        let text = text.trim();
        // The `+` of an offset that was not encoded arrives as a space.
        let with_plus = text.rsplit_once(' ').map(|(time, offset)| format!("{time}+{offset}"));
        let time = text.parse().ok().or_else(|| with_plus?.parse().ok());
        let time = time.or_else(|| format!("{text}T00:00:00Z").parse::<Timestamp>().ok().map(|day| day + into_day));
        time.ok_or_else(|| {
            Refusal::invalid(name, "must be a time such as 2030-01-31T12:00:00Z, or a day such as 2030-01-31")
        })
    };
    query.text(name)?.map(read).transpose()
}

/// Whether `Accept` names CSV, and names JSON no higher.
fn wants_csv(headers: &HeaderMap) -> bool {
    let weight = |wanted: &str| {
        let weigh = |range: &str| {
            let mut parts = range.split(';').map(str::trim);
            parts.next().filter(|name| name.eq_ignore_ascii_case(wanted))?;
            let quality = parts.find_map(|part| part.strip_prefix("q=").or(part.strip_prefix("Q=")));
            Some(quality.and_then(|quality| quality.parse::<f32>().ok()).unwrap_or(1.0))
        };
        header_list(headers, &header::ACCEPT).find_map(weigh).unwrap_or(0.0)
    };
    weight("text/csv") > 0.0 && weight("text/csv") >= weight("application/json")
}

/// One page is in memory at a time. A failure after the first breaks the answer off, so that it cannot pass for whole.
async fn download(call: TenantCall, filter: PaymentFilter) -> Result<Response, Refusal> {
    let listing = Arc::new((call, filter));
    let rows_after = move |after: Option<String>| {
        let listing = Arc::clone(&listing);
        async move {
            let (call, filter) = &*listing;
            // Ends the download once the caller has been revoked or removed.
            call.begin().await?;
            let request = PageRequest { after, newest_first: true, ..PageRequest::oldest(ROWS_AT_ONCE) };
            let page = call.services.ledger.payments(&call.tenant.id, filter, &request, call.now).await?;
            Ok::<_, Refusal>((spreadsheet::rows(&page.items, request.after.is_none())?, page.next))
        }
    };
    let (first, next) = rows_after(None).await?;
    let rest = stream::try_unfold(next, move |next| {
        let rows = next.map(|after| rows_after(Some(after)));
        async move { futures::future::OptionFuture::from(rows).await.transpose() }
    });
    let headers = [
        (header::CONTENT_TYPE, "text/csv; charset=utf-8"),
        (header::CONTENT_DISPOSITION, "attachment; filename=\"payments.csv\""),
    ];
    Ok((headers, Body::from_stream(stream::iter([Ok(first)]).chain(rest))).into_response())
}
