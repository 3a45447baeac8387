//! Counters are exact to the last millionth, and no race takes one past its bound.

use futures::future::join_all;
use tollgate::store::COUNTER_MAX;

use super::*;

on_every_store!(
    a_bound_admits_exactly_its_limit,
    large_values_keep_their_last_digit,
    a_counter_stops_at_zero_and_at_its_maximum,
    racing_holds_fill_a_ceiling_exactly,
    each_change_sets_the_expiry,
    a_refused_payment_leaves_no_spend_behind,
    spend_stops_at_its_maximum,
    a_damaged_counter_fails_no_other_tenant,
);

const MILLION: i64 = 1_000_000;

async fn add(at: &Partition<'_>, by: i64, bound: Bound) -> Result<i64, i64> {
    let outcome = match at.verdict(Txn { counters: vec![adjust("n", by, bound)], ..at.txn() }).await {
        Verdict::Done(values) => Ok(values[0]),
        Verdict::OutOfBounds { index: 0, value } => Err(value),
        verdict => panic!("{verdict:?}"),
    };
    let (Ok(value) | Err(value)) = outcome;
    assert_eq!(at.get(Table::Counter.key("n")).await.unwrap_or("0".into()), value.to_string());
    outcome
}

async fn a_bound_admits_exactly_its_limit(at: Partition<'_>) {
    let ceiling = Bound::AtMost(500 * MILLION);
    for (by, bound, outcome) in [
        (500 * MILLION + 1, ceiling, Err(0)),
        (500 * MILLION - 1, ceiling, Ok(500 * MILLION - 1)),
        (2, ceiling, Err(500 * MILLION - 1)),
        (1, ceiling, Ok(500 * MILLION)),
        (0, ceiling, Ok(500 * MILLION)),
        (0, Bound::AtMost(MILLION), Err(500 * MILLION)),
        (-500 * MILLION - 1, Bound::NotNegative, Err(500 * MILLION)),
        (-500 * MILLION, Bound::NotNegative, Ok(0)),
        (0, Bound::AtMost(0), Ok(0)),
        (0, Bound::AtMost(-1), Err(0)),
    ] {
        assert_eq!(add(&at, by, bound).await, outcome, "{by} under {bound:?}");
    }
}

async fn large_values_keep_their_last_digit(at: Partition<'_>) {
    let ceiling = Bound::AtMost(COUNTER_MAX - 1);
    assert_eq!(add(&at, COUNTER_MAX - 2, ceiling).await, Ok(COUNTER_MAX - 2));
    assert_eq!(add(&at, 1, ceiling).await, Ok(COUNTER_MAX - 1));
    for too_much in [1, COUNTER_MAX, i64::MAX] {
        assert_eq!(add(&at, too_much, ceiling).await, Err(COUNTER_MAX - 1));
    }
    assert_eq!(add(&at, 2 - COUNTER_MAX, Bound::NotNegative).await, Ok(1));
}

async fn a_counter_stops_at_zero_and_at_its_maximum(at: Partition<'_>) {
    for (by, value) in [(-5, 0), (i64::MAX, COUNTER_MAX), (i64::MAX, COUNTER_MAX), (i64::MIN, 0), (3, 3)] {
        assert_eq!(add(&at, by, Bound::None).await, Ok(value));
    }
}

async fn racing_holds_fill_a_ceiling_exactly(at: Partition<'_>) {
    let hold = |n: u32| Txn {
        counters: vec![
            adjust("month", MILLION, Bound::AtMost(2000 * MILLION)),
            adjust("day", MILLION, Bound::AtMost(500 * MILLION)),
        ],
        puts: vec![put(Table::OpenHold.key(n.to_string()), "{}")],
        ..at.txn()
    };

    let verdicts = join_all((0..2000).map(|n| at.verdict(hold(n)))).await;

    let full = Verdict::OutOfBounds { index: 1, value: 500 * MILLION };
    assert_eq!(verdicts.iter().filter(|verdict| **verdict == full).count(), 1500);
    assert_eq!(at.get(Table::Counter.key("month")).await.unwrap(), "500000000");
    assert_eq!(at.ids(Table::OpenHold, first(2000)).await.len(), 500);
}

async fn each_change_sets_the_expiry(at: Partition<'_>) {
    let change = async |by, ttl| {
        at.verdict(Txn { counters: vec![Adjust { ttl, ..adjust("n", by, Bound::None) }], ..at.txn() }).await
    };
    change(5, None).await;
    assert_eq!(at.rows().await[0].ttl, None);

    change(1, Some(Duration::from_millis(20))).await;
    eventually("the counter expires", async || at.get(Table::Counter.key("n")).await.is_none()).await;

    assert_eq!(change(-6, Some(HOUR)).await, Verdict::Done(vec![0]));
    assert!(at.rows().await[0].ttl.is_some_and(|left| left > HOUR / 2 && left <= HOUR));
}

fn spend(id: &str, by: i64, bound: Bound) -> Adjust {
    Adjust { ttl: Some(HOUR), ..adjust(&format!("spend:{id}"), by, bound) }
}

/// Redis adds to these before it knows whether the later ones have room.
async fn a_refused_payment_leaves_no_spend_behind(at: Partition<'_>) {
    let pay =
        |key, by| Txn { counters: vec![spend(key, by, Bound::None), spend("day", by, Bound::AtMost(10))], ..at.txn() };
    assert_eq!(at.verdict(pay("one", 6)).await, Verdict::Done(vec![6, 6]));

    for key in ["one", "other"] {
        assert_eq!(at.verdict(pay(key, 5)).await, Verdict::OutOfBounds { index: 1, value: 6 });
        assert!(matches!(at.verdict(Txn { dry_run: true, ..pay(key, 4) }).await, Verdict::Done(_)));
    }

    let rows = at.rows().await;
    assert_eq!(Vec::from_iter(rows.iter().map(|row| row.body.as_str())), ["6", "6"]);
    assert!(rows.iter().all(|row| row.ttl.is_some_and(|left| left > HOUR / 2 && left <= HOUR)), "{rows:?}");
}

async fn spend_stops_at_its_maximum(at: Partition<'_>) {
    let add = async |by| at.verdict(Txn { counters: vec![spend("day", by, Bound::None)], ..at.txn() }).await;
    for (by, value) in [(COUNTER_MAX - 3, COUNTER_MAX - 3), (2, COUNTER_MAX - 1), (7, COUNTER_MAX)] {
        assert_eq!(add(by).await, Verdict::Done(vec![value]));
        assert_eq!(at.get(Table::Counter.key("spend:day")).await, Some(value.to_string()));
    }
}

async fn a_damaged_counter_fails_no_other_tenant(at: Partition<'_>) {
    let (other, store) = (at.neighbour("other"), at.store());
    at.write([put(Table::Counter.key("spend:day"), "not a number")]).await;
    let pay = |at: &Partition| store.apply(Txn { counters: vec![spend("day", 5, Bound::None)], ..at.txn() });

    let (damaged, sound) = tokio::join!(pay(&at), pay(&other));

    assert!(damaged.unwrap_err().to_string().contains("damaged"));
    assert_eq!(sound.unwrap().verdict, Verdict::Done(vec![5]));
}
