//! Lists that span tenants: the tenants by age and by status, and their requests for a higher ceiling. The index holds
//! only hints, and each is checked against its tenant.

use std::time::Duration;

use futures::future::try_join_all;

use crate::{
    api::page,
    domain::{Keyword, ProductionStatus, Refusal, Tenant},
    policy::text::fold,
    store::{
        Db, Failure, Key, Page, PageRequest, Table, Txn,
        index::{self, LANDING, Listing, TENANTS},
    },
    system,
};

fn places(tenant: &Tenant) -> [Key; 2] {
    [index::by_age(tenant), index::by_status(tenant)]
}

/// Lists a tenant as it will be after the coming commit.
pub async fn enter(db: &Db, tenant: &Tenant) -> Result<(), Failure> {
    hint(db, &tenant.id, places(tenant), None).await
}

/// Writes hints that point at a tenant. Call it before the tenant's own commit.
pub async fn hint(
    db: &Db,
    tenant: &str,
    places: impl IntoIterator<Item = Key>,
    ttl: Option<Duration>,
) -> Result<(), Failure> {
    let (mut txn, hint) = (Txn::new(TENANTS), Listing { tenant: tenant.to_owned(), written_at: system::now() });
    for place in places {
        txn.put(place, &hint, ttl);
    }
    db.commit(txn).await
}

/// Oldest first: by creation, or by how long they have had the status.
pub async fn page(db: &Db, status: Option<ProductionStatus>, request: PageRequest) -> Result<Page<Tenant>, Refusal> {
    let Page { items, next } = tenants(db, status, request).await?;
    Ok(Page { items: items.into_iter().map(|(_, tenant)| tenant).collect(), next })
}

/// The same, of those that have `part` in their id or name, in any letter case.
pub async fn search(
    db: &Db,
    status: Option<ProductionStatus>,
    part: &str,
    request: PageRequest,
) -> Result<Page<Tenant>, Refusal> {
    let part = fold(part);
    let has_part = |text: &str| fold(text).contains(&*part);
    let matches_in = |request| async move {
        let mut page = tenants(db, status, request).await?;
        page.items.retain(|(_, tenant)| has_part(&tenant.id) || has_part(&tenant.name));
        Ok(page)
    };
    page::search(request, matches_in).await
}

async fn tenants(
    db: &Db,
    status: Option<ProductionStatus>,
    request: PageRequest,
) -> Result<Page<(String, Tenant)>, Refusal> {
    let request = request.within(format!("{}:", status.map_or("all", Keyword::as_str)));
    follow(db, &request, |place, tenant| async move { Ok(places(&tenant).contains(&place).then_some(tenant)) }).await
}

/// What a page of hints points at, each with its hint's id. `read` gives `None` for a hint that is out of date.
pub async fn follow<T, F: Future<Output = Result<Option<T>, Refusal>>>(
    db: &Db,
    request: &PageRequest,
    read: impl Fn(Key, Tenant) -> F,
) -> Result<Page<(String, T)>, Refusal> {
    let began = system::now();
    let hints = db.page::<Listing>(TENANTS, Table::TenantIndex, request).await?;
    let (read, mut reads) = (&read, Vec::new());
    for (id, hint) in &hints.items {
        reads.push(async move {
            match db.tenant(&hint.tenant).await? {
                Some((tenant, _)) => read(Table::TenantIndex.key(id), tenant).await,
                None => Ok(None),
            }
        });
    }
    let found = try_join_all(reads).await?;

    let (mut items, mut stale) = (Vec::new(), Vec::new());
    for ((id, hint), found) in hints.items.into_iter().zip(found) {
        match found {
            Some(item) => items.push((id, item)),
            None if hint.written_at + LANDING < began => stale.push(Table::TenantIndex.key(id)),
            None => {}
        }
    }
    index::forget(db, TENANTS, stale).await;
    Ok(Page { items, next: hints.next })
}
