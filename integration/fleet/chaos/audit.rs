//! Compares the upstream's ledger with what the gateways recorded and told their callers.

use std::collections::BTreeSet;
use std::fmt;

use rust_decimal::Decimal;

use super::bank::Entry;
use super::payer::{Payer, Told};
use crate::harness::*;

/// The figures of a run that has passed its audit.
#[derive(Default)]
pub struct Audit {
    committed: Decimal,
    paid: Decimal,
    unknown: Decimal,
    unknown_holds: usize,
    most_paid_by_one: Decimal,
}

impl Audit {
    pub async fn of(payers: &[Payer], ledger: &[Entry], told: &[(u64, Told)]) -> Self {
        let mut paid = BTreeSet::new();
        for entry in ledger {
            assert!(paid.insert(entry.reference), "payment {} was paid twice", entry.reference);
            assert!(entry.cents <= 10_000, "payment {} is over the ceiling for one transaction", entry.reference);
        }
        for (reference, _) in told.iter().filter(|(_, told)| *told == Told::Paid) {
            assert!(paid.contains(reference), "payment {reference} was reported as paid, and was not");
        }

        let mut audit = Self::default();
        for payer in payers {
            audit.add(&payer.tenant, ledger).await;
        }
        for word in [Told::Paid, Told::Declined, Told::OverCeiling, Told::Undecided] {
            assert!(told.iter().any(|(_, told)| *told == word), "the run was too tame: no caller was told {word:?}");
        }
        audit
    }

    async fn add(&mut self, tenant: &Tenant, ledger: &[Entry]) {
        let holds = tenant.admin_list("/holds").await;
        let in_state = |state: &'static str| holds.iter().filter(move |hold| hold["state"] == state);
        let [committed, unknown] =
            ["committed", "unknown"].map(|state| in_state(state).map(|hold| dollars(&hold["amount"])).sum::<Decimal>());
        let cents: u64 = ledger.iter().filter(|entry| entry.tenant == tenant.id).map(|entry| entry.cents).sum();
        let paid = Decimal::from(cents) / Decimal::ONE_HUNDRED;
        let spend = dollars(&tenant.spend().await["monthly"]["used"]);

        let books = format!("{}: committed {committed}, paid {paid}, unknown {unknown}, spend {spend}", tenant.id);
        assert!(committed <= paid && paid <= committed + unknown, "{books}");
        assert!(spend == committed + unknown && spend <= Decimal::from(500), "{books}");

        self.committed += committed;
        self.paid += paid;
        self.unknown += unknown;
        self.unknown_holds += in_state("unknown").count();
        self.most_paid_by_one = self.most_paid_by_one.max(paid);
    }
}

impl fmt::Display for Audit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { committed, paid, unknown, unknown_holds, most_paid_by_one } = self;
        write!(f, "committed {committed:.2} <= paid {paid:.2} <= spend {:.2}; ", committed + unknown)?;
        write!(f, "{unknown_holds} unknown holds; most paid by one tenant {most_paid_by_one:.2}")
    }
}

fn dollars(number: &Value) -> Decimal {
    number.to_string().parse().unwrap()
}
