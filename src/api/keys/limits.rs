//! Changing the limits and payees of one key or agent token.

use axum::Extension;
use serde::Deserialize;
use serde_json::json;
use utoipa::ToSchema;

use super::{
    account::{put_rules, refuse_limited_caller},
    issue,
    view::KeyView,
};
use crate::{
    api::{
        Answer,
        call::TenantCall,
        input::{Body, Dollars, Id, nullable, patched},
    },
    domain::{CredentialStatus, KeyAccount, KeyLimits, KeyRules, Kind, MAX_PAYEE, MAX_PAYEES, Refusal},
    store::{Table, retrying},
};

/// In dollars. One that is left out stays as it is, and null removes it.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct LimitsPatch {
    #[serde(default, deserialize_with = "nullable")]
    per_tx: Option<Option<Dollars>>,
    #[serde(default, deserialize_with = "nullable")]
    daily: Option<Option<Dollars>>,
    #[serde(default, deserialize_with = "nullable")]
    monthly: Option<Option<Dollars>>,
}

/// Whom the key may pay, exactly as a request names them.
#[derive(Deserialize, ToSchema)]
#[serde(try_from = "Vec<String>")]
pub struct PayeeList(Vec<String>);

impl TryFrom<Vec<String>> for PayeeList {
    type Error = String;

    fn try_from(names: Vec<String>) -> Result<Self, String> {
        if !(1..=MAX_PAYEES).contains(&names.len()) {
            return Err(format!("must be a list of 1 to {MAX_PAYEES} payees, or null for a key that may pay anybody"));
        }
        let names: Vec<String> = names.iter().map(|name| name.trim().to_owned()).collect();
        match names.iter().position(|name| !(1..=MAX_PAYEE).contains(&name.len()) || name.contains(char::is_control)) {
            Some(index) => Err(format!("entry {} must be one line of 1 to {MAX_PAYEE} bytes", index + 1)),
            None => Ok(Self(names)),
        }
    }
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct RulesPatch {
    /// Null removes them all.
    #[serde(default, deserialize_with = "nullable")]
    pub limits: Option<Option<LimitsPatch>>,
    /// Replaces the list. Null lets the key pay anybody.
    #[serde(default, deserialize_with = "nullable")]
    pub payees: Option<Option<PayeeList>>,
}

impl RulesPatch {
    pub fn applied_to(&self, KeyRules { limits, payees }: KeyRules) -> KeyRules {
        KeyRules {
            limits: match &self.limits {
                None => limits,
                Some(None) => KeyLimits::default(),
                Some(Some(patch)) => KeyLimits {
                    per_tx: patched(&patch.per_tx, limits.per_tx, |limit| limit.0),
                    daily: patched(&patch.daily, limits.daily, |limit| limit.0),
                    monthly: patched(&patch.monthly, limits.monthly, |limit| limit.0),
                },
            },
            payees: patched(&self.payees, payees, |list| list.0.iter().cloned().collect()),
        }
    }
}

/// Change the limits or payees of one key
#[utoipa::path(patch, path = "/{id}", tag = "Keys", request_body = RulesPatch,
    responses((status = 200, description = "The key", body = KeyView)))]
pub async fn update(
    call: TenantCall,
    Extension(kind): Extension<Kind>,
    Id(id): Id,
    Body(patch): Body<RulesPatch>,
) -> Answer<KeyView> {
    let key = retrying(|| async {
        let mut change = call.begin().await?;
        refuse_limited_caller(&call, "change limits").await?;
        let key = issue::find(&call, kind, &id).await?;
        call.may_manage(key.environment)?;
        call.may_hand_out(&key.scopes)?;
        let conflict = match (&key.rotated_to, key.status(call.now)) {
            (Some(successor), _) => Some(format!("This key shares the limits of its successor; change {successor}")),
            (None, CredentialStatus::Active) => None,
            (None, status) => Some(format!("Only an active key can be changed, and this one is {status}")),
        };
        if let Some(conflict) = conflict {
            return Err(change.refuse(Refusal::Conflict(conflict)).await);
        }

        let before = call.db().key_account(&call.tenant.id, &key).await?;
        let after = KeyAccount { rules: patch.applied_to(before.rules.clone()), id: before.id };
        if after.rules != before.rules {
            if after.rules.restricts() {
                call.db().require_controls().await?;
            }
            change.environment = key.environment;
            put_rules(&call, &mut change, &after, &key).await?;
            let details =
                json!({"environment": key.environment, "limits": after.rules.limits, "payees": after.rules.payees});
            change.audit(&format!("{}.updated", Table::of_kind(kind)), &key.id, details);
            change.raise_epoch();
        }
        change.commit().await?;
        Ok(key)
    })
    .await?;
    KeyView::one(&call, key).await
}
