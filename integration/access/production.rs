//! The road from sandbox to production, and the gate that holds live traffic until its end.

use super::*;

const DECLARE: &str = "/v1/tenants/declare-production";
const STATUS: &str = "/v1/tenants/production-status";

fn event(tenant: &Tenant, name: &str) -> Call {
    match name {
        "declare" => tenant.owner.post(DECLARE).json(declaration()),
        "operator declares" => tenant.admin("POST", "/declare").json(declaration()),
        review => tenant.admin("POST", &format!("/{review}")).json(json!({})),
    }
}

async fn every_event_in_every_state_moves_or_is_refused(store: Store) {
    const PENDING: Option<&str> = Some("declaration_pending");
    const APPROVED: Option<&str> = Some("production_approved");
    const EVENTS: [&str; 5] = ["declare", "operator declares", "approve", "deny", "suspend"];
    let table: [(&str, &[&str], _); 5] = [
        ("sandbox_only", &[], [PENDING, PENDING, None, None, None]),
        ("declaration_pending", &["declare"], [None, None, APPROVED, Some("production_denied"), None]),
        ("production_denied", &["declare", "deny"], [PENDING, PENDING, None, None, None]),
        ("production_approved", &["declare", "approve"], [None, None, None, None, Some("production_suspended")]),
        ("production_suspended", &["declare", "approve", "suspend"], [None, None, APPROVED, None, None]),
    ];
    let (gateway, _upstream) = deploy(&store).await;

    for (state, history, outcomes) in table {
        for (name, outcome) in EVENTS.into_iter().zip(outcomes) {
            let tenant = gateway.tenant().await;
            for step in history {
                event(&tenant, step).await;
            }
            let events_before = tenant.admin_list("/audit-events").await.len();

            let reply = event(&tenant, name).await;

            match outcome {
                Some(next) => assert!(reply.status < 300 && reply.json()["status"] == next, "{state} {name} {reply:?}"),
                None => assert_eq!(reply.refused(403, "FORBIDDEN")["productionStatus"], state, "{name}"),
            }
            assert_eq!(tenant.owner.get(STATUS).await.expect(200)["status"], outcome.unwrap_or(state));
            let audited = tenant.admin_list("/audit-events").await.len() - events_before;
            assert_eq!(audited, usize::from(outcome.is_some()), "{state} {name}");
        }
    }
}

async fn of_simultaneous_reviews_exactly_one_counts(store: Store) {
    let fleet = Setup::new(&store).upstream("payments", &Upstream::start().await).policy(POLICY).start_fleet().await;
    let tenant = fleet[0].tenant().await;
    tenant.declare().await;

    let path = |n: usize| format!("/admin/v1/tenants/{}/{}", tenant.id, ["approve", "deny"][n / 2 % 2]);
    let replies = race((0..12).map(|n| fleet[n].admin().post(&path(n)).json(json!({})))).await;

    assert_eq!((count_of(200, &replies), count_of(403, &replies)), (1, 11), "{replies:?}");
    let winner = replies.iter().find(|reply| reply.status == 200).unwrap();
    assert_eq!(tenant.owner.get(STATUS).await.json()["status"], winner.json()["status"]);
}

async fn the_status_tells_the_story_of_a_declaration(store: Store) {
    let (gateway, _upstream) = deploy(&store).await;
    let tenant = gateway.tenant().await;
    let ceiling = json!({"perTx": 100, "daily": 500, "monthly": 2000, "disabled": false, "source": "platform_default"});
    assert_fields(
        &tenant.api_key("test").await.get(STATUS).await.expect(200),
        json!({"status": "sandbox_only", "kyaTier": 0, "declaredAt": null, "reviewedAt": null, "reviewNotes": null,
               "declaration": null, "ceiling": ceiling}),
    );

    let profile = json!({"app_metadata": {"provider": "github"}, "email": "founder@example.com"});
    let owner = gateway.client(&jwt::sign(&jwt::claims(&tenant.owner_subject, profile)));
    let facts = json!({"expected_monthly_volume_usd": 1500.5, "website_url": "https://example.com/shop"});
    let accepted = owner.post(DECLARE).json(with(declaration(), facts.clone())).await.expect(202);
    assert_fields(&accepted, json!({"status": "declaration_pending", "kyaTier": 1}));
    assert!(accepted["message"].is_string());
    tenant.admin("POST", "/approve").json(json!({"notes": "Known <b>customer</b>"})).await.expect(200);

    let status = tenant.member("viewer").await.get(STATUS).await.expect(200);
    assert_fields(&status, json!({"status": "production_approved", "reviewNotes": "Known <b>customer</b>"}));
    assert!(seconds_between(&status["declaredAt"], &status["reviewedAt"]) >= 0);
    assert_fields(&status["declaration"], facts);
    assert_fields(
        &status["declaration"]["identity"],
        json!({"email": "founder@example.com", "provider": "github", "organization_name": "Example Ltd"}),
    );
    assert_eq!(column(&tenant.owner.list("/v1/api-keys").await, "environment"), ["test"], "approval mints no key");
}

async fn a_declaration_is_checked_field_by_field(store: Store) {
    let (gateway, _upstream) = deploy(&store).await;
    let mut rows = Rows::default();
    for (field, value, status) in [
        ("intended_use_case", json!("é".repeat(19)), 400),
        ("intended_use_case", json!("é".repeat(20)), 202),
        ("intended_use_case", json!("🙂".repeat(1000)), 202),
        ("intended_use_case", json!("a".repeat(1001)), 400),
        ("intended_use_case", json!(null), 400),
        ("accepted_terms", json!(false), 400),
        ("accepted_terms", json!("true"), 400),
        ("accepted_terms", json!(1), 400),
        ("expected_monthly_volume_usd", json!(0), 400),
        ("expected_monthly_volume_usd", json!(-5), 400),
        ("expected_monthly_volume_usd", json!(0.01), 202),
        ("website_url", json!("javascript:alert(1)"), 400),
        ("website_url", json!("example.com"), 400),
        ("website_url", json!("http://example.com"), 202),
    ] {
        let body = with(declaration(), json!({field: value}));
        let reply = gateway.tenant().await.owner.post(DECLARE).json(body).await;
        rows.status(format!("{field} = {value}"), &reply, status);
        if status == 400 {
            rows.equal(format!("{field} = {value}"), &reply.json()["details"][0]["field"], field);
        }
    }
}

async fn only_a_verified_owner_declares_and_only_as_themselves(store: Store) {
    let (gateway, _upstream) = deploy(&store).await;
    let tenant = gateway.tenant().await;
    let unverified = jwt::sign(&jwt::claims(&tenant.owner_subject, json!({"email_verified": false})));
    for caller in [
        gateway.client(&unverified),
        tenant.member("admin").await.client,
        tenant.member("member").await.client,
        tenant.member("viewer").await.client,
        tenant.api_key("test").await.client,
        tenant.agent("buyer", "test").await.client,
    ] {
        caller.post(DECLARE).json(declaration()).await.refused(403, "FORBIDDEN");
    }

    let borrowed = json!({"identity": {"email": "bank@example.com"}, "email": "bank@example.com"});
    let reply = tenant.owner.post(DECLARE).json(with(declaration(), borrowed)).await;

    assert!(matches!(reply.status, 202 | 400), "{reply:?}");
    assert!(!tenant.owner.get(STATUS).await.text().contains("bank@example.com"));
}

async fn the_review_queue_is_oldest_first(store: Store) {
    let (gateway, _upstream) = deploy(&store).await;
    let (first, second, _idle) = (gateway.tenant().await, gateway.tenant().await, gateway.tenant().await);
    let approved = gateway.approved_tenant().await;
    first.declare().await;
    second.declare().await;

    let pending = gateway.admin().list("/admin/v1/tenants?status=declaration_pending&limit=1").await;
    let live = gateway.admin().list("/admin/v1/tenants?status=production_approved").await;

    assert_eq!(column(&pending, "id"), [&first.id, &second.id]);
    assert_eq!(column(&live, "id"), [&approved.id]);
    assert_eq!(gateway.admin().list("/admin/v1/tenants?limit=3").await.len(), 4);
}

async fn nobody_mints_a_live_key_before_approval(store: Store) {
    let (gateway, _upstream) = deploy(&store).await;
    let tenant = gateway.tenant().await;
    for path in ["/api-keys", "/scanner/keys"] {
        for call in [tenant.owner.post(&format!("/v1{path}")), tenant.admin("POST", path)] {
            let refusal = call.json(json!({"environment": "live"})).await.refused(403, "FORBIDDEN");
            assert_eq!(refusal["productionStatus"], "sandbox_only");
        }
    }
}

async fn a_policy_or_a_route_can_refuse_instead_of_downgrading(store: Store) {
    let upstream = Upstream::start().await;
    let policy = "
unapproved_live: refuse
routes: [{match: GET /v1/rates, upstream: payments, scope: 'rates:read', unapproved_live: downgrade}]";
    let gateway = setup(&store, &upstream).policy(policy).start().await;
    let tenant = gateway.tenant().await;

    for caller in [&tenant.owner, &tenant.agent("buyer", "live").await.client] {
        let refusal = caller.get("/v1/accounts").header("x-environment", "live").await.refused(403, "FORBIDDEN");
        assert_eq!(refusal["productionStatus"], "sandbox_only");
        caller.get("/v1/rates").header("x-environment", "live").await.expect(200);
        assert_eq!((upstream.last().target, upstream.last().header("x-tollgate-live-blocked")), ("test", Some("true")));
    }
    assert_eq!(upstream.count(), 2);
}

async fn each_change_is_audited_with_its_actor_and_request(store: Store) {
    let (gateway, _upstream) = deploy(&store).await;
    let tenant = gateway.tenant().await;
    tenant.declare().await;
    event(&tenant, "approve").header("x-request-id", "review-1").await.expect(200);
    let key = tenant.api_key("live").await;

    let events = tenant.owner.list("/v1/audit-events?limit=2").await;

    let actions = column(&events, "action");
    assert_eq!(actions[..3], ["api_key.minted", "production.approved", "production.declared"]);
    assert!(actions.contains(&"tenant.created"));
    assert_fields(&events[0], json!({"actor": {"type": "user", "id": tenant.owner_subject}, "target": key.id}));
    assert_eq!((&events[1]["actor"]["id"], &events[1]["request_id"]), (&json!("ops"), &json!("review-1")));
}

on_both_stores!(
    every_event_in_every_state_moves_or_is_refused,
    of_simultaneous_reviews_exactly_one_counts,
    the_status_tells_the_story_of_a_declaration,
    a_declaration_is_checked_field_by_field,
    only_a_verified_owner_declares_and_only_as_themselves,
    the_review_queue_is_oldest_first,
    nobody_mints_a_live_key_before_approval,
    a_policy_or_a_route_can_refuse_instead_of_downgrading,
    each_change_is_audited_with_its_actor_and_request,
);
