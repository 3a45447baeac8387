//! Rates are sliding windows: the whole limit at once, never more in any span, and room when the store said so.

use std::time::Instant;

use futures::future::join_all;

use super::*;

on_every_store!(
    a_burst_gets_exactly_the_limit,
    a_request_counts_against_all_its_rates_or_none,
    a_lowered_limit_binds_what_is_already_counted,
    a_shortened_window_does_not_wait_for_the_old_one,
    no_span_of_one_window_holds_more_than_the_limit,
    whoever_waits_for_the_reset_gets_in,
);

async fn ask(at: &Partition<'_>, rates: &[RateCheck]) -> Applied {
    at.apply(Txn { rates: rates.to_vec(), ..at.txn() }).await
}

/// The limits lie on both sides of the size at which a log starts to merge its entries.
const LIMITS: [u32; 4] = [1, 64, 65, 300];

async fn a_burst_gets_exactly_the_limit(at: Partition<'_>) {
    for limit in LIMITS {
        let (at, rates) = (at.neighbour(limit), [rate("key", limit, 3600)]);

        let answers = join_all((0..limit + 20).map(|_| ask(&at, &rates))).await;

        let admitted = answers.iter().filter(|answer| answer.verdict == DONE);
        let mut counts: Vec<_> = admitted.map(|answer| answer.rates[0].used).collect();
        counts.sort_unstable();
        assert_eq!(counts, Vec::from_iter(1..=limit));
        assert!(answers.iter().all(|answer| answer.rates[0].reset > HOUR / 2 && answer.rates[0].reset <= HOUR));
    }
}

async fn a_request_counts_against_all_its_rates_or_none(at: Partition<'_>) {
    for (key, verdict, used) in [
        ("a", DONE, [1, 1]),
        ("a", DONE, [2, 2]),
        ("a", Verdict::RateLimited, [2, 2]),
        ("b", DONE, [1, 3]),
        ("b", Verdict::RateLimited, [1, 3]),
        ("c", Verdict::RateLimited, [0, 3]),
    ] {
        let answer = ask(&at, &[rate(key, 2, 3600), rate("tenant", 3, 3600)]).await;
        assert_eq!((answer.verdict, [answer.rates[0].used, answer.rates[1].used]), (verdict, used));
    }
}

async fn a_lowered_limit_binds_what_is_already_counted(at: Partition<'_>) {
    for (limit, verdict) in [(5, DONE), (5, DONE), (5, DONE), (2, Verdict::RateLimited), (4, DONE)] {
        assert_eq!(ask(&at, &[rate("key", limit, 3600)]).await.verdict, verdict);
    }
}

async fn a_shortened_window_does_not_wait_for_the_old_one(at: Partition<'_>) {
    ask(&at, &[rate("key", 1, 3600)]).await;

    for _ in 0..2 {
        eventually("there is room", async || ask(&at, &[rate("key", 1, 1)]).await.verdict == DONE).await;
    }
}

async fn no_span_of_one_window_holds_more_than_the_limit(at: Partition<'_>) {
    let press = async |limit: u32| {
        let rates = [rate(&limit.to_string(), limit, 1)];
        // The store counted each request at some instant between these two.
        let mut admitted = Vec::<(Instant, Instant)>::new();
        while admitted.len() <= 2 * limit as usize {
            let asked = Instant::now();
            let answers = join_all((0..limit.div_ceil(8)).map(|_| ask(&at, &rates))).await;
            admitted.extend(answers.iter().filter(|answer| answer.verdict == DONE).map(|_| (asked, Instant::now())));
            tokio::time::sleep(Duration::from_millis(40)).await;
        }
        for ((asked, _), (_, answered)) in admitted.iter().zip(&admitted[limit as usize..]) {
            assert!(*answered - *asked >= Duration::from_secs(1), "more than {limit} in {:?}", *answered - *asked);
        }
    };
    join_all(LIMITS.map(press)).await;
}

async fn whoever_waits_for_the_reset_gets_in(at: Partition<'_>) {
    let wait = async |limit: u32| {
        let rates = [rate(&limit.to_string(), limit, 2)];
        let refused = loop {
            let answers = join_all((0..=limit).map(|_| ask(&at, &rates))).await;
            if answers.iter().any(|answer| answer.verdict == Verdict::RateLimited) {
                break ask(&at, &rates).await;
            }
        };
        tokio::time::sleep(refused.rates[0].reset).await;
        assert_eq!(ask(&at, &rates).await.verdict, DONE, "{limit}");
    };
    join_all(LIMITS.map(wait)).await;
}
