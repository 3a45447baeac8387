//! Lists: `limit` and `cursor` in, `data` and `next_cursor` out.

use axum::{Json, extract::FromRequestParts};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use http::request::Parts;
use serde::{Serialize, de::DeserializeOwned};
use utoipa::{IntoParams, ToSchema};

use super::input::Query;
use crate::{
    domain::Refusal,
    store::{Db, Page, PageRequest, Table},
};

const DEFAULT_LIMIT: usize = 50;
const MAX_LIMIT: u64 = 200;
const READ_AT_ONCE: usize = 200;
/// Past this many entries of an index, a search gives what it has, and a cursor.
const MAX_SEARCHED: usize = 5000;

#[derive(IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Paging {
    /// The most items on the page. Default: 50.
    #[param(minimum = 1, maximum = 200)]
    limit: Option<usize>,
    /// The `next_cursor` of the page before.
    cursor: Option<String>,
}

impl<S: Sync> FromRequestParts<S> for Paging {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Refusal> {
        let query = Query::from_request_parts(parts, state).await?;
        let decode = |cursor: &str| {
            let id = BASE64_URL_SAFE_NO_PAD.decode(cursor.trim()).ok().filter(|id| id.iter().all(u8::is_ascii_graphic));
            id.and_then(|id| String::from_utf8(id).ok())
                .ok_or_else(|| Refusal::invalid("cursor", "must be the `next_cursor` of an earlier page"))
        };
        let limit = query.number("limit", 1..=MAX_LIMIT)?.map(|limit| limit as usize);
        Ok(Self { limit, cursor: query.text("cursor")?.map(decode).transpose()? })
    }
}

impl Paging {
    pub fn oldest_first(self) -> PageRequest {
        PageRequest { after: self.cursor, ..PageRequest::oldest(self.limit.unwrap_or(DEFAULT_LIMIT)) }
    }

    pub fn newest_first(self) -> PageRequest {
        PageRequest { newest_first: true, ..self.oldest_first() }
    }
}

#[derive(Serialize, ToSchema)]
pub struct List<T> {
    data: Vec<T>,
    /// Null on the last page. A page before it may be short.
    #[schema(required)]
    next_cursor: Option<String>,
}

impl<T> List<T> {
    /// `next` is the store's id to continue after.
    pub fn new(data: Vec<T>, next: Option<String>) -> Json<Self> {
        Json(Self { data, next_cursor: next.map(|id| BASE64_URL_SAFE_NO_PAD.encode(id)) })
    }

    pub fn of<S>(page: Page<S>, view: impl FnMut(S) -> T) -> Json<Self> {
        Self::new(page.items.into_iter().map(view).collect(), page.next)
    }
}

/// Fills one page with matches from as many pages of an index as that takes. `matches_in` reads one of those, and gives
/// each match with its id in the index.
pub async fn search<T, F: Future<Output = Result<Page<(String, T)>, Refusal>>>(
    wanted: PageRequest,
    matches_in: impl Fn(PageRequest) -> F,
) -> Result<Page<T>, Refusal> {
    let (mut after, mut found) = (wanted.after.clone(), Vec::new());
    let mut searched = 0;
    while searched < MAX_SEARCHED {
        // Where everything matches, the first read is enough.
        let limit = if searched == 0 { wanted.limit } else { READ_AT_ONCE.min(MAX_SEARCHED - searched) };
        searched += limit;
        let page = matches_in(PageRequest { after, limit, ..wanted.clone() }).await?;
        found.extend(page.items);
        after = page.next;
        if after.is_none() || found.len() >= wanted.limit {
            break;
        }
    }
    if found.len() > wanted.limit {
        found.truncate(wanted.limit);
        after = found.last().map(|(id, _)| id.clone());
    }
    Ok(Page { items: found.into_iter().map(|(_, item)| item).collect(), next: after })
}

/// Every record of a table whose id has this prefix.
pub async fn read_all<T: DeserializeOwned>(
    db: &Db,
    tenant: &str,
    table: Table,
    prefix: &str,
) -> Result<Vec<T>, Refusal> {
    let mut pages = db.pages(tenant, table, PageRequest::oldest(READ_AT_ONCE).within(prefix));
    let mut records = Vec::new();
    while let Some(page) = pages.next::<T>().await? {
        records.extend(page.into_iter().map(|(_, record)| record.value));
    }
    Ok(records)
}
