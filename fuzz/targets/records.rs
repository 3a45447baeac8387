//! Fuzzes stored records, with their fields named or in the compact form.

#![no_main]

use serde::{Serialize, de::DeserializeOwned};
use tollgate::domain::{AuditEvent, Claim, Credential, CreditEntry, Grant, Hold, Member, Tenant};

libfuzzer_sys::fuzz_target!(|input: &str| {
    is_refused_or_kept::<AuditEvent>(input);
    is_refused_or_kept::<Claim>(input);
    is_refused_or_kept::<Credential>(input);
    is_refused_or_kept::<CreditEntry>(input);
    is_refused_or_kept::<Grant>(input);
    is_refused_or_kept::<Hold>(input);
    is_refused_or_kept::<Member>(input);
    is_refused_or_kept::<Tenant>(input);
});

/// A record that can be read is the same after it has been written and read again.
fn is_refused_or_kept<T: Serialize + DeserializeOwned>(stored: &str) {
    let Ok(record) = serde_json::from_str::<T>(stored) else { return };
    let written = serde_json::to_string(&record).unwrap();
    assert_eq!(serde_json::to_string(&serde_json::from_str::<T>(&written).unwrap()).unwrap(), written);
}
