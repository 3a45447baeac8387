//! `tollgate explain`: one request described by flags, and each check's verdict on it.

use clap::Args;
use http::{HeaderName, HeaderValue};

use super::{config_arg::ConfigArg, simulation::Simulator, terminal};
use crate::policy::{
    case::{self, Call, CallerFacts, RequestLine, Scenario, Status, TenantFacts},
    yaml::{FromText, Parsed},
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
    /// The status of the look-up's answer, or `none` for no answer. Default: 200
    #[arg(long, value_name = "STATUS")]
    lookup_status: Option<Parsed<Status>>,
    /// The body of the upstream's answer, or @FILE
    #[arg(long, value_name = "BODY")]
    answer: Option<String>,
    /// The status of the upstream's answer, or `none` for no answer. Default: 200
    #[arg(long, value_name = "STATUS")]
    answer_status: Option<Parsed<Status>>,
    /// The same request was sent once before, and the upstream answered with this status, `none` or is still `running`
    #[arg(long, value_name = "STATUS")]
    earlier: Option<Parsed<Status>>,
    #[command(flatten, next_help_heading = "Caller")]
    caller: CallerFacts,
    #[command(flatten, next_help_heading = "Tenant")]
    tenant: TenantFacts,
}

pub async fn run(args: ExplainArgs) -> Result<(), String> {
    let loaded = args.config.load()?;
    let limit = *loaded.config.file.limits.held_body;
    let read = |given: Option<String>| given.map(|text| bytes(text, limit)).transpose();
    let call = Call {
        request: RequestLine::from_text(args.request.join(" ").trim())
            .map_err(|cause| format!("the request {cause}"))?,
        headers: args.headers.into_iter().collect(),
        body: read(args.body)?.unwrap_or_default(),
        lookup: read(args.lookup)?,
        lookup_status: args.lookup_status.unwrap_or_default().0,
        answer: read(args.answer)?,
        answer_status: args.answer_status.unwrap_or_default().0,
    };
    let earlier = args.earlier.iter().map(|status| Call { answer_status: status.0, ..call.clone() }).collect();
    let scenario = Scenario { call, earlier, caller: args.caller, tenant: args.tenant };
    if let Some((key, message)) = scenario.faults().next() {
        return Err(format!("--{} {message}", key.rsplit('.').next().unwrap_or(key).replace('_', "-")));
    }
    terminal::print(&Simulator::new(loaded).run(&scenario).await?.to_string())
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
    crate::config::read_past(path.as_ref(), limit).map_err(|error| {
        format!("cannot read {path}: {error}\nAfter @, name a file. Without the @, give the text itself.")
    })
}
