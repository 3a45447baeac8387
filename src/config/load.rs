//! Loads a deployment file with its policies, and checks what concerns several of their parts.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
    sync::Arc,
};

use secrecy::ExposeSecret;

use super::{
    Config, DeploymentFile, Loaded, PolicyFiles,
    checker::Checker,
    inputs::{Inputs, process_environ},
    issuer, notices,
    resolved::FixedKeys,
    upstream::{self, UpstreamFile},
};
use crate::{
    policy::{
        Policy, UpstreamFacts,
        yaml::{Environ, Gaps, Place, Problem, Problems},
    },
    store::StoreSettings,
    tls,
};

const MIN_ADMIN_TOKEN: usize = 24;

/// Reads and checks everything, without touching the network or the store.
pub fn load(path: &Path) -> Result<Loaded, Problems> {
    load_with(path, &process_environ)
}

pub fn load_with(path: &Path, environ: Environ) -> Result<Loaded, Problems> {
    load_from(path, &Arc::default(), environ)
}

pub(super) fn load_from(path: &Path, inputs: &Arc<Inputs>, environ: Environ) -> Result<Loaded, Problems> {
    let mut problems = Problems::default();
    if let Err(cause) = tls::check_system_authorities() {
        problems.push(Problem::in_file("the environment", cause));
    }
    let Some(document) = inputs.document(path, environ, &mut problems) else {
        return Err(problems);
    };
    let mut checker = Checker { document: &document, folder: path.parent().unwrap_or(Path::new("")), inputs, problems };
    let Some(mut config) = check_deployment(&mut checker) else {
        return Err(checker.problems.sorted());
    };
    config.file.resolved.origin = Some((path.to_owned(), Arc::clone(inputs)));
    let mut policy = config.policy_files.compile(inputs, environ, &mut checker.problems);
    check_dialects(&config, &mut policy, &mut checker);
    if checker.problems.is_empty() { Ok(Loaded { config, policy }) } else { Err(checker.problems.sorted()) }
}

fn check_deployment(checker: &mut Checker) -> Option<Config> {
    let document = checker.document;
    let (mut upstreams, mut details, mut facts) = (BTreeMap::new(), BTreeMap::new(), BTreeMap::new());
    for place in document.entries("upstreams") {
        let name = place.last_key().unwrap_or_default().to_owned();
        let read = document.read_with_data::<UpstreamFile>(&place, &["error_body"], &mut checker.problems);
        let moves_money = read.as_ref().and_then(|read| read.value.moves_money).is_none_or(|flag| flag.0);
        facts.insert(name.clone(), UpstreamFacts { moves_money });
        let has_gap = |gaps: &Gaps| ["test", "live", "both"].iter().any(|key| gaps.touch(&place.key(key)));
        if let Some(read) = read.filter(|read| !has_gap(&read.gaps)) {
            let checked = upstream::check(read.value, &place, checker);
            upstreams.insert(name.clone(), checked.0);
            details.insert(name, checked.1);
        }
    }

    let read = document.read_top_with_data::<DeploymentFile>(&["upstreams"], &["error_body"], &mut checker.problems)?;
    let mut file = read.value;
    (file.resolved.upstreams, file.resolved.fixed) = (details, FixedKeys::of(document));
    check_listeners(&mut file, checker);
    check_numbers(&file, checker);
    file.concurrency.check(checker);
    notices::check(&file.notify, checker);
    if !read.gaps.touch(&Place::of("jwt")) {
        file.resolved.issuers = issuer::check(checker);
    }
    if let Some(socket) = &mut file.upgrade_socket {
        socket.0 = checker.folder.join(&socket.0);
    }
    let roots: Vec<PathBuf> = file.policies.clone().into_vec().iter().map(|root| checker.folder.join(root)).collect();
    if roots.is_empty() && !read.gaps.touch(&Place::of("policies")) {
        checker.report(&Place::of("policies"), "must name at least one file or folder");
    }
    let store = check_store(&mut file, checker);
    Some(Config { file, store, upstreams, policy_files: PolicyFiles { roots, upstreams: facts } })
}

fn check_store(file: &mut DeploymentFile, checker: &mut Checker) -> StoreSettings {
    let authority = file.store.ca_file.as_ref().and_then(|ca| checker.certificates(ca, &Place::of("store.ca_file")));
    if let Some(authority) = &authority {
        file.resolved.fixed.set("store.ca_file", &authority.pem);
    }
    let store = StoreSettings {
        location: file.store.url.0.clone().relative_to(checker.folder),
        timeout: *file.store.timeout,
        min_replicas: *file.store.min_replicas,
        prefix: file.store.prefix.0.clone(),
        ca_pem: authority.map(|authority| authority.pem),
        sentinel_password: file.store.sentinel_password.clone().map(|secret| secret.0),
    };
    if let Err((key, message)) = store.check() {
        checker.report(&Place::of("store").key(key), message);
    }
    store
}

fn check_listeners(file: &mut DeploymentFile, checker: &mut Checker) {
    let (public, admin) = (*file.listen, *file.admin.listen);
    let share_an_address = public.ip() == admin.ip()
        || (public.is_ipv4() == admin.is_ipv4() && (public.ip().is_unspecified() || admin.ip().is_unspecified()));
    if share_an_address && public.port() == admin.port() && public.port() != 0 {
        checker.report(&Place::of("admin.listen"), "must differ from `listen`");
    }
    for (name, token) in &file.admin.tokens {
        if token.expose_secret().chars().count() < MIN_ADMIN_TOKEN {
            let cause = format!("must be at least {MIN_ADMIN_TOKEN} characters");
            checker.report(&Place::of("admin.tokens").key(name), cause);
        }
    }
    let resolved = &mut file.resolved;
    for (key, files, certificate) in [
        ("tls", &mut file.tls, &mut resolved.public_certificate),
        ("admin.tls", &mut file.admin.tls, &mut resolved.admin_certificate),
    ] {
        if let Some(files) = files {
            *certificate = checker.key_pair(files, &Place::of(key));
            // The certificate can change while the listener runs, but not whether it has one.
            resolved.fixed.set(key, b"on");
        }
    }
}

fn check_numbers(file: &DeploymentFile, checker: &mut Checker) {
    if file.threads.is_some_and(|threads| !(1..=1024).contains(&threads.0)) {
        checker.report(&Place::of("threads"), "must be from 1 to 1024");
    }
    if *file.limits.held_total < *file.limits.held_body {
        checker.report(&Place::of("limits.held_total"), "must be at least `held_body`");
    }
    for (key, span) in [
        ("store.timeout", file.store.timeout),
        ("timeouts.client_header", file.timeouts.client_header),
        ("timeouts.client_body", file.timeouts.client_body),
        ("timeouts.client_idle", file.timeouts.client_idle),
        ("timeouts.stream_idle", file.timeouts.stream_idle),
        ("notify.timeout", file.notify.timeout),
        ("notify.first_retry", file.notify.first_retry),
    ] {
        checker.above_zero(&Place::of(key), *span);
    }
}

/// Joins each upstream's dialect with the routes to it.
fn check_dialects(config: &Config, policy: &mut Policy, checker: &mut Checker) {
    for (name, details) in &config.file.resolved.upstreams {
        let (place, dialect) = (Place::of("upstreams").key(name), &details.dialect);
        if let Some(Err(cause)) = dialect.token_endpoint.clone().map(|pattern| policy.add_token_endpoint(pattern)) {
            checker.report(&place.key("token_endpoint"), cause);
        }
        for rules in policy.rules.iter().filter(|rules| rules.route.upstream() == Some(name)) {
            let key_header = rules.idempotency.as_ref().and_then(|rule| rule.header.as_deref());
            for header in rules.money.source_headers().iter().chain(key_header) {
                let is_set = config.upstreams.get(name).is_some_and(|upstream| upstream.sets(header));
                if let Some(key) = if is_set { Some("headers") } else { dialect.key_that_names(header) } {
                    let (label, source) = (&rules.route.label, &rules.route.source);
                    let cause = format!("has another use for `{header}`, in `{key}`, but {label} in {source} reads it");
                    checker.report(&place, cause);
                }
            }
        }
    }
}
