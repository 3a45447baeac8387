//! A policy file as it is written. The doc comments become the descriptions in its JSON Schema.

use std::{collections::BTreeMap, time::Duration};

use http::HeaderName;
use rust_decimal::Decimal;
use schemars::{JsonSchema, Schema, json_schema};
use serde::Deserialize;

use super::{
    IdempotencyRule, Mode, Pattern, Template, UnapprovedLive,
    amount::{CurrencySource, Query, Unit},
    case::TestFile,
    condition::ConditionFile,
    yaml::{FromText, OneOrMany, Parsed, ScalarOr, Text},
};
use crate::domain::{Kind, Rate, Usd, keywords};

/// A Tollgate policy. Files merge, and each setting may be given once.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub struct PolicyFile {
    /// Dollar ceilings on each tenant's live payments.
    pub ceilings: CeilingsFile,
    /// Dollars per unit of each currency that is accepted. Default: USD and USDC at 1.
    pub currencies: BTreeMap<String, Parsed<Decimal>>,
    pub rate_limits: RateLimitsFile,
    /// The scopes that a portal token may be given.
    pub portal_scopes: Option<OneOrMany<String>>,
    /// Credits that a new tenant starts with.
    pub starting_credits: Option<Parsed<u32>>,
    /// What happens to a user or an agent that asks for live before the tenant is approved.
    pub unapproved_live: Option<Parsed<UnapprovedLive>>,
    /// Kinds of credential that may be live without approval.
    pub approval_exempt: Option<OneOrMany<Exempt>>,
    pub cors: CorsFile,
    /// The mode of every route that does not set its own.
    pub mode: Option<Parsed<Mode>>,
    pub routes: Option<Vec<RouteFile>>,
    /// Requests and the verdicts expected of them, which `tollgate test` runs.
    pub tests: Option<Vec<TestFile>>,
}

keywords!(Exempt { ScannerKey = "scanner_key" });

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct CeilingsFile {
    /// The most dollars in one payment. Default: 100.
    pub per_tx: Option<Parsed<Usd>>,
    /// The most dollars in a UTC day. Default: 500.
    pub daily: Option<Parsed<Usd>>,
    /// The most dollars in a UTC calendar month. Default: 2000.
    pub monthly: Option<Parsed<Usd>>,
}

/// Rates such as `600/min`, `10/s` or `5/10s`.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RateLimitsFile {
    pub api_key: Option<Parsed<Rate>>,
    pub scanner_key: Option<Parsed<Rate>>,
    pub portal_token: Option<Parsed<Rate>>,
    pub agent: Option<Parsed<Rate>>,
    pub user: Option<Parsed<Rate>>,
    /// Over all of a tenant's credentials. Default: none.
    pub tenant: Option<Parsed<Rate>>,
    /// Failed and public requests from one client address. Default: none.
    pub anonymous: Option<Parsed<Rate>>,
}

/// The web origins whose pages may call the gateway.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct CorsFile {
    /// For every route. Default: none.
    pub origins: Option<OneOrMany<String>>,
    /// Also, for routes that allow portal tokens. Default: `"*"`.
    pub portal_origins: Option<OneOrMany<String>>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RouteFile {
    /// Methods and a path, such as `PUT|PATCH /v1/checkouts/{id}` or `GET /v1/accounts/{*rest}`.
    #[serde(rename = "match")]
    pub pattern: Parsed<Pattern>,
    /// With `false` the route answers 404, and no wider route gets its requests. Default: true.
    pub enabled: Option<Parsed<bool>>,
    /// The name of an upstream in the deployment file.
    pub upstream: Text,
    /// The kinds of caller that may use the route, or `public`. Default: api_key, user and agent.
    pub allow: Option<OneOrMany<Allow>>,
    /// The scope that a caller needs. Required unless the route is public.
    pub scope: Option<Text>,
    /// How to read the amount, or `none`. Required on a route that takes writes.
    pub money: Option<ScalarOr<Parsed<NoMoney>, Box<MoneyFile>>>,
    /// The same as `money.release_on`.
    pub release_on: Option<OneOrMany<u32>>,
    /// What the request's body must hold, such as `{$.mode: payment, $.plan: {exists: false}}`.
    pub require: Option<ConditionFile>,
    /// Replaces the upstream's `idempotency` for this route.
    pub idempotency: Option<IdempotencyRule>,
    /// Requests that share this name, such as `checkout/{id}` or `charge/{$.charge}`, never run at the same time.
    pub exclusive: Option<Parsed<Template>>,
    /// How a portal token is restricted to its own customer's data.
    pub customer: Option<ScalarOr<Parsed<ByHeader>, CustomerFile>>,
    /// What a request costs: a number, or a cost for each item.
    pub credits: Option<ScalarOr<Parsed<Decimal>, CreditsFile>>,
    /// A rate for each credential on this route, on top of the credential's own.
    pub rate_limit: Option<Parsed<Rate>>,
    /// `shadow` logs and counts scope, rate and ceiling refusals without enforcing them.
    pub mode: Option<Parsed<Mode>>,
    pub unapproved_live: Option<Parsed<UnapprovedLive>>,
}

pub struct NoMoney;

impl FromText for NoMoney {
    fn from_text(text: &str) -> Result<Self, String> {
        let cause = "must be `none`, or a map such as {amount: $.amount, currency: USD}";
        if text.eq_ignore_ascii_case("none") { Ok(Self) } else { Err(cause.to_owned()) }
    }
    fn schema() -> Schema {
        json_schema!({"const": "none"})
    }
}

pub struct ByHeader;

impl FromText for ByHeader {
    fn from_text(text: &str) -> Result<Self, String> {
        let cause = "must be `header`, or a map such as {query: customer_id}";
        if text.eq_ignore_ascii_case("header") { Ok(Self) } else { Err(cause.to_owned()) }
    }
    fn schema() -> Schema {
        json_schema!({"const": "header"})
    }
}

keywords! {
    Allow {
        ApiKey = "api_key",
        ScannerKey = "scanner_key",
        PortalToken = "portal_token",
        Agent = "agent",
        User = "user",
        Public = "public",
    }
}

impl Allow {
    pub fn kind(self) -> Option<Kind> {
        match self {
            Self::ApiKey => Some(Kind::ApiKey),
            Self::ScannerKey => Some(Kind::ScannerKey),
            Self::PortalToken => Some(Kind::PortalToken),
            Self::Agent => Some(Kind::Agent),
            Self::User => Some(Kind::User),
            Self::Public => None,
        }
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct MoneyFile {
    /// A JSONPath whose matches are summed, or a list of terms.
    pub amount: AmountFile,
    /// `major` (dollars), `minor` (cents) or `micro` (millionths). Default: major.
    pub unit: Option<Parsed<Unit>>,
    /// A JSONPath, or a currency code.
    pub currency: Option<Parsed<CurrencySource>>,
    /// The currency when the body names none.
    pub default_currency: Option<Text>,
    /// `GET` and a path. The amount and currency are read from its answer instead of the request.
    pub lookup: Option<Text>,
    /// With `lookup`: where the request may state an amount, which then counts in place of the looked-up one.
    pub request_amount: Option<AmountFile>,
    /// What a 2xx answer holds when nothing moved, such as `{$.status: [failed, canceled]}`.
    pub declined_if: Option<ConditionFile>,
    /// Read the request's document from a header instead of the body.
    pub source: Option<SourceFile>,
    /// A request with no amount at all moves nothing, and is forwarded uncounted.
    pub optional: Option<Parsed<bool>>,
    /// Count a negative amount as positive, for an API whose sign gives the direction.
    pub absolute: Option<Parsed<bool>>,
    /// Where the final answer says how much really moved, in the same unit and currency.
    pub settled: Option<Parsed<Query>>,
    /// The only statuses that prove that nothing moved. Default: every 4xx but 408.
    pub release_on: Option<OneOrMany<u32>>,
    /// Where the payees are named, in the document that has the amount. A key with `payees` pays only those.
    pub payee: Option<Parsed<Query>>,
    /// How to ask the upstream what became of a payment whose outcome is unknown.
    pub reconcile: Option<ReconcileFile>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ReconcileFile {
    /// `GET` and a path, with `{hold_id}` or `{idempotency_key}` in it.
    pub(super) ask: Text,
    /// The longest that the upstream can still be at work on a request after the gateway has given up on it.
    pub(super) after: Parsed<Duration>,
    /// What a 200 answer holds when the money moved.
    pub(super) paid_if: Option<ConditionFile>,
    /// What a 200 answer holds when the money did not move, and never will.
    pub(super) unpaid_if: Option<ConditionFile>,
}

pub(crate) type AmountFile = ScalarOr<Parsed<Query>, Vec<ScalarOr<Parsed<Query>, TermFile>>>;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SourceFile {
    /// The header that holds the JSON, or several of which a request has one.
    pub(super) header: OneOrMany<HeaderName>,
    /// The JSON is in base64.
    pub(super) base64: Option<Parsed<bool>>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct TermFile {
    /// The items to sum over. The term's other paths then start at the item.
    pub each: Option<Parsed<Query>>,
    pub value: Parsed<Query>,
    /// Read when `value` is absent or zero.
    pub or: Option<Parsed<Query>>,
    /// A quantity above zero to multiply by.
    pub times: Option<Parsed<Query>>,
    /// The term's own currency, when it has one.
    pub currency: Option<Parsed<CurrencySource>>,
    /// The term may be absent.
    pub optional: Option<Parsed<bool>>,
    /// The term lowers the total. Only with `settled` or `lookup`.
    pub subtract: Option<Parsed<bool>>,
}

/// Exactly one of `query`, `path` and `response`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct CustomerFile {
    /// A query parameter, set when absent and refused when different.
    pub query: Option<Text>,
    /// A path parameter that must be the token's customer.
    pub path: Option<Text>,
    /// Where the answer names its customers. The answer is withheld unless one of them is the token's.
    pub response: Option<Parsed<Query>>,
    /// With `response`: the items of a list, which must all pass.
    pub each: Option<Parsed<Query>>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct CreditsFile {
    /// The items that are paid for.
    pub each: Parsed<Query>,
    /// Credits for one item. The total is rounded up.
    pub cost: Parsed<Decimal>,
}
