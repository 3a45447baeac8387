//! Listing tenants, by age and by status. The index holds only hints, and each is checked against its tenant.

use futures::future::try_join_all;

use crate::{
    domain::{Keyword, ProductionStatus, Refusal, Tenant},
    store::{
        Db, Failure, Key, Page, PageRequest, Table, Txn,
        index::{self, LANDING, Listing, TENANTS},
    },
    system,
};

fn places(tenant: &Tenant) -> [Key; 2] {
    [index::by_age(tenant), index::by_status(tenant)]
}

/// Enters a tenant as it is about to be committed.
pub async fn enter(db: &Db, tenant: &Tenant) -> Result<(), Failure> {
    let (mut txn, hint) = (Txn::new(TENANTS), Listing { tenant: tenant.id.clone(), written_at: system::now() });
    for place in places(tenant) {
        txn.put(place, &hint, None);
    }
    db.commit(txn).await
}

/// Oldest first: by creation, or by how long they have had the status.
pub async fn page(db: &Db, status: Option<ProductionStatus>, request: PageRequest) -> Result<Page<Tenant>, Refusal> {
    let request = request.within(format!("{}:", status.map_or("all", Keyword::as_str)));
    let began = system::now();
    let hints = db.page::<Listing>(TENANTS, Table::TenantIndex, &request).await?;
    let mut reads = Vec::new();
    for (_, hint) in &hints.items {
        reads.push(db.tenant(&hint.tenant));
    }
    let tenants = try_join_all(reads).await?;

    let (mut items, mut stale) = (Vec::new(), Vec::new());
    for ((id, hint), found) in hints.items.into_iter().zip(tenants) {
        let place = Table::TenantIndex.key(id);
        match found {
            Some((tenant, _)) if places(&tenant).contains(&place) => items.push(tenant),
            _ if hint.written_at + LANDING < began => stale.push(place),
            _ => {}
        }
    }
    index::forget(db, TENANTS, stale).await;
    Ok(Page { items, next: hints.next })
}
