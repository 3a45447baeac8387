//! Holds a policy's routes against the document, and warns where money could pass uncounted.

use std::collections::BTreeSet;

use http::Method;

use super::{
    amounts::{self, Amount},
    document::{Document, Operation},
    pairing::Pairing,
    prose::listed,
    schema::{Field, MAX_DEPTH, Schema},
    select::Selection,
};
use crate::policy::{
    Pattern, Policy, RouteRules,
    amount::{Money, Query, ReadPath, Term},
    yaml::FromText,
};

pub struct Comparison {
    /// Each starts with its route's file and match.
    pub of_routes: Vec<String>,
    /// Each completes a sentence about the document.
    pub of_document: Vec<String>,
    pub operations: usize,
    pub without_route: usize,
}

/// An error completes a sentence about the document.
pub fn compare(document: &Document, policy: &Policy, upstream: &str) -> Result<Comparison, String> {
    let operations = document.operations()?;
    let pairing = Pairing::new(document, &operations.found, policy, upstream);

    let mut of_routes = Vec::new();
    for (route, operation) in &pairing.pairs {
        let Some(rules) = policy.rules_of(route).filter(|rules| rules.enabled) else { continue };
        let is_shared = route.pattern.methods.len() > 1 || route.label.contains("{*");
        let name = if is_shared { format!("{} (as {operation})", route.label) } else { route.label.to_string() };
        let warnings = Pair { document, policy, rules, operation }.warnings(&pairing);
        of_routes.extend(warnings.iter().map(|warning| format!("{}: {name}: {warning}", route.source)));
    }

    let mut of_document: Vec<String> = operations.unread.iter().map(|cause| format!("cannot check {cause}")).collect();
    let strays = pairing.without_operation.iter().filter(|route| policy.is_enabled(route));
    let strays = listed(strays.map(|route| route.label.to_string()));
    if !strays.is_empty() {
        of_document.push(format!("has no operation for these routes, which were not checked: {strays}"));
    }
    let (operations, without_route) = (operations.found.len(), pairing.without_route.len());
    if without_route > 0 {
        let names = listed(pairing.without_route.iter().map(ToString::to_string));
        let verb = if without_route == 1 { "operation has" } else { "operations have" };
        of_document.push(format!("{without_route} {verb} no route to `{upstream}`, out of {operations}: {names}"));
    }
    Ok(Comparison { of_routes, of_document, operations, without_route })
}

struct Pair<'a> {
    document: &'a Document,
    policy: &'a Policy,
    rules: &'a RouteRules,
    operation: &'a Operation<'a>,
}

impl<'a> Pair<'a> {
    fn warnings(&self, pairing: &Pairing<'a>) -> Vec<String> {
        let mut paths = self.policy.request_paths(&self.rules.route);
        let is_paid_in_header = self.rules.money.source.is_some();
        if is_paid_in_header || (!self.operation.is_write() && self.rules.route.money.is_none()) {
            return Vec::new();
        }
        let request = Schema::of_request(self.document, &[self.operation]);
        paths.retain(|(_, path)| !is_precaution(self.rules, path, &request));
        let mut warnings = lacking(&request, &paths, "the request's schema");

        let covering = covering_paths(self.rules);
        let reached =
            covering.iter().flat_map(|(each, path)| Selection::new(request.fields().next(), *each, path).fields);
        let reached: BTreeSet<usize> = reached.map(|field| field.index).collect();
        // A condition on an object, such as that it is absent, covers all that is in it.
        let is_read = |field: Field| field.lineage().any(|above| reached.contains(&above.index));
        let amounts = amounts::in_request(&request);
        let (read, unread): (Vec<Amount>, Vec<Amount>) = amounts.iter().partition(|amount| is_read(amount.number));
        let mut missed: Vec<String> = unread.iter().map(|amount| amount.number.path()).collect();
        missed.extend(amounts::outside_body(self.operation));

        match &self.rules.route.money {
            None if missed.is_empty() => {}
            None => warnings.push(format!("counts no money, but its request has an amount: {}", listed(missed))),
            Some(money) => {
                let own: BTreeSet<usize> = read.iter().filter_map(|amount| Some(amount.currency?.index)).collect();
                let is_relevant = |field: &Field| own.contains(&field.index) || field.depth() == 1;
                let currencies = request.fields().filter(|field| amounts::is_currency(*field)).filter(is_relevant);
                let currencies = currencies.filter(|field| !is_read(*field) && !field.is_read_only()).map(Field::path);
                let missed = listed(currencies.chain(missed));
                if !missed.is_empty() {
                    warnings.push(format!("no term reads {missed}"));
                }
                warnings.extend(self.of_money(money, &request, pairing));
            }
        }
        if request.cut_short || !request.unfollowed.is_empty() {
            warnings.push("its request's schema could be read only in part, so it may have other amounts".to_owned());
        }
        warnings
    }

    /// Holds the terms against the body that they read: the request, or the look-up's answer.
    fn of_money(&self, money: &Money, request: &Schema, pairing: &Pairing<'a>) -> Vec<String> {
        let mut warnings = Vec::new();
        if let Some(lookup) = &money.lookup {
            let target = lookup.fill(|_| Some("0")).unwrap_or_default();
            let pattern = Pattern::from_text(&format!("GET {}", target.split('?').next().unwrap_or_default()));
            match pattern.ok().and_then(|pattern| pairing.operation(&Method::GET, &pattern)) {
                Some(read) => {
                    let answer = Schema::of_answer(self.document, read, MAX_DEPTH);
                    warnings.extend(lacking(
                        &answer,
                        &Vec::from_iter(money.paths().filter(|(_, path)| !is_default_currency(money, path))),
                        &format!("the answer of {read}"),
                    ));
                    warnings.extend(misread(money, &answer));
                }
                None => warnings.push("its `lookup` is no operation of the document".to_owned()),
            }
        } else {
            warnings.extend(misread(money, request));
        }
        if let Some(settled) = &money.settled {
            let answer = Schema::of_answer(self.document, self.operation, MAX_DEPTH);
            warnings.extend(lacking(&answer, &[(None, settled)], "the answer's schema"));
        }
        warnings
    }
}

/// The paths of the request that a route counts, or holds to fixed values or to being absent.
fn covering_paths(rules: &RouteRules) -> Vec<ReadPath<'_>> {
    let mut paths = Vec::new();
    match &rules.route.money {
        Some(money) if money.lookup.is_none() => paths.extend(money.paths()),
        // The looked-up currency is the one that counts.
        Some(money) => paths.extend(money.currency_path().map(|path| (None, path))),
        None => {}
    }
    paths.extend(rules.money.request_amount.iter().flat_map(Term::paths));
    if let Some(condition) = &rules.require {
        paths.extend(condition.bounded_paths().map(|path| (None, path)));
    }
    paths
}

/// Whether the route reads this path only in case a request has it, so that a schema need not.
fn is_precaution(rules: &RouteRules, path: &Query, request: &Schema) -> bool {
    let key = rules.idempotency.as_ref().and_then(|rule| rule.body.as_deref());
    if key.is_some_and(|key| key.written() == path.written()) {
        return !request.fields().any(|field| amounts::is_idempotency_key(field.words()));
    }
    let Some(money) = &rules.route.money else { return false };
    let is_looked_up = money.lookup.is_some() && money.currency_path().map(Query::written) == Some(path.written());
    is_looked_up || is_default_currency(money, path)
}

/// With `default_currency`, a `currency` beside the amount is read whether or not the policy names it.
fn is_default_currency(money: &Money, path: &Query) -> bool {
    money.default_currency.is_some() && path.written().ends_with(".currency")
}

fn lacking(schema: &Schema, paths: &[ReadPath], place: &str) -> Vec<String> {
    let lacking = paths.iter().filter(|(each, path)| Selection::new(schema.fields().next(), *each, path).is_lacking());
    let names: BTreeSet<String> = lacking.map(|path| shown(*path)).collect();
    names.into_iter().map(|path| format!("reads {path}, which {place} lacks")).collect()
}

/// The terms that name an object, or an amount whose stated unit is not the route's.
fn misread(money: &Money, schema: &Schema) -> Vec<String> {
    let (amounts, mut warnings) = (amounts::in_answer(schema), Vec::new());
    for term in &money.terms {
        let name = shown((term.each.as_ref(), &term.value));
        let selection = Selection::new(schema.fields().next(), term.each.as_ref(), &term.value);
        let [field] = selection.fields.as_slice() else { continue };
        let stated = amounts.iter().find(|amount| amount.number.index == field.index).and_then(Amount::stated_unit);
        if field.children().next().is_some() && !["integer", "number", "string"].iter().any(|kind| field.has_type(kind))
        {
            warnings.push(format!("reads {name} as an amount, but it is an object or a list"));
        } else if let Some(stated) = stated.filter(|stated| stated.is_certain && stated.unit != money.unit) {
            warnings.push(format!(
                "has `unit: {}`, but {name} seems {}, because {}",
                money.unit, stated.unit, stated.reason
            ));
        }
    }
    warnings
}

fn shown((each, path): ReadPath) -> String {
    match each {
        Some(each) => each.written().to_owned() + path.written().trim_start_matches('$'),
        None => path.written().to_owned(),
    }
}
