//! What a simulation found: each check in order, and the verdict.

use std::{fmt, sync::Arc};

use bytes::Bytes;
use http::Response;

use crate::{
    api::status_and_code,
    cli::terminal::{aligned, escaped},
    domain::{Environment, HoldState, Refusal, Usd},
    policy::RouteRules,
};

#[derive(Default)]
pub struct Report {
    pub rules: Option<Arc<RouteRules>>,
    pub environment: Option<Environment>,
    pub amount: Option<Usd>,
    pub credits: Option<i64>,
    /// The path that was looked up.
    pub lookup: Option<String>,
    pub hold: Option<HoldState>,
    pub spent_today: Usd,
    pub is_replay: bool,
    pub refusal: Option<Refusal>,
    pub refusal_answer: Option<Response<Bytes>>,
    /// The refusals that shadow mode let through.
    pub shadowed: Vec<Refusal>,
    pub lines: Vec<Line>,
}

/// One check, with what it looked at.
pub struct Line {
    pub mark: Mark,
    pub name: &'static str,
    pub facts: String,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mark {
    Passed,
    Shadowed,
    Refused,
}

impl Report {
    /// `forward`, `replay`, `serve`, or a refusal's code.
    pub fn verdict(&self) -> &'static str {
        match (&self.refusal, self.upstream()) {
            (Some(refusal), _) => status_and_code(refusal).1,
            (None, Some(_)) if self.is_replay => "replay",
            (None, Some(_)) => "forward",
            (None, None) => "serve",
        }
    }

    /// `None` too for a preflight, which the gateway answers before the route counts.
    fn upstream(&self) -> Option<&str> {
        self.rules.as_ref().filter(|_| self.environment.is_some())?.route.upstream()
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cells = |line: &Line| {
            let mark = match line.mark {
                Mark::Passed => "ok",
                Mark::Shadowed => "shadowed",
                Mark::Refused => "REFUSED",
            };
            vec![mark.to_owned(), line.name.to_owned(), escaped(&line.facts)]
        };
        write!(f, "{}verdict: ", aligned(&self.lines.iter().map(cells).collect::<Vec<_>>()))?;
        match (&self.refusal_answer, self.upstream().zip(self.environment)) {
            (Some(answer), _) => {
                writeln!(f, "{} {}", answer.status().as_u16(), escaped(&String::from_utf8_lossy(answer.body())))
            }
            (None, Some(_)) if self.is_replay => writeln!(f, "replay the first answer; nothing is sent"),
            (None, Some((upstream, environment))) => writeln!(f, "forward to {} ({environment})", escaped(upstream)),
            (None, None) => writeln!(f, "serve, by the gateway's own endpoint"),
        }
    }
}
