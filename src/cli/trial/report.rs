//! What a trial found: each check in order, and the verdict.

use std::{fmt, sync::Arc};

use crate::{
    api::{refusal_response, status_and_code},
    cli::terminal::{aligned, harmless},
    domain::{Environment, Refusal, Usd},
    policy::{Destination, Route},
};

#[derive(Default)]
pub struct Report {
    pub route: Option<Arc<Route>>,
    pub environment: Option<Environment>,
    pub amount: Option<Usd>,
    pub credits: Option<i64>,
    pub refusal: Option<Refusal>,
    /// The refusals that shadow mode let through.
    pub shadowed: Vec<Refusal>,
    steps: Vec<Vec<String>>,
}

impl Report {
    /// Records one check, with what it looked at, and hands its result on.
    pub fn check<T>(&mut self, name: &str, facts: &str, result: Result<T, Refusal>) -> Result<T, Refusal> {
        self.note(if result.is_ok() { "ok" } else { "REFUSED" }, name, facts);
        result
    }

    pub fn pass(&mut self, name: &str, facts: &str) {
        self.note("ok", name, facts);
    }

    pub fn let_through(&mut self, name: &str, facts: &str, refusal: Refusal) {
        self.note("shadowed", name, facts);
        self.shadowed.push(refusal);
    }

    fn note(&mut self, mark: &str, name: &str, facts: &str) {
        self.steps.push(vec![mark.to_owned(), name.to_owned(), harmless(facts)]);
    }

    /// `forward`, `serve`, or a refusal's code.
    pub fn verdict(&self) -> &'static str {
        match (&self.refusal, self.upstream()) {
            (Some(refusal), _) => status_and_code(refusal).1,
            (None, Some(_)) => "forward",
            (None, None) => "serve",
        }
    }

    pub fn upstream(&self) -> Option<&str> {
        match &self.route.as_ref()?.destination {
            Destination::Upstream(name) => Some(name),
            Destination::Gateway(_) => None,
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}verdict: ", aligned(&self.steps))?;
        match (&self.refusal, self.upstream().zip(self.environment)) {
            (Some(refusal), _) => {
                let answer = refusal_response(refusal);
                writeln!(f, "{} {}", answer.status().as_u16(), harmless(&String::from_utf8_lossy(answer.body())))
            }
            (None, Some((upstream, environment))) => writeln!(f, "forward to {} ({environment})", harmless(upstream)),
            (None, None) => writeln!(f, "serve, by the gateway's own endpoint"),
        }
    }
}
