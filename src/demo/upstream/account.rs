//! Everything the sample upstream knows of one tenant in one environment: wallets and records.

use std::collections::{BTreeMap, VecDeque};

use rust_decimal::Decimal;
use serde_json::{Value, json};
use uuid::Uuid;

use super::request::{ApiError, Outcome, number};

/// The wallet that pays unless a request names another.
pub const MAIN_WALLET: &str = "wal_main";
pub const DEFAULT_CURRENCY: &str = "USDC";

const CURRENCIES: [&str; 3] = ["USDC", "USD", "EUR"];
const OPENING_BALANCE: i64 = 1_000_000;
const MAX_WALLETS: usize = 100;
/// Past this many records of one kind, the oldest is forgotten.
pub const MAX_RECORDS: usize = 1000;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    /// A line of the ledger: every debit writes one, whatever its family.
    Movement,
    Transfer,
    Payout,
    X402Payment,
    AcpCheckout,
    Mandate,
    Ap2Payment,
    UcpCheckout,
    UcpToken,
    Stream,
    MppPayment,
    MppSession,
    Withdrawal,
    Invoice,
    Agent,
    Scan,
    ScannerTest,
}

impl Kind {
    fn name(self) -> &'static str {
        match self {
            Self::Movement => "movement",
            Self::Transfer => "transfer",
            Self::Payout => "payout",
            Self::X402Payment => "x402_payment",
            Self::AcpCheckout => "acp_checkout",
            Self::Mandate => "mandate",
            Self::Ap2Payment => "ap2_payment",
            Self::UcpCheckout => "ucp_checkout",
            Self::UcpToken => "ucp_token",
            Self::Stream => "stream",
            Self::MppPayment => "mpp_payment",
            Self::MppSession => "mpp_session",
            Self::Withdrawal => "withdrawal",
            Self::Invoice => "invoice",
            Self::Agent => "agent",
            Self::Scan => "scan",
            Self::ScannerTest => "test",
        }
    }
}

#[derive(Clone)]
pub struct Sum {
    pub amount: Decimal,
    pub currency: String,
}

type Balances = BTreeMap<String, Decimal>;

pub struct Account {
    environment: String,
    wallets: BTreeMap<String, Balances>,
    records: BTreeMap<Kind, VecDeque<Value>>,
}

impl Account {
    pub fn new(environment: &str) -> Self {
        let wallets = BTreeMap::from([(MAIN_WALLET.to_owned(), balances(OPENING_BALANCE))]);
        Self { environment: environment.to_owned(), wallets, records: BTreeMap::new() }
    }

    /// Stores `fields` under a fresh id, unless they bring their own, and returns the record.
    pub fn insert(&mut self, kind: Kind, fields: Value) -> Value {
        let mut record = json!({"id": fresh_id(kind.name()), "environment": self.environment});
        update(&mut record, fields);
        let records = self.records.entry(kind).or_default();
        records.truncate(MAX_RECORDS - 1);
        records.push_front(record.clone());
        record
    }

    pub fn find(&mut self, kind: Kind, id: &str) -> Result<&mut Value, ApiError> {
        let mut records = self.records.get_mut(&kind).into_iter().flatten();
        records.find(|record| has_value(record, "id", id)).ok_or_else(|| ApiError::not_found(kind.name()))
    }

    /// Newest first, and only what concerns `customer` if one is given.
    pub fn list(&self, kind: Kind, customer: Option<&str>) -> impl Iterator<Item = &Value> {
        self.records.get(&kind).into_iter().flatten().filter(move |record| {
            customer
                .is_none_or(|customer| ["customer_id", "from", "to"].iter().any(|key| has_value(record, key, customer)))
        })
    }

    /// Takes every sum out of `wallet`, or none of them.
    pub fn debit(&mut self, wallet: &str, purpose: Kind, sums: &[Sum]) -> Result<(), ApiError> {
        let balances = self.wallets.get_mut(wallet).ok_or_else(|| ApiError::not_found("wallet"))?;
        let mut after = balances.clone();
        for Sum { amount, currency } in sums {
            match after.get_mut(currency) {
                Some(balance) if *balance >= *amount => *balance -= amount,
                _ => return Err(ApiError::declined(format!("insufficient {currency} funds"))),
            }
        }
        *balances = after;
        for Sum { amount, currency } in sums {
            let line =
                json!({"for": purpose.name(), "wallet": wallet, "amount": number(*amount), "currency": currency});
            self.insert(Kind::Movement, line);
        }
        Ok(())
    }

    /// Adds to a wallet of this account. Money sent anywhere else has left it.
    pub fn credit(&mut self, wallet: &str, sum: &Sum) {
        if let Some(balance) = self.wallets.get_mut(wallet).and_then(|balances| balances.get_mut(&sum.currency)) {
            *balance += sum.amount;
        }
    }

    pub fn open_wallet(&mut self) -> Outcome {
        if self.wallets.len() >= MAX_WALLETS {
            return Err(ApiError::conflict(format!("a tenant has at most {MAX_WALLETS} wallets")));
        }
        let id = fresh_id("wal");
        self.wallets.insert(id.clone(), balances(0));
        self.wallet(&id)
    }

    pub fn wallet(&self, id: &str) -> Outcome {
        let balances = self.wallets.get(id).ok_or_else(|| ApiError::not_found("wallet"))?;
        let balances: Value = balances.iter().map(|(currency, amount)| (currency, number(*amount))).collect();
        Ok(json!({"id": id, "environment": self.environment, "balances": balances}))
    }

    pub fn wallets(&self) -> Value {
        self.wallets.keys().filter_map(|id| self.wallet(id).ok()).collect()
    }
}

/// Sets each member of `fields` on `record`.
pub fn update(record: &mut Value, fields: Value) {
    if let (Value::Object(record), Value::Object(fields)) = (record, fields) {
        record.extend(fields);
    }
}

fn has_value(record: &Value, key: &str, value: &str) -> bool {
    record.get(key).is_some_and(|found| found == value)
}

fn balances(each: i64) -> Balances {
    CURRENCIES.iter().map(|currency| ((*currency).to_owned(), Decimal::from(each))).collect()
}

fn fresh_id(prefix: &str) -> String {
    format!("{prefix}_{:016x}", Uuid::new_v4().as_u64_pair().1)
}
