//! What `tollgate demo` runs beside the gateway: a sample upstream and a local sign-in.

pub mod issuer;
pub mod upstream;
