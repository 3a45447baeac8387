//! `tollgate admin`: the admin API from a shell.

mod advice;
pub mod client;
mod commands;
mod csv;
mod flags;
mod money;
mod plan;
mod render;
mod requests;

use std::{
    cmp::Reverse,
    time::{Duration, Instant},
};

use clap::Args;
use http::StatusCode;
use serde_json::{Value, json};

use super::{next_steps::USUAL_ADMIN_URL, terminal};
use client::{ApiClient, ApiError, ApiRequest};
use commands::Command;
use plan::Plan;
use render::Column;

/// The largest page that the API gives.
const PAGE_ROWS: usize = 200;
const NO_TOKEN: &str = "no admin token was given
Set TOLLGATE_ADMIN_TOKEN to one of `admin.tokens` in the gateway's deployment file, or pass --token.";

#[derive(Args)]
pub struct AdminArgs {
    /// The gateway's admin listener
    #[arg(long, global = true, env = "TOLLGATE_ADMIN_URL", default_value = USUAL_ADMIN_URL)]
    url: String,
    /// One of `admin.tokens`. Prefer the variable: other users can see a command line
    #[arg(long, global = true, env = "TOLLGATE_ADMIN_TOKEN", hide_env_values = true)]
    token: Option<String>,
    /// Print the API's answer as JSON
    #[arg(long, global = true)]
    json: bool,
    #[command(subcommand)]
    command: Command,
}

pub async fn run(args: AdminArgs) -> Result<(), String> {
    terminal::print(&execute(args).await.map_err(|error| advice::added_to(error.to_string()))?)
}

async fn execute(args: AdminArgs) -> Result<String, ApiError> {
    let token = args.token.unwrap_or_default();
    if token.trim().is_empty() && !matches!(args.command, Command::Wait { .. }) {
        return Err(ApiError::Other(NO_TOKEN.to_owned()));
    }
    let client = ApiClient::admin(&args.url, &token)?;
    Ok(match requests::plan(args.command).map_err(ApiError::Other)? {
        Plan::Record(request, pointer) => {
            let mut answer = client.send(&request).await?;
            print_warnings(&answer);
            if let Some(fields) = answer.as_object_mut().filter(|_| !args.json) {
                fields.shift_remove("warnings");
            }
            let shown = answer.pointer(pointer).unwrap_or(&answer);
            if args.json { render::json(shown) } else { render::record(shown) }
        }
        Plan::Secret(request) => {
            let answer = client.send(&request).await?;
            print_warnings(&answer);
            let secret = answer.get("key").or(answer.get("token")).and_then(Value::as_str);
            terminal::escaped(secret.unwrap_or_default()) + "\n"
        }
        Plan::Table(request, columns, page) => match read_pages(&client, &request, page.rows()).await? {
            (rows, cursor) if args.json => render::json(&json!({"data": rows, "next_cursor": cursor})),
            (rows, cursor) => table(columns, &rows, cursor.is_some()),
        },
        Plan::Ranking(request, columns, pointer, page) => {
            let (mut rows, _) = read_pages(&client, &request, usize::MAX).await?;
            rows.sort_by_key(|row| Reverse(row.pointer(pointer).and_then(Value::as_u64)));
            let has_more = rows.len() > page.rows();
            rows.truncate(page.rows());
            if args.json { render::json(&json!({"data": rows})) } else { table(columns, &rows, has_more) }
        }
        Plan::Results(request, columns) => {
            let answer = client.send(&request).await?;
            let rows = answer.get("results").and_then(Value::as_array).map_or(&[][..], Vec::as_slice);
            let text = if args.json { render::json(&answer) } else { render::table(columns, rows) };
            let failed = rows.iter().filter(|row| row.get("error").is_some_and(Value::is_object)).count();
            if failed > 0 {
                terminal::print(&text).map_err(ApiError::Other)?;
                return Err(ApiError::Other(format!("{failed} of {} failed", rows.len())));
            }
            text
        }
        Plan::Csv(request) => {
            csv::print(client.csv(&request).await?).await?;
            String::new()
        }
        Plan::Wait(limit) => {
            wait_until_ready(&args.url, limit).await?;
            String::new()
        }
    })
}

fn print_warnings(answer: &Value) {
    for warning in answer.get("warnings").and_then(Value::as_array).into_iter().flatten() {
        terminal::print_note(&format!("warning: {}", warning.as_str().unwrap_or_default()));
    }
}

async fn wait_until_ready(url: &str, limit: Duration) -> Result<(), ApiError> {
    let (client, started) = (ApiClient::new(url, &[], "")?, Instant::now());
    loop {
        match client.send(&plan::get(&["ready"])).await {
            Err(ApiError::Unreachable { .. } | ApiError::Refused { status: StatusCode::SERVICE_UNAVAILABLE, .. })
                if started.elapsed() < limit => {}
            answer => return answer.map(drop),
        }
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
}

fn table(columns: &[Column], rows: &[Value], has_more: bool) -> String {
    if has_more {
        render::table(columns, rows) + "There are more: raise --limit, or pass --all.\n"
    } else if rows.is_empty() {
        "None.\n".to_owned()
    } else {
        render::table(columns, rows)
    }
}

async fn read_pages(
    client: &ApiClient,
    request: &ApiRequest,
    wanted: usize,
) -> Result<(Vec<Value>, Option<String>), ApiError> {
    let (mut rows, mut cursor) = (Vec::new(), None);
    loop {
        let limit = PAGE_ROWS.min(wanted - rows.len());
        let answer =
            client.send(&request.clone().query("limit", Some(limit.to_string())).query("cursor", cursor)).await?;
        rows.extend(answer.get("data").and_then(Value::as_array).into_iter().flatten().cloned());
        cursor = answer.get("next_cursor").and_then(Value::as_str).map(str::to_owned);
        if cursor.is_none() || rows.len() >= wanted {
            return Ok((rows, cursor));
        }
    }
}
