//! The things Tollgate reasons about, and their rules. Pure: no I/O and no clock.

mod answer;
mod audit;
mod budgets;
mod ceiling;
mod compact;
mod control;
mod credential;
mod credits;
mod grant;
mod hold;
mod keyword;
pub(crate) mod member;
mod money;
pub(crate) mod notice;
mod payment;
mod production;
mod rate;
mod refusal;
mod scope;
pub(crate) mod tenant;
mod time;

pub use answer::KeptAnswer;
pub use audit::{Actor, AuditEvent, Cause};
pub(crate) use budgets::Budgets;
pub use ceiling::{Ceiling, CeilingOverride, CeilingSource, Ceilings, Limit};
pub(crate) use compact::Compact;
pub(crate) use control::{
    Block, Controls, Freeze, FrozenBy, KeyAccount, KeyLimits, KeyRules, MAX_PAYEE, MAX_PAYEES, Payees, for_the_record,
};
pub use credential::{Credential, CredentialStatus, Environment, Kind, Minter, SecretHash, digest};
pub use credits::{CreditEntry, CreditMovement, MAX_CREDITS};
pub use grant::{Grant, GrantStatus, TREASURY};
pub use hold::{Claim, ClaimState, Hold, HoldState, Outcome};
pub(crate) use keyword::keywords;
pub use keyword::{Keyword, suggestion};
pub use member::{Identity, Member, Role};
pub use money::{Usd, parse_decimal};
pub use notice::{Audience, Delivery, Message, Notification, Topic};
pub(crate) use payment::{Doubt, HoldDetails, HoldRecord, Payment, PaymentState, Trace};
pub use production::{ProductionEvent, ProductionStatus};
pub use rate::{Quota, Rate, RateCheck, RateName};
pub use refusal::{Breach, FieldError, Refusal, Unanswered};
pub use scope::Scopes;
pub use tenant::{Declaration, DeclaredIdentity, Tenant, is_tenant_id};
pub use time::{Period, Timestamp};
