//! Callers that pay as a careful client would: the same idempotency key again, on any gateway, until they know.

use std::time::{Duration, Instant};

use rand::Rng;
use rand::rngs::StdRng;

use crate::harness::*;

/// A tenant, with its live key at each gateway.
pub struct Payer {
    pub tenant: Tenant,
    pub callers: Vec<Client>,
}

#[derive(Clone, Copy)]
pub struct Payment<'a> {
    pub payer: &'a Payer,
    pub reference: u64,
    cents: u64,
    first_gateway: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Told {
    Paid,
    Declined,
    OverCeiling,
    /// The outcome is unknown, or another try of this payment is under way.
    Undecided,
}

/// Payments that ask for well over each payer's ceiling. One in five comes twice in a row, as from a double click.
pub fn plan<'a>(payers: &'a [Payer], first_reference: u64, random: &mut StdRng) -> Vec<Payment<'a>> {
    let mut payments = Vec::new();
    for (reference, payer) in (first_reference..).zip(payers.iter().cycle()).take(60 * payers.len()) {
        let cents = if random.gen_ratio(1, 30) { random.gen_range(9_000..12_000) } else { random.gen_range(1..2_400) };
        for _ in 0..1 + usize::from(random.gen_ratio(1, 5)) {
            payments.push(Payment { payer, reference, cents, first_gateway: random.gen_range(0..6) });
        }
    }
    payments
}

impl Payment<'_> {
    /// Gives the final word, and how many requests it took.
    pub async fn make(self) -> (Told, usize) {
        let (started, mut requests) = (Instant::now(), 0);
        loop {
            let told = self.send(self.first_gateway + requests).await;
            requests += 1;
            match told {
                Some(told) => return (told, requests),
                None => assert!(started.elapsed() < PATIENCE, "payment {} never got an answer", self.reference),
            }
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
    }

    async fn send(self, gateway: usize) -> Option<Told> {
        let caller = &self.payer.callers[gateway % self.payer.callers.len()];
        let call = caller.post("/v1/transfers").header("idempotency-key", &self.reference.to_string());
        let response = call.json(json!({"reference": self.reference, "cents": self.cents})).send().await.ok()?;
        let (status, body) = (response.status().as_u16(), response.json::<Value>().await.ok()?);
        match (status, body["code"].as_str()) {
            (200, _) => Some(Told::Paid),
            (422, None) => Some(Told::Declined),
            (403, Some("LIMIT_EXCEEDED")) => Some(Told::OverCeiling),
            (409, Some("OUTCOME_UNKNOWN" | "IN_PROGRESS")) => Some(Told::Undecided),
            (500.., _) => None,
            _ => panic!("payment {} was answered {status} {body}", self.reference),
        }
    }
}
