//! Which web origins may call which routes.

use super::Route;
use crate::domain::Kind;

#[derive(Clone, Debug)]
pub struct Cors {
    pub origins: Vec<String>,
    pub portal_origins: Vec<String>,
}

impl Cors {
    /// The spelling that a browser sends in `Origin`, or `*`.
    pub fn normalize(origin: &str) -> Result<String, String> {
        match url::Url::parse(origin) {
            _ if origin == "*" => Ok(origin.to_owned()),
            Ok(url) if url.origin().is_tuple() && url.path() == "/" && !origin.contains('*') => {
                Ok(url.origin().ascii_serialization())
            }
            _ => Err(format!("`{origin}` is not an origin such as https://app.example.com, or \"*\"")),
        }
    }

    pub fn allows(&self, origin: &str, route: Option<&Route>) -> bool {
        let listed = |list: &[String]| list.iter().any(|entry| entry == "*" || entry.eq_ignore_ascii_case(origin));
        listed(&self.origins) || (route.is_some_and(|r| r.allows(Kind::PortalToken)) && listed(&self.portal_origins))
    }
}
