//! Refuses rival fields: those that a backend could read in place of one that the policy names, such as `Amount`.

use super::{
    node::Node,
    query::{Query, Step},
};
use crate::{
    domain::Refusal,
    policy::text::{self, PROTOTYPE, shorten},
};

/// A path that a route reads. If it comes with another, it starts at each of the items that the other matches.
pub(crate) type ReadPath<'a> = (Option<&'a Query>, &'a Query);

/// Refuses a query or a form with a name that could stand for any other. ASP.NET reads `%u0061` as `a`.
pub(super) fn refuse_disguised_names(pairs: &str) -> Result<(), Refusal> {
    let is_disguised = |name: &str| name.contains(PROTOTYPE) || name.to_ascii_lowercase().contains("%u0");
    match text::loose_pairs(pairs).find(|(name, _)| is_disguised(name)) {
        Some((name, _)) => Err(Refusal::invalid(shorten(&name), "is a name that some backends read as another")),
        None => Ok(()),
    }
}

/// Refuses a request in which a backend could find another field than `paths` do: one with a like name in the
/// body, or the same name in the query.
pub(crate) fn refuse_rivals(body: Node, query: &str, paths: &[ReadPath]) -> Result<(), Refusal> {
    let all_steps = || paths.iter().flat_map(|(each, path)| each.iter().chain([path])).flat_map(|path| &path.steps);
    // A policy may name two like spellings itself, as `value` and `or`.
    let is_named = |key: &str| all_steps().any(|step| matches!(step, Step::Name(name) if name == key));

    refuse_disguised_names(query)?;
    for (each, path) in paths {
        match each {
            Some(each) => {
                refuse_along(body, &each.steps, &is_named)?;
                each.matches(body).try_for_each(|item| refuse_along(item, &path.steps, &is_named))?;
            }
            None => refuse_along(body, &path.steps, &is_named)?,
        }
        let top = match each.unwrap_or(path).steps.first() {
            Some(Step::Name(name)) => std::slice::from_ref(name),
            Some(Step::Anywhere(names)) => names,
            Some(Step::Every | Step::Index(_)) | None => &[],
        };
        if let Some((key, _)) = text::loose_pairs(query).find(|(key, _)| top.iter().any(|name| reads_as(key, name))) {
            return Err(Refusal::invalid(shorten(&key), "is in the query, where it could replace the one in the body"));
        }
    }
    Ok(())
}

fn reads_as(key: &str, name: &str) -> bool {
    text::alike(key, name) || text::parts(key).next().is_some_and(|first| first != key && text::alike(first, name))
}

/// Refuses the first key along the path that is not the name it could be read as.
fn refuse_along(value: Node, steps: &[Step], is_named: &dyn Fn(&str) -> bool) -> Result<(), Refusal> {
    let rival = |key: &str, name: &str| {
        let is_rival = key != name && reads_as(key, name) && !is_named(key);
        is_rival.then(|| Refusal::invalid(shorten(key), format!("could be read as `{name}`; spell it that way, once")))
    };
    match steps.split_first() {
        None => Ok(()),
        Some((Step::Name(name), rest)) => {
            let mut named = None;
            for (key, child) in value.fields() {
                if let Some(refusal) = rival(&key, name) {
                    return Err(refusal);
                }
                if key == name.as_str() {
                    named = Some(child);
                }
            }
            named.map_or(Ok(()), |child| refuse_along(child, rest, is_named))
        }
        // Backends number a form's items in their own ways, so an index is taken for any of them.
        Some((Step::Every | Step::Index(_), rest)) => {
            value.children().try_for_each(|child| refuse_along(child, rest, is_named))
        }
        Some((Step::Anywhere(names), _)) => {
            value.find_name(&|key| names.iter().find_map(|name| rival(key, name))).map_or(Ok(()), Err)
        }
    }
}
