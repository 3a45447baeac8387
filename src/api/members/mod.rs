//! A tenant's members. A user has one tenant, which the user index enforces.
//!
//! Every change to members and invitations raises the tenant's epoch, and is guarded by it. So a rule that spans
//! several records, such as keeping the last owner, holds when changes race.

mod invitations;
mod joining;
mod operator;
mod own;
mod records;

use utoipa_axum::routes;

pub use self::records::{add_to_change, issuer, member_of, new_member};
use super::{
    Answer, Routes,
    call::TenantCall,
    input::Query,
    page::{List, Paging},
};
use crate::{domain::Member, store::Table};

/// Under `/v1/tenants`.
pub fn tenant_routes() -> Routes {
    for_both()
        .routes(routes!(own::set_role, own::remove))
        .routes(routes!(invitations::create))
        .routes(routes!(joining::accept))
}

/// Under a tenant's path on the admin listener.
pub fn operator_routes() -> Routes {
    for_both().routes(routes!(operator::set, operator::remove))
}

fn for_both() -> Routes {
    Routes::default().routes(routes!(list)).routes(routes!(invitations::list)).routes(routes!(invitations::revoke))
}

/// List the members
#[utoipa::path(get, path = "/members", tag = "Members", params(Paging),
    responses((status = 200, description = "A page of members", body = List<Member>)))]
async fn list(call: TenantCall, query: Query, paging: Paging) -> Answer<List<Member>> {
    query.filters::<Member>(&[])?;
    let page = call.db().page(&call.tenant.id, Table::Member, &paging.oldest_first()).await?;
    Ok(List::of(page, |(_, member)| member.value))
}
