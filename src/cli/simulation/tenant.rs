//! Makes the tenant and the caller that a scenario describes, in a store of the simulation's own.

use std::{sync::Arc, time::Duration};

use crate::{
    config::Settings,
    domain::{Credential, Environment, Grant, Identity, Kind, Period, ProductionStatus, Role, Tenant, Timestamp},
    gate::{Caller, Epoch},
    ledger::{Ledger, grant_credits, put_grant},
    policy::{Policy, case::Scenario},
    store::{Key, StoreError, Stored, Txn},
    system::{self, new_id},
};

const EPOCH: Epoch = 1;
const AGENT: &str = "agent";

pub async fn caller(
    ledger: &Ledger,
    settings: &Settings,
    scenario: &Scenario,
    kind: Kind,
) -> Result<Arc<Caller>, StoreError> {
    let (policy, now) = (&settings.policy, system::now());
    let tenant = Arc::new(Tenant {
        active: scenario.tenant.active.is_none_or(|active| active.0),
        status: scenario.tenant.status.map_or(ProductionStatus::Approved, |status| status.0),
        attributes: attributes_in_use(settings).map(|name| (name.to_owned(), "trial".to_owned())).collect(),
        ..Tenant::new(new_id("ten"), "Trial".to_owned(), now)
    });
    set_balances(ledger, policy, scenario, &tenant.id, now).await?;
    Ok(Arc::new(if kind == Kind::User {
        let role = scenario.caller.role.map_or(Role::Owner, |role| role.0);
        Caller::of_user(tenant, EPOCH, Arc::new(Identity::default()), role, None)
    } else {
        Caller::of_credential(tenant, EPOCH, credential(policy, scenario, kind, now), None)
    }))
}

/// The tenant has whichever attributes its upstreams need.
fn attributes_in_use(settings: &Settings) -> impl Iterator<Item = &str> {
    let upstreams = settings.deployment.upstreams.values().map(|upstream| &upstream.base);
    let headers =
        upstreams.flat_map(|upstream| upstream.test.iter().chain(&upstream.live)).flat_map(|target| &target.headers);
    headers.flat_map(|(_, value)| value.holes()).filter_map(|hole| hole.strip_prefix("tenant.attributes."))
}

async fn set_balances(
    ledger: &Ledger,
    policy: &Policy,
    scenario: &Scenario,
    tenant: &str,
    now: Timestamp,
) -> Result<(), StoreError> {
    let facts = &scenario.tenant;
    let mut txn = Txn::new(tenant);
    txn.put(Key::EPOCH, &EPOCH, None);
    let credits = facts.credits.map_or(policy.starting_credits, |credits| credits.0);
    grant_credits(&ledger.db, &mut txn, credits.into(), None, "trial", now);
    if let Some(covers) = scenario.caller.grant {
        // A grant is made in the environment that its agent runs in, which is test until the tenant is approved.
        let is_approved = facts.status.is_none_or(|status| *status == ProductionStatus::Approved);
        let grant = Grant {
            id: new_id("grant"),
            agent_id: AGENT.to_owned(),
            environment: if is_approved { scenario.environment() } else { Environment::Test },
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

fn credential(policy: &Policy, scenario: &Scenario, kind: Kind, now: Timestamp) -> Credential {
    let usual = || if kind == Kind::PortalToken { policy.portal_scopes.clone() } else { kind.default_scopes() };
    Credential {
        id: new_id(kind.id_prefix()),
        kind,
        environment: scenario.environment(),
        sha256: String::new(),
        prefix: String::new(),
        name: None,
        scopes: scenario.caller.scopes().unwrap_or_else(usual),
        created_at: now,
        expires_at: None,
        revoked_at: None,
        rotated_to: None,
        rate_limit_per_min: None,
        agent_id: (kind == Kind::Agent).then(|| AGENT.to_owned()),
        customer_reference: scenario.caller.customer.clone().map(|customer| customer.0),
        minter: None,
    }
}
