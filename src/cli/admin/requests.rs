//! Turns each admin subcommand into its plan.

use std::{
    io::{self, Read},
    time::Duration,
};

use http::Method;
use serde_json::{Value, json};

use super::{
    client::ApiRequest,
    commands::{CeilingChange, Command, Credits, Holds, Invitations, KeyKind, Keys, Members, NewKey, Review, Tenants},
    plan::{Plan, get, given, post, show},
    render::Column,
};
use crate::{domain::SecretHash, policy::text};

const MAX_SECRET_BYTES: u64 = 16 << 10;

const TENANTS: &[Column] =
    &[("ID", "/id"), ("NAME", "/name"), ("STATUS", "/status"), ("ACTIVE", "/active"), ("CREATED", "/created_at")];
const QUEUE: &[Column] = &[
    ("ID", "/id"),
    ("NAME", "/name"),
    ("DECLARED", "/declaredAt"),
    ("BY", "/declaration/identity/email"),
    ("VERIFIED", "/declaration/identity/email_verified"),
    ("USD/MONTH", "/declaration/expected_monthly_volume_usd"),
    ("USE CASE", "/declaration/intended_use_case"),
];
const MEMBERS: &[Column] = &[("SUBJECT", "/subject"), ("ROLE", "/role"), ("EMAIL", "/email"), ("NAME", "/name")];
const INVITATIONS: &[Column] =
    &[("ID", "/id"), ("ROLE", "/role"), ("EMAIL", "/email"), ("BY", "/invited_by"), ("EXPIRES", "/expires_at")];
const KEYS: &[Column] = &[
    ("ID", "/id"),
    ("PREFIX", "/prefix"),
    ("NAME", "/name"),
    ("ENVIRONMENT", "/environment"),
    ("STATUS", "/status"),
    ("LAST USED", "/last_used_at"),
    ("SCOPES", "/scopes"),
];
const HOLDS: &[Column] = &[
    ("TENANT", "/tenant_id"),
    ("ID", "/id"),
    ("STATE", "/state"),
    ("USD", "/amount"),
    ("ENVIRONMENT", "/environment"),
    ("ROUTE", "/route"),
    ("REQUEST", "/request_id"),
    ("CREATED", "/created_at"),
];
const STORAGE: &[Column] = &[
    ("TENANT", "/tenant_id"),
    ("NAME", "/name"),
    ("BYTES", "/used"),
    ("TEST", "/test/used"),
    ("TEST %", "/test/percent"),
    ("LIVE", "/live/used"),
    ("LIVE %", "/live/percent"),
];
const AUDIT: &[Column] =
    &[("AT", "/at"), ("ACTION", "/action"), ("ACTOR", "/actor/id"), ("TARGET", "/target"), ("DETAILS", "/details")];

pub fn plan(command: Command) -> Result<Plan, String> {
    Ok(match command {
        Command::Tenants(command) => tenants(command),
        Command::Queue(page) => {
            Plan::Table(get(&["tenants"]).query("status", Some("declaration_pending".into())), QUEUE, page)
        }
        Command::Declare { tenant, declaration } => {
            let body = json!({
                "intended_use_case": declaration.use_case,
                "accepted_terms": declaration.accepted_terms,
                "expected_monthly_volume_usd": declaration.monthly_volume,
                "website_url": declaration.website,
            });
            post(&["tenants", &tenant, "declare"], body)
        }
        Command::Approve { review: Review { tenant, notes }, change } => {
            let body = ceiling_fields(change).into_iter().chain(notes.map(|notes| ("notes".to_owned(), notes.into())));
            show(ApiRequest::new(Method::POST, &["tenants", &tenant, "approve"]).body(body.collect()))
        }
        Command::Deny(review) => decide("deny", review),
        Command::Suspend(review) => decide("suspend", review),
        Command::Ceiling { tenant, change } => ceiling(&tenant, change),
        Command::CeilingRequests(command) => command.plan(),
        Command::Freeze(command) => command.plan(),
        Command::Payments(command) => command.plan(),
        Command::Spend { tenant } => show(get(&["tenants", &tenant, "spend"])),
        Command::Storage { tenant: Some(tenant), .. } => show(get(&["tenants", &tenant, "storage"])),
        Command::Storage { tenant: None, page } => Plan::Ranking(get(&["storage"]), STORAGE, "/used", page),
        Command::Members(command) => members(command),
        Command::Invitations(Invitations::List { tenant, page }) => {
            Plan::Table(get(&["tenants", &tenant, "invitations"]), INVITATIONS, page)
        }
        Command::Invitations(Invitations::Revoke { tenant, id }) => {
            show(ApiRequest::new(Method::DELETE, &["tenants", &tenant, "invitations", &id]))
        }
        Command::Credits(Credits::Show { tenant }) => show(get(&["tenants", &tenant, "credits"])),
        Command::Credits(Credits::Grant { tenant, amount, note }) => {
            post(&["tenants", &tenant, "credits"], json!({"amount": amount, "note": note}))
        }
        Command::Keys { kind, command } => keys(kind, command)?,
        Command::Holds(command) => holds(command),
        Command::Audit { tenant, actor, action, page } => {
            let request = match tenant {
                Some(tenant) => get(&["tenants", &tenant, "audit-events"]),
                None => get(&["audit-events"]),
            };
            Plan::Table(request.query("actor", actor).query("action", action), AUDIT, page)
        }
        Command::Wait { seconds } => Plan::Wait(Duration::from_secs(seconds)),
        Command::Reload => post(&["reload"], json!({})),
    })
}

fn tenants(command: Tenants) -> Plan {
    let object = |pairs: Vec<(String, String)>| (!pairs.is_empty()).then(|| pairs.into_iter().collect::<Value>());
    match command {
        Tenants::List { status, search, page } => {
            Plan::Table(get(&["tenants"]).query("status", status).query("q", search), TENANTS, page)
        }
        Tenants::Show { tenant } => show(get(&["tenants", &tenant])),
        Tenants::Create { name, id, attributes, owner, owner_email } => {
            let owner = owner.map(|subject| given(json!({"subject": subject, "email": owner_email})));
            post(&["tenants"], json!({"name": name, "id": id, "attributes": object(attributes), "owner": owner}))
        }
        Tenants::Update { tenant, name, active, attributes } => {
            let body = json!({"name": name, "active": active, "attributes": object(attributes)});
            show(ApiRequest::new(Method::PATCH, &["tenants", &tenant]).body(given(body)))
        }
    }
}

fn decide(decision: &str, Review { tenant, notes }: Review) -> Plan {
    post(&["tenants", &tenant, decision], json!({"notes": notes}))
}

fn ceiling_fields(CeilingChange { per_tx, daily, monthly, disabled }: CeilingChange) -> Vec<(String, Value)> {
    let fields = [("per_tx", per_tx), ("daily", daily), ("monthly", monthly), ("disabled", disabled.map(Value::Bool))];
    fields.into_iter().filter_map(|(name, value)| Some((format!("beta_ceiling_{name}"), value?))).collect()
}

fn ceiling(tenant: &str, change: CeilingChange) -> Plan {
    let changes = ceiling_fields(change);
    let request = if changes.is_empty() {
        get(&["tenants", tenant])
    } else {
        ApiRequest::new(Method::PATCH, &["tenants", tenant, "ceiling"]).body(changes.into_iter().collect())
    };
    Plan::Record(request, "/ceiling")
}

fn members(command: Members) -> Plan {
    match command {
        Members::List { tenant, page } => Plan::Table(get(&["tenants", &tenant, "members"]), MEMBERS, page),
        Members::Set { tenant, subject, member } => {
            show(ApiRequest::new(Method::PUT, &["tenants", &tenant, "members", &subject]).body(given(json!(member))))
        }
        Members::Remove { tenant, subject, issuer } => {
            show(ApiRequest::new(Method::DELETE, &["tenants", &tenant, "members", &subject]).query("issuer", issuer))
        }
    }
}

fn keys(kind: KeyKind, command: Keys) -> Result<Plan, String> {
    let collection: &[&str] = match kind {
        KeyKind::Api => &["api-keys"],
        KeyKind::Scanner => &["scanner", "keys"],
        KeyKind::Agent => &["agent-tokens"],
    };
    let request = |method, tenant: &str, rest: &[&str]| {
        ApiRequest::new(method, &[&["tenants", tenant], collection, rest].concat())
    };
    Ok(match command {
        Keys::List { tenant, page } => Plan::Table(request(Method::GET, &tenant, &[]), KEYS, page),
        Keys::Show { tenant, id } => show(request(Method::GET, &tenant, &[&id])),
        Keys::Create { tenant, key, rules, quiet } => {
            let create = request(Method::POST, &tenant, &[]).body(rules.added_to(given(json!(key))));
            if quiet { Plan::Secret(create) } else { show(create) }
        }
        Keys::Import { tenant, hash, key, rules } => {
            let key = NewKey { sha256: Some(hash.map_or_else(hash_of_input, Ok)?), ..key };
            show(request(Method::POST, &tenant, &[]).body(rules.added_to(given(json!(key)))))
        }
        Keys::Limit { tenant, id, rules } => {
            show(request(Method::PATCH, &tenant, &[&id]).body(rules.added_to(json!({}))))
        }
        Keys::Rotate { tenant, id, grace_seconds } => {
            show(request(Method::POST, &tenant, &[&id, "rotate"]).body(given(json!({"grace_seconds": grace_seconds}))))
        }
        Keys::Revoke { tenant, id } => show(request(Method::DELETE, &tenant, &[&id])),
    })
}

/// A byte-order mark or a line ending is no part of the secret, and would give a hash that no request matches.
fn hash_of_input() -> Result<String, String> {
    let mut bytes = Vec::new();
    io::stdin().take(MAX_SECRET_BYTES + 1).read_to_end(&mut bytes).map_err(|error| error.to_string())?;
    let secret = text::decode(&bytes).ok().filter(|_| bytes.len() as u64 <= MAX_SECRET_BYTES).unwrap_or_default();
    match secret.trim() {
        secret if secret.is_empty() || !secret.bytes().all(|byte| byte.is_ascii_graphic()) => {
            Err("standard input must contain one secret, as it follows `Bearer`".to_owned())
        }
        secret => Ok(SecretHash::of(secret).to_hex()),
    }
}

fn holds(command: Holds) -> Plan {
    match command {
        Holds::List { tenant: None, request_id, page, .. } => {
            Plan::Table(get(&["holds"]).query("request_id", request_id), HOLDS, page)
        }
        Holds::List { tenant: Some(tenant), state, page, .. } => {
            Plan::Table(get(&["tenants", &tenant, "holds"]).query("state", state), HOLDS, page)
        }
        Holds::Release { tenant, hold } => post(&["tenants", &tenant, "holds", &hold, "release"], json!({})),
        Holds::Commit { tenant, hold } => post(&["tenants", &tenant, "holds", &hold, "commit"], json!({})),
        Holds::Resolve(resolution) => resolution.plan(),
    }
}
