//! `tollgate check`: the warnings and the summary, once the files have loaded.

use std::{fs::File, io::Read, net::UdpSocket};

use http::{HeaderName, Method};

use super::{
    advice::missing_folder,
    terminal::{self, counted},
};
use crate::{
    config::{Config, Loaded, Reloadable, Tenancy, UpstreamSettings},
    domain::{Environment, Keyword},
    policy::{
        Condition, IdempotencyRule, KeyFormat, Policy, Reference, RequestPath, Route, RouteRules,
        header::{self, Class},
    },
    store::Location,
    system,
    tls::KeyPair,
};

pub fn run(loaded: &Loaded) -> Result<(), String> {
    warnings(loaded).iter().for_each(|warning| terminal::print_note(&format!("warning: {warning}")));
    check_store_file(&loaded.config)?;
    let routes = &loaded.policy.routes;
    let with_money = routes.iter().filter(|route| route.money.is_some()).count();
    let upstreams = counted(loaded.config.upstreams.len(), "upstream");
    terminal::print(&format!("ok: {} ({with_money} with money) to {upstreams}\n", counted(routes.len(), "route")))
}

/// What is allowed, but easy to leave in by mistake.
fn warnings(Loaded { config, policy }: &Loaded) -> Vec<String> {
    let deployment = Reloadable::of(config);
    let shadowed = "is in shadow mode, so its ceilings are counted but not enforced";
    let mut warnings: Vec<String> = policy.shadowed_ceilings().map(|route| about(route, shadowed)).collect();

    warnings.extend(policy.warnings.iter().cloned());
    warnings.extend(of_this_machine(config));
    for rules in policy.rules.iter().filter(|rules| rules.enabled) {
        let upstream = rules.route.upstream().and_then(|name| deployment.upstreams.get(name));
        warnings.extend(of_route(policy, rules, upstream.map(|upstream| upstream.base.tenancy)));
    }
    for (key, pair) in [("tls", &deployment.public_certificate), ("admin.tls", &deployment.admin_certificate)] {
        warnings.extend(pair.as_deref().and_then(out_of_date).map(|cause| format!("{key}: the certificate {cause}")));
    }
    for (name, upstream) in &deployment.upstreams {
        warnings.extend(of_upstream(policy, name, upstream));
    }
    if config.file.notify.smtp.as_ref().is_some_and(|smtp| smtp.url.0.lacks_intended_tls()) {
        let cause = "has no TLS, so mail and any password are sent in the clear; use smtps://, or add `?tls=required`";
        warnings.push(format!("notify.smtp.url: {cause}"));
    }
    if config.file.admin.tokens.is_empty() {
        warnings.push("admin.tokens: is empty, so nobody can approve a tenant or resolve a hold".to_owned());
    }
    warnings
}

fn about(route: &Route, message: &str) -> String {
    format!("{}: {}: {message}", route.source, route.label)
}

fn of_route(policy: &Policy, rules: &RouteRules, tenancy: Option<Tenancy>) -> Vec<String> {
    let (route, money, mut warnings) = (&rules.route, &rules.money, Vec::new());
    if money.reconcile.is_some() && tenancy == Some(Tenancy::Forwarded) {
        let message = "`reconcile` never asks under `tenancy: forwarded`, since it lacks the caller's credential";
        warnings.push(about(route, message));
    }
    let message = format!("can change what {} looks up; give it the same `exclusive`", route.label);
    warnings.extend(unguarded_edits(policy, rules).into_iter().map(|edit| about(edit, &message)));
    let too_loose = "holds for an answer that says nothing, such as {}; name a value that it must have";
    if money.reconcile.as_ref().is_some_and(|rule| rule.releases_by_absence()) {
        warnings.push(about(route, &format!("`unpaid_if` {too_loose}")));
    }
    if money.declined_if.as_ref().is_some_and(Condition::holds_by_absence) {
        warnings.push(about(route, &format!("`declined_if` {too_loose}")));
    }
    warnings
}

fn of_upstream(policy: &Policy, name: &str, upstream: &UpstreamSettings) -> Vec<String> {
    let mut warnings = Vec::new();
    for environment in Environment::ALL {
        let pair = upstream.target(*environment).and_then(|(_, auth)| auth.tls.identity.as_deref());
        if let Some(cause) = pair.and_then(out_of_date) {
            warnings.push(format!("upstreams.{name}: the {environment} target's `client_cert` {cause}"));
        }
    }
    for listed in &upstream.base.forward_headers {
        if let Some(cause) = why_never_forwarded(listed, upstream) {
            warnings.push(format!("upstreams.{name}.forward_headers: `{listed}` is never forwarded: {cause}"));
        }
    }
    for environment in Environment::ALL.iter().filter(|environment| upstream.target(**environment).is_none()) {
        warnings.push(format!("upstreams.{name}: has no `{environment}` target, so such requests get 503"));
    }
    let is_shared = upstream.base.tenancy == Tenancy::Shared;
    let is_verbatim = |rule: &IdempotencyRule| is_shared && rule.send.is_some_and(|send| *send == KeyFormat::Verbatim);
    let clash =
        "sends idempotency keys `verbatim` under `tenancy: shared`, so one tenant's key can replay another's answer";
    if is_verbatim(&upstream.dialect.idempotency) {
        warnings.push(format!("upstreams.{name}: {clash}"));
    }
    let own = policy.rules.iter().filter(|rules| rules.route.upstream() == Some(name));
    let verbatim = own.filter(|rules| rules.idempotency.as_ref().is_some_and(is_verbatim));
    warnings.extend(verbatim.map(|rules| about(&rules.route, clash)));
    warnings
}

fn why_never_forwarded(name: &HeaderName, upstream: &UpstreamSettings) -> Option<&'static str> {
    let plain = header::plain(name);
    let class = header::classify(&plain);
    let is_credential = class == Class::Authorization || upstream.dialect.client_auth.headers.contains(name);
    match class {
        _ if upstream.sets(&plain) && class != Class::Content => Some("a target's `headers` sets it"),
        _ if is_credential && upstream.base.tenancy != Tenancy::Forwarded => {
            Some("it holds the caller's credential, which passes only under `tenancy: forwarded`")
        }
        Class::Other => None,
        _ if plain != name.as_str() => Some("some backends would take it for the header that is spelled with `-`"),
        Class::MethodOverride => Some("a request that has it is refused"),
        // The gateway passes these on by rules of their own.
        _ if [header::IDEMPOTENCY_KEY, header::X_IDEMPOTENCY_KEY, header::X_REQUEST_ID].contains(name) => None,
        Class::Ours => Some("the gateway writes its own, or none"),
        Class::Authorization | Class::Content | Class::Selective | Class::Standard => None,
    }
}

fn out_of_date(pair: &KeyPair) -> Option<String> {
    let (_, certificate) = x509_parser::parse_x509_certificate(pair.0.cert.first()?).ok()?;
    let (validity, now) = (certificate.validity(), system::now().millis() / 1000);
    if now > validity.not_after.timestamp() {
        return Some(format!("expired on {}", validity.not_after.to_datetime().date()));
    }
    (now < validity.not_before.timestamp())
        .then(|| format!("is not valid before {}", validity.not_before.to_datetime().date()))
}

/// Goes by the file's first bytes, since opening it as a database would leave files beside it.
fn check_store_file(config: &Config) -> Result<(), String> {
    const SQLITE: &[u8] = b"SQLite format 3\0";
    let path = match &config.store.location {
        Location::Sqlite(path) if path.is_file() => path,
        _ => return Ok(()),
    };
    let mut start = Vec::new();
    let read = File::open(path).and_then(|file| file.take(SQLITE.len() as u64).read_to_end(&mut start));
    // Only the gateway's own user may read its file, and `check` may run as another.
    if read.is_err() || start.is_empty() || start == SQLITE {
        return Ok(());
    }
    Err(format!("store.url: {} is not a SQLite database, so `serve` cannot use it; name another file", path.display()))
}

/// What would stop or limit `serve` here. It is no problem of the files, which may be meant for another machine.
fn of_this_machine(config: &Config) -> Vec<String> {
    let (file, mut warnings) = (&config.file, Vec::from_iter(config.file.concurrency.warning()));
    let database = match &config.store.location {
        Location::Sqlite(path) => Some(path),
        Location::Redis(_) => None,
    };
    for (key, path) in [("store.url", database), ("upgrade_socket", file.upgrade_socket.as_deref())] {
        let Some(path) = path else { continue };
        if let Some(folder) = missing_folder(path) {
            warnings.push(format!("{key}: the folder {} does not exist, so `serve` cannot use it", folder.display()));
        } else if path.is_dir() {
            warnings.push(format!("{key}: {} is a folder, so `serve` cannot use it", path.display()));
        }
    }
    for (key, address) in [("listen", *file.listen), ("admin.listen", *file.admin.listen)] {
        // A socket that is bound to no particular port, and never listens, disturbs no running gateway.
        if let Err(error) = UdpSocket::bind((address.ip(), 0)) {
            warnings.push(format!("{key}: `serve` cannot listen on {} here: {error}", address.ip()));
        }
    }
    warnings
}

/// The routes that write to the path which a payment looks up, and do not share its `exclusive` name.
fn unguarded_edits<'a>(policy: &'a Policy, payment: &RouteRules) -> Vec<&'a Route> {
    let filled = |reference: &Option<Reference>| -> Vec<String> {
        let templates = reference.iter().flat_map(Reference::templates);
        templates.map(|template| template.fill(|_| Some("0")).unwrap_or_default().to_lowercase()).collect()
    };
    let (names, mut edits) = (filled(&payment.exclusive), Vec::<&Route>::new());
    for lookup in filled(&payment.money.lookup) {
        let Ok(path) = RequestPath::parse(lookup.split('?').next().unwrap_or_default()) else { continue };
        let found = [Method::POST, Method::PUT, Method::PATCH].map(|method| policy.find(&method, &path));
        for edit in found.into_iter().flatten().filter(|edit| edit.enabled) {
            if !filled(&edit.exclusive).iter().any(|name| names.contains(name)) {
                edits.push(&edit.route);
            }
        }
    }
    edits.dedup_by_key(|edit| edit.label.clone());
    edits
}
