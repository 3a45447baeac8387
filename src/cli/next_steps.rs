//! What `init` and `serve` tell a person about the gateway's addresses, and about a first tenant.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};

/// Where a gateway listens unless it is told otherwise.
pub const USUAL_PUBLIC_URL: &str = "http://127.0.0.1:8080";
pub const USUAL_ADMIN_URL: &str = "http://127.0.0.1:8081";

pub const FIRST_TENANT: &str = "  tollgate admin tenants create Shop --id shop
  tollgate admin keys create shop --environment test
";

/// How a program on this machine reaches a listener.
pub fn url_of(mut address: SocketAddr, has_tls: bool) -> String {
    if address.ip().is_unspecified() {
        address.set_ip(if address.is_ipv4() { Ipv4Addr::LOCALHOST.into() } else { Ipv6Addr::LOCALHOST.into() });
    }
    format!("{}://{address}", if has_tls { "https" } else { "http" })
}

pub fn addresses(public_url: &str, admin_url: &str, has_sign_in: bool) -> String {
    let sign_in = if has_sign_in { "" } else { " (needs an identity provider under `jwt`)" };
    format!(
        "Your API            {public_url} (send a key as `Authorization: Bearer KEY`)
Reviewers' console  {admin_url}/console (sign in with an admin token)
Tenants' console    {public_url}/console{sign_in}
"
    )
}

pub fn after_start(public_url: &str, admin_url: &str, has_sign_in: bool) -> String {
    let addresses = addresses(public_url, admin_url, has_sign_in);
    let export_url = match admin_url {
        USUAL_ADMIN_URL => String::new(),
        other => format!("  export TOLLGATE_ADMIN_URL={other}\n"),
    };
    format!(
        "Tollgate is running.

{addresses}
To create a tenant and its first key, set TOLLGATE_ADMIN_TOKEN to one of `admin.tokens`, and run:

{export_url}{FIRST_TENANT}"
    )
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_listener_on_every_address_is_reached_on_loopback() {
        let url = |address: &str, has_tls| super::url_of(address.parse().unwrap(), has_tls);
        assert_eq!(url("0.0.0.0:80", false), "http://127.0.0.1:80");
        assert_eq!(url("[::]:443", true), "https://[::1]:443");
        assert_eq!(url("192.0.2.1:80", false), "http://192.0.2.1:80");
    }
}
