//! The budgets, and how much of one each kind of record may fill.

use crate::{
    domain::{Budgets, Environment, Refusal, Tenant},
    telemetry::METRICS,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum BudgetName {
    Unapproved,
    ApprovedTest,
    ApprovedLive,
}

impl BudgetName {
    /// Under `store.budgets`.
    fn key(self) -> &'static str {
        match self {
            Self::Unapproved => "unapproved",
            Self::ApprovedTest => "approved_test",
            Self::ApprovedLive => "approved_live",
        }
    }
}

impl Budgets {
    /// The budget that a tenant's records of one environment count against.
    pub fn of(&self, tenant: &Tenant, environment: Environment) -> Budget {
        let (name, bytes) = match (tenant.is_approved(), environment) {
            (false, _) => (BudgetName::Unapproved, self.unapproved),
            (true, Environment::Test) => (BudgetName::ApprovedTest, self.approved_test),
            (true, Environment::Live) => (BudgetName::ApprovedLive, self.approved_live),
        };
        Budget { name, bytes: i64::try_from(bytes).unwrap_or(i64::MAX) }
    }
}

/// What a write is for. As a budget fills, the first is given up first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Priority {
    /// A settled test hold, past the few minutes for which it bars a late copy of its admit.
    TestHistory,
    Answer,
    /// Portal tokens and grants.
    Token,
    /// Payments, and other requests that cost something.
    Payment,
    /// Keys, second sendings, and a tenant's other changes.
    Upkeep,
}

impl Priority {
    /// What lies above the last is for changes that are never refused, and for what a [`Footprint`] cannot foresee.
    ///
    /// [`Footprint`]: super::Footprint
    fn percent(self) -> i64 {
        match self {
            Self::TestHistory => 35,
            Self::Answer => 50,
            Self::Token => 65,
            Self::Payment => 80,
            Self::Upkeep => 85,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Budget {
    name: BudgetName,
    pub bytes: i64,
}

impl Budget {
    /// All that an unapproved tenant writes goes to its test account.
    pub fn account(self) -> Environment {
        if self.name == BudgetName::ApprovedLive { Environment::Live } else { Environment::Test }
    }

    pub(super) fn is_for_approved(self) -> bool {
        self.name != BudgetName::Unapproved
    }

    /// The most that the account may hold after a write of this priority.
    pub fn limit(self, priority: Priority) -> i64 {
        self.bytes / 100 * priority.percent()
    }

    /// Most tenants are, and their totals may then be left higher than they need be.
    pub fn is_far_from_limits(self, total: i64) -> bool {
        total < self.bytes / 4
    }

    pub(super) fn refuse(self, priority: Priority) -> Refusal {
        METRICS.store_budget_refusals.with_label_values(&[self.name.key()]).inc();
        Refusal::forbidden(format!(
            "This organization's storage budget is used up: such a request may fill {}% of store.budgets.{}, which is {} \
             bytes. Space comes back as records expire",
            priority.percent(),
            self.name.key(),
            self.bytes,
        ))
    }

    /// Counts an `answer` or a `test_hold` that was not kept.
    pub fn count_dropped(self, record: &str) {
        METRICS.store_budget_drops.with_label_values(&[self.name.key(), record]).inc();
    }
}
