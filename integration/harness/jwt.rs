//! Signs session tokens with code that shares nothing with the gateway's verifier.

use std::time::{SystemTime, UNIX_EPOCH};

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use ring::hmac;
use serde_json::{Value, json};

pub const ISSUER: &str = "https://auth.example.com/auth/v1";
pub const AUDIENCE: &str = "authenticated";
pub const SECRET: &str = "an-hs256-secret-for-integration-tests-only";

/// Seconds since the Unix epoch.
pub fn now() -> i64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs().try_into().unwrap()
}

/// A token that the default issuer would give this user.
pub fn user(subject: &str) -> String {
    sign(&claims(subject, json!({})))
}

/// Claims in Supabase's shape, good for an hour. `changes` replace them; a null removes one.
pub fn claims(subject: &str, changes: Value) -> Value {
    let mut claims = json!({
        "iss": ISSUER,
        "aud": AUDIENCE,
        "sub": subject,
        "iat": now(),
        "exp": now() + 3600,
        "role": "authenticated",
        "email": format!("{subject}@example.com"),
        "is_anonymous": false,
        "app_metadata": {"provider": "email"},
        "user_metadata": {},
    });
    let fields = claims.as_object_mut().unwrap();
    fields.extend(changes.as_object().unwrap().clone());
    fields.retain(|_, value| !value.is_null());
    claims
}

pub fn sign(claims: &Value) -> String {
    hs256(&json!({"alg": "HS256", "typ": "JWT"}), claims, SECRET.as_bytes())
}

pub fn hs256(header: &Value, claims: &Value, secret: &[u8]) -> String {
    assemble(header, claims, |message| hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, secret), message))
}

/// A token with whatever signature `sign` makes.
pub fn assemble<S: AsRef<[u8]>>(header: &Value, claims: &Value, sign: impl FnOnce(&[u8]) -> S) -> String {
    let message = format!("{}.{}", base64url(header.to_string()), base64url(claims.to_string()));
    format!("{message}.{}", base64url(sign(message.as_bytes())))
}

pub fn base64url(bytes: impl AsRef<[u8]>) -> String {
    URL_SAFE_NO_PAD.encode(bytes)
}
