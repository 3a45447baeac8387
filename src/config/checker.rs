//! What checking any part of a deployment file needs: a way to report a problem, and the files that it names.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use rustls::{
    RootCertStore,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
};
use schemars::JsonSchema;
use serde::Deserialize;

use super::inputs::Inputs;
use crate::{
    policy::yaml::{Document, Parsed, Place, Problems},
    tls::KeyPair,
};

/// PEM files.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Tls {
    pub cert: Parsed<PathBuf>,
    pub key: Parsed<PathBuf>,
}

pub(super) struct Checker<'a> {
    pub document: &'a Document,
    /// Where relative paths start.
    pub folder: &'a Path,
    pub inputs: &'a Inputs,
    pub problems: Problems,
}

/// A PEM file that holds at least one certificate.
pub(super) struct Certificates {
    pub path: PathBuf,
    pub pem: Vec<u8>,
    pub parsed: Vec<CertificateDer<'static>>,
}

impl Checker<'_> {
    pub fn report(&mut self, place: &Place, message: impl Into<String>) {
        self.problems.push(self.document.problem(place, message));
    }

    pub fn above_zero(&mut self, place: &Place, duration: Duration) {
        if duration.is_zero() {
            self.report(place, "must be above zero");
        }
    }

    pub fn certificates(&mut self, path: &Path, place: &Place) -> Option<Certificates> {
        self.read_certificates(self.folder.join(path)).map_err(|cause| self.report(place, cause)).ok()
    }

    /// It also makes the paths in `files` start where the process does.
    pub fn key_pair(&mut self, files: &mut Tls, place: &Place) -> Option<Arc<KeyPair>> {
        (files.cert.0, files.key.0) = (self.folder.join(&files.cert.0), self.folder.join(&files.key.0));
        self.read_key_pair(files).map(Arc::new).map_err(|cause| self.report(place, cause)).ok()
    }

    fn read_certificates(&self, path: PathBuf) -> Result<Certificates, String> {
        let pem = self.inputs.read(&path).map_err(|error| format!("cannot read {}: {error}", path.display()))?;
        let parsed: Vec<_> = CertificateDer::pem_slice_iter(&pem).collect::<Result<_, _>>().unwrap_or_default();
        if parsed.is_empty() || parsed.iter().any(|der| RootCertStore::empty().add(der.clone()).is_err()) {
            return Err(format!("{} holds no valid PEM certificate", path.display()));
        }
        Ok(Certificates { path, pem, parsed })
    }

    fn read_key_pair(&self, Tls { cert, key }: &Tls) -> Result<KeyPair, String> {
        let private = self.inputs.read(key).ok().and_then(|pem| PrivateKeyDer::from_pem_slice(&pem).ok());
        let chain = self.read_certificates(cert.0.clone())?.parsed;
        let private = private.ok_or_else(|| format!("cannot read a PEM private key from {}", key.display()))?;
        KeyPair::new(chain, private).map_err(|error| format!("the key does not fit the certificate: {error}"))
    }
}
