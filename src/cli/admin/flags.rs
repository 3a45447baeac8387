//! Flags that several subcommands share.

use clap::Args;
use serde_json::{Value, json};

use crate::{domain::Usd, policy::yaml::FromText};

#[derive(Debug, Args)]
pub struct Page {
    /// The most rows to show
    #[arg(long, default_value_t = 100, value_parser = clap::value_parser!(u32).range(1..))]
    limit: u32,
    /// Show every row
    #[arg(long, conflicts_with = "limit")]
    all: bool,
}

impl Page {
    pub fn rows(&self) -> usize {
        if self.all { usize::MAX } else { self.limit as usize }
    }
}

pub fn dollars(text: &str) -> Result<Value, String> {
    Usd::from_text(text.trim()).map(|amount| json!(amount))
}

/// Reads dollars, or `word` as null.
pub fn dollars_or(word: &'static str) -> impl Fn(&str) -> Result<Value, String> + Clone {
    move |text| if text.trim().eq_ignore_ascii_case(word) { Ok(Value::Null) } else { dollars(text) }
}
