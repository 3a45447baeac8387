//! `tollgate check`: what is left to say of files that loaded without a problem.

use http::Method;

use super::terminal::{self, counted};
use crate::{
    config::Loaded,
    domain::{Environment, Keyword},
    policy::{Policy, RequestPath, Route, Template},
};

pub fn run(loaded: &Loaded) -> Result<(), String> {
    warnings(loaded).iter().for_each(|warning| terminal::complain(&format!("warning: {warning}")));
    let routes = &loaded.policy.routes;
    let with_money = routes.iter().filter(|route| route.money.is_some()).count();
    let upstreams = counted(loaded.config.upstreams.len(), "upstream");
    terminal::print(&format!("ok: {} ({with_money} with money) to {upstreams}\n", counted(routes.len(), "route")))
}

/// What is allowed, but easy to leave in by mistake.
fn warnings(Loaded { config, policy }: &Loaded) -> Vec<String> {
    let of_route = |route: &Route, message: &str| format!("{}: {}: {message}", route.source, route.label);
    let shadowed = "is in shadow mode, so its ceilings are counted but not enforced";
    let mut warnings: Vec<String> = policy.shadowed_ceilings().map(|route| of_route(route, shadowed)).collect();

    for payment in &policy.routes {
        let message = format!("can change what {} looks up; give it the same `exclusive`", payment.label);
        warnings.extend(unguarded_edits(policy, payment).into_iter().map(|edit| of_route(edit, &message)));
    }
    for (name, upstream) in &config.upstreams {
        for environment in Environment::ALL.iter().filter(|environment| upstream.target(**environment).is_none()) {
            warnings.push(format!("upstreams.{name}: has no `{environment}` target, so such requests get 503"));
        }
    }
    if config.file.admin.tokens.is_empty() {
        warnings.push("admin.tokens: is empty, so nobody can approve a tenant or resolve a hold".to_owned());
    }
    warnings
}

/// The routes that write to the path which a payment looks up, and do not share its `exclusive` name.
fn unguarded_edits<'a>(policy: &'a Policy, payment: &Route) -> Vec<&'a Route> {
    let filled = |template: &Template| template.fill(|_| Some("0")).unwrap_or_default().to_lowercase();
    let lookup = payment.money.as_ref().and_then(|money| money.lookup.as_ref()).map(filled).unwrap_or_default();
    let Ok(path) = RequestPath::parse(lookup.split('?').next().unwrap_or_default()) else {
        return Vec::new();
    };
    let writes = [Method::POST, Method::PUT, Method::PATCH];
    let mut edits: Vec<&Route> =
        writes.iter().filter_map(|method| Some(&**policy.route(method, &path).ok()?)).collect();
    edits.retain(|edit| edit.exclusive.as_ref().map(filled) != payment.exclusive.as_ref().map(filled));
    edits.dedup_by_key(|edit| edit.label.clone());
    edits
}
