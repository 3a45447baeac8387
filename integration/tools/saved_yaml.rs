//! YAML as people save it is read rightly, or refused with the cause.

use super::folder::{DEPLOYMENT, Folder};

/// Its tests pass only if the ceiling is read as exactly 2000, and the merged keys as written.
const POLICY: &str = r#"# Zoë's policy
ceilings: {per_tx: 2000, daily: 9000, monthly: 9000}
routes:
  - &read {match: GET /a, upstream: api, scope: a}
  - &pay {<<: *read, match: POST /a, money: {amount: $.a, currency: USD}}
  - {<<: *pay, match: POST /b}
tests:
  - {name: at, request: POST /b, body: {a: 2000, note: null}, expect: {verdict: forward}}
  - {name: over, request: POST /b, body: {a: 2000.01}, expect: {verdict: LIMIT_EXCEEDED}}
"#;

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

#[tokio::test]
async fn encodings_and_line_endings_change_nothing() {
    let savers: [fn(&str) -> Vec<u8>; 7] = [
        |text| text.into(),
        |text| format!("\u{feff}{text}").into(),
        |text| text.replace('\n', "\r\n").into(),
        |text| format!("---\n{}...\n", text.replace('\n', "  \n")).into(),
        |text| utf16(&format!("\u{feff}{}", text.replace('\n', "\r\n")), u16::to_le_bytes),
        |text| utf16(&format!("\u{feff}{text}"), u16::to_be_bytes),
        |text| utf16(text, u16::to_le_bytes),
    ];
    for save in savers {
        Folder::with_policy(save(POLICY)).with("tollgate.yaml", save(DEPLOYMENT)).run(&["test"]).await.succeeded();
    }
}

#[tokio::test]
async fn a_ceiling_is_read_as_people_write_dollars() {
    for written in ["$2000", "\"2,000\"", "\"$2,000.00\"", "2e3", "' 2000 '", "\"${TOLLGATE_TEST_NEVER_SET:-2000}\""] {
        let policy = POLICY.replace("per_tx: 2000", &format!("per_tx: {written}"));
        Folder::with_policy(policy).run(&["test"]).await.succeeded();
    }
}

#[tokio::test]
async fn what_could_be_misread_is_refused_with_the_cause() {
    let rows: [(&[u8], &str); 15] = [
        (b"ceilings: {daily: 2,000}", "a comma splits"),
        (b"currencies: {EUR: 1,20}", "a comma splits"),
        (b"ceilings:\n  daily: 2,00", "ambiguous"),
        (b"ceilings:\n  daily: 2.000,50", "ambiguous"),
        (b"ceilings:\n  daily: 2k", "write dollars"),
        (b"ceilings:\n  daily: -1", "negative"),
        (b"ceilings:\n  daily: .inf", "write dollars"),
        (b"ceilings:\n  daily:", "has no value"),
        (b"ceilings:\n  daily: 1\n  daily: 2", "duplicate"),
        (b"mode: enforce\n---\nmode: shadow", "more than one document"),
        (b"ceilings:\n\tdaily: 1", "tab"),
        (b"mode: enforce\n# Zo\xEB", ":2: is not UTF-8"),
        (b"ceilings:\n  daily:\xC2\xA05", ":2: has a no-break space"),
        (b"```yaml\nmode: enforce\n```", "Markdown fence"),
        (b"routes: [{match: GET /a/{id}, upstream: api}]", "in quotes"),
    ];
    for (policy, cause) in rows {
        let problems = Folder::with_policy(policy).problems().await;
        assert!(matches!(&problems[..], [only] if only.contains(cause)), "{cause}: {problems:?}");
    }
}

#[tokio::test]
async fn a_file_past_a_limit_is_refused() {
    let repeats = format!("a: &a {}\nb: [{}]", "x".repeat(100_000), "*a, ".repeat(50_000));
    for (policy, cause) in [("#".repeat(9 << 20), "larger than"), (repeats, "aliases"), ("[".repeat(1 << 20), "nested")]
    {
        let problems = Folder::with_policy(policy).problems().await;
        assert!(problems[0].contains(cause), "{cause}: {problems:?}");
    }
}
