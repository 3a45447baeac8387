//! `export` and `import`: moving between stores, restoring a backup, and refusing a damaged file whole.

use tempfile::NamedTempFile;

use super::topology::Cluster;
use super::*;

const SCAN: &str = "routes: [{match: POST /scan, upstream: payments, scope: scan, credits: 3, money: none}]";

fn deployment(store: &Store, upstream: &Upstream) -> Setup {
    payments(store, upstream).policy(SCAN)
}

pub async fn export(setup: &Setup) -> String {
    setup.run(&["export"]).await.succeeded().stdout
}

pub async fn import(setup: &Setup, content: impl AsRef<[u8]>, flags: &[&str]) -> Finished {
    let file = NamedTempFile::with_suffix(".jsonl").unwrap();
    std::fs::write(&file, content).unwrap();
    setup.run(&[&["import", file.path().to_str().unwrap()], flags].concat()).await
}

/// The records of an export, in one order and without their expiry, which each export works out anew.
fn records(export: &str) -> Vec<String> {
    let lines = export.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    let described = |line: Value| {
        format!(
            "{} {} {} {} {}",
            line["partition"],
            line["table"],
            line["id"],
            line["body"],
            line["expires_at"].is_null()
        )
    };
    let mut records: Vec<_> = lines.filter(|line| line["table"].is_string()).map(described).collect();
    records.sort_unstable();
    records
}

#[track_caller]
fn assert_refused(ended: &Finished, cause: &str) {
    assert_eq!(ended.status.code(), Some(1), "{ended:?}");
    assert!(ended.stderr.contains(cause) && ended.stderr.contains("Nothing was imported"), "{cause}: {ended:?}");
}

/// What an operator can see of a tenant.
async fn books(gateway: &Gateway, tenant: &str) -> Vec<Value> {
    let mut books = vec![gateway.admin().get("/admin/v1/tenants").await.expect(200)];
    for part in ["members", "spend", "holds", "audit-events"] {
        books.push(gateway.admin().get(&format!("/admin/v1/tenants/{tenant}/{part}")).await.expect(200));
    }
    books
}

async fn assert_moves(from: Store, to: Store) {
    let (upstream, never) = (Upstream::start().await, Latch::default());
    let source = deployment(&from, &upstream).config("upstreams: {payments: {timeout: 10m}}");
    let old = source.start().await;
    let (tenant, key) = customer(&old).await;
    let (revoked, viewer) = (tenant.api_key("live").await, tenant.member("viewer").await);
    let portal = key.mint("/v1/portal-tokens", json!({"customer_reference": "c", "scopes": ["usage:read"]})).await;
    let agent = tenant.agent("buyer", "live").await;
    tenant.grant("buyer", "live").await;
    tenant.owner.delete(&format!("/v1/api-keys/{}", revoked.id)).await.expect(200);
    tenant.add_credits(10).await;
    key.post("/scan").json(json!({})).await.expect(200);
    transfer(&key, 100).header("idempotency-key", "paid").await.expect(200);
    upstream.answer_next(Answer::hang_up());
    let unknown = transfer(&key, 90).await.expect(502)["hold_id"].as_str().unwrap().to_owned();
    upstream.answer_next(Answer::ok().held_by(&never));
    let open = transfer(&key, 80).spawn();
    upstream.wait_for(4).await;

    let (exported, before) = (export(&source).await, books(&old, &tenant.id).await);
    open.abort();
    old.process.kill();
    let target = deployment(&to, &upstream);
    assert!(import(&target, &exported, &[]).await.succeeded().stdout.contains("of 1 tenant."));

    assert_eq!(records(&export(&target).await), records(&exported));
    assert!([&key, &revoked, &portal, &agent].iter().all(|key| !exported.contains(key.token())));
    let new = target.start().await;
    assert_eq!(books(&new, &tenant.id).await, before);
    let key = key.via(&new);
    read(&revoked.via(&new)).await.refused(401, "UNAUTHORIZED");
    assert_eq!(viewer.via(&new).get("/v1/context/whoami").await.expect(200)["role"], "viewer");
    portal.via(&new).get("/v1/context/whoami").await.expect(200);
    assert_eq!(key.post("/scan").json(json!({})).await.header("x-credits-remaining"), Some("4"));
    assert_eq!(transfer(&key, 100).header("idempotency-key", "paid").await.header("idempotent-replayed"), Some("true"));
    transfer(&agent.via(&new), 100).await.expect(200);
    transfer(&key, 100).await.expect(200);
    assert_eq!(transfer(&key, 31).await.refused(403, "LIMIT_EXCEEDED")["used"], 470);
    new.admin().post(&format!("/admin/v1/tenants/{}/holds/{unknown}/release", tenant.id)).await.expect(200);
    transfer(&key, 100).await.expect(200);
}

#[tokio::test]
async fn everything_moves_from_sqlite_to_a_cluster() {
    let cluster = Cluster::start(None).await;
    assert_moves(Store::sqlite(), Store::At(cluster.url())).await;
}

#[tokio::test]
async fn everything_moves_from_redis_to_sqlite() {
    assert_moves(Store::redis().await, Store::sqlite()).await;
}

async fn a_backup_replaces_newer_data_only_when_asked(store: Store) {
    let upstream = Upstream::start().await;
    let setup = deployment(&store, &upstream);
    let mut gateway = setup.start().await;
    let (tenant, key) = customer(&gateway).await;
    let backup = export(&setup).await;
    let (later_key, later_tenant) = (tenant.api_key("live").await, gateway.tenant().await);
    transfer(&later_key, 50).await.expect(200);
    // On Redis the gateway lives through it all, with both keys in its cache.
    if !store.is_shared() {
        gateway.process.kill();
    }

    assert_refused(&import(&setup, &backup, &[]).await, "--replace");
    assert!(export(&setup).await.contains(&later_tenant.id));
    import(&setup, &backup, &["--replace"]).await.succeeded();

    assert!(!export(&setup).await.contains(&later_tenant.id));
    if !store.is_shared() {
        gateway.restart().await;
    }
    read(&later_key).await.refused(401, "UNAUTHORIZED");
    read(&key).await.expect(200);
    assert_eq!(tenant.spent_today().await, "0");
}

on_both_stores!(a_backup_replaces_newer_data_only_when_asked);

/// An export of one tenant, and a deployment on an empty store.
async fn sample() -> (String, Setup) {
    let upstream = Upstream::start().await;
    let source = deployment(&Store::sqlite(), &upstream);
    let gateway = source.start().await;
    let (tenant, key) = customer(&gateway).await;
    tenant.admin("PATCH", "").json(json!({"name": "Café 東京 🏦"})).await.expect(200);
    transfer(&key, 7).await.expect(200);
    (export(&source).await, deployment(&Store::sqlite(), &upstream))
}

#[tokio::test]
async fn a_file_reads_the_same_however_it_was_saved_and_may_be_imported_again() {
    let (clean, target) = sample().await;
    let windows = format!("\u{feff}{}\r\n", clean.replace('\n', " \r\n"));
    let utf16 = |bytes: fn(u16) -> [u8; 2]| windows.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
    let texts = [windows.clone(), clean.replace('\n', "\r"), clean.trim_end().to_owned()].map(String::into_bytes);

    for content in texts.into_iter().chain([utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)]) {
        import(&target, content, &[]).await.succeeded();
        assert_eq!(records(&export(&target).await), records(&clean));
    }
}

#[tokio::test]
async fn a_damaged_file_is_refused_whole_and_its_bad_line_is_named() {
    let (clean, target) = sample().await;
    import(&target, &clean, &[]).await.succeeded();
    let lines: Vec<_> = clean.lines().collect();
    let place = |text: &str| lines.iter().position(|line| line.contains(text)).unwrap();
    let (counter, tenant, last) = (place(r#""table":"counter""#), place(r#""table":"tenant""#), lines.len() - 1);
    let edit =
        |at: usize, from: &str, to: &str| (at, clean.replace(lines[at], &lines[at].replace(from, to)).into_bytes());
    let (key, pointer) = (place(r#""kind":"api_key""#), place(r#""table":"secret_index""#));
    let cut = |at: usize, bytes: usize| (at, clean.as_bytes()[..bytes].to_vec());

    for ((at, content), cause) in [
        (cut(0, 0), "this is not the first line"),
        (
            edit(0, r#""at""#, r#""on""#),
            "this is not the first line of what `tollgate export` writes: missing field `at`",
        ),
        (edit(0, r#"export":1"#, r#"export":2"#), "the file has format version 2"),
        (cut(last - 1, clean.len() - lines[last].len() - 1), "the file was cut short"),
        (cut(last, clean.len() - 3), "the file was cut short"),
        (edit(last, "}", "},"), "the last line must be only the count of records"),
        (edit(last, "}", ",}"), "the last line must be only the count of records"),
        ((last + 1, format!("{clean}Exported 40 records.\n").into_bytes()), "nothing may follow the count"),
        (
            cut(tenant, clean.find(lines[tenant]).unwrap() + lines[tenant].find('東').unwrap() + 1),
            "the file is not UTF-8",
        ),
        ((last, edit(counter, lines[counter], "").1), "the export had"),
        (edit(counter, lines[counter], lines[1]), "an earlier line has the same record"),
        (edit(counter, "7000000", "-7000000"), "`body` does not fit the table `counter`"),
        (edit(counter, "7000000", "7.5"), "`body` does not fit the table `counter`"),
        (edit(counter, "counter", "countr"), "must be one of"),
        (edit(counter, r#""partition":""#, r#""partition":"}"#), "`partition` is neither"),
        (edit(counter, "expires_at", "\\u001b[2J"), "unknown field `\\u{1b}[2J`"),
        (edit(tenant, "production_approved", "approved"), "`body` does not fit the table `tenant`"),
        (edit(tenant, ":", "="), "expected `:`"),
        (edit(key, r#""partition":"ten_"#, r#""partition":"TEN_"#), "`partition` is `TEN_"),
        (edit(counter, r#""partition":"ten_"#, r#""partition":"other"#), "`partition` is `other"),
        (edit(tenant, r#""partition":"ten_"#, r#""partition":"TEN_"#), "`partition` is `TEN_"),
        (edit(pointer, r#""partition":"~"#, r#""partition":"~0"#), "`partition` is `~0"),
        (edit(pointer, r#""tenant":"ten_"#, r#""tenant":"TEN_"#), "`body.tenant` is `TEN_"),
        (edit(key, r#"api_key","id":"key_"#, r#"api_key","id":"KEY_"#), "`id` must be `key_"),
        (edit(counter, "spend:", "Spend:"), "`id` must be `spend:"),
    ] {
        assert_refused(&import(&target, content, &["--replace"]).await, &format!(".jsonl:{}: {cause}", at + 1));
    }
    assert_refused(&target.run(&["import", "/no/such/file"]).await, "/no/such/file");
    assert_eq!(records(&export(&target).await), records(&clean));
}

#[tokio::test]
async fn part_of_a_tenant_that_was_created_during_the_export_does_not_spoil_it() {
    let (clean, target) = sample().await;
    let mut lines: Vec<Value> = clean.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    lines.retain(|line| line["table"] != "tenant");
    *lines.last_mut().unwrap() = json!({"records": lines.len() - 2});
    let file = |lines: &[Value]| lines.iter().map(|line| format!("{line}\n")).collect::<String>();
    assert_refused(&import(&target, file(&lines), &[]).await, "the file has no such tenant");

    lines[0]["at"] = json!("2020-01-01T00:00:00Z");
    import(&target, file(&lines), &[]).await.succeeded();
}

#[tokio::test]
async fn an_import_that_breaks_off_serves_no_half_of_a_tenant_and_can_be_finished() {
    let ((clean, _), upstream, redis) = (sample().await, Upstream::start().await, Redis::start(&[]).await);
    let target = deployment(&Store::At(redis.url()), &upstream);
    let tenants = async |gateway: &Gateway| gateway.admin().list("/admin/v1/tenants").await.len();
    let mut forbid_one_index = vec!["ACL", "SETUSER", "default", "resetkeys", "~tollgate:format"];
    forbid_one_index.extend(["~tollgate:{[^~]*", "~tollgate:{~tenants}*"]);
    redis.query::<()>(&forbid_one_index).await;

    let broken = import(&target, &clean, &[]).await;
    redis.query::<()>(&["ACL", "SETUSER", "default", "allkeys"]).await;

    assert!(!broken.status.success() && broken.stderr.contains("incomplete"), "{broken:?}");
    let gateway = target.start().await;
    assert_eq!(tenants(&gateway).await, 0);
    import(&target, &clean, &[]).await.succeeded();
    assert_eq!(tenants(&gateway).await, 1);
}

#[tokio::test]
async fn a_sqlite_file_in_use_admits_only_export() {
    let setup = deployment(&Store::sqlite(), &Upstream::start().await);
    let missing = setup.run(&["export"]).await;
    assert!(!missing.status.success() && missing.stdout.is_empty(), "{missing:?}");
    let gateway = setup.start().await;
    gateway.tenant().await;

    let exported = export(&setup).await;

    assert_refused(&import(&setup, exported, &["--replace"]).await, "in use by another Tollgate process");
    let second = setup.run(&["serve"]).await;
    assert!(second.status.code() == Some(1) && second.stderr.contains("in use by another"), "{second:?}");
    gateway.tenant().await;
}
