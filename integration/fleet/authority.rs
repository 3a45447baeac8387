//! A private certificate authority, and one server certificate signed by it.

use std::sync::Arc;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tempfile::TempDir;

pub struct Authority(TempDir);

impl Authority {
    /// The server certificate is good for these host names and addresses.
    pub fn for_names(names: &[&str]) -> Self {
        let mut root = CertificateParams::default();
        root.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        root.distinguished_name.push(DnType::CommonName, "Test authority");
        let root = CertifiedIssuer::self_signed(root, KeyPair::generate().unwrap()).unwrap();

        let key = KeyPair::generate().unwrap();
        let names: Vec<_> = names.iter().map(ToString::to_string).collect();
        let certificate = CertificateParams::new(names).unwrap().signed_by(&key, &root).unwrap();

        let authority = Self(TempDir::new().unwrap());
        std::fs::write(authority.ca_file(), root.pem()).unwrap();
        std::fs::write(authority.cert_file(), certificate.pem()).unwrap();
        std::fs::write(authority.key_file(), key.serialize_pem()).unwrap();
        authority
    }

    pub fn for_loopback() -> Self {
        Self::for_names(&["127.0.0.1", "localhost"])
    }

    pub fn ca_file(&self) -> String {
        self.path("ca.pem")
    }

    pub fn cert_file(&self) -> String {
        self.path("cert.pem")
    }

    pub fn key_file(&self) -> String {
        self.path("key.pem")
    }

    pub fn acceptor(&self) -> tokio_rustls::TlsAcceptor {
        let certificate = CertificateDer::from_pem_file(self.cert_file()).unwrap();
        let key = PrivateKeyDer::from_pem_file(self.key_file()).unwrap();
        crate::harness::install_tls_provider();
        let provider = rustls::crypto::CryptoProvider::get_default().unwrap().clone();
        let config = rustls::ServerConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
        Arc::new(config.unwrap().with_no_client_auth().with_single_cert(vec![certificate], key).unwrap()).into()
    }

    /// A client that trusts this authority and no other.
    pub fn client(&self) -> reqwest::ClientBuilder {
        let root = reqwest::Certificate::from_pem(&std::fs::read(self.ca_file()).unwrap()).unwrap();
        super::http_client().tls_certs_only([root])
    }

    fn path(&self, name: &str) -> String {
        self.0.path().join(name).display().to_string()
    }
}
