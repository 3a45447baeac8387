//! The previous release never pays past a limit, a list of payees or a freeze, none of which it understands.

use std::sync::Arc;

use futures::future::join_all;

use super::*;

#[derive(Clone, Copy, Debug)]
enum Control {
    Limit,
    Payees,
    NewLimitedKey,
    TenantFreeze,
    FleetFreeze,
}

impl Control {
    const ALL: [Self; 5] = [Self::Limit, Self::Payees, Self::NewLimitedKey, Self::TenantFreeze, Self::FleetFreeze];
    /// Each of these forbids the key to pay $10 to `acct_1`.
    const ON_THE_KEY: [Self; 4] = [Self::Limit, Self::Payees, Self::TenantFreeze, Self::FleetFreeze];

    fn set(self, gateway: &Gateway, tenant: &Tenant, key: &Key) -> Call {
        let (owner, because) = (tenant.owner.via(gateway), json!({"reason": "A key has leaked"}));
        match self {
            Self::Limit => owner.patch(&key_path(key)).json(json!({"limits": {"per_tx": 5}})),
            Self::Payees => owner.patch(&key_path(key)).json(json!({"payees": ["acct_2"]})),
            Self::NewLimitedKey => {
                owner.post("/v1/api-keys").json(json!({"environment": "live", "limits": {"daily": 5}}))
            }
            Self::TenantFreeze => owner.put("/v1/tenants/freeze").json(because),
            Self::FleetFreeze => gateway.admin().put("/admin/v1/freeze").json(because),
        }
    }
}

async fn customer(gateway: &Gateway) -> (Tenant, Key) {
    let tenant = gateway.approved_tenant().await;
    let key = tenant.api_key("live").await;
    pay(&key, 10).await.expect(200);
    (tenant, key)
}

#[tokio::test]
async fn no_control_is_set_while_an_old_gateway_runs() {
    let releases = Releases::on(&Store::redis().await).await;
    let (mut old, new) = (releases.old.start().await, releases.new.start().await);
    let (tenant, key) = customer(&old).await;

    for control in Control::ALL {
        let refusal = control.set(&new, &tenant, &key).await.refused(409, "CONFLICT");
        assert!(refusal["error"].as_str().unwrap().contains("older release"), "{control:?}: {refusal}");
    }

    // The refusals have changed nothing, and the way back is still open.
    old.restart().await;
    for gateway in [&old, &new] {
        pay(&key.via(gateway), 10).await.expect(200);
    }
    import(&Releases::on(&Store::sqlite()).await.old, &releases.new.run(&["export"]).await.succeeded().stdout)
        .await
        .succeeded();
}

async fn assert_keeps_the_old_release_out(control: Control, store: Store) {
    let releases = Releases::on(&store).await;
    let old = releases.old.start().await;
    let (tenant, key) = customer(&old).await;
    drop(old);
    let new = releases.new.start().await;

    once_allowed(|| control.set(&new, &tenant, &key)).await;

    let export = releases.new.run(&["export"]).await.succeeded().stdout;
    drop(new);
    let started = releases.old.run(&["serve"]).await;
    assert!(!started.status.success() && started.stderr.contains("version 101"), "{control:?}: {started:?}");

    let elsewhere = Releases::on(&Store::sqlite()).await;
    let imported = import(&elsewhere.old, &export).await;
    assert!(
        !imported.status.success() && imported.stderr.contains("Nothing was imported"),
        "{control:?}: {imported:?}"
    );
    import(&elsewhere.new, &export).await.succeeded();
    let started = elsewhere.old.run(&["serve"]).await;
    assert!(!started.status.success() && started.stderr.contains("version 101"), "{control:?}: {started:?}");
}

#[tokio::test]
async fn a_control_keeps_the_old_release_out_of_redis_and_its_export() {
    join_all(Control::ALL.map(async |control| assert_keeps_the_old_release_out(control, Store::redis().await).await))
        .await;
}

#[tokio::test]
async fn a_control_keeps_the_old_release_out_of_sqlite_and_its_export() {
    join_all(Control::ALL.map(|control| assert_keeps_the_old_release_out(control, Store::sqlite()))).await;
}

/// A gateway that is paused for ten seconds counts as gone, and reads the store's format only when it connects. It cannot
/// read a tenant that has a control. For the fleet's freeze, the manual has the operator close the connections to Redis.
async fn assert_refuses_after_a_pause(control: Control, is_busy: bool) {
    let redis = Arc::new(Redis::start(&[]).await);
    let releases = Releases::on(&Store::Redis(redis.clone())).await;
    let old = releases.old.clone().config("upstreams: {payments: {timeout: 10m}}").start().await;
    let new = releases.new.start().await;
    let (tenant, key) = customer(&old).await;
    let (latch, mut in_flight) = (Latch::default(), None);
    if is_busy {
        releases.upstream.answer_next(Answer::ok().held_by(&latch));
        in_flight = Some(pay(&key, 10).spawn());
        releases.upstream.wait_for(2).await;
    }
    let sent = releases.payments_received();

    old.process.signal("STOP");
    once_allowed(|| control.set(&new, &tenant, &key)).await;
    if matches!(control, Control::FleetFreeze) {
        redis.query::<()>(&["CLIENT", "KILL", "TYPE", "normal"]).await;
    }
    latch.release();
    old.process.signal("CONT");

    if let Some(payment) = in_flight {
        payment.await.unwrap().expect(200);
    }
    pay(&key, 10).await.refused(503, "STORE_UNAVAILABLE");
    pay(&key.via(&new), 10).await.expect(403);
    let spend = new.admin().get(&format!("/admin/v1/tenants/{}/spend", tenant.id)).await.expect(200);
    assert_eq!((releases.payments_received(), &spend["daily"]["used"]), (sent, &json!(10 * sent)), "{control:?}");
}

#[tokio::test]
async fn an_old_gateway_that_was_only_paused_does_not_pay_past_a_control() {
    let cases = Control::ON_THE_KEY.into_iter().flat_map(|control| [(control, false), (control, true)]);
    join_all(cases.map(|(control, is_busy)| assert_refuses_after_a_pause(control, is_busy))).await;
}
