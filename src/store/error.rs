//! Why a call to the store failed, and whether it may have had an effect.

#[derive(Clone, Debug, thiserror::Error)]
pub enum StoreError {
    /// Nothing was changed.
    #[error("{0}")]
    Unreached(String),
    /// The call may have been carried out, or may yet be.
    #[error("{0}")]
    Uncertain(String),
    /// Trying again will not help.
    #[error("{0}")]
    Unusable(String),
}

impl StoreError {
    pub(super) fn newer_format(found: impl std::fmt::Display, latest: u32) -> Self {
        Self::Unusable(format!("the store has format version {found}, and this release reads up to {latest}"))
    }
}
