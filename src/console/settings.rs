//! The `console` section of the deployment file: how tenants sign in.

use schemars::JsonSchema;
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize};
use url::Url;

/// How people sign in to the tenants' console. Every browser can read these values.
#[derive(Clone, Debug, Default, Deserialize, Serialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ConsoleSettings {
    /// A page of yours that signs the user in, then redirects to `/console#token=<JWT>`.
    #[serde(default, deserialize_with = "optional_web_url")]
    pub sign_in_url: Option<String>,
    /// An OpenID Connect provider, used by the code flow with PKCE.
    #[serde(default)]
    pub oidc: Option<Oidc>,
}

/// A public OpenID Connect client whose redirect URI is `/console` on the public listener.
#[derive(Clone, Debug, Deserialize, Serialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Oidc {
    /// Where the browser is sent to sign in.
    #[serde(deserialize_with = "web_url")]
    pub authorization_endpoint: String,
    /// Where the browser trades the code for a token. It must allow the console's origin by CORS.
    #[serde(deserialize_with = "web_url")]
    pub token_endpoint: String,
    /// The client's id at the provider.
    pub client_id: String,
    /// The scopes to ask for, separated by spaces.
    #[serde(default = "default_scope")]
    pub scope: String,
    /// Which of the provider's tokens the console sends to the gateway. An entry under `jwt` must accept it.
    #[serde(default)]
    pub bearer: Bearer,
}

/// A token in the provider's answer.
#[derive(Clone, Copy, Debug, Default, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Bearer {
    /// Always a JWT, with the client's id as its audience.
    #[default]
    IdToken,
    /// For providers whose access tokens are JWTs.
    AccessToken,
}

impl Oidc {
    /// The one foreign origin that the console's content security policy lets it call.
    pub(super) fn token_origin(&self) -> Option<String> {
        Url::parse(&self.token_endpoint).ok().map(|url| url.origin().ascii_serialization())
    }
}

fn default_scope() -> String {
    "openid email profile".to_owned()
}

fn web_url<'de, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    checked(String::deserialize(deserializer)?)
}

fn optional_web_url<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<String>, D::Error> {
    Option::<String>::deserialize(deserializer)?.map(checked).transpose()
}

/// The browser navigates to these addresses, so a scheme such as `javascript:` must not get through.
fn checked<E: Error>(text: String) -> Result<String, E> {
    match Url::parse(&text) {
        Ok(url) if matches!(url.scheme(), "http" | "https") => Ok(text),
        _ => Err(E::custom(format!("`{text}` is not an http or https URL"))),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn only_web_addresses_are_taken() {
        let oidc = |authorize: &str, token: &str| json!({"oidc": {"authorization_endpoint": authorize, "token_endpoint": token, "client_id": "console"}});
        let good = "https://auth.example.com/page";
        for (address, taken) in [(good, true), ("javascript:alert(1)", false), ("auth.example.com", false), ("", false)]
        {
            for settings in [json!({"sign_in_url": address}), oidc(address, good), oidc(good, address)] {
                assert_eq!(ConsoleSettings::deserialize(&settings).is_ok(), taken, "{settings}");
            }
        }
    }
}
