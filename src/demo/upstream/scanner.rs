//! A domain scanner that judges a name by its spelling, so that the demo never touches the network.

use serde_json::{Value, json};

use super::account::{Account, Kind};
use super::request::{ApiError, Outcome, Request};

const MAX_DOMAIN_BYTES: usize = 253;

type Check = (&'static str, fn(&str) -> bool);

/// Marks of a look-alike domain.
const CHECKS: [Check; 3] = [
    ("punycode", |domain| domain.split('.').any(|label| label.starts_with("xn--"))),
    ("digits", |domain| domain.contains(|c: char| c.is_ascii_digit())),
    ("deep_subdomain", |domain| domain.split('.').count() > 3),
];

pub fn scan(account: &mut Account, request: &Request) -> Outcome {
    Ok(account.insert(Kind::Scan, report(domain(request.body().text("domain")?)?)))
}

pub fn batch(account: &mut Account, request: &Request) -> Outcome {
    let entries = request.body().items("domains")?.iter();
    let domains = entries.map(|entry| domain(entry.as_str())).collect::<Result<Vec<_>, _>>()?;
    Ok(domains.into_iter().map(|domain| account.insert(Kind::Scan, report(domain))).collect())
}

/// Like a scan, with the result of every check.
pub fn test(account: &mut Account, request: &Request) -> Outcome {
    let domain = domain(request.body().text("domain")?)?;
    let checks = CHECKS.map(|(name, found)| json!({"name": name, "passed": !found(domain)}));
    Ok(account.insert(Kind::ScannerTest, json!({"domain": domain, "checks": checks})))
}

fn domain(text: Option<&str>) -> Result<&str, ApiError> {
    text.filter(|text| text.len() <= MAX_DOMAIN_BYTES && text.contains('.'))
        .ok_or_else(|| ApiError::invalid("a domain looks like example.com"))
}

fn report(domain: &str) -> Value {
    let findings: Vec<_> = CHECKS.iter().filter(|(_, found)| found(domain)).map(|(name, _)| name).collect();
    json!({"domain": domain, "findings": findings})
}
