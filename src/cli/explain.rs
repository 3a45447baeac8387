//! `tollgate explain`: one request described by flags, and each check's verdict on it.

use clap::Args;
use http::{HeaderName, HeaderValue};

use super::{ConfigArg, terminal, trial::Bench};
use crate::policy::{
    case::{self, CallerFacts, RequestLine, Scene, TenantFacts},
    yaml::FromText,
};

#[derive(Args)]
pub struct ExplainArgs {
    #[command(flatten)]
    config: ConfigArg,
    /// A method and a path, with any query: POST /v1/transfers
    #[arg(required = true, num_args = 1..=2)]
    request: Vec<String>,
    /// A request header; may be repeated. Default: Content-Type: application/json
    #[arg(short = 'H', long = "header", value_name = "NAME: VALUE", value_parser = header)]
    headers: Vec<(HeaderName, HeaderValue)>,
    /// The request's body, or @FILE
    #[arg(short = 'd', long)]
    body: Option<String>,
    /// The body of the look-up's answer, or @FILE
    #[arg(long, value_name = "BODY")]
    lookup: Option<String>,
    /// The body of the upstream's 200, or @FILE
    #[arg(long, value_name = "BODY")]
    answer: Option<String>,
    #[command(flatten, next_help_heading = "Caller")]
    caller: CallerFacts,
    #[command(flatten, next_help_heading = "Tenant")]
    tenant: TenantFacts,
}

pub async fn run(args: ExplainArgs) -> Result<(), String> {
    let loaded = args.config.load()?;
    let limit = *loaded.config.file.limits.held_body;
    let read = |given: Option<String>| given.map(|text| bytes(text, limit)).transpose();
    let scene = Scene {
        request: RequestLine::from_text(args.request.join(" ").trim())
            .map_err(|cause| format!("the request {cause}"))?,
        headers: args.headers.into_iter().collect(),
        body: read(args.body)?.unwrap_or_default(),
        lookup: read(args.lookup)?,
        answer: read(args.answer)?,
        caller: args.caller,
        tenant: args.tenant,
    };
    if let Some((key, message)) = scene.faults().next() {
        return Err(format!("--{} {message}", key.rsplit('.').next().unwrap_or(key).replace('_', "-")));
    }
    terminal::print(&Bench::new(&loaded)?.try_out(&scene).await?.to_string())
}

fn header(line: &str) -> Result<(HeaderName, HeaderValue), String> {
    let (name, value) = line.split_once(':').unwrap_or_default();
    case::header(name, value)
}

/// Reads one byte past the limit, which is enough for the body to be refused.
fn bytes(text: String, limit: usize) -> Result<Vec<u8>, String> {
    let Some(path) = text.strip_prefix('@') else {
        return Ok(text.into_bytes());
    };
    crate::config::read_past(path.as_ref(), limit).map_err(|error| format!("cannot read {path}: {error}"))
}
