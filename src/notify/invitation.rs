//! Mails an invitation. The mail holds the token, which the store must not, so it waits in memory and not in the queue.

use super::{attempt::SendError, email, sender::pause};
use crate::{
    config::Notify,
    domain::{Tenant, member::Invitation},
    policy::text::shorten,
    store::Db,
    telemetry::METRICS,
};

const SUBJECT: &str = "You are invited to join an organization";
const MAX_ATTEMPTS: u32 = 8;

/// Sends it in the background, if it has an address.
pub(crate) fn mail_invitation(settings: &Notify, tenant: &Tenant, invitation: &Invitation, token: &str) {
    let Some(to) = invitation.email.clone() else { return };
    let text = format!(
        "You are invited to join the organization \"{}\" with the role {}.\n\n\
         Sign in to the console, and give this token when it asks for an invitation:\n\n{token}\n\n\
         It works once, until {}. If you did not expect it, you need do nothing.",
        Db::name_in_text(&shorten(&tenant.name)),
        invitation.role,
        invitation.expires_at,
    );
    let (settings, tenant, id) = (settings.clone(), tenant.id.clone(), invitation.id.clone());
    tokio::spawn(async move {
        let channel = "email";
        let count = |result| METRICS.notices.with_label_values(&[channel, result]).inc();
        for attempts in 1.. {
            match email::send(&settings, &id, &to, SUBJECT, &text).await {
                Ok(()) => return count("delivered"),
                Err(SendError::Temporary(cause)) if attempts < MAX_ATTEMPTS => {
                    tracing::warn!(tenant, id, channel, attempts, cause, "a notice will be tried again");
                    count("failed");
                    tokio::time::sleep(pause(settings.first_retry.0, attempts)).await;
                }
                Err(SendError::Temporary(cause) | SendError::Permanent(cause)) => {
                    tracing::error!(tenant, id, channel, attempts, cause, "a notice is given up");
                    return count("abandoned");
                }
            }
        }
    });
}
