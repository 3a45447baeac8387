//! Running a fleet: Redis in its shapes, the proxy's transport, change without downtime, data, metrics and faults.

mod authority;
pub mod topology;

use crate::harness::*;

/// For what the harness's client does not speak: TLS, HTTP/2, a connection for each request.
fn http_client() -> reqwest::ClientBuilder {
    install_tls_provider();
    reqwest::Client::builder().no_proxy().tls_certs_only([]).timeout(PATIENCE)
}
