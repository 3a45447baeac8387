//! A busy store keeps its latest changes in a journal. No reader may be able to tell, and no crash may lose them.

use std::collections::BTreeMap;

use rand::rngs::StdRng;
use rand::seq::IteratorRandom;
use rand::{Rng, SeedableRng};

use super::*;

type Content = BTreeMap<(String, String), String>;

fn number(server: &Server, sql: &str) -> i64 {
    Connection::open(file_of(server)).unwrap().query_row(sql, [], |row| row.get(0)).unwrap()
}

fn version(server: &Server) -> i64 {
    number(server, "PRAGMA user_version")
}

fn execute(server: &Server, sql: &str) {
    Connection::open(file_of(server)).unwrap().execute_batch(sql).unwrap();
}

/// Until the trigger `refuse_<table>` is dropped.
fn refuse_inserts(server: &Server, table: &str) {
    execute(
        server,
        &format!("CREATE TRIGGER refuse_{table} BEFORE INSERT ON {table} BEGIN SELECT RAISE(ABORT, 'full'); END"),
    );
}

/// Too large to go straight to the table, and too small to start a flush.
fn ballast() -> Put {
    put(Table::Claim.key("ballast"), &"x".repeat(5000))
}

/// The file as a crash at this instant would leave it.
fn copy_of(server: &Server) -> Server {
    let copy = Server::sqlite();
    execute(server, &format!("VACUUM INTO '{}'", file_of(&copy).display()));
    copy
}

async fn content(backend: &Backend) -> Content {
    let (rows, mut content) = (scan(&backend.settings).await.unwrap(), Content::new());
    for row in rows {
        assert!(content.insert((row.partition, row.key.id), row.body).is_none(), "a record was given twice");
    }
    content
}

/// Changes a few of a tenant's records, in the store and in the model.
async fn change_some(at: &Partition<'_>, model: &mut Content, random: &mut StdRng) {
    let (mut txn, first) = (at.txn(), random.gen_range(0..30));
    for id in (first..first + random.gen_range(1..6)).map(|id| id.to_string()) {
        model.remove(&(at.name.clone(), id.clone()));
        match random.gen_range(0..8) {
            0 | 1 => txn.deletes.push(record(&id)),
            2 => txn.puts.push(expiring(record(&id), Duration::ZERO)),
            kind => {
                let body = format!("{}\"\\\n\0é", random.r#gen::<u64>()).repeat(random.gen_range(1..60));
                txn.put_raw(record(&id), body.clone(), (kind > 4).then_some(HOUR));
                model.insert((at.name.clone(), id), body);
            }
        }
    }
    assert_eq!(at.verdict(txn).await, DONE);
}

/// Opens a hold, with an id above all before it, and closes up to two.
async fn open_and_close_holds(at: &Partition<'_>, turn: u32, model: &mut Content, random: &mut StdRng) {
    let opened = Table::OpenHold.key(format!("hold_{turn:04}"));
    let admit = Txn { once: Some(opened.clone()), puts: vec![put(opened.clone(), "held")], ..at.txn() };
    assert_eq!(at.verdict(admit.clone()).await, DONE);
    assert_eq!(at.verdict(admit).await, Verdict::Repeated("held".to_owned()));
    model.insert((at.name.clone(), opened.id), "held".to_owned());

    let open = model.keys().filter(|(name, id)| *name == at.name && id.starts_with("hold_")).cloned();
    let count = random.gen_range(0..3);
    for name in open.choose_multiple(random, count) {
        assert_eq!(at.verdict(Txn { deletes: vec![Table::OpenHold.key(&name.1)], ..at.txn() }).await, DONE);
        model.remove(&name);
    }
}

async fn assert_any_list_agrees(at: &Partition<'_>, model: &Content, random: &mut StdRng) {
    let [above, below] = [0..4, 2..10].map(|ids| random.gen_range(ids).to_string());
    let span = Span { above, below, descending: random.r#gen(), limit: random.gen_range(0..20) };
    let inside = model.iter().filter(|((name, id), _)| *name == at.name && span.above < *id && *id < span.below);
    let mut expected: Vec<_> = inside.map(|((_, id), body)| (id.clone(), body.clone())).collect();
    if span.descending {
        expected.reverse();
    }
    expected.truncate(span.limit);
    assert!(at.store().list(&at.name, Table::Audit, span.clone()).await.unwrap() == expected, "{span:?}");
}

#[tokio::test]
async fn reads_exports_and_restarts_agree_with_a_model_at_every_stage_of_a_flush() {
    let server = Server::sqlite();
    let (backend, mut model, mut random) = (Backend::on(server.clone()), Content::new(), StdRng::seed_from_u64(1));
    let mut copies_with_a_journal = 0;
    for turn in 0..1500 {
        let at = backend.partition(&format!("t{}", random.gen_range(0..8)));
        change_some(&at, &mut model, &mut random).await;
        open_and_close_holds(&at, turn, &mut model, &mut random).await;

        let id = random.gen_range(0..35).to_string();
        assert!(at.get(record(&id)).await.as_ref() == model.get(&(at.name.clone(), id)), "turn {turn}");
        assert_any_list_agrees(&at, &model, &mut random).await;
        if turn % 23 == 0 {
            assert!(content(&backend).await == model, "turn {turn}: the export differs");
            let copy = copy_of(&server);
            if version(&copy) != 1 {
                copies_with_a_journal += 1;
                let bytes = number(&copy, "SELECT sum(length(changes)) FROM journal");
                assert!(bytes < 800_000, "turn {turn}: the journal has grown to {bytes} bytes");
            }
            // Every other one is flushed by closing it.
            let reopened = Backend::on(copy.clone());
            if turn % 2 == 0 {
                reopened.handles[0].flush().await.unwrap();
                assert_eq!(version(&copy), 1);
            }
            drop(reopened);
            assert_eq!(version(&copy), 1);
            assert!(content(&Backend::on(copy)).await == model, "turn {turn}: a restart differs");
        }
    }
    assert!(copies_with_a_journal > 0);
}

#[tokio::test]
async fn a_file_with_a_journal_keeps_its_epochs_and_controls_and_is_marked_until_it_is_flushed() {
    for (has_controls, plain) in [(false, 1), (true, 101)] {
        let server = Server::sqlite();
        let backend = Backend::on(server.clone());
        backend.partition("gone").write([put(Key::EPOCH, "3")]).await;
        refuse_inserts(&server, "records");
        let at = backend.partition("t");
        at.write([ballast(), put(Key::EPOCH, "7")]).await;
        at.apply(Txn { deletes: vec![Key::EPOCH], ..Txn::new("gone") }).await;
        assert!(!has_controls || at.store().require_controls().await.unwrap());
        drop(backend);
        assert_eq!(version(&server), plain + 1000);

        let backend = Backend::on(server.clone());

        let at = backend.partition("t");
        assert_eq!(at.verdict(Txn { epoch: Some(7), ..at.txn() }).await, DONE);
        assert_eq!(at.verdict(Txn { epoch: Some(0), ..Txn::new("gone") }).await, DONE);
        execute(&server, "DROP TRIGGER refuse_records");
        eventually("the idle store is flushed", async || version(&server) == plain).await;
        assert_eq!(
            ["records", "journal"].map(|table| number(&server, &format!("SELECT count(*) FROM {table}"))),
            [2, 0]
        );
    }
}

#[tokio::test]
async fn a_commit_that_fails_changes_nothing_and_loses_nothing() {
    let server = Server::sqlite();
    let backend = Backend::on(server.clone());
    let at = backend.partition("t");
    let spend = || Txn { counters: vec![adjust("spend", 5, Bound::None)], ..at.txn() };
    refuse_inserts(&server, "records");
    at.apply(Txn { puts: vec![ballast(), put(record("kept"), "1")], ..spend() }).await;
    refuse_inserts(&server, "journal");

    let puts = vec![put(record("new"), "1"), put(Key::EPOCH, "9")];
    at.store().apply(Txn { puts, deletes: vec![record("kept")], ..spend() }).await.unwrap_err();

    assert_eq!(at.ids(Table::Audit, first(9)).await, ["kept"]);
    execute(&server, "DROP TRIGGER refuse_journal");
    assert_eq!(at.verdict(Txn { epoch: Some(0), ..spend() }).await, Verdict::Done(vec![10]));
}

#[tokio::test]
async fn a_damaged_journal_is_refused() {
    let server = Server::sqlite();
    let backend = Backend::on(server.clone());
    refuse_inserts(&server, "records");
    backend.partition("t").write([ballast()]).await;
    drop(backend);

    execute(&server, "UPDATE journal SET changes = substr(changes, 1, 100)");

    assert!(refusal(&server).await.contains("journal is damaged"));
}

#[tokio::test]
async fn a_counter_follows_a_new_expiry_and_never_expires_early() {
    let backend = Backend::on(Server::sqlite());
    let at = backend.partition("t");
    for ttl in [48 * HOUR, 48 * HOUR, 72 * HOUR, 2 * HOUR] {
        let asked = std::time::Instant::now();
        at.apply(Txn { counters: vec![Adjust { ttl: Some(ttl), ..adjust("a", 1, Bound::None) }], ..at.txn() }).await;

        let left = at.rows().await[0].ttl.unwrap();
        assert!(left + asked.elapsed() + Duration::from_millis(1) >= ttl, "{left:?}");
        assert!(left <= ttl + Duration::from_secs(2), "{left:?}");
    }
}
