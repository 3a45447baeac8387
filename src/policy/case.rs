//! A described request, as `tests:` writes it and `tollgate explain` takes it, and what a test expects of it.
//!
//! The doc comments serve twice: in the JSON Schema, and as the help of `explain`'s flags.

use std::collections::BTreeMap;

use clap::Args;
use http::{HeaderMap, HeaderName, HeaderValue, Method, uri::PathAndQuery};
use schemars::{JsonSchema, Schema, json_schema};
use serde::Deserialize;
use serde_json::Value;

use super::{
    Pattern,
    yaml::{Document, FromText, OneOrMany, Parsed, Place, Problems, Text},
};
use crate::domain::{Environment, Keyword, Kind, ProductionStatus, Role, Scopes, Usd};

const MAX_RECENT_REQUESTS: u32 = 100_000;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct TestFile {
    /// What the test pins.
    name: Text,
    /// A method and a path, with any query: `POST /v1/transfers`.
    request: Parsed<RequestLine>,
    /// Default: `Content-Type: application/json`.
    #[serde(default)]
    headers: BTreeMap<String, Text>,
    /// A map or a list is sent as JSON, and text as it is.
    body: Option<Value>,
    /// The body of the look-up's answer.
    lookup: Option<Value>,
    /// The body of the upstream's 200.
    answer: Option<Value>,
    #[serde(default)]
    caller: CallerFacts,
    #[serde(default)]
    tenant: TenantFacts,
    expect: Expectation,
}

#[derive(Clone, Default, Deserialize, JsonSchema, Args)]
#[serde(deny_unknown_fields)]
pub struct CallerFacts {
    /// api_key (the default), user, agent, scanner_key, portal_token or anonymous
    #[arg(long)]
    kind: Option<Parsed<KindOrAnonymous>>,
    /// The credential's environment, or the one that a user asks for. Default: live
    #[arg(long)]
    pub environment: Option<Parsed<Environment>>,
    /// Default: those of its kind; for a portal token, all of `portal_scopes`
    #[arg(long)]
    scopes: Option<OneOrMany<Scope>>,
    /// A user's role. Default: owner
    #[arg(long)]
    pub role: Option<Parsed<Role>>,
    /// A portal token's customer
    #[arg(long)]
    pub customer: Option<Text>,
    /// The dollars that an agent's treasury grant covers, or `true` for any amount
    #[arg(long, value_name = "DOLLARS")]
    pub grant: Option<Parsed<Covers>>,
    /// Requests that it has just made to this route
    #[arg(long, value_name = "COUNT")]
    pub recent_requests: Option<Parsed<u32>>,
}

#[derive(Clone, Default, Deserialize, JsonSchema, Args)]
#[serde(deny_unknown_fields)]
pub struct TenantFacts {
    /// The tenant's production state. Default: production_approved
    #[arg(long)]
    pub status: Option<Parsed<ProductionStatus>>,
    /// `false` for a deactivated tenant
    #[arg(long)]
    pub active: Option<Parsed<bool>>,
    /// Live dollars so far today
    #[arg(long, value_name = "DOLLARS")]
    pub spent_today: Option<Parsed<Usd>>,
    /// Live dollars this month, today's included. Default: today's
    #[arg(long, value_name = "DOLLARS")]
    pub spent_this_month: Option<Parsed<Usd>>,
    /// The tenant's balance. Default: `starting_credits`
    #[arg(long)]
    pub credits: Option<Parsed<u32>>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Expectation {
    /// `forward`, `serve` (by the gateway itself), or a refusal's code, such as `LIMIT_EXCEEDED`.
    pub verdict: Text,
    /// The refusal's label in metrics and logs; in shadow mode, that of one which was let through.
    pub reason: Option<Text>,
    /// The `match` that wins.
    pub route: Option<Parsed<Pattern>>,
    /// The environment in effect.
    pub environment: Option<Parsed<Environment>>,
    /// The dollars that the request is found to move.
    pub amount: Option<Parsed<Usd>>,
    /// The credits that it is found to cost.
    pub credits: Option<Parsed<u32>>,
}

#[derive(Clone)]
pub struct RequestLine {
    pub method: Method,
    pub target: PathAndQuery,
}

impl FromText for RequestLine {
    fn from_text(text: &str) -> Result<Self, String> {
        let line = text.split_once(char::is_whitespace).and_then(|(method, target)| {
            let target = Some(target.trim()).filter(|target| target.starts_with('/'))?.parse().ok()?;
            Some(Self { method: method.to_ascii_uppercase().parse().ok()?, target })
        });
        line.ok_or("must be a method and a path, such as `POST /v1/transfers`".to_owned())
    }
}

#[derive(Clone, Copy)]
struct KindOrAnonymous(Option<Kind>);

impl FromText for KindOrAnonymous {
    fn from_text(text: &str) -> Result<Self, String> {
        if text.eq_ignore_ascii_case("anonymous") {
            return Ok(Self(None));
        }
        Kind::parse(text).map(|kind| Self(Some(kind))).map_err(|cause| cause.replacen("of ", "of anonymous, ", 1))
    }
}

#[derive(Clone)]
struct Scope(String);

impl FromText for Scope {
    fn from_text(text: &str) -> Result<Self, String> {
        Scopes::normalize(text).map(Self).map_err(str::to_owned)
    }
}

/// A grant's `max_amount`, if it has one.
#[derive(Clone, Copy)]
pub struct Covers(pub Option<Usd>);

impl FromText for Covers {
    fn from_text(text: &str) -> Result<Self, String> {
        if bool::from_text(text) == Ok(true) { Ok(Self(None)) } else { Usd::from_text(text).map(Some).map(Self) }
    }
    fn schema() -> Schema {
        json_schema!({"type": ["number", "string", "boolean"]})
    }
}

impl CallerFacts {
    /// `None` for a caller with no credential.
    pub fn kind(&self) -> Option<Kind> {
        self.kind.map_or(Some(Kind::ApiKey), |kind| kind.0.0)
    }

    pub fn scopes(&self) -> Option<Scopes> {
        Some(Scopes::of(self.scopes.clone()?.into_vec().into_iter().map(|scope| scope.0)))
    }
}

/// One request, with all that is needed to decide it without an upstream or a store.
pub struct Scene {
    pub request: RequestLine,
    pub headers: HeaderMap,
    pub body: Vec<u8>,
    pub lookup: Option<Vec<u8>>,
    pub answer: Option<Vec<u8>>,
    pub caller: CallerFacts,
    pub tenant: TenantFacts,
}

impl Scene {
    /// The facts that cannot hold together, each with its key. Ignoring one would let a test pass for a wrong reason.
    pub fn faults(&self) -> impl Iterator<Item = (&'static str, &'static str)> + use<> {
        let Self { caller, tenant, .. } = self;
        let is = |kind| caller.kind() == Some(kind);
        let month_is_short = tenant.spent_this_month.zip(tenant.spent_today).is_some_and(|(month, day)| *month < *day);
        let too_many = caller.recent_requests.is_some_and(|count| *count > MAX_RECENT_REQUESTS);
        [
            (caller.role.is_some() && !is(Kind::User), "caller.role", "is for the kind `user` only"),
            (caller.scopes.is_some() && is(Kind::User), "caller.scopes", "follow from the role, for a user"),
            (caller.grant.is_some() && !is(Kind::Agent), "caller.grant", "is for the kind `agent` only"),
            (caller.customer.is_some() && !is(Kind::PortalToken), "caller.customer", "is for a portal token only"),
            (caller.customer.is_none() && is(Kind::PortalToken), "caller.customer", "is required for a portal token"),
            (too_many, "caller.recent_requests", "must be at most 100000"),
            (month_is_short, "tenant.spent_this_month", "includes today, so it cannot be less"),
        ]
        .into_iter()
        .filter_map(|(is_fault, key, message)| is_fault.then_some((key, message)))
    }
}

pub fn header(name: &str, value: &str) -> Result<(HeaderName, HeaderValue), String> {
    let header = name.trim().parse().ok().zip(value.trim().parse().ok());
    header.ok_or("must be a header's name and value".to_owned())
}

pub struct Test {
    pub place: Place,
    pub name: String,
    pub scene: Scene,
    pub expect: Expectation,
}

/// The tests of one policy file, with all that is wrong in them added to `problems`.
pub fn tests(document: &Document, problems: &mut Problems) -> Vec<Test> {
    document.entries("tests").into_iter().filter_map(|place| test(document, place, problems)).collect()
}

fn test(document: &Document, place: Place, problems: &mut Problems) -> Option<Test> {
    let read = document.read_with_data::<TestFile>(&place, &["body", "lookup", "answer"], problems)?;
    let file = read.is_whole().then_some(read.value)?;
    let mut report = |key: Place, message: &str| problems.push(document.problem(&place.join(key.steps()), message));
    let headers = file.headers.iter().filter_map(|(name, value)| {
        header(name, value).map_err(|message| report(Place::of("headers").key(name), &message)).ok()
    });
    let bytes = |body| match body {
        Value::String(text) => text.into_bytes(),
        json => json.to_string().into_bytes(),
    };
    let scene = Scene {
        request: file.request.0,
        headers: headers.collect(),
        body: file.body.map(bytes).unwrap_or_default(),
        lookup: file.lookup.map(bytes),
        answer: file.answer.map(bytes),
        caller: file.caller,
        tenant: file.tenant,
    };
    scene.faults().for_each(|(key, message)| report(Place::of(key), message));
    Some(Test { place, name: file.name.0, scene, expect: file.expect })
}
