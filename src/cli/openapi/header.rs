//! The comment that opens a draft: how to review it, and what the upstream needs in the deployment file.

use std::collections::{BTreeMap, BTreeSet};

use http::HeaderName;

use super::{
    amounts::is_idempotency_key,
    document::{Document, Operation, entries, text},
    money::has_usable_path,
    prose::{Words, comment, comment_line, listed, scalar, short},
    schema::Schema,
};

/// Where writes carry their idempotency keys, with the number that use each place.
#[derive(Default)]
pub struct IdempotencyKeys(BTreeMap<String, usize>);

impl IdempotencyKeys {
    /// Counts the place that this write uses, and gives it as the value of an `idempotency` key.
    pub fn add(&mut self, operation: &Operation, request: &Schema) -> Option<String> {
        // `X-Request-Id` is for tracing, but a request id under an API's own name is for repeats.
        let is_request_id = |words: &Words| match words.0.as_slice() {
            [first, .., request, id] => first != "x" && request == "request" && id == "id",
            _ => false,
        };
        let headers = || operation.parameters_in("header").filter(|name| is_header(name));
        let header = headers().find(|name| is_idempotency_key(&Words::of(name)));
        let field = request
            .fields()
            .find(|field| is_idempotency_key(field.words()) && field.item().is_none() && has_usable_path(*field));
        let place = match (header, field) {
            (Some(name), _) => format!("{{header: {}}}", scalar(name)),
            (None, Some(field)) => format!("{{body: {}}}", scalar(&field.path())),
            (None, None) => format!("{{header: {}}}", scalar(headers().find(|name| is_request_id(&Words::of(name)))?)),
        };
        *self.0.entry(place.clone()).or_default() += 1;
        Some(place)
    }

    pub fn most_used(&self) -> Option<&String> {
        self.0.iter().max_by_key(|(_, count)| **count).map(|(place, _)| place)
    }
}

pub fn write(document: &Document, operations: &[Operation], upstream: &str, keys: &IdempotencyKeys) -> String {
    let about = |key: &str| document.root.get("info").map(|info| short(text(info, key))).unwrap_or_default();
    let Authentication { mut settings, mut notes } = Authentication::of(document);
    match keys.most_used() {
        Some(place) => settings.push(format!("idempotency: {place}")),
        None => notes.push(
            "The document names no idempotency key. `Idempotency-Key` works as it is; for another, set `idempotency`."
                .to_owned(),
        ),
    }
    notes.push(addresses(document, operations));
    if entries(&document.root, "webhooks").next().is_some() {
        notes.push("The document's webhooks are calls that the API makes, so they need no routes.".to_owned());
    }

    let mut paragraphs = vec![
        comment("", &format!("A draft policy for \"{}\", version {}.", about("title"), about("version"))),
        comment(
            "",
            "Reads are ready. Every write is disabled, and answers 404. To enable one, compare its comment and its \
             `money` with the API's own manual, above all the unit and whatever is marked GUESS or CAUTION. Then \
             remove its `enabled: false`. A payment is refused unless its currency has a rate under `currencies`.",
        ),
    ];
    if !settings.is_empty() {
        let lines = [
            "Suggested for the deployment file:".to_owned(),
            "  upstreams:".to_owned(),
            format!("    {}:", scalar(upstream)),
        ];
        let lines = lines.into_iter().chain(settings.iter().map(|setting| format!("      {setting}")));
        paragraphs.push(lines.map(|line| comment_line("", &line)).collect());
    }
    paragraphs.extend(notes.iter().map(|note| comment("", note)));
    paragraphs.join("#\n")
}

/// A client whose host alone was changed still sends the base path. So the routes have it, and the `url` must not.
fn addresses(document: &Document, operations: &[Operation]) -> String {
    let servers = document.servers();
    let all = || servers.iter().chain(operations.iter().map(|operation| &operation.server));
    let origins: BTreeSet<String> =
        all().map(|server| short(&server.origin)).filter(|origin| !origin.is_empty()).collect();
    let used: BTreeSet<&str> = operations.iter().map(|operation| operation.server.base_path.as_str()).collect();
    let unused: BTreeSet<&str> =
        all().map(|server| server.base_path.as_str()).filter(|base| !used.contains(base)).collect();
    let named =
        |bases: BTreeSet<&str>| listed(bases.into_iter().map(|base| short(if base.is_empty() { "/" } else { base })));

    let mut note = match origins.is_empty() {
        true => "Give the upstream a `url` with no path. The document names no host.".to_owned(),
        false => format!("Give the upstream a `url` with no path. The document names {}.", listed(origins)),
    };
    if used.iter().any(|base| !base.is_empty()) {
        note += &format!(
            " The routes start with the server's base path, {}, as a client sends it when only its host is changed. \
             If your clients leave it out, take it off the routes and put it on the `url`.",
            named(used)
        );
    }
    if !unused.is_empty() {
        note += &format!(" Other servers have another base path, which the routes do not cover: {}.", named(unused));
    }
    note
}

#[derive(Default)]
struct Authentication {
    settings: Vec<String>,
    notes: Vec<String>,
}

impl Authentication {
    fn of(document: &Document) -> Self {
        let schemes = document.root.get("components").into_iter().flat_map(|parts| entries(parts, "securitySchemes"));
        let (mut found, mut carriers, mut token_url) = (Self::default(), BTreeSet::new(), None);
        for (label, scheme) in schemes.take(20) {
            let Ok(scheme) = document.resolve(scheme) else { continue };
            let lower = |key: &str| short(text(scheme, key)).to_ascii_lowercase();
            let name = text(scheme, "name");
            match (lower("type").as_str(), lower("scheme").as_str(), lower("in").as_str()) {
                ("http", "bearer", _) | ("openidconnect", ..) => {}
                ("apikey", ..) if Words::of(name).any(&["version"]) => {}
                ("http", "basic", _) => carriers.extend(["basic".to_owned()]),
                ("apikey", _, "header") if lower("name") == "authorization" => carriers.extend(["bare".to_owned()]),
                ("apikey", _, "header") if is_header(name) => {
                    carriers.extend([format!("{{header: {}}}", scalar(name))])
                }
                ("oauth2", ..) => {
                    let url = scheme.pointer("/flows/clientCredentials/tokenUrl").and_then(|url| url.as_str());
                    token_url = token_url.or(url);
                }
                ("mutualtls", ..) => {
                    found.notes.push("The API takes mutual TLS: give each target a `client_cert`.".to_owned())
                }
                _ => found.notes.push(format!("Callers cannot send a Tollgate key by the scheme `{}`.", short(label))),
            }
        }
        if carriers.iter().filter(|carrier| carrier.starts_with('{')).count() > 1 {
            let note = "If clients send several of these headers at once, keep in `client_auth` only the secret's.";
            found.notes.push(note.to_owned());
        }
        if carriers.is_empty() {
            found.notes.push("No `client_auth` is needed for `Authorization: Bearer`, which always works.".to_owned());
        } else {
            found.settings.push(format!("client_auth: [{}]", Vec::from_iter(carriers).join(", ")));
        }
        if let Some(url) = token_url.map(short) {
            let path = url.parse::<http::Uri>().map(|uri| uri.path().to_owned());
            found.settings.extend(path.map(|path| format!("token_endpoint: {path}")));
            found.notes.push(format!("The API gives out tokens at {url}, so each target needs `oauth2`."));
        }
        found
    }
}

fn is_header(name: &str) -> bool {
    name.len() <= 100 && HeaderName::try_from(name).is_ok()
}
