//! Records: reading, listing, paging, expiry and the scan.

use tollgate::domain::{Audience, Keyword};
use tollgate::store::{Db, PageRequest, Retention};

use super::*;

on_every_store!(
    any_text_comes_back_as_it_went_in,
    a_settled_hold_is_the_same_for_every_purpose,
    tables_and_partitions_keep_their_records_apart,
    a_list_is_ordered_by_bytes_and_excludes_its_ends,
    pages_give_each_record_of_a_prefix_once,
    an_expired_record_is_gone_for_every_purpose,
    a_put_replaces_the_expiry,
    a_list_reads_past_any_number_of_expired_records,
    a_scan_gives_each_record_once,
);

const MOMENT: Duration = Duration::from_millis(20);

async fn any_text_comes_back_as_it_went_in(at: Partition<'_>) {
    let large = "x".repeat(2 << 20);
    let ids = ["", "a:b", "{x}:", "*", "' OR 1 --", "line\r\nbreak", "nul\0", "名前", "007", "1e3"];
    let body = |id: &str| if id == "*" { large.clone() } else { format!(" {id}") };

    at.write(ids.map(|id| put(record(id), &body(id)))).await;

    let read = at.store().read(&at.name, ids.map(record).into()).await.unwrap();
    assert!(read == ids.map(|id| Some(body(id))), "a body has changed");
    let rows = at.rows().await;
    assert!(rows.len() == ids.len() && rows.iter().all(|row| row.body == body(&row.key.id)));
    at.apply(Txn { deletes: ids.map(record).into(), ..at.txn() }).await;
    assert_eq!((at.rows().await, at.ids(Table::Audit, first(99)).await), (vec![], vec![]));
}

/// Redis abbreviates it.
async fn a_settled_hold_is_the_same_for_every_purpose(at: Partition<'_>) {
    let (key, body) = (Table::Hold.key("hold_1"), r#"["hold_1","committed",1,"live","POST /v1/transfers"]"#.to_owned());
    at.write([put(key.clone(), &body)]).await;
    let expecting = |body: &str| Txn { expects: vec![(key.clone(), Some(body.to_owned()))], ..at.txn() };

    assert_eq!(at.get(key.clone()).await.as_ref(), Some(&body));
    assert_eq!(at.store().list(&at.name, Table::Hold, first(9)).await.unwrap(), [(key.id.clone(), body.clone())]);
    assert_eq!(at.rows().await[0].body, body);
    assert_eq!(at.verdict(Txn { once: Some(key.clone()), ..at.txn() }).await, Verdict::Repeated(body.clone()));
    assert_eq!(at.verdict(expecting(&body)).await, DONE);
    let conflict = Verdict::Conflict { index: 0, found: Some(body.clone()) };
    assert_eq!(at.verdict(expecting(&body.replace("committed", "released"))).await, conflict);
}

async fn tables_and_partitions_keep_their_records_apart(at: Partition<'_>) {
    let numbered = || Table::ALL.iter().zip(1..).map(|(table, n): (_, u32)| (*table, n.to_string()));
    at.write(numbered().map(|(table, n)| put(table.key("id"), &n))).await;

    for (table, n) in numbered() {
        assert_eq!(at.get(table.key("id")).await.as_ref(), Some(&n));
        assert_eq!(at.neighbour("other").get(table.key("id")).await, None);
        if table.is_listed() {
            assert_eq!(at.store().list(&at.name, table, first(9)).await.unwrap(), [("id".to_owned(), n)]);
            assert!(at.neighbour("other").ids(table, first(9)).await.is_empty());
        }
    }
    assert_eq!(at.store().read(&at.name, vec![]).await.unwrap(), []);
}

async fn a_list_is_ordered_by_bytes_and_excludes_its_ends(at: Partition<'_>) {
    at.write(["b", "é", "10", "a", "B", "9", "ab"].map(|id| put(record(id), "0"))).await;

    for (above, below, descending, limit, ids) in [
        ("", "ü", false, 9, "10 9 B a ab b é"),
        ("", "ü", true, 3, "é b ab"),
        ("9", "b", false, 9, "B a ab"),
        ("9", "b", true, 2, "ab a"),
        ("+", "-", false, 9, ""),
        ("b", "a", false, 9, ""),
        ("", "ü", false, 0, ""),
    ] {
        let span = Span { above: above.into(), below: below.into(), descending, limit };
        assert_eq!(at.ids(Table::Audit, span).await.join(" "), ids);
    }
}

async fn pages_give_each_record_of_a_prefix_once(at: Partition<'_>) {
    let ids = ["a:1", "b:1", "b:2", "b:3", "b:4", "b:é", "c:1"];
    at.write(ids.iter().zip(0..).map(|(id, n): (_, u32)| put(record(id), &n.to_string()))).await;
    let db = Db::new(Arc::clone(at.store()), Retention::default(), Audience::default());

    for (newest_first, expected) in [(false, [vec![1, 2], vec![4, 5]]), (true, [vec![5, 4], vec![2, 1]])] {
        let (mut request, mut pages) = (PageRequest { newest_first, ..PageRequest::oldest(2).within("b:") }, vec![]);
        while pages.is_empty() || request.after.is_some() {
            let page = db.page_where(&at.name, Table::Audit, &request, |n: &u32| *n != 3).await.unwrap();
            pages.push(page.items);
            request.after = page.next;
        }
        assert_eq!(pages, expected);
    }
}

async fn an_expired_record_is_gone_for_every_purpose(at: Partition<'_>) {
    at.write([expiring(record("instant"), Duration::ZERO), expiring(record("brief"), MOMENT)]).await;
    at.write([expiring(record("lasting"), Duration::MAX)]).await;

    eventually("it expires", async || at.get(record("brief")).await.is_none()).await;

    assert_eq!(at.ids(Table::Audit, first(9)).await, ["lasting"]);
    assert_eq!(at.rows().await.len(), 1);
    let absent = Txn { once: Some(record("brief")), expects: vec![(record("instant"), None)], ..at.txn() };
    assert_eq!(at.verdict(absent).await, DONE);
}

async fn a_put_replaces_the_expiry(at: Partition<'_>) {
    at.write([expiring(record("saved"), MOMENT), put(record("doomed"), "0")]).await;
    at.write([put(record("saved"), "1"), expiring(record("doomed"), 2 * MOMENT)]).await;

    eventually("one expires", async || at.get(record("doomed")).await.is_none()).await;

    assert_eq!(at.ids(Table::Audit, first(9)).await, ["saved"]);
    assert_eq!(at.rows().await[0].ttl, None);
}

async fn a_list_reads_past_any_number_of_expired_records(at: Partition<'_>) {
    let numbered = |n: u32| record(&format!("{n:04}"));
    for (descending, ids) in [(false, ["0700", "1400"]), (true, ["1400", "0700"])] {
        at.write((1..2000).map(|n| expiring(numbered(n), if n % 700 == 0 { HOUR } else { MOMENT }))).await;
        eventually("the last expires", async || at.get(numbered(1999)).await.is_none()).await;

        assert_eq!(at.ids(Table::Audit, Span { descending, ..first(2) }).await, ids);
    }
}

async fn a_scan_gives_each_record_once(at: Partition<'_>) {
    // Enough partitions to reach every master, and enough records for several turns of a cursor.
    for tenant in 0..30 {
        let at = at.neighbour(tenant);
        at.write((0..100).map(|n| expiring(record(&n.to_string()), HOUR))).await;
        at.apply(Txn { rates: vec![rate("key", 5, 3600)], ..at.txn() }).await;
    }

    let mut rows = scan(&at.backend.settings).await.unwrap();

    rows.retain(|row| row.partition.starts_with(&at.name));
    assert!(rows.iter().all(|row| row.ttl.is_some_and(|left| left > HOUR / 2 && left <= HOUR)));
    let distinct: std::collections::HashSet<_> = rows.iter().map(|row| (&row.partition, &row.key.id)).collect();
    assert_eq!((rows.len(), distinct.len()), (3000, 3000));
}
