//! The warnings of `check --openapi`.

use super::*;

const CHECK: [&str; 5] = ["check", "--openapi", "spec", "--upstream", "api"];
const PAYMENT: &str = "amount: [$.amount_money.amount, {value: $.tip_money.amount, currency: $.tip_money.currency}], \
                       unit: minor, currency: $.amount_money.currency";

async fn check(routes: &[(&str, &str)]) -> Finished {
    let route = |(pattern, rest): &(&str, &str)| format!("- {{match: '{pattern}', upstream: api, scope: a, {rest}}}\n");
    let policy = format!("routes:\n{}", routes.iter().map(route).collect::<String>());
    Folder::with_policy(policy).with("spec", BANK).run(&CHECK).await.succeeded()
}

/// What is said of one route.
async fn warnings(pattern: &str, rest: &str) -> Vec<String> {
    let (checked, prefix) = (check(&[(pattern, rest)]).await, format!("warning: policy.yaml: {pattern}: "));
    checked.stderr.lines().filter_map(|line| Some(line.strip_prefix(&prefix)?.to_owned())).collect()
}

#[tokio::test]
async fn a_draft_agrees_with_its_document() {
    let enabled = Draft::of(BANK).await.text.replace("    enabled: false\n", "");

    let checked = Folder::with_policy(enabled).with("spec", BANK).run(&CHECK).await.succeeded();

    assert_eq!(checked.stderr, "");
    assert!(checked.stdout.starts_with("spec: 0 operations have no route, out of 8\nok: "), "{checked:?}");
}

#[tokio::test]
async fn an_enabled_write_that_counts_nothing_is_named_with_or_without_the_base_path() {
    let expected = ["counts no money, but its request has an amount: $.amount"];

    assert_eq!(warnings("POST /v2/transfers", "money: none").await, expected);
    assert_eq!(warnings("POST /transfers", "money: none").await, expected);
    assert!(warnings("POST /v2/transfers", "money: none, enabled: false").await.is_empty());
    assert!(warnings("POST /v2/customers", "money: none").await.is_empty());
    assert_holds(
        &check(&[("POST /{*rest}", "money: none")]).await.stderr,
        "POST /{*rest} (as POST /payouts): counts no",
    );
}

#[tokio::test]
async fn fields_that_no_term_reads_and_paths_that_the_schema_lacks_are_named() {
    let tip = "no term reads $.tip_money.amount";
    let cases: [(String, &[&str]); 6] = [
        (PAYMENT.to_owned(), &[]),
        ("amount: $..amount, unit: minor, currency: $..currency".to_owned(), &[]),
        (PAYMENT.replace("amount: [", "amount: [$.metadata.extra, "), &[]),
        (PAYMENT.replace("$.tip_money.amount", "$.tip"), &["reads $.tip, which the request's schema lacks", tip]),
        (PAYMENT.replace("$.amount_money.currency", "USD"), &["no term reads $.amount_money.currency"]),
        (
            PAYMENT.replace("$.amount_money.amount", "$.amount_money"),
            &["reads $.amount_money as an amount, but it is an object or a list"],
        ),
    ];
    for (money, expected) in cases {
        assert_eq!(warnings("POST /v2/payments", &format!("money: {{{money}}}")).await, expected, "{money}");
    }

    let items =
        "money: {amount: [{each: '$.items[*]', value: $.amount.value}], currency: '$.items[0].amount.currency_code'}";
    assert_eq!(warnings("POST /v2/payouts", items).await, ["no term reads $.items[*].fee.value"]);
}

#[tokio::test]
async fn a_unit_that_the_document_contradicts_is_named() {
    let found = warnings("POST /v2/payments", &format!("money: {{{}}}", PAYMENT.replace("minor", "micro"))).await;

    assert_holds(&found[0], "has `unit: micro`, but $.amount_money.amount seems minor, because the document says");
}

#[tokio::test]
async fn a_look_up_is_held_against_its_own_answer() {
    let capture = |money: &str| format!("exclusive: 'p/{{id}}', money: {{lookup: 'GET /v2/payments/{{id}}', {money}}}");
    let pattern = "POST /v2/payments/{id}/capture";

    assert!(warnings(pattern, &capture(PAYMENT)).await.is_empty());
    assert_eq!(
        warnings(pattern, &capture("amount: $.total, currency: USD")).await,
        ["reads $.total, which the answer of GET /payments/{id} lacks"]
    );
}

#[tokio::test]
async fn operations_without_a_route_are_counted_and_routes_without_an_operation_are_named() {
    let checked = check(&[("GET /v2/customers", ""), ("GET /v2/payments/pay_1", ""), ("GET /v2/costumers", "")]).await;

    assert_holds(&checked.stderr, "warning: spec: 6 operations have no route to `api`, out of 8: POST /payments, ");
    assert_holds(&checked.stderr, "which were not checked: GET /v2/costumers\n");
}

#[tokio::test]
async fn a_wrong_upstream_or_document_fails_the_check() {
    let folder = Folder::with_policy("routes: [{match: GET /a, upstream: api, scope: a}]").with("spec", BANK);

    for (arguments, status, cause) in [
        (&["check", "--openapi", "spec", "--upstream", "apy"][..], 1, "no upstream `apy`"),
        (&["check", "--openapi", "gone", "--upstream", "api"], 1, "gone: cannot be read"),
        (&["check", "--openapi", "spec"], 2, "--upstream"),
    ] {
        let failed = folder.run(arguments).await;
        assert_eq!(failed.status.code(), Some(status), "{failed:?}");
        assert_holds(&failed.stderr, cause);
    }
}

#[tokio::test]
async fn a_condition_covers_an_amount_only_if_it_bounds_it() {
    let uncounted = "counts no money, but its request has an amount: $.amount";
    let cases: [(&str, &[&str]); 4] = [
        ("$.amount: {exists: false}", &[]),
        ("$.amount: 0", &[]),
        ("$.amount: {exists: true}", &[uncounted]),
        ("$.amuont: {exists: false}", &["reads $.amuont, which the request's schema lacks", uncounted]),
    ];
    for (condition, expected) in cases {
        let rest = format!("money: none, require: {{{condition}}}");
        assert_eq!(warnings("POST /v2/transfers", &rest).await, expected, "{condition}");
    }
    let alike = warnings("POST /v2/transfers", "money: none, require: {$.a.amount: {exists: true}, $.amount: 5}").await;
    assert_eq!(alike, ["reads $.a.amount, which the request's schema lacks"]);
}

#[tokio::test]
async fn with_a_look_up_only_request_amount_reads_the_request() {
    let route = |more: &str| {
        format!("exclusive: 'p/{{$.iban}}', money: {{lookup: 'GET /v2/payments/{{$.iban}}', {PAYMENT}{more}}}")
    };

    assert_eq!(warnings("POST /v2/transfers", &route("")).await, ["no term reads $.currency, $.amount"]);
    assert_eq!(
        warnings("POST /v2/transfers", &route(", request_amount: $.amount")).await,
        ["no term reads $.currency"]
    );
}

#[tokio::test]
async fn paths_that_are_read_as_a_precaution_or_from_a_header_need_no_schema() {
    let in_header = "money: {source: {header: X-Payment}, amount: $.value, currency: USD}";
    let items = "idempotency: {body: $.idempotency_key}, money: {default_currency: USD, \
                 amount: [{each: '$.lines[*]', value: $.unit_price, times: $.quantity}]}";

    assert_eq!(warnings("POST /v2/customers", in_header).await, [""; 0]);
    assert_eq!(warnings("POST /v2/orders", items).await, [""; 0]);
}
