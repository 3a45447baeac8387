//! A payment that travels in a header.

use base64::prelude::BASE64_STANDARD_NO_PAD;
use tollgate::{
    api::Services,
    policy::Template,
    proxy::{self, Side, Sockets},
};

use super::*;

const ROUTES: &str = r#"
routes:
  - match: GET|POST /premium
    upstream: api
    scope: pay:write
    require: {$.scheme: exact}
    idempotency: {body: $.payload.nonce}
    money:
      source: {header: [PAYMENT-SIGNATURE, X-PAYMENT], base64: true}
      optional: true
      amount: $.payload.value
      unit: micro
      currency: USDC
  - {match: GET /plain, upstream: api, scope: "pay:write", money: {source: {header: X-Pay}, amount: $.usd, currency: USD}}
"#;

fn payment(dollars: u64, nonce: &str) -> String {
    let payload = json!({"value": (dollars * 1_000_000).to_string(), "nonce": nonce});
    json!({"scheme": "exact", "payload": payload, "memo": "???>>>"}).to_string()
}

async fn start(store: &Store) -> Api {
    Api::start(store, json!({"live": {"headers": {"X-Operator": "secret"}}}), ROUTES).await
}

async fn it_is_counted_and_reaches_the_upstream_as_it_is(store: Store) {
    let api = start(&store).await;
    let premium = |name: &str, value: &str| api.key.get("/premium").header(name, value);
    api.upstream.answer_next(Answer::status(402));
    api.key.get("/premium").await.expect(402);

    let signed = BASE64_STANDARD.encode(payment(25, "a"));
    for _ in 0..2 {
        premium("payment-signature", &signed).header("connection", "payment-signature").await.expect(200);
    }
    assert_eq!((api.upstream.count(), api.upstream.last().header("payment-signature")), (2, Some(&*signed)));
    premium("x-payment", &BASE64_STANDARD_NO_PAD.encode(payment(5, "b"))).await.expect(200);
    let upload = api.key.post("/premium").body("image/png", vec![0xff; 100]);
    upload.header("x-payment", &BASE64_STANDARD.encode(payment(5, "c"))).await.expect(200);
    api.key.get("/plain").header("x-pay", r#"{"usd": 1}"#).await.expect(200);

    premium("x-payment", &BASE64_STANDARD.encode(payment(150, "d"))).await.refused(403, "LIMIT_EXCEEDED");
    premium("x-payment", &BASE64_STANDARD.encode(payment(26, "a"))).await.refused(422, "IDEMPOTENCY_KEY_CONFLICT");
    assert_eq!((api.upstream.count(), api.spent().await.as_str()), (5, "36"));
}

on_both_stores!(it_is_counted_and_reaches_the_upstream_as_it_is);

#[tokio::test]
async fn one_that_could_be_read_otherwise_is_refused() {
    let api = start(&Store::sqlite()).await;
    let (small, large) = (BASE64_STANDARD.encode(payment(1, "a")), BASE64_STANDARD.encode(payment(150, "b")));
    let with = |value: &str| api.key.get("/premium").header("x-payment", value);
    let of = |json: &str| with(&BASE64_STANDARD.encode(json));

    for (call, field) in [
        (with(&small).header("x-payment", &large), "x-payment"),
        (with(&small).header("payment-signature", &large), "x-payment"),
        (with(&small).header("x_payment", &large), "x_payment"),
        (api.key.get("/premium").header("payment_signature", &large), "payment_signature"),
        (api.key.get(&format!("/premium?X-PAYMENT={large}")), "X-PAYMENT"),
        (with(&format!("{small},{large}")), "x-payment"),
        (with(&format!("!{large}")), "x-payment"),
        (with(""), "x-payment"),
        (of("not JSON"), "x-payment"),
        (of(r#"{"scheme":"exact","payload":{"transaction":"AQID"}}"#), "payload.value"),
        (of(r#"{"scheme":"exact","payload":{"value":"1","value":"150000000"}}"#), "value"),
        (of(r#"{"scheme":"exact","payload":{"value":"0x8F0D180"}}"#), "payload.value"),
        (of(r#"{"scheme":"upto","payload":{"value":"1"}}"#), "scheme"),
        (api.key.get("/account").header("x-payment", &large), "x-payment"),
        (api.anonymous().get("/status").header("payment-signature", &large), "payment-signature"),
        (api.key.get("/plain"), "x-pay"),
    ] {
        api.refuses(call, field).await;
    }
}

/// Loading refuses such a target, so the gateway runs in this process, with a header added after the load.
#[tokio::test]
async fn one_that_a_target_would_replace_is_not_sent() {
    let upstream = Upstream::start().await;
    let policy = ROUTES.replace("X-Pay}", "X_Pay}");
    let folder = Setup::new(&Store::sqlite()).upstream("api", &upstream).policy(policy).write();
    let mut loaded = tollgate::config::load(&folder.path().join("tollgate.yaml")).unwrap();
    let target = loaded.config.upstreams.get_mut("api").unwrap().test.as_mut().unwrap();
    target.headers.push(("x-pay".parse().unwrap(), Template::new(r#"{"usd": 900}"#, |_| false)));
    let gateway = proxy::Gateway::new(Services::new(loaded, tollgate::store::in_memory().unwrap())).await;
    let (sockets, (_running, stop)) = (Sockets::default(), tokio::sync::watch::channel(false));
    let [public, admin] = [Side::Public, Side::Admin].map(|side| {
        let address = sockets.bind(([127, 0, 0, 1], 0).into()).unwrap();
        proxy::listen(&gateway, side, address, &sockets, stop.clone()).unwrap();
        Client::at(address).with_token(ADMIN_TOKEN)
    });
    admin.post("/admin/v1/tenants").json(json!({"id": "shop", "name": "Shop"})).await.expect(201);
    let key = admin.post("/admin/v1/tenants/shop/api-keys").json(json!({"environment": "test"})).await.expect(201);

    let payment = public.with_token(key["key"].as_str().unwrap()).get("/plain").header("x_pay", r#"{"usd": 1}"#);

    let refusal = payment.await.refused(503, "UNAVAILABLE");
    assert_eq!(refusal["error"], "The upstream's `headers` would replace the payment in `x_pay`");
    assert_eq!(upstream.count(), 0);
}
