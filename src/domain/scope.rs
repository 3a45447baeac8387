//! What a credential may do, and when one scope covers another.

use serde::{Deserialize, Serialize};

/// Shown for a viewer, who holds every scope that is not a write.
const ALL_BUT_WRITES: &str = "*:read";

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Scopes(Vec<String>);

impl Scopes {
    pub fn all() -> Self {
        Self::of(["*"])
    }

    pub fn viewer() -> Self {
        Self::of([ALL_BUT_WRITES])
    }

    /// Takes scopes that are already well formed, without repeats.
    pub fn of<S: Into<String>>(scopes: impl IntoIterator<Item = S>) -> Self {
        let mut unique = Vec::new();
        for scope in scopes.into_iter().map(Into::into) {
            if !unique.contains(&scope) {
                unique.push(scope);
            }
        }
        Self(unique)
    }

    /// The one spelling of a scope: `*`, `resource:read`, `resource:write`, `resource:*`, or a bare word like `scan`.
    pub fn normalize(scope: &str) -> Result<String, &'static str> {
        let scope = scope.trim().to_ascii_lowercase();
        let is_word = |word: &str| {
            (1..=64).contains(&word.len()) && word.bytes().all(|b| b.is_ascii_alphanumeric() || b"-_.".contains(&b))
        };
        match scope.split_once(':') {
            None if scope == "*" || is_word(&scope) => Ok(scope),
            Some(("*", "*")) => Ok("*".to_owned()),
            Some((resource, "read" | "write" | "*")) if is_word(resource) => Ok(scope),
            _ => Err("must be `resource:read`, `resource:write`, `resource:*` or `*`"),
        }
    }

    /// Whether these scopes hold all that `wanted` stands for.
    pub fn covers(&self, wanted: &str) -> bool {
        self.iter().any(|held| match held {
            "*" => true,
            ALL_BUT_WRITES => !wanted.ends_with(":write") && !wanted.ends_with('*'),
            _ => held == wanted || held.strip_suffix('*').is_some_and(|resource| wanted.starts_with(resource)),
        })
    }

    pub fn iter(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(String::as_str)
    }

    pub fn joined(&self) -> String {
        self.0.join(" ")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_scope_covers_only_what_it_names() {
        for (held, wanted, covered) in [
            ("*", "scan", true),
            ("transfers:*", "transfers:write", true),
            ("transfers:*", "transfers-batch:write", false),
            ("transfers:*", "*", false),
            ("transfers:write", "transfers:read", false),
            ("transfers:write", "transfers:*", false),
            (ALL_BUT_WRITES, "scan", true),
            (ALL_BUT_WRITES, "transfers:read", true),
            (ALL_BUT_WRITES, "transfers:write", false),
            (ALL_BUT_WRITES, "transfers:*", false),
        ] {
            assert_eq!(Scopes::of([held]).covers(wanted), covered, "{held} over {wanted}");
        }
    }

    #[test]
    fn scopes_have_one_spelling() {
        assert_eq!(Scopes::normalize("*:*").unwrap(), "*");
        assert_eq!(Scopes::normalize(" Usage:Read ").unwrap(), "usage:read");
        for bad in ["", ALL_BUT_WRITES, "a:b", "a b:read", "trans*", ":read"] {
            assert!(Scopes::normalize(bad).is_err(), "{bad}");
        }
    }
}
