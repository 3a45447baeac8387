//! Tollgate: a reverse proxy that guards money APIs.

pub mod console;

pub mod demo;
