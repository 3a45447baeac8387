//! Reads what a request costs. Whatever a backend could read as another amount than we do is refused.

mod body;
mod currency;
mod form;
mod json;
mod query;
mod sum;

use rust_decimal::{Decimal, prelude::ToPrimitive};
use serde_json::Value;

pub use body::{Format, MediaType, inflate, parse_body};
pub use currency::{Currencies, CurrencySource, Unit};
pub use json::{MAX_DEPTH, parse_answer, parse_json};
pub use query::Query;
pub use sum::{Money, Price, Term, Unreadable};

use crate::domain::{MAX_CREDITS, Refusal};

/// What a route costs in credits.
#[derive(Clone, Debug)]
pub struct Credits {
    /// With this, `cost` is for each item found.
    pub each: Option<Query>,
    pub cost: Decimal,
}

impl Credits {
    /// `body` is read only when the cost is for each item.
    pub fn cost(&self, body: &Value, query: &str) -> Result<i64, Refusal> {
        let mut count = 1;
        if let Some(each) = &self.each {
            query::refuse_rivals(body, query, &[(None, each)])?;
            count = each.select(body).len();
            // A string where the list should be would cost nothing here, and might still be served.
            if count == 0 && !each.finds_empty_list(body) {
                return Err(Refusal::invalid(each.to_string(), "is missing, or is not a list"));
            }
        }
        let total = self.cost.checked_mul(count.into()).and_then(|total| total.ceil().to_i64());
        total.filter(|total| *total <= MAX_CREDITS).ok_or_else(|| Refusal::invalid("body", "costs too many credits"))
    }
}
