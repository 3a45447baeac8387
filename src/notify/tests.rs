//! The queue's rules about time, on a real store. No receiver is configured, so every attempt fails at once.

use std::{sync::Arc, time::Duration};

use serde::de::DeserializeOwned;

use crate::{
    config::Notify,
    domain::{Audience, Delivery, Message, Timestamp},
    ledger::Ledger,
    policy::yaml::Parsed,
    store::{
        self, Db, PageRequest, Retention, Table, Txn,
        index::{self, DUE, Due, LANDING},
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
