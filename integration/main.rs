//! Black-box tests of the real binary.

// A test reports a fault by panicking, and so do its helpers.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, clippy::indexing_slicing, clippy::string_slice)]

#[macro_use]
mod harness;

mod access;
mod console;
mod controls;
mod deploy;
mod dialect;
mod fleet;
mod layers;
mod money;
mod presets;
mod shares;
mod store;
mod tools;
mod wire;
