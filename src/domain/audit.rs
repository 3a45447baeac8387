//! The record of who changed what.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Timestamp;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Actor {
    /// A kind of caller, `operator` or `system`.
    #[serde(rename = "type")]
    pub kind: String,
    pub id: String,
}

impl Actor {
    pub fn operator(name: &str) -> Self {
        Self { kind: "operator".to_owned(), id: name.to_owned() }
    }

    pub fn system() -> Self {
        Self { kind: "system".to_owned(), id: "tollgate".to_owned() }
    }
}

/// Who asked for a change, and in which request.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cause {
    pub actor: Actor,
    pub request_id: String,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct AuditEvent {
    pub id: String,
    pub at: Timestamp,
    pub action: String,
    pub actor: Actor,
    /// The id of what was changed.
    pub target: String,
    pub request_id: String,
    #[schema(value_type = Object)]
    pub details: serde_json::Value,
}
