//! The number that says how stored data is laid out.

/// The layout of stored data. A release opens its own version and every earlier one, and refuses a later one.
pub const FORMAT_VERSION: u32 = 1;
/// Version 1, once a freeze, limits or payees have been stored. The layout is the same, but a release that would not
/// enforce them takes the number for a later version, and stays out.
pub(super) const FORMAT_WITH_CONTROLS: u32 = 101;

pub(super) fn is_readable_format(version: i64) -> bool {
    version <= i64::from(FORMAT_VERSION) || version == i64::from(FORMAT_WITH_CONTROLS)
}
