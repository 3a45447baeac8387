//! The most numerous records, written as JSON arrays: their fields in order, without the names.
//!
//! Serde reads a struct from such an array as well as from an object, so every release of format 1 reads both. The
//! order of these structs' fields is therefore part of the format. A new field goes last, with `#[serde(default)]`.

use serde::Serialize;

use super::{AuditEvent, Credential, CreditEntry, Hold};

pub(crate) trait Compact {
    fn compact(&self) -> impl Serialize;
}

impl Compact for Hold {
    fn compact(&self) -> impl Serialize {
        let Self {
            id,
            state,
            amount,
            environment,
            route,
            actor,
            request_id,
            created_at,
            deadline,
            settled_at,
            credits,
            grant,
            claim,
            resend,
        } = self;
        let actor = (&actor.kind, &actor.id);
        (
            id,
            state,
            amount,
            environment,
            route,
            actor,
            request_id,
            created_at,
            deadline,
            settled_at,
            credits,
            grant,
            claim,
            resend,
        )
    }
}

impl Compact for CreditEntry {
    fn compact(&self) -> impl Serialize {
        let Self { id, at, movement, amount, note, request_id } = self;
        (id, at, movement, amount, note, request_id)
    }
}

impl Compact for AuditEvent {
    fn compact(&self) -> impl Serialize {
        let Self { id, at, action, actor, target, request_id, details } = self;
        (id, at, action, (&actor.kind, &actor.id), target, request_id, details)
    }
}

impl Compact for Credential {
    fn compact(&self) -> impl Serialize {
        let Self {
            id,
            kind,
            environment,
            sha256,
            prefix,
            name,
            scopes,
            created_at,
            expires_at,
            revoked_at,
            rotated_to,
            rate_limit_per_min,
            agent_id,
            customer_reference,
            minter,
        } = self;
        (
            id,
            kind,
            environment,
            sha256,
            prefix,
            name,
            scopes,
            created_at,
            expires_at,
            revoked_at,
            rotated_to,
            rate_limit_per_min,
            agent_id,
            customer_reference,
            minter,
        )
    }
}

#[cfg(test)]
mod tests {
    use serde::de::DeserializeOwned;

    use super::*;

    /// `stored` must never change: it is what a store holds. In both texts, `T` stands for the start of a time.
    #[track_caller]
    fn assert_stored_as<T: Compact + Serialize + DeserializeOwned>(named: &str, stored: &str) {
        let record: T = serde_json::from_str(&named.replace('T', TIME)).unwrap();
        assert_eq!(serde_json::to_string(&record.compact()).unwrap(), stored.replace('T', TIME));
        let read: T = serde_json::from_str(&stored.replace('T', TIME)).unwrap();
        assert_eq!(serde_json::to_value(read).unwrap(), serde_json::to_value(record).unwrap());
    }

    const TIME: &str = "2030-01-01T00:00:0";

    #[test]
    fn each_field_keeps_its_place() {
        assert_stored_as::<Hold>(
            r#"{"id":"h","state":"committed","amount":1.5,"environment":"live","route":"r","request_id":"q",
                "actor":{"type":"agent","id":"a"},"created_at":"T1Z","deadline":"T2Z","settled_at":"T3Z","credits":4,
                "grant":"g","claim":"c","resend":"s"}"#,
            r#"["h","committed",1.5,"live","r",["agent","a"],"q","T1Z","T2Z","T3Z",4,"g","c","s"]"#,
        );
        assert_stored_as::<CreditEntry>(
            r#"{"id":"e","at":"T1Z","type":"debit","amount":-1,"note":"n","request_id":"q"}"#,
            r#"["e","T1Z","debit",-1,"n","q"]"#,
        );
        assert_stored_as::<AuditEvent>(
            r#"{"id":"e","at":"T1Z","action":"x","actor":{"type":"user","id":"u"},"target":"t","request_id":"q",
                "details":{"a":1}}"#,
            r#"["e","T1Z","x",["user","u"],"t","q",{"a":1}]"#,
        );
        assert_stored_as::<Credential>(
            r#"{"id":"i","kind":"portal_token","environment":"test","sha256":"s","prefix":"p","name":"n",
                "scopes":["*"],"created_at":"T1Z","expires_at":"T2Z","revoked_at":"T3Z","rotated_to":"r",
                "rate_limit_per_min":5,"agent_id":"a","customer_reference":"c","minter":{"api_key":{"id":"k"}}}"#,
            r#"["i","portal_token","test","s","p","n",["*"],"T1Z","T2Z","T3Z","r",5,"a","c",{"api_key":{"id":"k"}}]"#,
        );
    }
}
