//! Reading a request's body, path and query. Whatever is wrong with one is a refusal that names the field.

mod body;
mod fields;
mod filters;
mod params;

pub use body::{Body, nullable, patched};
pub use fields::*;
pub use params::{Id, Query, path_part};
