//! What the most common requests take of a real Redis. `--nocapture` shows the figures.

use super::*;

const COUNT: usize = 1000;

/// A transfer as a payments API describes it, in about 1,000 bytes.
fn transfer() -> Value {
    let party = |name: &str| {
        json!({
            "id": unique("acct"),
            "name": name,
            "address": {"line1": "1 Market Street", "line2": null, "city": "Springfield", "postal_code": "12345", "country": "US"},
            "bank_account": {"routing_number": "110000000", "last4": "6789", "currency": "usd", "status": "verified"},
        })
    };
    json!({
        "id": unique("tr"), "object": "transfer", "amount": 100, "amount_reversed": 0, "currency": "usd",
        "status": "pending", "livemode": true, "description": "Invoice 1042, for delivered orders",
        "created_at": "2030-01-31T12:00:00Z", "updated_at": "2030-01-31T12:00:00Z", "expected_arrival": "2030-02-02",
        "source": party("Example Ltd"), "destination": party("Example Supplies"), "balance_transaction": unique("txn"),
        "failure_code": null, "failure_message": null, "metadata": {},
    })
}

async fn bytes_each(what: &str, answer: fn() -> Value, call: impl Fn(&Client, usize) -> Call) -> u64 {
    let (store, upstream) = (Store::redis().await, Upstream::start().await);
    upstream.answer(move |_| Answer::json(200, answer()));
    let gateway = deployment(&store, &upstream).start().await;
    let key = gateway.approved_tenant().await.api_key("live").await;
    let made = async |number| assert!(matches!(call(&key, number).await.status, 200 | 201));
    stream::iter(0..COUNT).for_each_concurrent(16, made).await;
    drop(gateway);
    let bytes = real_size(&store).await / COUNT as u64;
    println!("{what}: {bytes} bytes; the answer has {}", answer().to_string().len());
    bytes
}

#[tokio::test]
async fn a_payment_and_a_portal_mint_stay_small() {
    let sizes = [
        bytes_each("a payment", transfer, |key, _| pay(key)).await,
        bytes_each("with a key", || json!({"id": unique("tr")}), pay_once).await,
        bytes_each("with a key", transfer, pay_once).await,
        bytes_each("a portal mint", || Value::Null, mint_portal_token).await,
    ];
    assert!(sizes.iter().zip([500, 1150, 1750, 2400]).all(|(size, most)| *size <= most), "{sizes:?}");
}

async fn a_compressed_answer_is_replayed_exactly(store: Store) {
    let upstream = Upstream::start().await;
    upstream.answer(|_| Answer::json(201, transfer()).header("x-note", "a \"quoted\" word"));
    let fleet = deployment(&store, &upstream).start_fleet().await;
    let key = fleet[0].tenant().await.api_key("test").await;

    let (first, again) = (pay_once(&key, "once").await, pay_once(&key.via(&fleet[1]), "once").await);

    assert_eq!((again.status, &again.body, again.header("x-note")), (201, &first.body, first.header("x-note")));
    assert_eq!(upstream.count(), 1);
}

on_both_stores!(a_compressed_answer_is_replayed_exactly);
