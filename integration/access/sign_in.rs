//! Which session tokens are users, and where their tenant and role come from.

use super::*;

const OTHER_ISSUER: &str = "https://login.example.org";
const OTHER_SECRET: &str = "the-second-issuers-own-hs256-secret";

fn two_issuers(second: Value) -> Value {
    let other = json!({"issuer": OTHER_ISSUER, "audience": jwt::AUDIENCE, "secret": OTHER_SECRET});
    json!({"jwt": [{"issuer": jwt::ISSUER, "audience": jwt::AUDIENCE, "secret": jwt::SECRET}, with(other, second)]})
}

fn from_other_issuer(subject: &str, claims: Value) -> String {
    let claims = jwt::claims(subject, with(json!({"iss": OTHER_ISSUER}), claims));
    jwt::hs256(&json!({"alg": "HS256"}), &claims, OTHER_SECRET.as_bytes())
}

async fn each_claim_is_checked(store: Store) {
    let (gateway, _upstream) = deploy(&store).await;
    let tenant = gateway.tenant().await;
    let mut rows = Rows::default();

    for (change, status) in [
        (json!({"aud": jwt::AUDIENCE}), 200),
        (json!({"aud": ["other", jwt::AUDIENCE]}), 200),
        (json!({"aud": ["other", "another"]}), 401),
        (json!({"aud": null}), 401),
        (json!({"aud": []}), 401),
        (json!({"aud": 7}), 401),
        (json!({"iss": OTHER_ISSUER}), 401),
        (json!({"iss": null}), 401),
        (json!({"exp": null}), 401),
        (json!({"exp": "never"}), 401),
        (json!({"exp": jwt::now() - 1}), 200),
        (json!({"exp": jwt::now() - 35}), 401),
        (json!({"exp": u64::MAX}), 200),
        (json!({"nbf": jwt::now() + 20}), 200),
        (json!({"nbf": jwt::now() + 600}), 401),
        (json!({"sub": null}), 401),
        (json!({"sub": ""}), 401),
        (json!({"sub": "a\r\nb"}), 401),
        (json!({"sub": format!("{} ", tenant.owner_subject)}), 401),
        (json!({"is_anonymous": true}), 401),
        (json!({"role": "anon"}), 401),
        (json!({"role": "service_role"}), 401),
        (json!({"role": null, "email": null, "app_metadata": null, "user_metadata": null, "is_anonymous": null}), 200),
        (json!({"role": ["staff"], "email": 7, "name": {}, "user_metadata": "text"}), 200),
    ] {
        let token = jwt::sign(&jwt::claims(&tenant.owner_subject, change.clone()));
        rows.status(change, &gateway.client(&token).get("/v1/accounts").await, status);
    }
}

async fn a_token_must_carry_the_issuers_own_signature(store: Store) {
    let (gateway, _upstream) = deploy(&store).await;
    let tenant = gateway.tenant().await;
    let claims = jwt::claims(&tenant.owner_subject, json!({}));
    let hs512 = ring::hmac::Key::new(ring::hmac::HMAC_SHA512, jwt::SECRET.as_bytes());
    let strangers = jwt::user("stranger");
    let borrowed =
        format!("{}.{}", tenant.owner.token().rsplit_once('.').unwrap().0, strangers.rsplit_once('.').unwrap().1);
    tenant.owner.get(WHOAMI).await.expect(200);
    let mut rows = Rows::default();

    for (row, token) in [
        ("another secret", jwt::hs256(&json!({"alg": "HS256"}), &claims, OTHER_SECRET.as_bytes())),
        ("no algorithm", jwt::assemble(&json!({"alg": "none"}), &claims, |_| [])),
        ("no signature", jwt::assemble(&json!({"alg": "HS256"}), &claims, |_| [])),
        ("another algorithm", jwt::assemble(&json!({"alg": "HS512"}), &claims, |text| ring::hmac::sign(&hs512, text))),
        ("a mislabelled algorithm", jwt::hs256(&json!({"alg": "RS256"}), &claims, jwt::SECRET.as_bytes())),
        ("another token's signature", borrowed),
        ("claims that are no object", jwt::sign(&json!([1]))),
        ("not base64", "eyJ!.!.!".to_owned()),
    ] {
        rows.status(row, &gateway.client(&token).get(WHOAMI).await, 401);
    }
}

async fn a_cached_token_still_expires(store: Store) {
    let (gateway, _upstream) = deploy(&store).await;
    let tenant = gateway.tenant().await;
    // Five seconds of its thirty of leeway remain.
    let end = jwt::now() + 5;
    let user = gateway.client(&jwt::sign(&jwt::claims(&tenant.owner_subject, json!({"exp": end - 30}))));
    user.get(WHOAMI).await.expect(200);

    eventually("the leeway is over", async || jwt::now() > end).await;

    assert_eq!(user.get(WHOAMI).await.refused(401, "UNAUTHORIZED")["error"], "Invalid or expired session token");
}

async fn the_same_subject_at_two_issuers_is_two_users(store: Store) {
    let upstream = Upstream::start().await;
    let gateway = setup(&store, &upstream).config(two_issuers(json!({}))).start().await;
    let (first, second) = (gateway.tenant().await, gateway.tenant().await);
    let subject = &first.owner_subject;
    let namesake = gateway.client(&from_other_issuer(subject, json!({})));

    namesake.get(WHOAMI).await.refused(403, "FORBIDDEN");
    gateway.client(&from_other_issuer(subject, json!({"iss": jwt::ISSUER}))).get(WHOAMI).await.expect(401);
    let membership = json!({"role": "viewer", "issuer": OTHER_ISSUER});
    second.admin("PUT", &format!("/members/{subject}")).json(membership).await.expect(200);

    assert_fields(&namesake.get(WHOAMI).await.expect(200), json!({"tenantId": second.id, "role": "viewer"}));
    assert_fields(&first.owner.get(WHOAMI).await.expect(200), json!({"tenantId": first.id, "role": "owner"}));
}

async fn tenant_and_role_come_from_the_configured_claims_only(store: Store) {
    let upstream = Upstream::start().await;
    let claims = json!({"claims": {"tenant": "$.app_metadata.tenant_id", "role": "$.app_metadata.role"}});
    let gateway = setup(&store, &upstream).config(two_issuers(claims)).start().await;
    let tenant = gateway.tenant().await;
    let mut rows = Rows::default();

    for (claims, role) in [
        (json!({"app_metadata": {"tenant_id": tenant.id, "role": "admin"}}), Some("admin")),
        (json!({"app_metadata": {"tenant_id": tenant.id, "role": "viewer"}}), Some("viewer")),
        (json!({"app_metadata": {"tenant_id": tenant.id, "role": "emperor"}}), None),
        (json!({"app_metadata": {"tenant_id": "unknown", "role": "owner"}}), None),
        (json!({"app_metadata": {"tenant_id": [tenant.id], "role": "owner"}}), None),
        (json!({"user_metadata": {"tenant_id": tenant.id, "role": "owner"}}), None),
    ] {
        let reply = gateway.client(&from_other_issuer("visitor", claims.clone())).get(WHOAMI).await;
        rows.equal(claims, (reply.status, reply.json()["role"].as_str()), (role.map_or(403, |_| 200), role));
    }
    let admin = from_other_issuer("visitor", json!({"app_metadata": {"tenant_id": tenant.id, "role": "admin"}}));
    portal_token(&gateway.client(&admin), "cus_1").await.get("/v1/usage").await.expect(200);
}

#[tokio::test]
async fn claims_that_a_user_can_edit_cannot_be_configured() {
    let claims = json!({"claims": {"tenant": "$.user_metadata.tenant_id", "role": "$.app_metadata.role"}});
    let setup = setup(&Store::sqlite(), &Upstream::start().await).config(two_issuers(claims));

    let finished = setup.run(&["serve"]).await;

    assert!(finished.status.code() == Some(1) && finished.stderr.contains("user_metadata"), "{finished:?}");
}

async fn a_token_that_names_its_tenant_cannot_sign_up_for_another(store: Store) {
    let upstream = Upstream::start().await;
    let claims = json!({"claims": {"tenant": "$.app_metadata.tenant_id"}});
    let gateway = setup(&store, &upstream).config(two_issuers(claims)).config("signup: true").start().await;
    let user = gateway.client(&from_other_issuer("visitor", json!({"app_metadata": {"tenant_id": "not-yet-made"}})));

    user.post("/v1/tenants").json(json!({"name": "Shop"})).await.refused(403, "FORBIDDEN");

    assert_eq!(gateway.admin().list("/admin/v1/tenants").await, Vec::<Value>::new());
}

on_both_stores!(
    each_claim_is_checked,
    a_token_must_carry_the_issuers_own_signature,
    a_cached_token_still_expires,
    the_same_subject_at_two_issuers_is_two_users,
    tenant_and_role_come_from_the_configured_claims_only,
    a_token_that_names_its_tenant_cannot_sign_up_for_another,
);
