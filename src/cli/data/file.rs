//! The export file, in JSON Lines: a line that gives the version, one for each record, and one that counts them.

use std::{
    collections::BTreeMap,
    io::{self, Write},
    path::Path,
};

use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::value::RawValue;

use super::places::{Placed, Places};
use crate::{
    domain::{
        AuditEvent, Credential, CreditEntry, Grant, Hold, KeyRules, Member, Message, Notification, Payment, Tenant,
        Timestamp, is_tenant_id, member::Invitation, notice::InAppNotice, tenant::CeilingRequest,
    },
    ledger::ClaimRecord,
    policy::text,
    store::{COUNTER_MAX, FIRST_FORMAT, Row, Table, controls::is_control, index},
    system,
};

const MAX_PROBLEMS: usize = 10;

#[derive(Serialize, Deserialize)]
struct Opening {
    tollgate_export: u32,
    at: Timestamp,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Line {
    partition: String,
    table: Table,
    id: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    expires_at: Option<Timestamp>,
    body: Box<RawValue>,
    /// Marks a freeze, or a key's limits and payees. A release that would not enforce them refuses the line for it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    control: bool,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Closing {
    records: usize,
}

/// A record's partition, table and id.
pub type Name = (String, Table, String);
pub type Records = BTreeMap<Name, Record>;

#[derive(Clone)]
pub struct Record {
    pub body: String,
    pub expires_at: Option<Timestamp>,
    line: usize,
}

/// Epochs and leases mean something only to the gateways that are running on one store.
pub fn is_exported(table: Table) -> bool {
    !matches!(table, Table::Epoch | Table::Lease)
}

pub struct Writer<W> {
    out: W,
    /// Kept back until the store has answered, so that an export that cannot start prints nothing.
    opening: Option<Opening>,
    records: usize,
}

impl<W: Write> Writer<W> {
    pub fn new(out: W) -> Self {
        Self { out, opening: Some(Opening { tollgate_export: FIRST_FORMAT, at: system::now() }), records: 0 }
    }

    pub fn add(&mut self, Row { partition, key, body, ttl }: Row) -> io::Result<()> {
        if !is_exported(key.table) {
            return Ok(());
        }
        let damaged = |_| io::Error::other(format!("`{}` in `{}` of `{partition}` is not JSON", key.id, key.table));
        let body = RawValue::from_string(body).map_err(damaged)?;
        self.records += 1;
        self.line(&Line {
            partition,
            control: is_control(key.table, &key.id),
            table: key.table,
            id: key.id,
            expires_at: ttl.map(|ttl| system::now() + ttl),
            body,
        })
    }

    /// Gives the number of records.
    pub fn finish(mut self) -> io::Result<usize> {
        self.line(&Closing { records: self.records })?;
        self.out.flush().map(|()| self.records)
    }

    fn line(&mut self, value: &impl Serialize) -> io::Result<()> {
        if let Some(opening) = self.opening.take() {
            self.line(&opening)?;
        }
        serde_json::to_writer(&mut self.out, value)?;
        self.out.write_all(b"\n")
    }
}

/// Every record in the file that has not expired since, or else what is wrong with the file, and where.
pub fn read(path: &Path) -> Result<Records, String> {
    let name = path.display();
    let bytes =
        std::fs::read(path).map_err(|error| format!("{name}: {error}\nName a file that `tollgate export` wrote."))?;
    let problems = match text::decode(&bytes).map_err(|_| vec![undecodable(&bytes)]).and_then(|text| parse(&text)) {
        Ok(records) => return Ok(records),
        Err(problems) => problems,
    };
    Err(problems.iter().map(|(line, cause)| format!("{name}:{line}: {cause}")).collect::<Vec<_>>().join("\n"))
}

/// A line's number, and what is wrong with it.
type Problem = (usize, String);

fn undecodable(bytes: &[u8]) -> Problem {
    let readable = bytes.utf8_chunks().next().map_or("", |chunk| chunk.valid());
    (readable.split('\n').count(), "the file is not UTF-8 or UTF-16 text from here on, or was cut short".to_owned())
}

fn parse(text: &str) -> Result<Records, Vec<Problem>> {
    let line_end = if text.contains('\n') { '\n' } else { '\r' };
    let mut lines = (1..).zip(text.split(line_end)).filter(|(_, line)| !line.trim().is_empty());
    let (first, opening) = lines.next().unwrap_or((1, ""));
    let exported_at = check_opening(opening).map_err(|cause| vec![(first, cause)])?;
    let mut lines: Vec<_> = lines.collect();
    let (last, expected) = take_closing(&mut lines, first).map_err(|problem| vec![problem])?;

    let mut records = Records::new();
    let problems = lines.iter().filter_map(|(number, line)| Some((*number, add(&mut records, *number, line).err()?)));
    let mut problems: Vec<_> = problems.take(MAX_PROBLEMS).collect();
    if lines.len() != expected {
        problems.push((last, format!("the export had {expected} records, and the file has {}", lines.len())));
    }
    if problems.is_empty() {
        problems = misplaced(&records, exported_at);
    }
    let now = system::now();
    records.retain(|_, record| record.expires_at.is_none_or(|end| now < end));
    if problems.is_empty() { Ok(records) } else { Err(problems) }
}

/// Removes the last line, and gives its number and the count of records that it states.
fn take_closing(lines: &mut Vec<(usize, &str)>, opening_number: usize) -> Result<(usize, usize), Problem> {
    let is_count = |line: &str| line.trim_start_matches(['{', ' ', '\t']).starts_with("\"records\"");
    let (number, line) = lines.pop().unwrap_or((opening_number, ""));
    let error = match serde_json::from_str(line) {
        Ok(Closing { records }) => return Ok((number, records)),
        Err(error) => error,
    };
    let cause = if is_count(line) && !error.is_eof() {
        format!("the last line must be only the count of records, such as {{\"records\":12}}: {}", cause_of(&error))
    } else if lines.iter().any(|(_, earlier)| is_count(earlier)) {
        "nothing may follow the count of records; remove this line".to_owned()
    } else {
        "the file was cut short: it does not end with its count of records".to_owned()
    };
    Err((number, cause))
}

fn misplaced(records: &Records, exported_at: Timestamp) -> Vec<Problem> {
    let placed =
        records.iter().map(|((partition, table, id), record)| Placed::new(partition, *table, id, &record.body));
    let placed: Vec<_> = placed.collect();
    let places = Places::of(&placed, exported_at);
    let problems =
        records.values().zip(&placed).filter_map(|(record, at)| Some((record.line, places.check(at).err()?)));
    let mut problems: Vec<_> = problems.take(MAX_PROBLEMS).collect();
    problems.sort();
    problems
}

/// Gives the time at which the export began.
fn check_opening(line: &str) -> Result<Timestamp, String> {
    match decode::<Opening>(line).map(|opening| (opening.tollgate_export, opening.at)) {
        Ok((FIRST_FORMAT, at)) => Ok(at),
        Ok((version, _)) => {
            Err(format!("the file has format version {version}, and this release reads up to {FIRST_FORMAT}"))
        }
        Err(cause) => Err(format!("this is not the first line of what `tollgate export` writes: {cause}")),
    }
}

fn add(records: &mut Records, number: usize, line: &str) -> Result<(), String> {
    let Line { partition, table, id, expires_at, body, control: _ } = decode(line)?;
    if !is_tenant_id(partition.strip_prefix('~').unwrap_or(&partition)) {
        return Err("`partition` is neither a tenant's id nor the name of an index".to_owned());
    }
    check_body(&partition, table, &id, body.get())
        .map_err(|cause| format!("`body` does not fit the table `{table}`: {cause}"))?;
    match records.insert((partition, table, id), Record { body: body.get().to_owned(), expires_at, line: number }) {
        Some(_) => Err("an earlier line has the same record".to_owned()),
        None => Ok(()),
    }
}

/// A record that a gateway could not read would turn its tenant's requests into 503s.
fn check_body(partition: &str, table: Table, id: &str, body: &str) -> Result<(), String> {
    fn is<T: DeserializeOwned>(body: &str) -> Result<(), String> {
        decode::<T>(body).map(drop)
    }
    let id_prefix = id.split_once('_').map(|(prefix, _)| prefix);
    match table {
        Table::Epoch | Table::Lease => Err("no export holds that table".to_owned()),
        Table::Counter if body.parse().is_ok_and(|count| (0..=COUNTER_MAX).contains(&count)) => Ok(()),
        Table::Counter => Err(format!("must be a whole number from 0 to {COUNTER_MAX}")),
        Table::Tenant => is::<Tenant>(body),
        Table::Member => is::<Member>(body),
        Table::ApiKey | Table::ScannerKey | Table::PortalToken | Table::AgentToken => is::<Credential>(body),
        Table::LastUsed => is::<Timestamp>(body),
        Table::Grant => is::<Grant>(body),
        Table::OpenHold | Table::Hold => is::<Hold>(body),
        Table::Claim => is::<ClaimRecord>(body),
        Table::CreditEntry => is::<CreditEntry>(body),
        Table::Audit => is::<AuditEvent>(body),
        Table::Notification => is::<Notification>(body),
        Table::Message => is::<Message>(body),
        Table::SecretIndex | Table::UserIndex => is::<index::Pointer>(body),
        Table::Due => is::<index::Due>(body),
        Table::UnknownHold => is::<index::UnknownHold>(body),
        Table::AgentGrant | Table::CustomerToken => is::<String>(body),
        Table::TenantIndex if partition.starts_with('~') => is::<index::Listing>(body),
        Table::TenantIndex if id.starts_with("refused:") => is::<Payment>(body),
        Table::TenantIndex if id.starts_with(InAppNotice::ID_PREFIX) => is::<InAppNotice>(body),
        Table::TenantIndex if id_prefix == Some(CeilingRequest::ID_PREFIX) => is::<CeilingRequest>(body),
        Table::TenantIndex if id_prefix == Some(Invitation::ID_PREFIX) => is::<Invitation>(body),
        Table::Marker if id.starts_with("rules:") => is::<KeyRules>(body),
        Table::TenantIndex | Table::Roster | Table::Marker => Ok(()),
    }
}

fn decode<T: DeserializeOwned>(json: &str) -> Result<T, String> {
    serde_json::from_str(json).map_err(|error| cause_of(&error))
}

/// Leaves out serde's position, which would call every line the first.
fn cause_of(error: &serde_json::Error) -> String {
    let position = format!(" at line {} column {}", error.line(), error.column());
    format!("{:.300}", error.to_string().trim_end_matches(&position))
}
