//! Merges policy files into one policy, finding every clash between them.

use std::{collections::BTreeMap, sync::Arc};

use rust_decimal::Decimal;

use super::{
    Cors, Mode, Policy, Replacement, RequestPath, RouteRules, UnapprovedLive,
    amount::Currencies,
    case, check_ceilings,
    check_route::{self, Context, UpstreamFacts},
    file::{PolicyFile, RouteFile},
    own,
    table::RouteTable,
    yaml::{Document, OneOrMany, Parsed, Place, Problems},
};
use crate::domain::{Ceilings, Kind, Scopes};

const DEFAULT_PORTAL_SCOPES: [&str; 4] = ["usage:read", "invoices:read", "transfers:read", "agents:read"];

/// Builds the policy, adding all that is wrong to `problems`. It is fit for use only if nothing was added.
pub fn compile(documents: &[Document], upstreams: &BTreeMap<String, UpstreamFacts>, problems: &mut Problems) -> Policy {
    let files = documents
        .iter()
        .filter_map(|document| Some((document, document.read_top(&["routes", "tests"], problems)?.value)));
    let mut settings = Settings { files: files.collect(), problems };

    let mode = settings.scalar("mode", |file| file.mode).unwrap_or(Mode::Enforce);
    let unapproved_live = settings.scalar("unapproved_live", |file| file.unapproved_live);
    let unapproved_live = unapproved_live.unwrap_or(UnapprovedLive::Downgrade);
    let mut policy = settings.policy();
    policy.warnings = check_ceilings::warnings(documents, policy.ceilings);

    for route in own::routes(unapproved_live) {
        let _ = policy.own.insert(&Arc::new(RouteRules::plain(route)));
    }
    let currencies = policy.currencies.clone();
    let context = Context { upstreams, currencies: &currencies, mode, unapproved_live };
    for document in documents {
        for place in document.entries("routes") {
            add_route(&mut policy, document, &place, &context, problems);
        }
        // Only `tollgate test` needs them, but a mistake in one is a mistake in the file.
        case::cases(document, problems);
    }
    policy
}

fn add_route(policy: &mut Policy, document: &Document, place: &Place, context: &Context, problems: &mut Problems) {
    let mut found = Problems::default();
    if let Some(read) = document.read::<RouteFile>(place, &mut found) {
        let (rules, faults) = check_route::check(read.value, document.name(), context);
        // Without its `allow`, a route meant to be public would be held to the rules of the others.
        let follows_from_gap = |at: &Place| {
            read.gaps.touch(&place.join(at.steps().get(..1).unwrap_or_default()))
                || (*at == Place::of("scope") && read.gaps.touch(&place.key("allow")))
        };
        let faults = faults.into_iter().filter(|(at, _)| !follows_from_gap(at));
        found.extend(faults.map(|(at, message)| document.problem(&place.join(at.steps()), message)));
        let rules = Arc::new(rules);
        match insert(policy, &rules) {
            Ok(replaced) => {
                for own in replaced {
                    let message = format!("is used in place of the gateway's own endpoint {}", own.route.label);
                    policy.warnings.push(document.problem(&place.key("match"), message).to_string());
                    policy.replacements.push(Replacement { own, by: Arc::clone(&rules) });
                }
            }
            Err(clash) => found.push(document.problem(&place.key("match"), clash)),
        }
        if let Some(upstream) = rules.route.upstream() {
            let named = rules.money.source_headers().iter().map(|name| (upstream.to_owned(), name.clone()));
            let new: Vec<_> = named.filter(|entry| !policy.payment_headers.contains(entry)).collect();
            policy.payment_headers.extend(new);
        }
        policy.routes.push(Arc::clone(&rules.route));
        policy.rules.push(rules);
    }
    let name = document.text_at(&place.key("match")).map(|text| format!(" ({text})")).unwrap_or_default();
    problems.extend(found.iter().cloned().map(|mut problem| {
        problem.place.push_str(&name);
        problem
    }));
}

/// Gives the gateway's own endpoints that the route replaces.
fn insert(policy: &mut Policy, rules: &Arc<RouteRules>) -> Result<Vec<Arc<RouteRules>>, String> {
    let route = &rules.route;
    // Read as a path, a pattern's `{id}` matches only where the gateway's own endpoint has a parameter too.
    let as_path = route.label.split_once(' ').and_then(|(_, path)| RequestPath::parse(path).ok());
    let own_with = |method| policy.own.find(method, &as_path.as_ref()?.segments);
    let mut hidden: Vec<_> = route.pattern.methods.iter().filter_map(own_with).cloned().collect();
    hidden.dedup_by(|a, b| Arc::ptr_eq(a, b));
    if let Some(own) = hidden.iter().find(|own| !own::is_replaceable(&own.route)) {
        return Err(format!("would hide the gateway's own endpoint {}", own.route.label));
    }
    let clash =
        |other: Arc<RouteRules>| format!("has the same match as {} in {}", other.route.label, other.route.source);
    policy.proxied.insert(rules).map(|()| hidden).map_err(clash)
}

struct Settings<'a> {
    files: Vec<(&'a Document, PolicyFile)>,
    problems: &'a mut Problems,
}

impl<'a> Settings<'a> {
    fn policy(&mut self) -> Policy {
        let defaults = Ceilings::default();
        let rates = [
            (Kind::ApiKey, self.scalar("rate_limits.api_key", |file| file.rate_limits.api_key)),
            (Kind::ScannerKey, self.scalar("rate_limits.scanner_key", |file| file.rate_limits.scanner_key)),
            (Kind::PortalToken, self.scalar("rate_limits.portal_token", |file| file.rate_limits.portal_token)),
            (Kind::Agent, self.scalar("rate_limits.agent", |file| file.rate_limits.agent)),
            (Kind::User, self.scalar("rate_limits.user", |file| file.rate_limits.user)),
        ];
        let portal_scopes = self.list("portal_scopes", |file| file.portal_scopes.clone(), portal_scope);
        let origins = self.list("cors.origins", |file| file.cors.origins.clone(), Cors::normalize);
        let portal_origins = self.list("cors.portal_origins", |file| file.cors.portal_origins.clone(), Cors::normalize);
        let exempt = self.once("approval_exempt", |file| file.approval_exempt.clone());
        Policy {
            ceilings: Ceilings {
                per_tx: self.scalar("ceilings.per_tx", |file| file.ceilings.per_tx).unwrap_or(defaults.per_tx),
                daily: self.scalar("ceilings.daily", |file| file.ceilings.daily).unwrap_or(defaults.daily),
                monthly: self.scalar("ceilings.monthly", |file| file.ceilings.monthly).unwrap_or(defaults.monthly),
            },
            currencies: self.currencies(),
            tenant_rate: self.scalar("rate_limits.tenant", |file| file.rate_limits.tenant),
            anonymous_rate: self.scalar("rate_limits.anonymous", |file| file.rate_limits.anonymous),
            portal_scopes: portal_scopes.map_or_else(|| Scopes::of(DEFAULT_PORTAL_SCOPES), Scopes::of),
            starting_credits: self.scalar("starting_credits", |file| file.starting_credits).unwrap_or(0),
            scanner_keys_exempt: exempt.is_some_and(|(_, kinds)| !kinds.into_vec().is_empty()),
            cors: Cors {
                origins: origins.unwrap_or_default(),
                portal_origins: portal_origins.unwrap_or_else(|| vec!["*".to_owned()]),
            },
            routes: Vec::new(),
            rules: Vec::new(),
            payment_headers: Vec::new(),
            warnings: Vec::new(),
            rates: rates.into_iter().filter_map(|(kind, rate)| Some((kind, rate?))).collect(),
            own: RouteTable::default(),
            proxied: RouteTable::default(),
            replacements: Vec::new(),
        }
    }

    /// The one value of a setting, with the file that gives it.
    fn once<T>(&mut self, key: &str, get: impl Fn(&PolicyFile) -> Option<T>) -> Option<(&'a Document, T)> {
        let mut given = self.files.iter().filter_map(|(document, file)| Some((*document, get(file)?)));
        let first = given.next()?;
        let again = |document: &Document| document.problem(&Place::of(key), already_set(first.0));
        self.problems.extend(given.map(|(document, _)| again(document)));
        Some(first)
    }

    fn scalar<T>(&mut self, key: &str, get: impl Fn(&PolicyFile) -> Option<Parsed<T>>) -> Option<T> {
        self.once(key, get).map(|(_, value)| value.0)
    }

    fn list(
        &mut self,
        key: &str,
        get: impl Fn(&PolicyFile) -> Option<OneOrMany<String>>,
        check: impl Fn(&str) -> Result<String, String>,
    ) -> Option<Vec<String>> {
        let (document, items) = self.once(key, get)?;
        let mut report = |message| self.problems.push(document.problem(&Place::of(key), message));
        Some(items.into_vec().iter().filter_map(|item| check(item).map_err(&mut report).ok()).collect())
    }

    fn currencies(&mut self) -> Currencies {
        let mut rates: BTreeMap<String, (Decimal, &Document)> = BTreeMap::new();
        for (document, file) in &self.files {
            for (code, rate) in &file.currencies {
                let mut report =
                    |message| self.problems.push(document.problem(&Place::of("currencies").key(code), message));
                if rate.is_zero() {
                    report("must be above zero, or payments in it would count as nothing".to_owned());
                }
                if let Some((_, first)) = rates.insert(code.trim().to_ascii_uppercase(), (rate.0, document)) {
                    report(already_set(first));
                }
            }
        }
        if rates.is_empty() {
            Currencies::default()
        } else {
            rates.into_iter().map(|(code, (rate, _))| (code, rate)).collect()
        }
    }
}

fn already_set(first: &Document) -> String {
    format!("is already set in {}", first.name())
}

fn portal_scope(scope: &str) -> Result<String, String> {
    let scope = Scopes::normalize(scope).map_err(|cause| format!("`{scope}` {cause}"))?;
    if Scopes::viewer().covers(&scope) {
        Ok(scope)
    } else {
        Err(format!("`{scope}` writes; a portal token only reads"))
    }
}
