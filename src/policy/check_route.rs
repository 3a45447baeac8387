//! Checks one written route, above all for the mistakes that would let a request escape its rules.

use std::{collections::BTreeMap, sync::Arc};

use super::{
    Access, AnswerCheck, CustomerBinding, Destination, IdempotencyRule, Mode, Pattern, Reference, Route, RouteRules,
    UnapprovedLive,
    amount::{Credits, Currencies},
    check_money,
    faults::Faults,
    file::{Allow, CustomerFile, RouteFile},
    rules::MoneyRules,
    yaml::{OneOrMany, Place, ScalarOr},
};
use crate::domain::{Kind, Scopes, suggestion};

/// What a policy needs to know of an upstream.
#[derive(Clone, Copy, Debug)]
pub struct UpstreamFacts {
    pub moves_money: bool,
}

/// What a route is checked against.
pub struct Context<'a> {
    pub upstreams: &'a BTreeMap<String, UpstreamFacts>,
    pub currencies: &'a Currencies,
    pub mode: Mode,
    pub unapproved_live: UnapprovedLive,
}

pub fn check(mut file: RouteFile, source: &str, context: &Context) -> (RouteRules, Vec<(Place, String)>) {
    let mut faults = Faults::default();
    let pattern = file.pattern.0;

    let upstream = context.upstreams.get(&*file.upstream);
    if upstream.is_none() {
        let hint = suggestion(&file.upstream, context.upstreams.keys().map(String::as_str));
        faults.add("upstream", format!("there is no upstream `{}` in the deployment file{hint}", *file.upstream));
    }
    if file.money.is_none() && pattern.takes_writes() && upstream.is_none_or(|facts| facts.moves_money) {
        faults.add("money", "is required on a route that takes writes: say how to read its amount, or `money: none`");
    }
    let exclusive = file
        .exclusive
        .as_ref()
        .and_then(|name| faults.check_reference("exclusive", &Reference::split(&name.written()), &pattern));
    if let Some(Err(cause)) = file.idempotency.as_ref().map(IdempotencyRule::check) {
        faults.add("idempotency", cause);
    }
    match (file.release_on, &mut file.money) {
        (None, _) => {}
        (list, Some(ScalarOr::Long(money))) if money.release_on.is_none() => money.release_on = list,
        _ => faults.add("release_on", "needs a `money` block that has no `release_on` of its own"),
    }

    let (money, money_rules) = match file.money {
        Some(ScalarOr::Long(money)) => {
            let (money, rules) = check_money::check(*money, &pattern, context.currencies, &mut faults);
            (Some(money), rules)
        }
        Some(ScalarOr::Scalar(_)) | None => (None, MoneyRules::default()),
    };

    let route = Route {
        label: pattern.to_string().into(),
        source: source.to_owned(),
        destination: Destination::Upstream(file.upstream.0),
        access: access(file.allow, &mut faults),
        scope: file.scope.map(|text| scope(&text, &mut faults)),
        money,
        credits: file.credits.and_then(|credits| match credits {
            ScalarOr::Scalar(cost) => (!cost.is_zero()).then_some(Credits { each: None, cost: cost.0 }),
            ScalarOr::Long(file) => Some(Credits { each: Some(file.each.0), cost: file.cost.0 }),
        }),
        exclusive: file.exclusive.map(|name| name.0),
        customer: file.customer.map(|binding| match binding {
            ScalarOr::Scalar(_) => CustomerBinding::Header,
            ScalarOr::Long(file) => customer(file, &pattern, &mut faults),
        }),
        rate_limit: file.rate_limit.map(|rate| rate.0),
        mode: file.mode.map_or(context.mode, |mode| mode.0),
        unapproved_live: file.unapproved_live.map_or(context.unapproved_live, |choice| choice.0),
        pattern,
    };
    check_combination(&route, &mut faults);
    if money_rules.source.is_some() && route.credits.as_ref().is_some_and(|credits| credits.each.is_some()) {
        faults.add("credits", "cannot count the body's items where `money.source` reads a header instead");
    }
    let rules = RouteRules {
        route: Arc::new(route),
        enabled: file.enabled.is_none_or(|flag| flag.0),
        issues_tokens: false,
        require: file.require.map(|condition| faults.check_condition("require", condition)),
        idempotency: file.idempotency,
        exclusive,
        money: money_rules,
    };
    (rules, faults.0)
}

fn access(allow: Option<OneOrMany<Allow>>, faults: &mut Faults) -> Access {
    let allow = allow.map_or_else(|| vec![Allow::ApiKey, Allow::User, Allow::Agent], OneOrMany::into_vec);
    if allow == [Allow::Public] {
        return Access::Public;
    }
    if allow.is_empty() || allow.contains(&Allow::Public) {
        faults.add("allow", "must be `public` alone, or one or more kinds of caller");
    }
    Access::Kinds(allow.into_iter().filter_map(Allow::kind).collect())
}

fn scope(text: &str, faults: &mut Faults) -> String {
    let scope = Scopes::normalize(text).ok().filter(|scope| !scope.ends_with('*'));
    scope.unwrap_or_else(|| {
        faults.add("scope", "must be `resource:read`, `resource:write` or one word such as `scan`");
        text.to_owned()
    })
}

fn customer(file: CustomerFile, pattern: &Pattern, faults: &mut Faults) -> CustomerBinding {
    match (file.query, file.path, file.response, file.each) {
        (Some(name), None, None, None) if !name.is_empty() => CustomerBinding::Query(name.0),
        (None, Some(name), None, None) => {
            faults.check_params("customer.path", [name.as_str()], pattern);
            CustomerBinding::Path(name.0)
        }
        (None, None, Some(customers), each) => {
            CustomerBinding::Response(Box::new(AnswerCheck { customers: customers.0, each: each.map(|each| each.0) }))
        }
        _ => {
            faults.add(
                "customer",
                "must have exactly one of `query`, `path` and `response`; `each` goes with `response`",
            );
            CustomerBinding::Header
        }
    }
}

fn check_combination(route: &Route, faults: &mut Faults) {
    if route.access == Access::Public {
        let needing_a_caller = [
            ("money", route.money.is_some()),
            ("credits", route.credits.is_some()),
            ("scope", route.scope.is_some()),
            ("customer", route.customer.is_some()),
            ("exclusive", route.exclusive.is_some()),
            ("rate_limit", route.rate_limit.is_some()),
        ];
        for (key, _) in needing_a_caller.into_iter().filter(|(_, given)| *given) {
            faults.add(key, "cannot be set on a public route, whose callers have no credential");
        }
        return;
    }
    if route.scope.is_none() {
        faults.add("scope", "is required unless the route is public");
    }
    if route.money.is_some() && (route.allows(Kind::ScannerKey) || route.allows(Kind::PortalToken)) {
        faults.add("allow", "scanner keys and portal tokens can never be allowed on a money route");
    } else if route.allows(Kind::PortalToken) && route.pattern.takes_writes() {
        faults.add("allow", "a portal token only reads, so it cannot be allowed on a route that takes writes");
    }
    if route.allows(Kind::PortalToken) && route.customer.is_none() {
        faults.add(
            "customer",
            "is required on a route that allows portal_token, or one customer could read another's data",
        );
    }
    if route.money.as_ref().is_some_and(|money| money.lookup.is_some()) && route.exclusive.is_none() {
        faults.add(
            "exclusive",
            "is required with `lookup`, here and on each route that edits the same thing, \
             or the amount could change between the look-up and the payment",
        );
    }
}
