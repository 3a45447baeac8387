//! Sums a route's terms into dollars. Nothing is ever rounded in the payer's favour.

use rust_decimal::Decimal;
use serde_json::Value;

use super::{
    Currencies, CurrencySource, Query, Unit,
    query::{refuse_rivals, shorten},
};
use crate::{
    domain::{Refusal, Usd, parse_decimal},
    policy::Template,
};

/// Terms are summed in 10^-18 dollars, so that the total is rounded to a millionth once.
const FINE_PLACES: u32 = 18;
const FINE_PER_MICRO: u128 = 1_000_000_000_000;

#[derive(Clone, Debug)]
pub struct Money {
    pub terms: Vec<Term>,
    pub unit: Unit,
    pub currency: Option<CurrencySource>,
    pub default_currency: Option<String>,
    pub lookup: Option<Template>,
    pub settled: Option<Query>,
    pub release_on: Option<Vec<u16>>,
}

#[derive(Clone, Debug)]
pub struct Term {
    pub each: Option<Query>,
    pub value: Query,
    pub or: Option<Query>,
    pub times: Option<Query>,
    pub currency: Option<CurrencySource>,
    pub optional: bool,
    pub subtract: bool,
}

/// An amount, with what is needed to read the settled amount alike.
#[derive(Clone, Copy, Debug)]
pub struct Price {
    pub amount: Usd,
    before_discounts: Usd,
    exchange: Option<Exchange>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Unreadable {
    pub field: String,
    pub message: String,
    /// The amount was readable, but its currency is not accepted.
    pub no_rate: bool,
}

impl From<Unreadable> for Refusal {
    fn from(cause: Unreadable) -> Self {
        Self::invalid(cause.field, cause.message)
    }
}

fn unreadable(field: impl ToString, message: &str) -> Unreadable {
    Unreadable { field: field.to_string(), message: message.to_owned(), no_rate: false }
}

fn too_large() -> Unreadable {
    unreadable("amount", "is more than 1000000000 dollars, or has too many digits")
}

/// From a written unit to dollars.
#[derive(Clone, Copy, Debug)]
struct Exchange {
    rate: Decimal,
    places: u32,
}

impl Exchange {
    /// `value` × `times` in fine units, rounded down and rounded up.
    fn fine(self, value: Decimal, times: Decimal) -> Option<(u128, u128)> {
        let factors = [value, times, self.rate];
        let product =
            factors.iter().try_fold(1_u128, |all, factor| all.checked_mul(factor.mantissa().unsigned_abs()))?;
        let scale = factors.iter().map(Decimal::scale).sum::<u32>() + self.places;
        if scale <= FINE_PLACES {
            return product.checked_mul(10_u128.pow(FINE_PLACES - scale)).map(|exact| (exact, exact));
        }
        let divisor = 10_u128.saturating_pow(scale - FINE_PLACES);
        Some((product / divisor, product.div_ceil(divisor)))
    }

    fn dearer(self, other: Self) -> Self {
        let unit = |exchange: Self| exchange.fine(Decimal::ONE, Decimal::ONE);
        if unit(other) > unit(self) { other } else { self }
    }
}

fn dollars(fine: u128) -> Option<Usd> {
    i64::try_from(fine.div_ceil(FINE_PER_MICRO)).ok().map(Usd::from_micros).filter(|amount| *amount <= Usd::MAX)
}

impl Money {
    /// The price of a request whose body is `body`.
    pub fn price_request(&self, body: &Value, query: &str, currencies: &Currencies) -> Result<Price, Refusal> {
        let mut paths: Vec<_> =
            self.currency.iter().filter_map(CurrencySource::query).map(|path| (None, path)).collect();
        for term in &self.terms {
            let currency = term.currency.as_ref().and_then(CurrencySource::query);
            let own = [Some(&term.value), term.or.as_ref(), term.times.as_ref(), currency];
            paths.extend(own.into_iter().flatten().map(|path| (term.each.as_ref(), path)));
        }
        refuse_rivals(body, query, &paths)?;
        Ok(self.price(body, currencies)?)
    }

    /// The price in a document: a request's body, or a look-up's answer.
    pub fn price(&self, document: &Value, currencies: &Currencies) -> Result<Price, Unreadable> {
        let shared = code(self.currency.as_ref(), document)?.or(self.default_currency.as_deref());
        let shared = shared.map(|code| self.exchange(code, currencies)).transpose()?;
        let (mut added, mut subtracted, mut dearest) = (0_u128, 0_u128, None::<Exchange>);

        for term in &self.terms {
            for item in term.items(document)? {
                let values = term.values(item)?;
                if values.is_empty() {
                    continue;
                }
                let exchange = self.item_exchange(term, item, shared, currencies)?;
                let times = term.times(item)?;
                for value in values {
                    let (down, up) = exchange.fine(value, times).ok_or_else(too_large)?;
                    let (total, part) = if term.subtract { (&mut subtracted, down) } else { (&mut added, up) };
                    *total = total.checked_add(part).ok_or_else(too_large)?;
                }
                if !term.subtract {
                    dearest = Some(dearest.map_or(exchange, |so_far| so_far.dearer(exchange)));
                }
            }
        }
        if dearest.is_none() {
            return Err(unreadable("amount", "is missing"));
        }
        let total = added.checked_sub(subtracted).ok_or_else(|| unreadable("amount", "is negative once reduced"))?;
        Ok(Price {
            amount: dollars(total).ok_or_else(too_large)?,
            before_discounts: dollars(added).unwrap_or(Usd::MAX),
            exchange: shared.or(dearest),
        })
    }

    /// What the final answer says really moved, if it says so. `answer` is `None` if it is not a readable document.
    pub fn settled(&self, answer: Option<&Value>, price: &Price) -> Option<Usd> {
        let query = self.settled.as_ref()?;
        let Some(answer) = answer else {
            // A caller can bring this about, with a memo that the upstream echoes, so its discounts are not believed.
            return self.lookup.is_none().then_some(price.before_discounts);
        };
        let values = numbers(query, answer).ok().filter(|values| !values.is_empty())?;
        let exchange = price.exchange?;
        let total =
            values.iter().try_fold(0_u128, |sum, value| sum.checked_add(exchange.fine(*value, Decimal::ONE)?.1));
        Some(total.and_then(dollars).unwrap_or(Usd::MAX))
    }

    fn item_exchange(
        &self,
        term: &Term,
        item: &Value,
        shared: Option<Exchange>,
        currencies: &Currencies,
    ) -> Result<Exchange, Unreadable> {
        let read = |code: Option<&str>| code.map(|code| self.exchange(code, currencies)).transpose();
        let exchange = match (&term.currency, &term.each) {
            // The policy does not say whether the backend honours an item's own currency, so the dearer one counts.
            (None, Some(_)) if !term.subtract => {
                read(item.get("currency").and_then(Value::as_str))?.into_iter().chain(shared).reduce(Exchange::dearer)
            }
            (source, _) => read(code(source.as_ref(), item)?)?.or(shared),
        };
        exchange.ok_or_else(|| unreadable("currency", "is missing"))
    }

    fn exchange(&self, code: &str, currencies: &Currencies) -> Result<Exchange, Unreadable> {
        let no_rate =
            || Unreadable { no_rate: true, ..unreadable("currency", &format!("`{}` is not accepted", shorten(code))) };
        Ok(Exchange { rate: currencies.rate(code).ok_or_else(no_rate)?, places: self.unit.places(code) })
    }
}

impl Term {
    fn items<'a>(&self, document: &'a Value) -> Result<Vec<&'a Value>, Unreadable> {
        let Some(each) = &self.each else {
            return Ok(vec![document]);
        };
        let items = each.select(document);
        if each.finds_no_list(document) || each.skips_an_item(document) || (items.is_empty() && !self.optional) {
            return Err(unreadable(each, "must be a list with at least one item"));
        }
        Ok(items)
    }

    fn values(&self, item: &Value) -> Result<Vec<Decimal>, Unreadable> {
        let mut values = numbers(&self.value, item)?;
        let other = self.or.as_ref().map(|other| numbers(other, item));
        // A backend that writes `a || b` passes over a zero as it does over nothing.
        if let Some(other) = other.filter(|_| values.iter().all(Decimal::is_zero)) {
            values.extend(other?);
        }
        let required = !self.optional || self.each.is_some();
        if required && (values.is_empty() || self.value.skips_an_item(item)) {
            return Err(unreadable(&self.value, "is missing"));
        }
        Ok(values)
    }

    fn times(&self, item: &Value) -> Result<Decimal, Unreadable> {
        let Some(query) = &self.times else {
            return Ok(Decimal::ONE);
        };
        match numbers(query, item)?.as_slice() {
            [times] if !times.is_zero() => Ok(*times),
            _ => Err(unreadable(query, "must be one number above zero")),
        }
    }
}

/// Every number that the path matches. A null counts as absent.
fn numbers(query: &Query, root: &Value) -> Result<Vec<Decimal>, Unreadable> {
    if query.finds_no_list(root) {
        return Err(unreadable(query, "must be in a list"));
    }
    let present = query.select(root).into_iter().filter(|value| !value.is_null());
    present.map(|value| number(value).map_err(|cause| unreadable(query, cause))).collect()
}

fn number(value: &Value) -> Result<Decimal, &'static str> {
    match value {
        Value::Number(number) => parse_decimal(number.as_str()),
        Value::String(text) => {
            let text = text.trim_matches(' ');
            let value = parse_decimal(text)?;
            // A backend that stops at the first letter reads "9999e-2" as 9999.
            let leading = text.split(['.', 'e', 'E']).next().unwrap_or_default();
            if parse_decimal(leading)? > value {
                Err("is text with a negative exponent; write it out")
            } else {
                Ok(value)
            }
        }
        _ => Err("must be one number, or a string that holds one"),
    }
}

fn code<'a>(source: Option<&'a CurrencySource>, root: &'a Value) -> Result<Option<&'a str>, Unreadable> {
    let query = match source {
        None => return Ok(None),
        Some(CurrencySource::Code(code)) => return Ok(Some(code)),
        Some(CurrencySource::Path(query)) => query,
    };
    let mut found = None::<&str>;
    for value in query.select(root).into_iter().filter(|value| !value.is_null()) {
        let code = value.as_str().filter(|code| found.is_none_or(|first| first.eq_ignore_ascii_case(code)));
        found = Some(code.ok_or_else(|| unreadable(query, "must be one currency code"))?);
    }
    if found.is_some() && query.skips_an_item(root) {
        return Err(unreadable(query, "is given for some items only"));
    }
    Ok(found)
}
