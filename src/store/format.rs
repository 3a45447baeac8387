//! The number that says how stored data is laid out.

/// The latest layout of stored data. A release opens its own version and every earlier one, and refuses a later one.
///
/// Version 2 differs from 1 only on Redis, where it abbreviates settled holds.
pub const FORMAT_VERSION: u32 = 2;
/// SQLite files and exports have no later version.
pub(crate) const FIRST_FORMAT: u32 = 1;
/// Version 1, once a freeze, limits or payees have been stored. The layout is the same, but a release that would not
/// enforce them takes the number for a later version, and stays out.
pub(super) const FORMAT_WITH_CONTROLS: u32 = 101;
