//! Sends one webhook, signed by the Standard Webhooks scheme.

use base64::{Engine, prelude::BASE64_STANDARD};
use bytes::Bytes;
use http::{Request, header::CONTENT_TYPE};
use ring::hmac;
use secrecy::ExposeSecret;

use super::attempt::SendError::{self, Permanent, Temporary};
use crate::{config::Notify, outbound, system};

/// `id` is the same on every attempt, so that the receiver can tell a repeat. The time and signature are new.
pub async fn send(settings: &Notify, id: &str, endpoint: &str, payload: &str) -> Result<(), SendError> {
    // While a change of configuration rolls out, another gateway may know it.
    let Some((hook, number)) = settings.webhooks.iter().zip(1..).find(|(hook, _)| hook.endpoint() == endpoint) else {
        return Err(Temporary("its URL is not among this gateway's webhooks".to_owned()));
    };
    let seconds = system::now().millis() / 1000;
    let key = hmac::Key::new(hmac::HMAC_SHA256, hook.secret.0.0.expose_secret());
    let signature = hmac::sign(&key, format!("{id}.{seconds}.{payload}").as_bytes());
    let request = Request::post(hook.url.0.0.as_str())
        .header(CONTENT_TYPE, "application/json")
        .header("webhook-id", id)
        .header("webhook-timestamp", seconds)
        .header("webhook-signature", format!("v1,{}", BASE64_STANDARD.encode(signature)))
        .body(Bytes::from(payload.to_owned()))
        .map_err(|error| Permanent(error.to_string()))?;

    match outbound::status_of(request, settings.timeout.0).await {
        Ok(status) if status.is_success() => Ok(()),
        Ok(status) => Err(Temporary(format!("webhook {number} answered {}", status.as_u16()))),
        Err(cause) => Err(Temporary(format!("webhook {number}: {cause}"))),
    }
}
