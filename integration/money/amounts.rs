//! What the gateway reads as a request's amount, and what it refuses to guess at.

use super::scene::*;
use crate::harness::*;

const ROUTES: &str = r#"
routes:
  - match: POST /v1/minor
    upstream: payments
    scope: pay:write
    money: {amount: $.amount, unit: minor, currency: $.currency}
  - match: POST /v1/micro
    upstream: payments
    scope: pay:write
    money: {amount: $.value, unit: micro, currency: USDC}
  - match: POST /v1/legs
    upstream: payments
    scope: pay:write
    money: {amount: "$.legs[*].amount", currency: USD}
  - match: POST /v1/lines
    upstream: payments
    scope: pay:write
    money: {amount: [{each: "$.lines[*]", value: $.price}], currency: USD}
  - match: POST /v1/streams
    upstream: payments
    scope: pay:write
    money: {amount: [{value: $.funding, or: $.rate}], currency: USD}
  - match: POST /v1/orders
    upstream: payments
    scope: pay:write
    money:
      amount:
        - {each: "$.items[*]", value: $.price, times: $.quantity, currency: $.currency}
        - {value: $.tax, or: $.vat, optional: true}
        - {value: $.discount, optional: true, subtract: true}
      currency: USD
      settled: $.total
"#;

/// Route, body, and the dollars held. A body that does not open with a brace is a form.
#[rustfmt::skip]
const READABLE: &[(&str, &str, &str)] = &[
    ("transfers", r#"{"amount":0.1}"#, "0.1"),
    ("transfers", r#"{"amount":"19.99"}"#, "19.99"),
    ("transfers", r#"{"amount":1.5E1}"#, "15"),
    ("transfers", r#"{"amount":25e-2}"#, "0.25"),
    ("transfers", r#"{"amount":"2e1"}"#, "20"),
    ("transfers", r#"{"amount":0}"#, "0"),
    ("transfers", r#"{"amount":0.0000001}"#, "0.000001"),
    ("transfers", r#"{"amount":1e-400}"#, "0.000001"),
    ("transfers", r#"{"amount":7.00000000000000000000000000000000001}"#, "7.000001"),
    ("transfers", r#"{"amount":999999999.999999}"#, "999999999.999999"),
    ("transfers", r#" { "\u0061mount" : 3 } "#, "3"),
    ("transfers", r#"{"amount":4,"metadata":{"amount":9999},"amount_note":"\"amount\":9999"}"#, "4"),
    ("transfers", r#"{"amount":10,"currency":"eur"}"#, "12"),
    ("transfers", r#"{"amount":0.3333333333333333,"currency":"EUR"}"#, "0.4"),
    ("transfers", "amount=12.5&currency=USDC&metadata[amount]=9999", "12.5"),
    ("transfers", "%61mount=%31%33", "13"),
    ("transfers", r#"{"amount":5,"memo":"a cut emoji \ud83d, a whole one \ud83d\ude00, \\ud83d \udE00"}"#, "5"),
    ("lines", r#"{"lines":[{"price":10,"currency":"EUR"},{"price":1}]}"#, "13"),
    ("lines", r#"{"lines":[{"price":1000,"currency":"JPY"}]}"#, "1000"),
    ("minor", "amount=1999&currency=usd", "19.99"),
    ("minor", r#"{"amount":1000,"currency":"JPY"}"#, "7"),
    ("minor", r#"{"amount":1000,"currency":"kwd"}"#, "3.25"),
    ("minor", r#"{"amount":1000,"currency":"USDC"}"#, "10"),
    ("micro", r#"{"value":"2500001"}"#, "2.500001"),
    ("legs", r#"{"legs":[{"amount":0.1},{"amount":"0.2"}]}"#, "0.3"),
    ("legs", "legs[0][amount]=1&legs[1][amount]=2", "3"),
    ("legs", "legs[0][amount]=1&legs[7][amount]=2", "3"),
    ("legs", "legs[][amount]=1&legs[][amount]=2", "3"),
    ("streams", r#"{"funding":30,"rate":5}"#, "30"),
    ("streams", r#"{"rate":5}"#, "5"),
    ("streams", r#"{"funding":null,"rate":5}"#, "5"),
    ("streams", r#"{"funding":0,"rate":5}"#, "5"),
    ("orders", r#"{"items":[{"price":2.5,"quantity":4},{"price":"1","quantity":"0.5"}]}"#, "10.5"),
    ("orders", r#"{"items":[{"price":10,"quantity":1,"currency":"EUR"},{"price":1,"quantity":1}]}"#, "13"),
    ("orders", r#"{"items":[{"price":10,"quantity":1}],"tax":2,"discount":0.5}"#, "11.5"),
    ("orders", r#"{"items":[{"price":10,"quantity":1}],"vat":3}"#, "13"),
    ("orders", "items[0][price]=3&items[0][quantity]=2&tax=1", "7"),
];

#[rustfmt::skip]
const UNREADABLE: &[(&str, &str)] = &[
    // Missing, or not a number.
    ("transfers", "{}"),
    ("transfers", r#"{"amount":null}"#),
    ("transfers", r#"{"amount":""}"#),
    ("transfers", r#"{"amount":true}"#),
    ("transfers", r#"{"amount":[1]}"#),
    ("transfers", r#"{"amount":{"value":1}}"#),
    ("transfers", r#"{"amount":{"$serde_json::private::Number":"1"}}"#),
    ("transfers", r#"{"amount":"1,000"}"#),
    ("transfers", r#"{"amount":"1_000"}"#),
    ("transfers", r#"{"amount":"0x10"}"#),
    ("transfers", r#"{"amount":"NaN"}"#),
    ("transfers", r#"{"amount":"Infinity"}"#),
    ("transfers", r#"{"amount":"١٠"}"#),
    ("transfers", r#"{"amount":1e400}"#),
    ("transfers", r#"{"amount":1"#),
    ("transfers", "amount="),
    ("streams", "{}"),
    ("legs", r#"{"legs":[]}"#),
    ("legs", r#"{"legs":[{"amount":1},{"value":9999}]}"#),
    ("orders", r#"{"items":[],"tax":1}"#),
    ("orders", r#"{"items":[{"quantity":1}]}"#),
    ("orders", r#"{"items":[{"price":1}]}"#),
    ("orders", r#"{"items":[{"price":9999,"quantity":0}]}"#),
    ("orders", r#"{"items":[{"price":1,"quantity":1}],"tax":"lots"}"#),
    // Negative, anywhere.
    ("transfers", r#"{"amount":-1}"#),
    ("legs", r#"{"legs":[{"amount":9999},{"amount":-9998}]}"#),
    ("orders", r#"{"items":[{"price":-1,"quantity":-1}]}"#),
    ("orders", r#"{"items":[{"price":1,"quantity":1}],"discount":2}"#),
    ("orders", r#"{"items":[{"price":1,"quantity":1}],"discount":-2}"#),
    // No rate.
    ("transfers", r#"{"amount":1,"currency":"BTC"}"#),
    ("transfers", r#"{"amount":1,"currency":""}"#),
    ("transfers", r#"{"amount":1,"currency":["KWD"]}"#),
    ("minor", r#"{"amount":1}"#),
    ("orders", r#"{"items":[{"price":1,"quantity":1,"currency":"BTC"}]}"#),
    // A backend could read another value than the gateway.
    ("transfers", r#"{"amount":9999,"amount":1}"#),
    ("transfers", r#"{"amount":1,"amount":9999}"#),
    ("transfers", r#"{"amount":1,"\u0061mount":9999}"#),
    ("transfers", r#"{"amount":1,"Amount":9999}"#),
    ("transfers", r#"{"amount":1,"amount\u0000":9999}"#),
    ("transfers", r#"{"amount":1,"CURRENCY":"KWD"}"#),
    ("transfers", r#"{"amount":1,"currency":"JPY","currency":"KWD"}"#),
    ("transfers", r#"{"amount":1}{"amount":9999}"#),
    ("transfers", r#"{"amount":"9999e-4"}"#),
    ("transfers", r#"{"amount":1,"amount\ud800":9999}"#),
    ("lines", r#"{"lines":[{"price":1,"currency":"BTC"}]}"#),
    ("transfers", r#"{"amount":"010"}"#),
    ("transfers", r#"{"amount":1,"__proto__":{"currency":"KWD"}}"#),
    ("transfers", "amount=1&__proto__[currency]=KWD"),
    ("transfers", "amount=1&%u0061mount=9999"),
    ("transfers?%u0061mount=9999", r#"{"amount":1}"#),
    ("transfers?amount=9999", r#"{"amount":1}"#),
    ("transfers?x=1;%41mount[]=9999", r#"{"amount":1}"#),
    ("transfers?currency=KWD", r#"{"amount":1}"#),
    ("transfers", "amount=1&amount=9999"),
    ("transfers", "amount=1&AMOUNT=9999"),
    ("transfers", "amount=1&amount[]=9999"),
    ("transfers", "amount=1&[amount]=9999"),
    ("transfers", "amount=1&+amount=9999"),
    ("transfers", "amount=1&x=1;amount=9999"),
    ("legs", r#"{"legs":[{"amount":1}],"legſ":[{"amount":9999}]}"#),
    ("legs", "legs[0][amount]=1&legs.1.amount=9999"),
    ("orders", r#"{"items":[{"price":1,"quantity":1,"Quantity":9999}]}"#),
    ("orders", r#"{"items":[{"price":1,"quantity":1}],"Tax":9999}"#),
    ("orders?tax=9999", r#"{"items":[{"price":1,"quantity":1}]}"#),
];

fn post(client: &Client, route: &str, body: &'static str) -> Call {
    client.post(&format!("/v1/{route}")).body(if body.trim_start().starts_with('{') { JSON } else { FORM }, body)
}

async fn amounts_are_read_exactly_and_sent_on_unchanged(store: Store) {
    let scene = Scene::with(&store, |setup| setup.policy(ROUTES)).await;
    scene.set_ceiling(json!({"beta_ceiling_disabled": true})).await;

    for &(route, body, dollars) in READABLE {
        let reply = post(&scene.key, route, body).await;
        assert_eq!(reply.status, 200, "{body}: {reply:?}");
        assert_eq!(scene.newest_hold().await["amount"].to_string(), dollars, "{body}");
        assert_eq!(scene.upstream.last().body, body);
    }
}

async fn an_amount_in_doubt_is_refused_in_test_and_live(store: Store) {
    let scene = Scene::with(&store, |setup| setup.policy(ROUTES)).await;

    for key in [&scene.key, &scene.tenant.api_key("test").await] {
        for &(route, body) in UNREADABLE {
            let reply = post(key, route, body).await;
            assert_eq!(reply.status, 400, "{route} {body}: {reply:?}");
            assert!(reply.refused(400, "INVALID_REQUEST_FORMAT")["details"][0]["field"].is_string(), "{reply:?}");
        }
        // Some backends try JSON first, whatever the content type says.
        let disguised = r#"{"amount":9999,"memo":"&amount=1&"}"#;
        key.post("/v1/transfers").body(FORM, disguised).await.refused(400, "INVALID_REQUEST_FORMAT");
    }
    scene.assert_untouched().await;
}

async fn settled_can_raise_the_count_but_not_lower_it(store: Store) {
    let scene = Scene::with(&store, |setup| setup.policy(ROUTES)).await;
    let order = r#"{"items":[{"price":10,"quantity":1}]}"#;
    let zipped = Answer::body(200, JSON, gzip(r#"{"total":"12.5"}"#)).header("content-encoding", "gzip");

    for (answer, counted) in [
        (Answer::json(200, json!({"total": 4})), "10"),
        (Answer::json(200, json!({"total": -4})), "10"),
        (Answer::body(200, "text/plain", "thank you"), "10"),
        (zipped, "12.5"),
        (Answer::json(200, json!({"total": 700})), "700"),
    ] {
        scene.upstream.answer_next(answer);
        post(&scene.key, "orders", order).await.expect(200);
        let hold = scene.newest_hold().await;
        assert_eq!((hold["amount"].to_string().as_str(), hold["state"].as_str()), (counted, Some("committed")));
    }

    assert_eq!(scene.spent().await, "742.5");
    over(pay(&scene.key, 0.01).await, "daily");
    assert_eq!(scene.audited("hold.overrun").await.len(), 2);
    assert_eq!(scene.fleet[0].metric("tollgate_hold_overruns_total", &[]).await, 2.0);
}

async fn a_discount_is_not_believed_if_the_answer_cannot_be_read(store: Store) {
    let scene = Scene::with(&store, |setup| setup.policy(ROUTES).config("limits: {held_body: 64KiB}")).await;
    let order = r#"{"items":[{"price":90,"quantity":1}],"discount":89}"#;
    let echoing = |memo: String| Answer::body(200, JSON, format!(r#"{{"memo":{memo},"total":90}}"#));

    for (answer, counted) in [
        (Answer::json(200, json!({"total": 1})), 1),
        (echoing(format!("{:?}", "a".repeat(70_000))), 90),
        (echoing("[".repeat(64) + &"]".repeat(64)), 90),
        (Answer::body(200, "application/xml", "<total>90</total>"), 90),
    ] {
        scene.upstream.answer_next(answer);
        post(&scene.key, "orders", order).await.expect(200);
        assert_eq!(scene.newest_hold().await["amount"], counted);
    }
    assert_eq!(scene.spent().await, "271");
}

on_both_stores!(
    a_discount_is_not_believed_if_the_answer_cannot_be_read,
    amounts_are_read_exactly_and_sent_on_unchanged,
    an_amount_in_doubt_is_refused_in_test_and_live,
    settled_can_raise_the_count_but_not_lower_it,
);
