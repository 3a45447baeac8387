//! Refuses a query parameter that looks like a filter and is none. Ignored, it would let a script act on the wrong row.

use serde_json::Value;
use utoipa::ToSchema;

use crate::{domain::Refusal, policy::text::shorten};

/// What some lists filter by, and a caller may therefore expect of any.
const USUAL: [&str; 6] = ["environment", "status", "state", "tenant", "request_id", "agent_id"];

/// `T` is what the endpoint answers with. A name that resembles nothing, such as a cache buster, passes.
pub fn check<T: ToSchema>(name: &str, taken: &[&str]) -> Result<(), Refusal> {
    if taken.iter().any(|taken| taken.eq_ignore_ascii_case(name)) {
        return Ok(());
    }
    let name = shorten(name);
    let written = plain(&name);
    let distance = |taken: &&&str| strsim::damerau_levenshtein(&written, &plain(taken));
    if let Some(meant) = taken.iter().filter(|taken| resembles(&written, &plain(taken))).min_by_key(distance) {
        return Err(Refusal::invalid(&name, format!("is not a parameter here; did you mean `{meant}`?")));
    }
    // A field is also named by `actor.id`, `amount[gt]` and `filter[name]`.
    let parts: Vec<_> = name.split(['.', '[', ']']).map(plain).collect();
    let mut names = fields::<T>().into_iter().chain(USUAL.map(str::to_owned));
    if names.any(|field| parts.contains(&plain(&field))) {
        return Err(Refusal::invalid(&name, format!("is not a filter here; the parameters are {}", taken.join(", "))));
    }
    Ok(())
}

/// The same for `request_id`, `requestId` and `request-id`.
fn plain(name: &str) -> String {
    name.chars().filter(|letter| letter.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

fn resembles(written: &str, taken: &str) -> bool {
    // Any short name is one typo away from one letter, so only what people write for it counts.
    if taken == "q" {
        return ["query", "search"].contains(&written);
    }
    let typos = if taken.len() > 5 { 2 } else { 1 };
    let is_cut_short = written.len() >= 3 && taken.starts_with(written);
    is_cut_short || written.contains(taken) || strsim::damerau_levenshtein(written, taken) <= typos
}

/// The names of a type's fields, with those of the types that are flattened into it.
fn fields<T: ToSchema>() -> Vec<String> {
    let mut named = Vec::new();
    T::schemas(&mut named);
    let (mut fields, mut parts) = (Vec::new(), vec![serde_json::to_value(T::schema()).unwrap_or_default()]);
    while let Some(part) = parts.pop() {
        fields
            .extend(part.get("properties").and_then(Value::as_object).into_iter().flat_map(|all| all.keys().cloned()));
        parts.extend(part.get("allOf").and_then(Value::as_array).into_iter().flatten().cloned());
        let target = part.get("$ref").and_then(Value::as_str).and_then(|path| path.rsplit('/').next());
        let referred = named.iter().find(|(name, _)| Some(name.as_str()) == target);
        parts.extend(referred.and_then(|(_, schema)| serde_json::to_value(schema).ok()));
    }
    fields
}
