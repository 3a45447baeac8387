//! Makes the tenant and the caller that a scene describes, in a store of the trial's own.

use std::{sync::Arc, time::Duration};

use crate::{
    domain::{Credential, Environment, Grant, Identity, Kind, Period, ProductionStatus, Role, Tenant, Timestamp},
    gate::{Caller, Epoch},
    ledger::{Ledger, grant_credits, put_grant},
    policy::{Policy, case::Scene},
    store::{Key, StoreError, Stored, Txn},
    system::new_id,
};

const EPOCH: Epoch = 1;
const AGENT: &str = "agent";

/// The environment of the caller's credential, or the one that a user asks for.
pub fn environment(scene: &Scene) -> Environment {
    scene.caller.environment.map_or(Environment::Live, |environment| environment.0)
}

/// Each call makes a new tenant, so no scene sees another's spend.
pub async fn caller(
    ledger: &Ledger,
    policy: &Policy,
    scene: &Scene,
    kind: Kind,
    now: Timestamp,
) -> Result<Arc<Caller>, StoreError> {
    let tenant = Arc::new(Tenant {
        active: scene.tenant.active.is_none_or(|active| active.0),
        status: scene.tenant.status.map_or(ProductionStatus::Approved, |status| status.0),
        ..Tenant::new(new_id("ten"), "Trial".to_owned(), now)
    });
    open_books(ledger, policy, scene, &tenant.id, now).await?;
    Ok(Arc::new(if kind == Kind::User {
        let role = scene.caller.role.map_or(Role::Owner, |role| role.0);
        Caller::of_user(tenant, EPOCH, Arc::new(Identity::default()), role, None)
    } else {
        Caller::of_credential(tenant, EPOCH, credential(policy, scene, kind, now), None)
    }))
}

async fn open_books(
    ledger: &Ledger,
    policy: &Policy,
    scene: &Scene,
    tenant: &str,
    now: Timestamp,
) -> Result<(), StoreError> {
    let facts = &scene.tenant;
    let mut txn = Txn::new(tenant);
    txn.put(Key::EPOCH, &EPOCH, None);
    let credits = facts.credits.map_or(policy.starting_credits, |credits| credits.0);
    grant_credits(&ledger.db, &mut txn, credits.into(), None, "trial", now);
    if let Some(covers) = scene.caller.grant {
        // A grant is made in the environment that its agent runs in, which is test until the tenant is approved.
        let is_approved = facts.status.is_none_or(|status| *status == ProductionStatus::Approved);
        let grant = Grant {
            id: new_id("grant"),
            agent_id: AGENT.to_owned(),
            environment: if is_approved { environment(scene) } else { Environment::Test },
            purpose: String::new(),
            max_amount: covers.0.0,
            duration_minutes: 60,
            created_at: now,
            expires_at: now + Duration::from_secs(3600),
            approved: Some(true),
            used_by: None,
            revoked_at: None,
        };
        put_grant(&mut txn, &Stored::new(grant), now);
    }
    ledger.db.apply(txn).await?;

    let today = facts.spent_today.unwrap_or_default();
    ledger.add_spend(tenant, Period::Day, today.0, now).await?;
    ledger.add_spend(tenant, Period::Month, facts.spent_this_month.unwrap_or(today).0, now).await
}

fn credential(policy: &Policy, scene: &Scene, kind: Kind, now: Timestamp) -> Credential {
    let usual = || if kind == Kind::PortalToken { policy.portal_scopes.clone() } else { kind.default_scopes() };
    Credential {
        id: new_id(kind.id_prefix()),
        kind,
        environment: environment(scene),
        sha256: String::new(),
        prefix: String::new(),
        name: None,
        scopes: scene.caller.scopes().unwrap_or_else(usual),
        created_at: now,
        expires_at: None,
        revoked_at: None,
        rotated_to: None,
        rate_limit_per_min: None,
        agent_id: (kind == Kind::Agent).then(|| AGENT.to_owned()),
        customer_reference: scene.caller.customer.clone().map(|customer| customer.0),
        minter: None,
    }
}
