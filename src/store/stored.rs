//! A record as a value and as text.

use std::ops::Deref;

use serde::{Serialize, de::DeserializeOwned};

use super::StoreError;

/// Most records fit, and are then written without being moved.
const USUAL_LENGTH: usize = 448;

/// A record with the exact text it was stored as, which is what a transaction expects.
#[derive(Clone, Debug)]
pub struct Stored<T> {
    pub value: T,
    pub raw: String,
}

impl<T: Serialize> Stored<T> {
    pub fn new(value: T) -> Self {
        Self { raw: encode(&value), value }
    }
}

impl<T: DeserializeOwned> Stored<T> {
    pub fn decode(raw: String) -> Result<Self, StoreError> {
        match serde_json::from_str(&raw) {
            Ok(value) => Ok(Self { value, raw }),
            Err(error) => {
                let what = std::any::type_name::<T>();
                tracing::error!(what, column = error.column(), "a stored record cannot be read");
                Err(StoreError::Unusable(format!("a stored {what} cannot be read")))
            }
        }
    }

    pub fn decode_if(raw: Option<String>) -> Result<Option<Self>, StoreError> {
        raw.map(Self::decode).transpose()
    }
}

impl<T> Deref for Stored<T> {
    type Target = T;
    fn deref(&self) -> &T {
        &self.value
    }
}

/// A counter that was never changed, or has expired, is at zero.
pub(crate) fn counter_value(body: Option<String>) -> Result<i64, StoreError> {
    Ok(Stored::decode_if(body)?.map_or(0, |stored| stored.value))
}

/// Our records have only text keys and no floats, so encoding cannot fail.
pub(super) fn encode(value: &impl Serialize) -> String {
    let mut text = Vec::with_capacity(USUAL_LENGTH);
    serde_json::to_writer(&mut text, value).ok().and_then(|()| String::from_utf8(text).ok()).unwrap_or_default()
}
