//! How sending a message can fail.

/// Why an attempt failed, in words that hold no URL and no secret.
pub enum SendError {
    Temporary(String),
    Permanent(String),
}
