//! Each guard of a transaction, the order in which they speak, and that a refusal writes nothing.

use futures::future::join_all;

use super::*;

on_every_store!(
    an_empty_transaction_is_done,
    a_repeat_changes_nothing_and_gives_the_first_body,
    only_the_present_epoch_passes,
    an_expectation_is_of_the_exact_body,
    the_first_guard_to_fail_gives_the_verdict_and_nothing_is_written,
    a_dry_run_counts_its_rates_and_writes_nothing,
    one_of_many_racing_writers_wins,
    racing_repeats_apply_once,
    a_reader_never_sees_half_a_transaction,
);

async fn an_empty_transaction_is_done(at: Partition<'_>) {
    for durable in [false, true] {
        assert_eq!(at.apply(Txn { durable, ..at.txn() }).await, Applied { verdict: DONE, rates: vec![] });
    }
    at.store().probe().await.unwrap();
    assert_eq!(at.rows().await, []);
}

fn payment(at: &Partition, body: &str) -> Txn {
    Txn {
        once: Some(record("hold")),
        rates: vec![rate("key", 60, 3600)],
        counters: vec![adjust("spend", 5, Bound::None)],
        puts: vec![put(record("hold"), body)],
        ..at.txn()
    }
}

async fn a_repeat_changes_nothing_and_gives_the_first_body(at: Partition<'_>) {
    assert_eq!(at.verdict(payment(&at, "1")).await, Verdict::Done(vec![5]));

    assert_eq!(at.apply(payment(&at, "2")).await, Applied { verdict: Verdict::Repeated("1".into()), rates: vec![] });

    let next = at.apply(Txn { once: None, ..payment(&at, "3") }).await;
    assert_eq!((next.verdict, next.rates[0].used), (Verdict::Done(vec![10]), 2));
}

async fn only_the_present_epoch_passes(at: Partition<'_>) {
    // A transaction that only checks may take a shorter way than one that writes.
    let passes = async |epoch| {
        let check = Txn { epoch: Some(epoch), ..at.txn() };
        let written = at.verdict(Txn { puts: vec![put(record("a"), "1")], ..check.clone() }).await;
        assert_eq!(at.verdict(check).await, written);
        assert!(written == DONE || written == Verdict::Stale, "{written:?}");
        written == DONE
    };
    assert!(passes(0).await && !passes(1).await);

    let mut raise = at.txn();
    raise.raise_epoch(0, tollgate::system::now());
    assert_eq!(at.verdict(raise.clone()).await, DONE);
    assert_eq!(at.verdict(raise).await, Verdict::Stale);

    let epoch = at.get(Key::EPOCH).await.unwrap().parse().unwrap();
    assert!(passes(epoch).await && !passes(0).await && !passes(epoch - 1).await && !passes(epoch + 1).await);

    at.apply(Txn { deletes: vec![Key::EPOCH], ..at.txn() }).await;
    assert!(passes(0).await && !passes(epoch).await);
}

async fn an_expectation_is_of_the_exact_body(at: Partition<'_>) {
    at.write([put(record("there"), r#"{"a":1}"#)]).await;
    let conflict = |found: Option<&str>| Verdict::Conflict { index: 1, found: found.map(str::to_owned) };

    for (id, expected, verdict) in [
        ("there", Some(r#"{"a":1}"#), DONE),
        ("there", Some(r#"{"a": 1}"#), conflict(Some(r#"{"a":1}"#))),
        ("there", Some(r#"{"A":1}"#), conflict(Some(r#"{"a":1}"#))),
        ("there", None, conflict(Some(r#"{"a":1}"#))),
        ("THERE", None, DONE),
        ("absent", Some("null"), conflict(None)),
    ] {
        let expects = vec![(record("other"), None), (record(id), expected.map(str::to_owned))];
        assert_eq!(at.verdict(Txn { expects, ..at.txn() }).await, verdict, "{id} {expected:?}");
    }
}

async fn the_first_guard_to_fail_gives_the_verdict_and_nothing_is_written(at: Partition<'_>) {
    at.write([put(record("done"), "1"), put(record("kept"), "2")]).await;
    at.apply(Txn { rates: vec![rate("full", 1, 3600)], ..at.txn() }).await;
    let before = at.rows().await;
    let mut txn = Txn {
        once: Some(record("done")),
        epoch: Some(7),
        rates: vec![rate("roomy", 9, 3600), rate("full", 1, 3600)],
        expects: vec![(record("kept"), None)],
        counters: vec![adjust("fits", 1, Bound::None), adjust("short", -1, Bound::NotNegative)],
        puts: vec![put(record("new"), "3"), put(Key::EPOCH, "7")],
        deletes: vec![record("kept")],
        ..at.txn()
    };
    let refused = async |txn: &Txn, verdict, counted: Option<u32>| {
        let applied = at.apply(txn.clone()).await;
        assert_eq!((applied.verdict, applied.rates.first().map(|rate| rate.used)), (verdict, counted));
        let after = at.rows().await;
        assert!(after.len() == before.len() && after.iter().all(|row| before.contains(row)), "{after:?}");
    };

    refused(&txn, Verdict::Repeated("1".into()), None).await;
    txn.once = Some(record("new"));
    refused(&txn, Verdict::Stale, None).await;
    txn.epoch = Some(0);
    refused(&txn, Verdict::RateLimited, Some(0)).await;
    txn.rates.pop();
    refused(&txn, Verdict::Conflict { index: 0, found: Some("2".into()) }, Some(1)).await;
    txn.expects.clear();
    refused(&txn, Verdict::OutOfBounds { index: 1, value: 0 }, Some(2)).await;
    txn.counters.pop();

    assert_eq!(at.verdict(txn).await, Verdict::Done(vec![1]));
    assert_eq!(at.ids(Table::Audit, first(9)).await, ["done", "new"]);
}

async fn a_dry_run_counts_its_rates_and_writes_nothing(at: Partition<'_>) {
    at.write([put(record("kept"), "1")]).await;

    for turn in 1..=2 {
        let applied = at.apply(Txn { dry_run: true, deletes: vec![record("kept")], ..payment(&at, "1") }).await;
        assert_eq!((applied.verdict, applied.rates[0].used), (Verdict::Done(vec![5]), turn));
    }

    assert_eq!(at.rows().await.into_iter().map(|row| row.key).collect::<Vec<_>>(), [record("kept")]);
}

async fn one_of_many_racing_writers_wins(at: Partition<'_>) {
    let claim = |n: u32| Txn {
        expects: vec![(record("claim"), None)],
        puts: vec![put(record("claim"), &n.to_string())],
        ..at.txn()
    };
    let raise = |n: u32| Txn { epoch: Some(0), puts: vec![put(Key::EPOCH, &n.to_string())], ..at.txn() };

    for (txns, key) in
        [((1..=50).map(claim).collect::<Vec<_>>(), record("claim")), ((1..=50).map(raise).collect(), Key::EPOCH)]
    {
        let verdicts = join_all(txns.into_iter().map(|txn| at.verdict(txn))).await;

        let winners: Vec<_> =
            (1..).zip(verdicts).filter(|(_, verdict)| *verdict == DONE).map(|(n, _)| n.to_string()).collect();
        assert_eq!(winners, [at.get(key).await.unwrap()]);
    }
}

async fn racing_repeats_apply_once(at: Partition<'_>) {
    let verdicts = join_all((0..50).map(|_| at.verdict(payment(&at, "1")))).await;

    assert_eq!(verdicts.iter().filter(|verdict| matches!(verdict, Verdict::Repeated(_))).count(), 49);
    assert_eq!(at.get(Table::Counter.key("spend")).await.unwrap(), "5");
}

async fn a_reader_never_sees_half_a_transaction(at: Partition<'_>) {
    let turn = async |n: u32| {
        at.write([put(record("a"), &n.to_string()), put(Table::Claim.key("b"), &n.to_string())]).await;
        let both = at.store().read(&at.name, vec![record("a"), Table::Claim.key("b")]).await.unwrap();
        assert!(both[0].is_some() && both[0] == both[1], "{both:?}");
    };
    join_all((0..200).map(turn)).await;
}
