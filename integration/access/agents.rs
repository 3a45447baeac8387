//! Treasury grants: an agent pays only with leave, once, and no more than was allowed.

use super::*;

const GRANTS: &str = "/v1/organization/scopes";
const PURPOSE: &str = "Pay one supplier invoice";

async fn ask(agent: &Client, terms: Value) -> String {
    let body = with(json!({"scope": "treasury", "purpose": PURPOSE}), terms);
    let answer = agent.post("/v1/auth/scopes/request").json(body).await.expect(202);
    assert_eq!(answer["status"], "pending");
    answer["request_id"].as_str().unwrap().to_owned()
}

async fn grant(granter: &Client, terms: Value) -> String {
    let body = with(json!({"agent_id": "buyer", "scope": "treasury", "purpose": PURPOSE}), terms);
    let answer = granter.post(GRANTS).json(body).await.expect(201);
    assert_eq!(answer["status"], "active");
    answer["grant_id"].as_str().unwrap().to_owned()
}

fn decide(decider: &Client, id: &str, decision: &str) -> Call {
    decider.post(&format!("{GRANTS}/{id}/decide")).json(json!({"decision": decision}))
}

async fn state(agent: &Client, id: &str) -> Value {
    agent.get(&format!("/v1/auth/scopes/{id}")).await.expect(200)
}

async fn assert_cannot_pay(agent: &Client, dollars: u32) {
    assert_eq!(pay(agent, dollars).await.refused(403, "SCOPE_REQUIRED")["required_scope"], "treasury");
}

async fn an_approved_request_pays_once(store: Store) {
    let (gateway, upstream) = deploy(&store).await;
    let tenant = gateway.approved_tenant().await;
    let agent = tenant.agent("buyer", "live").await;
    assert_cannot_pay(&agent, 40).await;

    let id = ask(&agent, json!({"max_amount": 40})).await;
    assert_cannot_pay(&agent, 40).await;
    let pending = tenant.owner.list(&format!("{GRANTS}?status=pending")).await;
    assert_fields(&pending[0], json!({"id": id, "agent_id": "buyer", "purpose": PURPOSE, "max_amount": 40}));
    decide(&tenant.member("admin").await.client, &id, "approve").await.expect(200);
    assert_cannot_pay(&agent, 41).await;
    assert_eq!(state(&agent, &id).await["status"], "active");

    pay(&agent, 40).await.expect(200);

    assert_cannot_pay(&agent, 1).await;
    assert_eq!(state(&agent, &id).await["status"], "used");
    decide(&tenant.owner, &id, "approve").await.refused(409, "CONFLICT");
    assert_eq!((upstream.count(), upstream.last().target, tenant.spent_today().await.as_str()), (1, "live", "40"));
}

async fn a_denied_or_revoked_grant_pays_nothing(store: Store) {
    let (gateway, upstream) = deploy(&store).await;
    let tenant = gateway.tenant().await;
    let (agent, key) = (tenant.agent("buyer", "test").await, tenant.api_key("test").await);
    let (denied, revoked) = (ask(&agent, json!({})).await, grant(&key, json!({})).await);

    decide(&key, &denied, "deny").await.expect(200);
    key.delete(&format!("{GRANTS}/{revoked}")).await.expect(200);

    for (id, status) in [(&denied, "denied"), (&revoked, "revoked")] {
        decide(&tenant.owner, id, "approve").await.refused(409, "CONFLICT");
        assert_eq!(state(&agent, id).await["status"], status);
    }
    assert_cannot_pay(&agent, 1).await;
    assert_eq!(upstream.count(), 0);
}

async fn a_grant_is_for_one_agent_in_one_environment(store: Store) {
    let (gateway, upstream) = deploy(&store).await;
    let tenant = gateway.tenant().await;
    let (buyer, other) = (tenant.agent("buyer", "live").await, tenant.agent("other", "live").await);
    // Before approval the agent runs as test, so this grant is a test one.
    let id = ask(&buyer, json!({})).await;
    decide(&tenant.owner, &id, "approve").await.expect(200);

    assert_cannot_pay(&other, 1).await;
    other.get(&format!("/v1/auth/scopes/{id}")).await.refused(404, "NOT_FOUND");
    tenant.declare().await;
    tenant.review("approve").await;
    assert_cannot_pay(&buyer, 1).await;

    pay(&tenant.agent("buyer", "test").await.client, 1).await.expect(200);
    assert_eq!((upstream.count(), upstream.last().target), (1, "test"));
}

async fn a_grant_is_kept_only_if_the_money_surely_stayed(store: Store) {
    let (gateway, upstream) = deploy(&store).await;
    let tenant = gateway.approved_tenant().await;
    let agent = tenant.agent("buyer", "live").await;
    tenant.grant("buyer", "live").await;

    pay(&agent, 150).await.refused(403, "LIMIT_EXCEEDED");
    for status in [422, 500] {
        upstream.answer_next(Answer::status(status));
        pay(&agent, 10).await.expect(status);
    }

    assert_cannot_pay(&agent, 10).await;
}

async fn a_grant_revoked_in_flight_is_not_restored(store: Store) {
    let (gateway, upstream) = deploy(&store).await;
    let tenant = gateway.tenant().await;
    let (agent, id) = (tenant.agent("buyer", "test").await, tenant.grant("buyer", "test").await);
    let latch = Latch::default();
    upstream.answer_next(Answer::status(422).held_by(&latch));
    let payment = pay(&agent, 10).spawn();
    upstream.wait_for(1).await;

    tenant.owner.delete(&format!("{GRANTS}/{id}")).await.expect(200);
    latch.release();

    payment.await.unwrap().expect(422);
    assert_cannot_pay(&agent, 10).await;
}

async fn a_payment_takes_a_grant_that_covers_it(store: Store) {
    let (gateway, _upstream) = deploy(&store).await;
    let tenant = gateway.tenant().await;
    let agent = tenant.agent("buyer", "test").await;
    for max_amount in [50, 10, 90] {
        grant(&tenant.owner, json!({"max_amount": max_amount})).await;
    }

    // A small payment that took a large grant would strand the large payment.
    for dollars in [10, 90, 50] {
        pay(&agent, dollars).await.expect(200);
    }
}

async fn twenty_simultaneous_payments_on_one_grant_pass_one(store: Store) {
    let upstream = Upstream::start().await;
    let fleet = setup(&store, &upstream).start_fleet().await;
    let tenant = fleet[0].approved_tenant().await;
    let agent = tenant.agent("buyer", "live").await;
    tenant.grant("buyer", "live").await;

    let replies = race((0..20).map(|n| pay(&agent.via(&fleet[n]), 5))).await;

    assert_eq!((count_of(200, &replies), count_of(403, &replies), upstream.count()), (1, 19, 1));
    assert_eq!(tenant.spent_today().await, "5");
}

async fn a_grant_expires_and_a_request_lapses(store: Store) {
    let (gateway, _upstream, clock) = deploy_with_clock(&store).await;
    let tenant = gateway.tenant().await;
    let (agent, key) = (tenant.agent("buyer", "test").await, tenant.api_key("test").await);
    let (late, forgotten) = (ask(&agent, json!({"max_amount": 1})).await, ask(&agent, json!({})).await);
    let brief = grant(&key, json!({"duration_minutes": 1})).await;

    clock.advance(59);
    assert_eq!(state(&agent, &brief).await["status"], "active");
    clock.advance(1);
    assert_eq!(state(&agent, &brief).await["status"], "expired");
    assert_cannot_pay(&agent, 1).await;

    // A grant's quarter of an hour starts at its approval.
    clock.advance(3600);
    decide(&key, &late, "approve").await.expect(200);
    clock.advance(15 * 60 - 1);
    assert_eq!(state(&agent, &late).await["status"], "active");
    clock.advance(1);
    assert_cannot_pay(&agent, 1).await;

    clock.advance(86_400);
    decide(&key, &forgotten, "approve").await.refused(409, "CONFLICT");
}

on_both_stores!(
    an_approved_request_pays_once,
    a_denied_or_revoked_grant_pays_nothing,
    a_grant_is_for_one_agent_in_one_environment,
    a_grant_is_kept_only_if_the_money_surely_stayed,
    a_grant_revoked_in_flight_is_not_restored,
    a_payment_takes_a_grant_that_covers_it,
    twenty_simultaneous_payments_on_one_grant_pass_one,
    a_grant_expires_and_a_request_lapses,
);
