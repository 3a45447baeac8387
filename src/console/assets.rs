//! The files under `web/`, compiled into the binary.

use sha2::{Digest, Sha256};

/// One file, named by its path under `web/`, which is also its path under `/console/`.
#[derive(Clone, Copy)]
pub(super) struct Asset {
    pub path: &'static str,
    pub text: &'static str,
}

impl Asset {
    pub fn content_type(self) -> &'static str {
        match self.path.rsplit('.').next() {
            Some("html") => "text/html; charset=utf-8",
            Some("js") => "text/javascript; charset=utf-8",
            Some("css") => "text/css; charset=utf-8",
            Some("svg") => "image/svg+xml",
            _ => "text/plain; charset=utf-8",
        }
    }

    pub fn etag(self) -> String {
        format!("\"{}\"", hex::encode(Sha256::digest(self.text)))
    }
}

macro_rules! asset {
    ($path:literal) => {
        Asset { path: $path, text: include_str!(concat!("web/", $path)) }
    };
}

macro_rules! assets {
    ($($path:literal),* $(,)?) => {
        &[$(asset!($path)),*]
    };
}

pub(super) const TENANT_PAGE: Asset = asset!("tenant/index.html");
pub(super) const REVIEWER_PAGE: Asset = asset!("reviewer/index.html");

pub(super) const SHARED: &[Asset] = assets!["shared/logo.svg"];

pub(super) const TENANT: &[Asset] = assets![];

pub(super) const REVIEWER: &[Asset] = assets![];
