//! Sums a route's terms into dollars. Rounding never lowers the amount.

use rust_decimal::Decimal;
use serde_json::Value;

use super::{
    currency::{Currencies, CurrencySource, MinorUnits, Unit},
    node::Node,
    query::Query,
    rivals::{ReadPath, refuse_rivals},
    term::{Minus, Term, Unreadable, code, numbers, unreadable},
};
use crate::{
    domain::{Refusal, Usd},
    policy::{Template, text::shorten},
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

/// An amount, with what is needed to read the settled amount alike.
#[derive(Clone, Copy, Debug)]
pub struct Price {
    pub amount: Usd,
    before_discounts: Usd,
    exchange: Exchange,
}

/// What a request that pays by id says itself of its amount.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Stated {
    /// In the route's unit, and in a currency that is yet to be looked up.
    amount: Option<Decimal>,
    /// The first term is missing, so the amount is a tip or a fee on top of the whole.
    is_extra: bool,
    exchange: Option<Exchange>,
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
    const NONE: Self = Self { rate: Decimal::ONE, places: 0 };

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

    /// Of two, the one by which an amount is worth more.
    fn higher(self, other: Option<Self>) -> Self {
        let unit = |exchange: &Self| exchange.fine(Decimal::ONE, Decimal::ONE);
        other.filter(|other| unit(other) > unit(&self)).unwrap_or(self)
    }
}

fn dollars(fine: u128) -> Option<Usd> {
    i64::try_from(fine.div_ceil(FINE_PER_MICRO)).ok().map(Usd::from_micros).filter(|amount| *amount <= Usd::MAX)
}

/// The sum of some terms, in fine units.
struct Sum {
    added: u128,
    total: u128,
    /// The highest of those that were used to add.
    exchange: Exchange,
}

impl Sum {
    fn of(
        terms: &[Term],
        document: Node,
        minus: Minus,
        exchange_of: impl Fn(&Term, Node) -> Result<Exchange, Unreadable>,
    ) -> Result<Self, Unreadable> {
        let (mut added, mut subtracted, mut highest) = (0_u128, 0_u128, None);
        for term in terms {
            for item in term.items(document)? {
                // An item with no amount needs no currency or quantity either.
                let mut factors = None;
                term.read_values(item, minus, |value| {
                    let (exchange, times) = match factors {
                        Some(known) => known,
                        None => *factors.insert((exchange_of(term, item)?, term.times(item)?)),
                    };
                    let (down, up) = exchange.fine(value, times).ok_or_else(too_large)?;
                    let (total, part) = if term.subtract { (&mut subtracted, down) } else { (&mut added, up) };
                    *total = total.checked_add(part).ok_or_else(too_large)?;
                    Ok(())
                })?;
                if !term.subtract
                    && let Some((exchange, _)) = factors
                {
                    highest = Some(exchange.higher(highest));
                }
            }
        }
        let exchange = highest.ok_or_else(|| unreadable("amount", "is missing"))?;
        let total =
            added.checked_sub(subtracted).ok_or_else(|| unreadable("amount", "is negative after its discounts"))?;
        Ok(Self { added, total, exchange })
    }
}

impl Money {
    /// The price of a request whose body is `body`.
    pub fn price_request(&self, body: &Value, query: &str, currencies: &Currencies) -> Result<Price, Refusal> {
        refuse_rivals(Node::Tree(body), query, &self.paths().collect::<Vec<_>>())?;
        Ok(self.price(body, currencies)?)
    }

    /// The price in a document: a request's body, or a look-up's answer.
    pub fn price(&self, document: &Value, currencies: &Currencies) -> Result<Price, Unreadable> {
        let pricing = Pricing { money: self, currencies, minor_units: MinorUnits::ISO, minus: Minus::Refused };
        pricing.price(Node::Tree(document), Stated::default())
    }

    /// What the final answer says really moved, if it says so. `answer` is `None` if it is not a readable document.
    pub fn settled(&self, answer: Option<&Value>, price: &Price) -> Option<Usd> {
        self.settled_in(answer.map(Node::Tree), price, Minus::Refused)
    }

    pub(crate) fn settled_in(&self, answer: Option<Node>, price: &Price, minus: Minus) -> Option<Usd> {
        let query = self.settled.as_ref()?;
        let Some(answer) = answer else {
            // A caller can bring this about, with a memo that the upstream echoes, so its discounts are not believed.
            return self.lookup.is_none().then_some(price.before_discounts);
        };
        let mut total = None::<u128>;
        for value in numbers(query, answer, minus).ok()? {
            let fine = price.exchange.fine(value.ok()?, Decimal::ONE).map_or(u128::MAX, |(_, up)| up);
            total = Some(total.unwrap_or(0).saturating_add(fine));
        }
        total.map(|total| dollars(total).unwrap_or(Usd::MAX))
    }

    /// The paths of the amount and the currency.
    pub(crate) fn paths(&self) -> impl Iterator<Item = ReadPath<'_>> {
        self.currency_path().map(|path| (None, path)).into_iter().chain(self.terms.iter().flat_map(Term::paths))
    }

    pub(crate) fn currency_path(&self) -> Option<&Query> {
        self.currency.as_ref()?.query()
    }
}

/// A route's `money`, with all else that turns its numbers into dollars.
pub(crate) struct Pricing<'a> {
    pub money: &'a Money,
    pub currencies: &'a Currencies,
    pub minor_units: &'a MinorUnits,
    pub minus: Minus,
}

impl Pricing<'_> {
    /// What a request says at `request_amount`, whose terms these are, and where the route's currency is. `None` if
    /// it says nothing at either.
    pub fn stated(&self, terms: &[Term], request: Node) -> Result<Option<Stated>, Unreadable> {
        let currency = self.money.currency.as_ref().filter(|source| source.query().is_some());
        let exchange = code(currency, request)?.map(|code| self.exchange(&code)).transpose()?;
        if !terms.iter().any(|term| term.is_mentioned(request)) {
            return Ok(exchange.map(|_| Stated { exchange, ..Stated::default() }));
        }
        let (mut units, mut scale) =
            (Sum::of(terms, request, self.minus, |_, _| Ok(Exchange::NONE))?.total, FINE_PLACES);
        while scale > 0 && units % 10 == 0 {
            (units, scale) = (units / 10, scale - 1);
        }
        let amount = i128::try_from(units).ok().and_then(|units| Decimal::try_from_i128_with_scale(units, scale).ok());
        // Some backends take a zero for no amount and move the whole, and they round a part of a cent to zero.
        let least = if self.money.unit == Unit::Major { Decimal::new(1, 2) } else { Decimal::ONE };
        let amount = Some(amount.ok_or_else(too_large)?).filter(|amount| *amount >= least);
        Ok(Some(Stated { amount, is_extra: terms.first().is_some_and(|term| !term.is_mentioned(request)), exchange }))
    }

    /// The price in a request's document, or in a look-up's answer with what the request `stated` itself.
    pub fn price(&self, document: Node, stated: Stated) -> Result<Price, Unreadable> {
        let named = code(self.money.currency.as_ref(), document)?;
        let shared = named.as_deref().or(self.money.default_currency.as_deref());
        let shared = shared.map(|code| self.exchange(code)).transpose()?.map(|found| found.higher(stated.exchange));
        let summed = || Sum::of(&self.money.terms, document, self.minus, |term, item| self.of_item(term, item, shared));
        let sum = match stated.amount {
            None => summed()?,
            Some(amount) => {
                // Terms may have currencies of their own, and then only summing them tells which.
                let is_shared = self.money.terms.iter().all(|term| term.currency.is_none() && term.each.is_none());
                let exchange = match shared {
                    Some(shared) if is_shared => shared,
                    _ => summed()?.exchange.higher(stated.exchange),
                };
                let (_, total) = exchange.fine(amount, Decimal::ONE).ok_or_else(too_large)?;
                let whole = if stated.is_extra { summed()?.total } else { 0 };
                let total = total.checked_add(whole).ok_or_else(too_large)?;
                Sum { added: total, total, exchange }
            }
        };
        Ok(Price {
            amount: dollars(sum.total).ok_or_else(too_large)?,
            before_discounts: dollars(sum.added).unwrap_or(Usd::MAX),
            exchange: shared.unwrap_or(sum.exchange),
        })
    }

    fn of_item(&self, term: &Term, item: Node, shared: Option<Exchange>) -> Result<Exchange, Unreadable> {
        let exchange = match (&term.currency, &term.each) {
            // The policy does not say whether the backend honours an item's own currency, so the higher one counts.
            (None, Some(_)) if !term.subtract => match item.field("currency").and_then(Node::as_string) {
                Some(code) => Some(self.exchange(&code)?.higher(shared)),
                None => shared,
            },
            (source, _) => match code(source.as_ref(), item)? {
                Some(code) => Some(self.exchange(&code)?),
                None => shared,
            },
        };
        exchange.ok_or_else(|| unreadable("currency", "is missing"))
    }

    fn exchange(&self, code: &str) -> Result<Exchange, Unreadable> {
        let no_rate =
            || Unreadable { no_rate: true, ..unreadable("currency", &format!("`{}` is not accepted", shorten(code))) };
        let rate = self.currencies.rate(code).ok_or_else(no_rate)?;
        Ok(Exchange { rate, places: self.minor_units.places(self.money.unit, code) })
    }
}
