//! HTTP/1.1 messages, written so that a fuzzer can change them and still be understood.

use base64::prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD, Engine};
use ring::hmac;

pub const JWT_SECRET: &str = "a-secret-that-signs-the-sessions-of-a-fuzzer";

/// A first line, headers, an empty line and a body.
#[derive(Clone, Debug, Default)]
pub struct Message {
    pub first_line: String,
    pub headers: Vec<String>,
    pub body: String,
}

impl Message {
    /// Lines end in `line_end`.
    pub fn parse(text: &str, line_end: &str) -> Self {
        let (head, body) = text.split_once(&line_end.repeat(2)).unwrap_or((text.trim_end(), ""));
        let mut lines = head.split(line_end).map(str::to_owned);
        Self { first_line: lines.next().unwrap_or_default(), headers: lines.collect(), body: body.to_owned() }
    }

    /// What stands between `<base64>`, `<base64url>` or `<jwt>` and its closing tag is encoded or signed.
    pub fn of_template(text: &str) -> Self {
        let text = replace_between(text, "base64url", |inner| BASE64_URL_SAFE_NO_PAD.encode(inner));
        let text = replace_between(&text, "jwt", |inner| {
            let signature = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, JWT_SECRET.as_bytes()), inner.as_bytes());
            format!("{inner}.{}", BASE64_URL_SAFE_NO_PAD.encode(signature))
        });
        Self::parse(&replace_between(&text, "base64", |inner| BASE64_STANDARD.encode(inner)), "\n")
    }

    pub fn values<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a str> {
        let headers = self.headers.iter().filter_map(|line| line.split_once(':'));
        headers.filter(move |(found, _)| found.eq_ignore_ascii_case(name)).map(|(_, value)| value.trim())
    }

    /// A request's target, or an answer's status.
    pub fn second_word(&self) -> &str {
        self.first_line.split(' ').nth(1).unwrap_or_default()
    }

    /// As it is sent, with its length, as the last message on its connection.
    pub fn on_the_wire(&self) -> String {
        let Self { first_line, headers, body } = self;
        let headers: String = headers.iter().map(|line| format!("{line}\r\n")).collect();
        format!("{first_line}\r\nConnection: close\r\nContent-Length: {}\r\n{headers}\r\n{body}", body.len())
    }
}

fn replace_between(mut text: &str, tag: &str, replace: impl Fn(&str) -> String) -> String {
    let (opening, closing, mut done) = (format!("<{tag}>"), format!("</{tag}>"), String::new());
    while let Some((before, rest)) = text.split_once(&opening)
        && let Some((inner, after)) = rest.split_once(&closing)
    {
        done.extend([before, &replace(inner)]);
        text = after;
    }
    done + text
}
