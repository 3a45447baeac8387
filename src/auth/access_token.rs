//! Access tokens, which a key is exchanged for at an upstream's `token_endpoint`.
//!
//! A token is a MAC of the time under the key itself. So a key has only a few at once, however often it asks, and
//! neither a token nor the store gives the key away.

use std::time::Duration;

use ring::hmac;
use serde::{Deserialize, Serialize};

use crate::{
    domain::{SecretHash, Timestamp},
    store::{Db, Key, StoreError, Table, Txn, index::partition_of},
};

const PREFIX: &str = "access_";
const LIFETIME: Duration = Duration::from_secs(3600);
/// A key gets the same token for this long.
const PERIOD_MILLIS: i64 = 15 * 60_000;

pub(crate) struct AccessToken {
    pub secret: String,
    pub expires_at: Timestamp,
}

#[derive(Serialize, Deserialize)]
struct Record {
    key_sha256: String,
    expires_at: Timestamp,
}

impl AccessToken {
    pub fn could_be(bearer: &str) -> bool {
        bearer.strip_prefix(PREFIX).is_some_and(|mac| mac.len() == 64 && mac.bytes().all(|b| b.is_ascii_hexdigit()))
    }

    /// `key` must have been authenticated.
    pub async fn issue(db: &Db, key: &str, now: Timestamp) -> Result<Self, StoreError> {
        let start = now.millis() - now.millis().rem_euclid(PERIOD_MILLIS);
        let mac = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key.as_bytes()), format!("{PREFIX}{start}").as_bytes());
        let token = Self {
            secret: format!("{PREFIX}{}", hex::encode(mac)),
            expires_at: Timestamp::from_millis(start) + LIFETIME,
        };

        let (partition, record) = place(SecretHash::of(&token.secret));
        let mut txn = Txn { durable: true, ..Txn::new(partition) };
        let body = Record { key_sha256: SecretHash::of(key).to_hex(), expires_at: token.expires_at };
        txn.put(record, &body, Some(token.expires_at.since(now)));
        db.apply(txn).await.map(|_| token)
    }
}

/// The hash of the key behind the token with this hash, and the token's expiry.
pub(super) async fn find(db: &Db, token: SecretHash) -> Result<Option<(SecretHash, Timestamp)>, StoreError> {
    let (partition, key) = place(token);
    let record = db.get::<Record>(&partition, key).await?;
    Ok(record.and_then(|record| Some((SecretHash::from_hex(&record.key_sha256)?, record.expires_at))))
}

fn place(token: SecretHash) -> (String, Key) {
    let hash = token.to_hex();
    (partition_of(&hash), Table::Marker.key(format!("access:{hash}")))
}
