//! What the fuzz targets share.

pub mod folder;
pub mod gateway;
pub mod message;
#[path = "../integration/money/parsers/properties.rs"]
pub mod properties;
pub mod upstream;
