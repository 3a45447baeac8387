//! Checks the `money` block of a route.

use super::{
    Pattern, RequestPath, Template,
    amount::{Currencies, CurrencySource, Money, Query, Term, Unit},
    check_route::Faults,
    file::{MoneyFile, TermFile},
    yaml::{Parsed, ScalarOr},
};
use crate::domain::Outcome;

pub fn check(file: MoneyFile, pattern: &Pattern, currencies: &Currencies, faults: &mut Faults) -> Money {
    let terms = match file.amount {
        ScalarOr::Scalar(value) => vec![term(ScalarOr::Scalar(value))],
        ScalarOr::Long(terms) => terms.into_iter().map(term).collect(),
    };
    let money = Money {
        terms,
        unit: file.unit.map_or(Unit::Major, |unit| unit.0),
        currency: file.currency.map(|source| source.0),
        default_currency: file.default_currency.map(|code| code.0),
        lookup: file.lookup.map(|text| lookup(&text, pattern, faults)),
        settled: file.settled.map(|query| query.0),
        release_on: file.release_on.map(|list| release_on(list.into_vec(), faults)),
    };

    if money.terms.iter().all(|term| term.subtract) {
        faults.add("money.amount", "needs at least one term that adds to the amount");
    }
    if money.terms.iter().any(|term| term.subtract) && money.settled.is_none() && money.lookup.is_none() {
        faults
            .add("money.amount", "may `subtract` only with `settled` or `lookup`, since the caller chooses the figure");
    }
    if money.currency.is_none() && money.default_currency.is_none() {
        faults.add("money", "needs `currency` or `default_currency`");
    }
    let sources = money.terms.iter().map(|term| &term.currency).chain([&money.currency]);
    let fixed = sources.filter_map(|source| match source {
        Some(CurrencySource::Code(code)) => Some(code),
        _ => None,
    });
    for code in fixed.chain(&money.default_currency).filter(|code| currencies.rate(code).is_none()) {
        faults.add("money", format!("the currency `{code}` has no rate; add it to `currencies`"));
    }
    money
}

fn term(written: ScalarOr<Parsed<Query>, TermFile>) -> Term {
    match written {
        ScalarOr::Scalar(value) => {
            Term { each: None, value: value.0, or: None, times: None, currency: None, optional: false, subtract: false }
        }
        ScalarOr::Long(file) => Term {
            each: file.each.map(|query| query.0),
            value: file.value.0,
            or: file.or.map(|query| query.0),
            times: file.times.map(|query| query.0),
            currency: file.currency.map(|source| source.0),
            optional: file.optional.is_some_and(|flag| flag.0),
            subtract: file.subtract.is_some_and(|flag| flag.0),
        },
    }
}

fn lookup(text: &str, pattern: &Pattern, faults: &mut Faults) -> Template {
    let (method, target) = text.split_once(char::is_whitespace).unwrap_or_default();
    let target = target.trim();
    let path = target.split_once('?').map_or(target, |(path, _)| path);
    let is_plain = target.bytes().all(|byte| byte.is_ascii_graphic());
    if !method.eq_ignore_ascii_case("GET") || !is_plain || RequestPath::parse(path).is_err() {
        faults.add("money.lookup", "must be GET and a path, such as `GET /v1/checkouts/{id}`");
    }
    let template = Template::new(target, |_| true);
    faults.check_params("money.lookup", template.holes(), pattern);
    template
}

fn release_on(statuses: Vec<u32>, faults: &mut Faults) -> Vec<u16> {
    let releasing =
        |status: &u32| u16::try_from(*status).ok().filter(|s| Outcome::of_status(*s, None) == Outcome::Void);
    let valid: Vec<u16> = statuses.iter().filter_map(releasing).collect();
    if valid.len() < statuses.len() {
        faults.add("money.release_on", "may list only 4xx statuses, and not 408: no other proves that nothing moved");
    }
    valid
}
