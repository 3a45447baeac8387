//! An upstream's answer, kept for replay.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct KeptAnswer {
    pub status: u16,
    pub headers: Vec<(String, String)>,
    pub body_base64: String,
}

impl KeptAnswer {
    /// About the bytes that it takes as it is.
    pub(crate) fn size(&self) -> usize {
        self.body_base64.len() + self.headers.iter().map(|(name, value)| name.len() + value.len() + 8).sum::<usize>()
    }
}
