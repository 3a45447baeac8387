//! A route's `match`, such as `POST /v1/wallets/{id}`.

use std::fmt;

use http::Method;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use super::{RequestPath, yaml::FromText};

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'~');
const METHODS: [Method; 7] =
    [Method::GET, Method::HEAD, Method::POST, Method::PUT, Method::PATCH, Method::DELETE, Method::OPTIONS];

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Piece {
    Literal {
        written: String,
        decoded: String,
    },
    Param(String),
    /// `{*name}`: one or more segments, to the end.
    Rest(String),
}

/// The `match` of a route: its methods and its path.
#[derive(Clone, Debug)]
pub struct Pattern {
    pub methods: Vec<Method>,
    pub pieces: Vec<Piece>,
}

impl FromText for Pattern {
    fn from_text(text: &str) -> Result<Self, String> {
        let (methods, path) =
            text.split_once('/').ok_or("must be a method and a path, such as `POST /v1/transfers`")?;
        let methods = methods.split('|').map(parse_method).collect::<Result<Vec<_>, _>>()?;
        let path = format!("/{path}");
        let path = RequestPath::parse(&path).map_err(|refusal| format!("could never match ({refusal})"))?;
        let pieces = path.segments.iter().map(|segment| piece(segment.raw, &segment.decoded));
        let pattern = Self { methods, pieces: pieces.collect::<Result<_, _>>()? };
        if pattern.pieces.iter().rev().skip(1).any(|piece| matches!(piece, Piece::Rest(_))) {
            return Err("may have `{*name}` only as its last segment".to_owned());
        }
        if let Some(name) = pattern.params().find(|name| pattern.params().filter(|other| other == name).count() > 1) {
            return Err(format!("names `{{{name}}}` twice"));
        }
        Ok(pattern)
    }
}

fn parse_method(word: &str) -> Result<Method, String> {
    let word = word.trim();
    METHODS.into_iter().find(|method| method.as_str().eq_ignore_ascii_case(word)).ok_or_else(|| {
        format!("must start with GET, HEAD, POST, PUT, PATCH, DELETE or OPTIONS (several joined by `|`), not `{word}`")
    })
}

fn piece(raw: &str, decoded: &str) -> Result<Piece, String> {
    let is_name = |name: &str| !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || "_-".contains(c));
    match raw.strip_prefix('{').and_then(|inner| inner.strip_suffix('}')) {
        Some(name) if is_name(name) => Ok(Piece::Param(name.to_owned())),
        Some(name) if name.strip_prefix('*').is_some_and(is_name) => Ok(Piece::Rest(name.replace('*', ""))),
        _ if raw.contains(['{', '}', '*', ' ']) || raw.starts_with(':') => {
            Err(format!("has the segment `{raw}`; a segment is plain text, `{{name}}` or `{{*name}}`"))
        }
        _ if raw.is_ascii() => Ok(Piece::Literal { written: raw.to_owned(), decoded: decoded.to_owned() }),
        _ => Ok(Piece::Literal { written: encode(decoded), decoded: decoded.to_owned() }),
    }
}

/// Percent-encodes a value for a path segment or a query.
pub fn encode(value: &str) -> String {
    utf8_percent_encode(value, RESERVED).to_string()
}

impl Pattern {
    pub(crate) fn ends_in_literal(&self) -> bool {
        matches!(self.pieces.last(), Some(Piece::Literal { .. }))
    }

    pub fn params(&self) -> impl Iterator<Item = &str> {
        self.pieces.iter().filter_map(|piece| match piece {
            Piece::Param(name) | Piece::Rest(name) => Some(name.as_str()),
            Piece::Literal { .. } => None,
        })
    }

    pub fn takes_writes(&self) -> bool {
        self.methods.iter().any(|method| !method.is_safe())
    }

    /// The decoded value of a parameter, in a path that this pattern matched.
    pub fn param(&self, name: &str, path: &RequestPath) -> Option<String> {
        self.pieces.iter().enumerate().find_map(|(position, piece)| match piece {
            Piece::Param(own) if own == name => Some(path.segments.get(position)?.decoded.to_string()),
            Piece::Rest(own) if own == name => {
                Some(path.segments.iter().skip(position).map(|s| &*s.decoded).collect::<Vec<_>>().join("/"))
            }
            _ => None,
        })
    }

    /// A matched path with its literal segments spelled as the policy spells them, so that a backend that minds
    /// letter case or encoding picks the route that we picked.
    pub fn respell(&self, path: &RequestPath) -> String {
        let mut spelled = String::with_capacity(64);
        for (position, segment) in path.segments.iter().enumerate() {
            spelled.push('/');
            spelled.push_str(match self.pieces.get(position) {
                Some(Piece::Literal { written, .. }) => written,
                _ => segment.raw,
            });
        }
        if path.trailing_slash {
            spelled.push('/');
        }
        spelled
    }
}

impl fmt::Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let methods: Vec<&str> = self.methods.iter().map(Method::as_str).collect();
        let pieces = self.pieces.iter().map(|piece| match piece {
            Piece::Literal { written, .. } => written.clone(),
            Piece::Param(name) => format!("{{{name}}}"),
            Piece::Rest(name) => format!("{{*{name}}}"),
        });
        write!(f, "{} /{}", methods.join("|"), pieces.collect::<Vec<_>>().join("/"))
    }
}
