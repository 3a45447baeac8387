//! Days, months and the life of an idempotency key, on gateways whose clock the test sets.

use chrono::DateTime;

use super::scene::*;
use crate::harness::*;

/// The usual scene, set up at the real time so that the owner's session is valid, and then moved to `time`.
async fn scene_at(store: &Store, time: &str) -> (Scene, Clock) {
    let clock = Clock::stopped_now();
    let scene = Scene::with(store, |setup| clock.install(setup)).await;
    clock.set(time);
    (scene, clock)
}

async fn used(scene: &Scene) -> String {
    let spend = scene.tenant.spend().await;
    format!("{} today, {} this month", spend["daily"]["used"], spend["monthly"]["used"])
}

fn resets_at(refusal: &Value) -> String {
    DateTime::parse_from_rfc3339(refusal["resets_at"].as_str().unwrap()).unwrap().to_rfc3339()
}

async fn the_day_and_the_month_reopen_at_midnight_utc(store: Store) {
    let (scene, clock) = scene_at(&store, "2061-01-31T23:59:59Z").await;
    let latch = Latch::default();
    scene.upstream.answer_next(Answer::status(422).held_by(&latch));
    scene.upstream.answer_next(Answer::status(500));
    let straddling = pay(&scene.key, 100).spawn();
    scene.upstream.wait_for(1).await;
    for status in [500, 200, 200, 200] {
        pay(&scene.key, 100).await.expect(status);
    }
    assert_eq!(resets_at(&over(pay(&scene.key, 1).await, "daily")), "2061-02-01T00:00:00+00:00");

    clock.set("2061-02-01T00:00:00Z");
    assert_eq!(used(&scene).await, "0 today, 0 this month");
    for _ in 0..5 {
        pay(&scene.elsewhere(), 100).await.expect(200);
    }

    latch.release();
    straddling.await.unwrap().expect(422);
    scene.resolve(&scene.holds("unknown").await[0]["id"], "release").await.expect(200);
    assert_eq!(used(&scene).await, "500 today, 500 this month");
    over(pay(&scene.key, 1).await, "daily");
}

async fn four_full_days_fill_the_month(store: Store) {
    let (scene, clock) = scene_at(&store, "2064-02-01T00:00:00Z").await;
    scene.set_ceiling(json!({"beta_ceiling_per_tx": 500})).await;

    for (day, status) in [("01", 200), ("02", 200), ("15", 200), ("28", 500)] {
        clock.set(&format!("2064-02-{day}T12:00:00Z"));
        scene.upstream.answer_next(Answer::status(status));
        pay(&scene.key, 500).await.expect(status);
    }

    clock.set("2064-02-29T23:59:59Z");
    assert_eq!(resets_at(&over(pay(&scene.key, 1).await, "monthly")), "2064-03-01T00:00:00+00:00");
    scene.resolve(&scene.holds("unknown").await[0]["id"], "release").await.expect(200);
    assert_eq!(used(&scene).await, "0 today, 1500 this month");
}

async fn an_idempotency_key_lasts_24_hours(store: Store) {
    let (scene, clock) = scene_at(&store, "2061-03-10T08:00:00Z").await;

    for (time, sent) in [("2061-03-10T08:00:00Z", 1), ("2061-03-11T07:59:59Z", 1), ("2061-03-11T08:01:00Z", 2)] {
        clock.set(time);
        pay(&scene.key, 40).header("idempotency-key", "rent").await.expect(200);
        assert_eq!(scene.upstream.count(), sent, "{time}");
    }
    assert_eq!(used(&scene).await, "40 today, 80 this month");
}

on_both_stores!(
    the_day_and_the_month_reopen_at_midnight_utc,
    four_full_days_fill_the_month,
    an_idempotency_key_lasts_24_hours,
);
