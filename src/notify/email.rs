//! Sends one e-mail, as plain text.

use lettre::{
    Address, Message,
    message::header::{ContentTransferEncoding, ContentType, HeaderName, HeaderValue},
    transport::smtp::{
        self,
        authentication::{Credentials, DEFAULT_MECHANISMS},
        client::{AsyncSmtpConnection, TlsParameters},
        extension::ClientId,
    },
};
use percent_encoding::percent_decode_str;
use secrecy::ExposeSecret;
use url::Url;

use super::attempt::SendError::{self, Permanent, Temporary};
use crate::config::Notify;

pub async fn send(settings: &Notify, id: &str, to: &str, subject: &str, text: &str) -> Result<(), SendError> {
    let smtp = settings.smtp.as_ref().ok_or_else(|| Temporary("this gateway has no mail server".to_owned()))?;
    let to: Address = to.trim().parse().map_err(|_| Permanent("the recipient is not an e-mail address".to_owned()))?;
    let mail = Message::builder()
        .message_id(Some(format!("<{id}@{}>", smtp.from.0.email.domain())))
        .from(smtp.from.0.clone())
        .to(to.into())
        .subject(subject)
        .raw_header(HeaderValue::new(HeaderName::new_from_ascii_str("Auto-Submitted"), "auto-generated".to_owned()))
        .header(ContentType::TEXT_PLAIN)
        // No control character in the text then reaches the mail server as itself.
        .header(ContentTransferEncoding::QuotedPrintable)
        .body(text.to_owned())
        .map_err(|error| Permanent(error.to_string()))?;

    let timeout = settings.timeout.0;
    let url = Url::parse(smtp.url.0.0.expose_secret()).map_err(|error| Temporary(error.to_string()))?;
    let sending = async {
        let mut connection = connect(&url).await?;
        connection.send(mail.envelope(), &mail.formatted()).await.map(|_| connection)
    };
    let sent = tokio::time::timeout(timeout, sending).await;
    let mut connection = sent.map_err(|_| Temporary(format!("no answer within {timeout:?}")))?.map_err(failure)?;
    // The server has the mail now, whatever it makes of QUIT. Lettre's own transport would wait for that answer.
    tokio::spawn(async move { tokio::time::timeout(timeout, connection.abort()).await });
    Ok(())
}

/// Reads the URL as lettre's transport does, which has checked it at load.
async fn connect(url: &Url) -> Result<AsyncSmtpConnection, smtp::Error> {
    // A URL has an IPv6 address in brackets, which neither a socket nor TLS takes.
    let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
    let is_wrapped = url.scheme() == "smtps";
    let starttls = url.query_pairs().find(|(name, _)| name == "tls" && !is_wrapped).map(|(_, mode)| mode);
    let usual_port = match (is_wrapped, &starttls) {
        (true, _) => smtp::SUBMISSIONS_PORT,
        (false, Some(_)) => smtp::SUBMISSION_PORT,
        (false, None) => smtp::SMTP_PORT,
    };
    let name = match url.path().trim_matches('/') {
        "" => ClientId::default(),
        name => ClientId::Domain(name.to_owned()),
    };
    let tls = || TlsParameters::new(host.to_owned());
    let (server, wrapper) = ((host, url.port().unwrap_or(usual_port)), is_wrapped.then(tls).transpose()?);
    let mut connection = AsyncSmtpConnection::connect_tokio1(server, None, &name, wrapper, None).await?;
    if starttls.is_some_and(|mode| mode != "opportunistic" || connection.can_starttls()) {
        connection.starttls(tls()?, &name).await?;
    }
    if let Some(password) = url.password() {
        let decoded = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
        connection.auth(DEFAULT_MECHANISMS, &Credentials::new(decoded(url.username()), decoded(password))).await?;
    }
    Ok(connection)
}

/// Even a 5xx is tried again, since a wrong password or relay rule gets one too. The server's own words are left
/// out: they may quote what it was sent.
fn failure(error: smtp::Error) -> SendError {
    Temporary(error.status().map_or_else(|| error.to_string(), |code| format!("the mail server answered {code}")))
}
