//! The credentials that Tollgate mints, as they are stored: by hash, never by secret.

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::{Rate, Scopes, Timestamp, keywords};

keywords!(Environment { Test = "test", Live = "live" });

keywords! {
    /// The kinds of caller.
    Kind {
        ApiKey = "api_key",
        ScannerKey = "scanner_key",
        PortalToken = "portal_token",
        Agent = "agent",
        User = "user",
    }
}

impl Kind {
    pub fn default_rate(self) -> Rate {
        Rate::per_minute(match self {
            Self::ApiKey => 600,
            Self::ScannerKey | Self::PortalToken => 60,
            Self::Agent => 300,
            Self::User => 120,
        })
    }

    pub fn default_scopes(self) -> Scopes {
        match self {
            Self::ApiKey | Self::Agent | Self::User => Scopes::all(),
            Self::ScannerKey => Scopes::of(["scan", "batch", "read", "tests"]),
            Self::PortalToken => Scopes::of::<&str>([]),
        }
    }

    pub fn id_prefix(self) -> &'static str {
        match self {
            Self::ApiKey => "key",
            Self::ScannerKey => "skey",
            Self::PortalToken => "ptk",
            Self::Agent => "atk",
            Self::User => "mem",
        }
    }

    pub fn secret_prefix(self, environment: Environment) -> String {
        match self {
            Self::ApiKey => format!("pk_{environment}_"),
            Self::ScannerKey => format!("psk_{environment}_"),
            Self::PortalToken => format!("portal_{environment}_"),
            Self::Agent => "agent_".to_owned(),
            Self::User => String::new(),
        }
    }

    /// The kind that a bearer looks like. It only words a refusal: the stored record says what a bearer is.
    pub fn guess(bearer: &str) -> Option<Self> {
        [("pk_", Self::ApiKey), ("psk_", Self::ScannerKey), ("portal_", Self::PortalToken), ("agent_", Self::Agent)]
            .into_iter()
            .find_map(|(prefix, kind)| bearer.starts_with(prefix).then_some(kind))
            .or_else(|| (bearer.split('.').count() == 3).then_some(Self::User))
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct SecretHash([u8; 32]);

impl SecretHash {
    pub fn of(secret: &str) -> Self {
        Self(Sha256::digest(secret).into())
    }

    pub fn from_hex(text: &str) -> Option<Self> {
        hex::FromHex::from_hex(text.trim()).ok().map(Self)
    }

    pub fn to_hex(self) -> String {
        hex::encode(self.0)
    }
}

/// A fixed-length name for several values, such that no two different lists share one.
pub fn digest(parts: &[&[u8]]) -> String {
    let mut hash = Sha256::new();
    for part in parts {
        hash.update((part.len() as u64).to_be_bytes());
        hash.update(part);
    }
    hex::encode(hash.finalize())
}

/// What a portal token cannot outlive.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Minter {
    ApiKey { id: String },
    Member { key: String, id: String },
}

keywords!(CredentialStatus { Active = "active", Expired = "expired", Revoked = "revoked" });

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Credential {
    pub id: String,
    pub kind: Kind,
    pub environment: Environment,
    pub sha256: String,
    /// The first characters of the secret, to tell keys apart. Empty for an imported key.
    pub prefix: String,
    pub name: Option<String>,
    pub scopes: Scopes,
    pub created_at: Timestamp,
    pub expires_at: Option<Timestamp>,
    /// Final from the moment it is set, whatever a gateway's clock says.
    pub revoked_at: Option<Timestamp>,
    pub rotated_to: Option<String>,
    pub rate_limit_per_min: Option<u32>,
    pub agent_id: Option<String>,
    pub customer_reference: Option<String>,
    pub minter: Option<Minter>,
}

impl Credential {
    pub fn status(&self, now: Timestamp) -> CredentialStatus {
        match (self.revoked_at, self.expires_at) {
            (Some(_), _) => CredentialStatus::Revoked,
            (None, Some(expiry)) if expiry <= now => CredentialStatus::Expired,
            _ => CredentialStatus::Active,
        }
    }

    /// The instant from which it no longer works.
    pub fn ends_at(&self) -> Option<Timestamp> {
        self.revoked_at.map(|_| Timestamp::from_millis(0)).or(self.expires_at)
    }
}
