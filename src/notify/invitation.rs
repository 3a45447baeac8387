//! Mails an invitation. The mail holds the token, which the store must not, so it waits in memory and not in the queue.

use super::{
    attempt::{Attempt, pause},
    email,
};
use crate::{
    config::Notify,
    domain::{Tenant, member::Invitation},
    policy::text::shorten,
    store::Db,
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
        for number in 1..=MAX_ATTEMPTS {
            let attempt =
                Attempt { tenant: &tenant, id: &id, channel: "email", number, is_last: number == MAX_ATTEMPTS };
            let sent = email::send(&settings, &id, &to, SUBJECT, &text).await;
            attempt.report(&sent);
            if !attempt.needs_retry(&sent) {
                return;
            }
            tokio::time::sleep(pause(settings.first_retry.0, number)).await;
        }
    });
}
