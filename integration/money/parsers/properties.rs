//! What must hold for any bytes given to a parser. The seeded tests and the targets in `fuzz/` both check these.

use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock};

use http::Method;
use percent_encoding::percent_decode_str;
use serde_json::Value;
use tollgate::domain::{Kind, Usd};
use tollgate::policy::amount::{MediaType, parse_body};
use tollgate::policy::yaml::{Document, Problems};
use tollgate::policy::{self, Access, Policy, RequestPath, Route, UpstreamFacts};

const JSON: &str = "application/json";
const FORM: &str = "application/x-www-form-urlencoded";

static POLICY: LazyLock<Policy> = LazyLock::new(|| {
    let yaml = br#"
currencies: {USD: 1, EUR: 1.2, JPY: 0.007, KWD: 3.25}
routes:
  - match: POST /pay
    <<: &common {upstream: payments, scope: "pay:write"}
    money: &plain {amount: $.amount, currency: $.currency, default_currency: USD}
  - match: POST /pay/minor
    <<: *common
    money: {amount: $.amount, unit: minor, currency: $.currency}
  - match: POST /pay/batch
    <<: *common
    money: {amount: [{each: "$.items[*]", value: $.amount, currency: $.currency}], currency: USD}
  - {match: "POST /wallets/{id}/withdraw", <<: *common, money: *plain}
  - {match: "POST /{*rest}", <<: *common, money: none}
"#;
    compile(yaml).unwrap()
});

pub fn compile(yaml: &[u8]) -> Result<Policy, Problems> {
    let mut problems = Problems::default();
    let documents = Vec::from_iter(Document::parse("policy.yaml", yaml, &|_| None, &mut problems));
    let upstreams = ["payments", "stripe"].map(|name| (name.to_owned(), UpstreamFacts { moves_money: true }));
    let policy = policy::compile(&documents, &BTreeMap::from(upstreams), &mut problems);
    if problems.is_empty() { Ok(policy) } else { Err(problems) }
}

/// The route that a POST to `path` takes.
pub fn route(path: &str) -> Option<&'static Arc<Route>> {
    POLICY.route(&Method::POST, &RequestPath::parse(path).ok()?).ok()
}

/// What is held for this body, unless it is refused.
pub fn price(path: &str, content_type: &str, body: &[u8]) -> Option<Usd> {
    let money = route(path).unwrap().money.as_ref().unwrap();
    let document = parse_body(body, MediaType::parse(Some(content_type)).unwrap()).ok()?;
    Some(money.price_request(&document, "", &POLICY.currencies).ok()?.amount)
}

/// A path that is accepted takes the same route once it is respelled for the upstream, and once a backend has
/// decoded and normalized it.
pub fn a_path_has_one_reading(path: &str) {
    let Some(checked) = route(path) else { return };
    let sent = checked.pattern.respell(&RequestPath::parse(path).unwrap());
    let decoded = percent_decode_str(&sent).decode_utf8_lossy();
    let normalized = url::Url::parse(&format!("http://backend.test{}", decoded.replace('%', "%25"))).unwrap();

    for reading in [&sent, normalized.path()] {
        assert!(route(reading).is_some_and(|taken| Arc::ptr_eq(taken, checked)), "{path:?} is read as {reading:?}");
    }
}

/// The dollars that a backend pays if it reads floats, and takes no currency for dollars.
fn paid(amount: &str, currency: Option<&str>) -> f64 {
    let rate = POLICY.currencies.rate(currency.unwrap_or("USD")).expect("an accepted currency has a rate");
    let amount: f64 = amount.trim().parse().expect("an accepted amount is a number");
    assert!(amount >= 0.0, "{amount} was accepted");
    amount * rate.to_string().parse::<f64>().unwrap()
}

fn assert_covers(held: Usd, paid: f64) {
    assert!(paid <= held.approximate() * (1.0 + 1e-9), "{paid} is paid, and {held} was held");
}

/// No JSON body is held for less than a plain parser that ignores letter case would pay.
pub fn json_is_never_underpriced(body: &[u8]) {
    let plain: Value = serde_json::from_slice(body.to_ascii_lowercase().as_slice()).unwrap_or_default();
    let items = plain["items"].as_array().map_or(&[][..], Vec::as_slice);

    for (path, payments) in [("/pay", std::slice::from_ref(&plain)), ("/pay/batch", items)] {
        if let Some(held) = price(path, JSON, body).filter(|_| !plain.is_null()) {
            let amount = |item: &Value| item["amount"].as_str().map_or(item["amount"].to_string(), str::to_owned);
            assert_covers(held, payments.iter().map(|item| paid(&amount(item), item["currency"].as_str())).sum());
        }
    }
}

/// No form is held for less than any `amount` that a plain parser finds in its bytes.
pub fn a_form_is_never_underpriced(body: &[u8]) {
    let Some(held) = price("/pay", FORM, body) else { return };
    let values = |wanted: &str| -> Vec<String> {
        let pairs = body.split(|byte| *byte == b';').flat_map(form_urlencoded::parse);
        let named = pairs.filter(|(name, value)| name.trim().eq_ignore_ascii_case(wanted) && !value.is_empty());
        named.map(|(_, value)| value.into_owned()).collect()
    };
    let (amounts, currencies) = (values("amount"), values("currency"));

    assert!(!amounts.is_empty(), "{held} was read where a plain parser finds no amount");
    for amount in &amounts {
        for currency in [currencies.first(), currencies.last()] {
            assert_covers(held, paid(amount, currency.map(String::as_str)));
        }
    }
}

/// Any file is refused, or gives a policy in which money moves only for callers with a scope that may move it.
pub fn a_policy_is_refused_or_safe(yaml: &[u8]) {
    let Ok(policy) = compile(yaml) else { return };

    for route in &policy.routes {
        assert!(route.scope.is_some() || route.access == Access::Public, "{}", route.label);
        if let Some(money) = &route.money {
            assert!(route.access != Access::Public, "{}", route.label);
            assert!(!route.allows(Kind::PortalToken) && !route.allows(Kind::ScannerKey), "{}", route.label);
            assert!(money.price(&Value::Null, &policy.currencies).is_err(), "{} prices nothing", route.label);
        }
    }
}
