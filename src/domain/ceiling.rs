//! Dollar ceilings: the platform's defaults, a tenant's override, and the two combined.

use serde::{Deserialize, Serialize};

use super::{Period, Usd, keywords};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ceilings {
    pub per_tx: Usd,
    pub daily: Usd,
    pub monthly: Usd,
}

impl Default for Ceilings {
    fn default() -> Self {
        Self { per_tx: Usd::dollars(100), daily: Usd::dollars(500), monthly: Usd::dollars(2000) }
    }
}

impl Ceilings {
    /// Each ceiling that can never be reached, and the lower one that stops a payment first, both with their keys.
    pub(crate) fn unreachable(self) -> impl Iterator<Item = [(&'static str, Usd); 2]> {
        let (per_tx, daily, monthly) = (("per_tx", self.per_tx), ("daily", self.daily), ("monthly", self.monthly));
        let lower = if self.monthly < self.daily { monthly } else { daily };
        [[per_tx, lower], [daily, monthly]].into_iter().filter(|[(_, limit), (_, cap)]| limit > cap)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct CeilingOverride {
    pub per_tx: Option<Usd>,
    pub daily: Option<Usd>,
    pub monthly: Option<Usd>,
    pub disabled: bool,
}

keywords!(CeilingSource { PlatformDefault = "platform_default", Override = "override" });

keywords! {
    /// Which of the three ceilings a payment would pass.
    Limit {
        PerTx = "exceeds_tenant_beta_ceiling_per_tx",
        Daily = "exceeds_tenant_beta_ceiling_daily",
        Monthly = "exceeds_tenant_beta_ceiling_monthly",
    }
}

impl From<Period> for Limit {
    fn from(period: Period) -> Self {
        match period {
            Period::Day => Self::Daily,
            Period::Month => Self::Monthly,
        }
    }
}

/// The ceilings in effect for one tenant.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, utoipa::ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Ceiling {
    pub per_tx: Usd,
    pub daily: Usd,
    pub monthly: Usd,
    pub disabled: bool,
    pub source: CeilingSource,
}

impl Ceiling {
    pub fn new(defaults: Ceilings, custom: CeilingOverride) -> Self {
        let is_default = custom == CeilingOverride::default();
        Self {
            per_tx: custom.per_tx.unwrap_or(defaults.per_tx),
            daily: custom.daily.unwrap_or(defaults.daily),
            monthly: custom.monthly.unwrap_or(defaults.monthly),
            disabled: custom.disabled,
            source: if is_default { CeilingSource::PlatformDefault } else { CeilingSource::Override },
        }
    }

    /// The most that passes, or `None` while the ceiling is disabled.
    pub fn limit(&self, limit: Limit) -> Option<Usd> {
        (!self.disabled).then_some(match limit {
            Limit::PerTx => self.per_tx,
            Limit::Daily => self.daily,
            Limit::Monthly => self.monthly,
        })
    }
}
