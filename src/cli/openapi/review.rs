//! What a draft says of one write: the money block that it proposes, and the notes for whoever reviews it.

use std::{cell::RefCell, collections::BTreeMap};

use super::{
    amounts::{self, Amount, Role},
    document::{Document, Operation, text},
    money::Proposal,
    prose::{Words, listed, short},
    schema::{Field, Schema},
    unit::{self, Evidence},
};
use crate::policy::amount::Unit;

/// Words in the name of an operation that moves money.
const PAYING: &[&str] = &[
    "capture",
    "confirm",
    "refund",
    "pay",
    "payment",
    "payout",
    "charge",
    "approve",
    "execute",
    "complete",
    "authorize",
    "reauthorize",
    "settle",
    "reverse",
    "reversal",
    "release",
    "send",
    "submit",
    "fund",
    "transfer",
    "return",
    "commit",
    "accept",
    "finalize",
    "retry",
    "resume",
    "withdraw",
    "withdrawal",
    "buy",
    "sell",
    "redeem",
    "disburse",
    "subscription",
];

pub struct Review {
    /// The lines under `money:`. With none, the route has `money: none`.
    pub money: Vec<String>,
    pub notes: Vec<String>,
}

pub struct Reviewer<'a> {
    document: &'a Document,
    /// The GETs, by their path without the names of its parameters.
    reads: BTreeMap<String, &'a Operation<'a>>,
    /// Where each GET that has been searched answers with an amount.
    amounts_of_reads: RefCell<BTreeMap<String, Option<String>>>,
    general_rule: Option<Evidence>,
}

impl<'a> Reviewer<'a> {
    pub fn new(document: &'a Document, operations: &'a [Operation<'a>]) -> Self {
        let reads = operations.iter().filter(|operation| operation.method == http::Method::GET);
        Self {
            document,
            reads: reads.map(|read| (outline(read.path), read)).collect(),
            amounts_of_reads: RefCell::default(),
            general_rule: document.root.get("info").and_then(|info| unit::general_rule(text(info, "description"))),
        }
    }

    /// `all` are `operation` and any others that share its route, and `request` is the body of them all.
    pub fn review(&self, operation: &Operation<'a>, all: &[&Operation], request: &Schema) -> Review {
        let amounts = amounts::in_request(request);
        let proposal = Proposal::new(&amounts, operation.path.contains('{') && action(operation).any(PAYING));
        let (mut money, mut notes) = (Vec::new(), Vec::new());
        if let Some(proposal) = &proposal {
            let Evidence { unit, reason, is_certain } = self.unit(proposal, operation);
            money = proposal.block(unit);
            notes = proposal.amount_notes();
            notes.push(match is_certain {
                // A quoted sentence brings its own full stop.
                true if reason.ends_with('"') => format!("Unit: {unit}, because {reason}"),
                true => format!("Unit: {unit}, because {reason}."),
                false => format!(
                    "Unit: GUESS, because {reason}. `major` counts the most: if the API takes cents, it counts 100 \
                     times too much, and should be `minor`."
                ),
            });
            notes.push(proposal.currency_note());
            if !proposal.first.named.is_always_there() || proposal.first.role == Role::Addition {
                notes.push(format!(
                    "The amount is optional, and a request without one is refused. If the API then takes it from a \
                     record, as for a refund in full, this needs a `lookup` with `request_amount`.{}",
                    self.record(operation).unwrap_or_default()
                ));
            }
        } else {
            notes.push(self.no_amount(operation, request));
        }

        let is_left = |amount: &&Amount| proposal.as_ref().is_none_or(|proposal| !proposal.counts(amount));
        let left = listed(amounts.iter().filter(is_left).map(|amount| amount.number.path()));
        if !left.is_empty() {
            notes.push(format!(
                "GUESS: left uncounted, as parts of the amount or as figures that are not paid: {left}."
            ));
        }
        notes.extend(blind_spots(all, request, proposal.is_some()));
        Review { money, notes }
    }

    fn unit(&self, proposal: &Proposal, operation: &Operation<'a>) -> Evidence {
        let number = proposal.first.number;
        let in_answer = || self.unit_in_answer(number, operation);
        let general = || unit::general_rule(text(operation.fields, "description")).or(self.general_rule.clone());
        proposal.unit().or_else(in_answer).or_else(general).unwrap_or_else(|| {
            let reason = match number.has_type("integer") {
                true => "the document gives no unit for this integer, though such amounts are often in cents",
                false => "the document gives no unit for it",
            };
            Evidence { unit: Unit::Major, reason: reason.to_owned(), is_certain: false }
        })
    }

    /// The unit of the same integer in the operation's answer, or else of the answer's total.
    fn unit_in_answer(&self, number: Field, operation: &Operation<'a>) -> Option<Evidence> {
        if !number.has_type("integer") {
            return None;
        }
        let answer = Schema::of_answer(self.document, operation, number.depth());
        let mut amounts = amounts::in_answer(&answer);
        amounts.retain(|amount| amount.number.has_type("integer"));
        let same = amounts.iter().find(|amount| amount.number.path() == number.path());
        let total = || amounts.iter().find(|amount| amount.role == Role::Total && amount.holder.depth() == 0);
        let amount = same.or_else(total)?;
        let evidence = amount.stated_unit()?;
        Some(Evidence { reason: format!("of the answer's {} {}", amount.number.path(), evidence.reason), ..evidence })
    }

    fn no_amount(&self, operation: &Operation<'a>, request: &Schema) -> String {
        let is_paying = action(operation).any(PAYING) || Words::of(text(operation.fields, "summary")).any(PAYING);
        let names_record = operation.path.contains('{')
            || request.top_fields().any(|field| field.words().ends_with(&["id", "uuid", "reference", "token", "href"]));
        match self.record(operation) {
            Some(record) => format!(
                "GUESS: no amount to pay was found in the request, but it acts on a record that has one. If it pays, captures \
                 or refunds that amount, it probably needs a `lookup`; if it can change it, an `exclusive`.{record}"
            ),
            None if is_paying => {
                "GUESS: no amount to pay was found in the request, but its name suggests that money moves. \
                                  It probably needs a `lookup` of the record that it acts on."
                    .to_owned()
            }
            None if names_record => {
                "No amount to pay was found in the request. If it moves the amount of a record that it \
                                     names, it needs a `lookup`."
                    .to_owned()
            }
            None => "No amount to pay was found in the request.".to_owned(),
        }
    }

    /// A sentence on the read that gives the amount of the record which a write's path names.
    fn record(&self, operation: &Operation<'a>) -> Option<String> {
        let (record, _) = operation.path.rsplit_once('}')?;
        let read = self.reads.get(&outline(&format!("{record}}}")))?;
        let amount_within = |depth: usize| {
            let answer = Schema::of_answer(self.document, read, depth);
            Some(Proposal::new(&amounts::in_answer(&answer), true)?.first.number.path())
        };
        let mut known = self.amounts_of_reads.borrow_mut();
        let amount = known
            .entry(read.path.to_owned())
            .or_insert_with(|| amount_within(1).or_else(|| amount_within(4)))
            .as_ref()?;
        Some(format!(" GET {}{} answers with {amount}.", short(&read.server.base_path), short(read.path)))
    }
}

/// The words at the end of its path, after any parameter.
fn action(operation: &Operation) -> Words {
    Words::of(operation.path.trim_end_matches('/').rsplit(['/', '}']).next().unwrap_or_default())
}

/// Where an amount could be that the proposal knows nothing of, or that the gateway could not read.
fn blind_spots(operations: &[&Operation], request: &Schema, has_amount: bool) -> Vec<String> {
    let mut notes = Vec::new();
    let outside: Vec<String> = operations.iter().flat_map(|operation| amounts::outside_body(operation)).collect();
    if !outside.is_empty() {
        notes
            .push(format!("CAUTION: the gateway reads amounts from the body, so it cannot count {}.", listed(outside)));
    }
    if let Some(name) = request.unreadable_type.as_ref().filter(|_| has_amount) {
        notes.push(format!("CAUTION: the body is {name}, which a money route refuses with 415."));
    }
    if !request.unfollowed.is_empty() {
        let references = listed(request.unfollowed.iter().cloned());
        notes.push(format!("CAUTION: an amount may lie behind a reference that was not followed: {references}."));
    } else if request.fields().next().is_some_and(|root| root.is_open() && root.children().next().is_none()) {
        notes.push("CAUTION: the document lists no fields for this body, so it may hold an amount.".to_owned());
    }
    if request.cut_short {
        notes.push("CAUTION: the body has too many fields to search them all, and the deepest were left.".to_owned());
    }
    notes
}

/// `/orders/{}` for `/orders/{id}/`.
fn outline(path: &str) -> String {
    let segments = path.split('/').filter(|segment| !segment.is_empty());
    segments
        .flat_map(|segment| ["/", if segment.starts_with('{') && segment.ends_with('}') { "{}" } else { segment }])
        .collect()
}
