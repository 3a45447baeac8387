//! `tollgate check`: what is left to say of files that loaded without a problem.

use super::terminal::{self, counted};
use crate::{
    config::Loaded,
    domain::{Environment, Keyword},
    policy::Route,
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
