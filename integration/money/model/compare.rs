//! Asserts that what the ledger has stored is what the reference derives.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use tollgate::domain::{Grant, HoldState, Period, Timestamp};

use super::reference::Reference;
use super::subject::Subject;

/// Spend is forgotten 35 days after its period.
const REMEMBERED: Duration = Duration::from_secs(34 * 86_400);

async fn spend(subject: &Subject, reference: &Reference, dates: impl IntoIterator<Item = Timestamp>) {
    let periods: Vec<_> = dates.into_iter().flat_map(|at| Period::BOTH.map(|period| (period, at))).collect();
    let expected: Vec<_> = periods.iter().map(|(period, at)| reference.spend(*period, *at)).collect();
    assert_eq!(subject.ledger.spend(&subject.tenant, &periods).await.unwrap(), expected, "{periods:?}");
}

/// The present day, the present month, and credits.
pub async fn counters(subject: &Subject, reference: &Reference) {
    spend(subject, reference, [reference.now]).await;
    let credits = subject.ledger.balance(&subject.tenant).await.unwrap();
    assert_eq!((credits.balance, credits.granted), (reference.balance(), reference.credits_granted), "credits");
}

/// Every hold, every grant, and the spend of earlier days and months.
pub async fn records(subject: &Subject, reference: &Reference, ids: &BTreeMap<usize, String>) {
    let (known, unheard_of): (Vec<_>, Vec<_>) =
        subject.holds(reference.now).await.into_iter().partition(|hold| ids.values().any(|id| *id == hold.id));
    let expected = ids.iter().rev().map(|(hold, id)| (id, reference.state(*hold), reference.holds[*hold].amount));
    let expected: Vec<_> = expected.filter(|(_, _, amount)| amount.is_some()).collect();
    assert_eq!(known.iter().map(|hold| (&hold.id, hold.state, hold.amount)).collect::<Vec<_>>(), expected);
    assert!(unheard_of.iter().all(|hold| hold.state == HoldState::Released), "{unheard_of:?}");

    for (place, grant) in reference.grants.iter().enumerate() {
        let used_by = reference.user_of(place).map(|hold| ids[&hold].clone());
        assert_eq!(subject.grant(&grant.id).await, Grant { used_by, ..grant.clone() });
    }
    let dates = reference.holds.iter().map(|hold| hold.taken_at).filter(|at| reference.now < *at + REMEMBERED);
    spend(subject, reference, dates.collect::<BTreeSet<_>>()).await;
}
