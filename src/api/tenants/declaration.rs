//! A declaration as reviewers see it, with whether the declarer's address was verified.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{
    domain::{Declaration, DeclaredIdentity, Tenant, Timestamp, Usd},
    store::{Db, Key, StoreError, Table, Txn},
};

#[derive(Serialize, ToSchema)]
#[schema(as = Declaration)]
pub struct DeclarationView {
    intended_use_case: String,
    expected_monthly_volume_usd: Option<Usd>,
    website_url: Option<String>,
    identity: IdentityView,
}

#[derive(Serialize, ToSchema)]
#[schema(as = DeclaredIdentity)]
struct IdentityView {
    email: Option<String>,
    /// True only where the sign-in provider said that it has verified the address.
    email_verified: bool,
    name: Option<String>,
    provider: Option<String>,
    organization_name: String,
}

/// Stored apart from the tenant's record. It applies only to the declaration that was made at `declared_at`.
#[derive(Serialize, Deserialize)]
struct VerifiedEmail {
    declared_at: Timestamp,
}

fn key() -> Key {
    Table::Marker.key("declared-email-verified")
}

/// Goes in the transaction that saves a new declaration.
pub fn record_verification(txn: &mut Txn, declared_at: Timestamp, is_verified: bool) {
    if is_verified {
        txn.put(key(), &VerifiedEmail { declared_at }, None);
    } else {
        txn.deletes.push(key());
    }
}

impl DeclarationView {
    pub fn new(declaration: Declaration, email_verified: bool) -> Self {
        let Declaration { intended_use_case, expected_monthly_volume_usd, website_url, identity } = declaration;
        let DeclaredIdentity { email, name, provider, organization_name } = identity;
        let identity = IdentityView { email, email_verified, name, provider, organization_name };
        Self { intended_use_case, expected_monthly_volume_usd, website_url, identity }
    }

    pub async fn of(db: &Db, tenant: &Tenant) -> Result<Option<Self>, StoreError> {
        let Some(declaration) = &tenant.declaration else {
            return Ok(None);
        };
        let record = match declaration.identity.email {
            Some(_) => db.get::<VerifiedEmail>(&tenant.id, key()).await?,
            None => None,
        };
        let is_verified = record.is_some_and(|record| Some(record.declared_at) == tenant.declared_at);
        Ok(Some(Self::new(declaration.clone(), is_verified)))
    }
}
