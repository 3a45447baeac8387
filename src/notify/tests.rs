//! The queue's rules about time, on a real store. No receiver is configured, so every attempt fails at once.

use std::{sync::Arc, time::Duration};

use serde::de::DeserializeOwned;

use crate::{
    config::Notify,
    domain::{Actor, Audience, Delivery, Environment, Hold, HoldState, Message, Timestamp, Usd},
    ledger::Ledger,
    policy::yaml::Parsed,
    store::{
        self, Db, PageRequest, Retention, Table, Txn,
        index::{self, DUE, Due, LANDING, UNKNOWN_HOLDS, UnknownHold},
    },
    system::now,
};

const HOUR: Duration = Duration::from_secs(3600);

fn running() -> Arc<Db> {
    let db = Arc::new(Db::new(store::in_memory().unwrap(), Retention::default(), Audience::default()));
    let settings = Notify { first_retry: Parsed(HOUR), ..Notify::default() };
    tokio::spawn(super::run(Ledger::new(Arc::clone(&db)), settings));
    db
}

/// Commits a message with no hint of its own.
async fn queue(db: &Db, tenant: &str, created_at: Timestamp) {
    let delivery = Delivery::Webhook { endpoint: "removed".to_owned(), payload: "{}".to_owned() };
    let message =
        Message { id: format!("msg_{}", created_at.sortable()), created_at, attempts: 0, due_at: created_at, delivery };
    let mut txn = Txn::new(tenant);
    txn.put(Table::Message.key(&message.id), &message, None);
    db.apply_only(txn).await.unwrap();
}

/// Waits until a table's records are as `wanted`, and gives them.
async fn until<T: DeserializeOwned>(db: &Db, partition: &str, table: Table, wanted: impl Fn(&[T]) -> bool) -> Vec<T> {
    for _ in 0..3000 {
        let page = db.page_where(partition, table, &PageRequest::oldest(1000), |_| true).await.unwrap();
        if wanted(&page.items) {
            return page.items;
        }
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
    panic!("the {table} records never became as wanted");
}

#[tokio::test]
async fn a_message_is_given_up_after_three_days_and_not_before() {
    let (db, start) = (running(), now());
    queue(&db, "acme", start - HOUR * 73).await;
    queue(&db, "acme", start - HOUR * 71).await;
    db.apply(index::due("acme", start - HOUR)).await.unwrap();

    let left =
        until::<Message>(&db, "acme", Table::Message, |left| matches!(left, [one] if one.due_at >= start + HOUR)).await;

    assert_eq!((left[0].created_at, left[0].attempts), (start - HOUR * 71, 1));
    until::<Due>(&db, DUE, Table::Due, |hints| hints.iter().any(|hint| hint.at == left[0].due_at)).await;
}

#[tokio::test]
async fn a_hint_waits_for_its_commit_and_stands_for_older_ones() {
    let (db, start) = (running(), now());
    db.apply(index::due("acme", start)).await.unwrap();
    for age in 1..=450 {
        db.apply(index::due(["acme", "idle"][age % 2], start - LANDING - Duration::from_millis(age as u64)))
            .await
            .unwrap();
    }

    let left = until::<Due>(&db, DUE, Table::Due, |hints| hints.len() <= 1).await;
    assert_eq!(left[0].at, start);

    queue(&db, "acme", start).await;
    until::<Message>(&db, "acme", Table::Message, |queued| queued[0].attempts == 1).await;
}

fn hold(id: &str, state: HoldState, environment: Environment, deadline: Timestamp) -> Hold {
    Hold {
        id: id.to_owned(),
        state,
        amount: Some(Usd::dollars(5)),
        environment,
        route: "POST /v1/transfers".to_owned(),
        actor: Actor::system(),
        request_id: id.to_owned(),
        created_at: now() - HOUR,
        deadline,
        settled_at: None,
        credits: 0,
        grant: None,
        claim: None,
        resend: None,
    }
}

async fn open(db: &Db, hold: &Hold) {
    let mut txn = Txn::new("acme");
    txn.put(Table::OpenHold.key(&hold.id), hold, None);
    db.apply(txn).await.unwrap();
}

#[tokio::test]
async fn a_hold_past_its_deadline_is_marked_unknown_before_its_hint_goes() {
    let (db, start) = (running(), now());
    open(&db, &hold("hold_1", HoldState::Held, Environment::Live, start - LANDING)).await;
    open(&db, &hold("hold_2", HoldState::Held, Environment::Live, start + HOUR)).await;
    db.apply(Due { tenant: "acme".to_owned(), at: start, holds: true }.txn()).await.unwrap();

    until::<Due>(&db, DUE, Table::Due, <[Due]>::is_empty).await;

    let holds = until::<Hold>(&db, "acme", Table::OpenHold, |_| true).await;
    assert_eq!(Vec::from_iter(holds.iter().map(|hold| hold.state)), [HoldState::Unknown, HoldState::Held]);
}

#[tokio::test]
async fn unknown_holds_are_counted_by_their_records_and_test_ones_hide_no_live_one() {
    let db = Db::new(store::in_memory().unwrap(), Retention::default(), Audience::default());
    let live = |id, state| hold(id, state, Environment::Live, now() + HOUR);
    let tests = (0..1250).map(|n| hold(&format!("hold_{n:04}"), HoldState::Unknown, Environment::Test, now()));
    for hold in tests.chain([live("hold_resent", HoldState::Held), live("hold_unknown", HoldState::Unknown)]) {
        open(&db, &hold).await;
        db.apply(index::unknown_hold("acme", &hold, HOUR)).await.unwrap();
    }
    db.apply(index::unknown_hold("acme", &live("hold_settled", HoldState::Unknown), HOUR)).await.unwrap();

    let counts = super::unknown_holds::count(&db).await.unwrap();

    assert_eq!((counts[&Environment::Test], counts[&Environment::Live]), (1000, 1));
    for (id, is_kept) in [("hold_resent", true), ("hold_settled", false)] {
        let hint = db.get::<UnknownHold>(UNKNOWN_HOLDS, Table::UnknownHold.key(id)).await.unwrap();
        assert_eq!(hint.is_some(), is_kept, "{id}");
    }
}
