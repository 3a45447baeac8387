//! Creating tenants, by an operator or by signing up, and who belongs to them.

use super::*;

async fn a_tenant_id_and_an_owner_are_each_taken_once(store: Store) {
    let (gateway, _upstream) = deploy(&store).await;
    let create = |id: &str, owner: &str| {
        gateway.admin().post("/admin/v1/tenants").json(json!({"name": "Shop", "id": id, "owner": {"subject": owner}}))
    };

    let created = create("shop", "first").await.expect(201);
    create("shop", "second").await.refused(409, "CONFLICT");
    create("stall", "first").await.refused(409, "CONFLICT");

    assert_fields(&created, json!({"id": "shop", "name": "Shop", "active": true, "status": "sandbox_only"}));
    // Neither failure may leave its other half claimed.
    create("stall", "second").await.expect(201);
    assert_eq!(column(&gateway.admin().list("/admin/v1/tenants").await, "id"), ["shop", "stall"]);
}

async fn a_user_has_one_tenant_even_in_a_race(store: Store) {
    let upstream = Upstream::start().await;
    let fleet = setup(&store, &upstream).start_fleet().await;
    let tenants = futures::future::join_all((0..6).map(|n| fleet[n].tenant())).await;

    let join = |tenant: &Tenant| tenant.admin("PUT", "/members/auth0%7C42").json(json!({"role": "admin"}));
    let replies = race(tenants.iter().map(join)).await;

    assert_eq!((count_of(200, &replies), count_of(409, &replies)), (1, 5), "{replies:?}");
    let winner = &tenants[replies.iter().position(|reply| reply.status == 200).unwrap()];
    assert_eq!(fleet[1].client(&jwt::user("auth0|42")).get(WHOAMI).await.expect(200)["tenantId"], winner.id);
    assert!(column(&winner.admin_list("/members").await, "subject").contains(&"auth0|42"));
}

async fn signup_is_off_unless_configured(store: Store) {
    let (gateway, _upstream) = deploy(&store).await;
    let stranger = gateway.client(&jwt::user("stranger"));

    assert_eq!(stranger.get(WHOAMI).await.refused(403, "FORBIDDEN")["signup"], false);
    stranger.post("/v1/tenants").json(json!({"name": "Shop"})).await.refused(403, "FORBIDDEN");
}

async fn signing_up_makes_one_sandbox_tenant_that_the_caller_owns(store: Store) {
    let upstream = Upstream::start().await;
    let fleet = setup(&store, &upstream).config("signup: true").start_fleet().await;
    let founder = fleet[0].client(&jwt::user("founder"));
    let sign_up = |caller: &Client| caller.post("/v1/tenants").json(json!({"name": "Shop"}));
    assert_eq!(founder.get(WHOAMI).await.refused(403, "FORBIDDEN")["signup"], true);
    for field in
        [json!({"id": "chosen"}), json!({"attributes": {"org": "theirs"}}), json!({"status": "production_approved"})]
    {
        founder.post("/v1/tenants").json(with(json!({"name": "Shop"}), field)).await.expect(400);
    }

    let replies = race((0..8).map(|n| sign_up(&founder.via(&fleet[n])))).await;

    assert!(count_of(201, &replies) == 1 && replies.iter().all(|reply| reply.status < 500), "{replies:?}");
    let tenants = fleet[0].admin().list("/admin/v1/tenants").await;
    assert_eq!(column(&tenants, "status"), ["sandbox_only"]);
    assert_fields(&founder.get(WHOAMI).await.expect(200), json!({"tenantId": tenants[0]["id"], "role": "owner"}));
    let key = founder.mint("/v1/api-keys", json!({"environment": "test"})).await;
    sign_up(&key).await.refused(403, "FORBIDDEN");
    sign_up(&fleet[0].client(&jwt::sign(&jwt::claims("guest", json!({"is_anonymous": true}))))).await.expect(401);
}

on_both_stores!(
    a_tenant_id_and_an_owner_are_each_taken_once,
    a_user_has_one_tenant_even_in_a_race,
    signup_is_off_unless_configured,
    signing_up_makes_one_sandbox_tenant_that_the_caller_owns,
);

#[tokio::test]
async fn a_tenant_set_up_with_no_issuer_can_be_declared_for_and_its_owner_added_again() {
    let (store, upstream) = (Store::sqlite(), Upstream::start().await);
    let before = setup(&store, &upstream).config("jwt: null").start().await;
    before
        .admin()
        .post("/admin/v1/tenants")
        .json(json!({"name": "Shop", "id": "shop", "owner": {"subject": "zoë"}}))
        .await
        .expect(201);
    assert_eq!(
        before.admin().post("/admin/v1/tenants/shop/declare").await.expect(200)["status"],
        "declaration_pending"
    );
    before.process.signal("TERM");
    before.process.finish().await;

    let gateway = setup(&store, &upstream).start().await;
    let member = "/admin/v1/tenants/shop/members/zo%C3%AB";
    gateway.admin().delete(member).await.expect(200);
    gateway.admin().put(member).json(json!({"role": "owner"})).await.expect(200);

    gateway.client(&jwt::user("zoë")).get("/v1/accounts").await.expect(200);
    assert_eq!(upstream.last().headers["x-tollgate-actor"].as_bytes(), "zoë".as_bytes());
}
