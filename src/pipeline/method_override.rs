//! A `_method` field in a POST's body would make some backends run another route than the one that was checked.

use std::borrow::Cow;

use http::{HeaderMap, Method, header};

use super::request::Request;
use crate::{
    domain::Refusal,
    policy::{
        amount::{Format, MediaType, inflate, json_field_names},
        header::text,
        path,
        text::decode,
    },
};

/// A POST up to this size is read whole even on a streamed route. A form always is, and so is a POST to a
/// path where another method is restricted or has a lease.
const SMALL_BODY: usize = 64 << 10;

/// Whether a body that could be streamed is read first.
pub(super) fn could_hide_in_body(request: &Request, length: Option<usize>, limit: usize) -> bool {
    let is_small = length.is_some_and(|length| length <= SMALL_BODY.min(limit));
    request.head.method == Method::POST && (is_small || is_form(&request.head.headers) || could_bypass_rules(request))
}

/// Whether another method on the same path has rules that an override would get around.
fn could_bypass_rules(request: &Request) -> bool {
    [Method::PUT, Method::PATCH, Method::DELETE, Method::GET].iter().any(|method| {
        let found = request.policy.find(method, &request.path);
        found.is_ok_and(|rules| rules.is_restricted() || rules.exclusive.is_some())
    })
}

fn is_form(headers: &HeaderMap) -> bool {
    text(headers, &header::CONTENT_TYPE)
        .is_some_and(|media| media.to_ascii_lowercase().contains("x-www-form-urlencoded"))
}

/// The body as a backend would read it, as far as the gateway can tell.
fn readable<'a>(headers: &HeaderMap, body: &'a [u8], limit: usize) -> Result<Cow<'a, [u8]>, Refusal> {
    let plain = inflate(body, text(headers, &header::CONTENT_ENCODING), limit)?;
    match MediaType::parse(text(headers, &header::CONTENT_TYPE)) {
        Ok(media) if media.format == Format::Json && plain.contains(&0) => {
            let decoded = decode(&plain).ok().filter(|text| !text.contains('\0'));
            let text = decoded.ok_or_else(|| Refusal::invalid("body", "is not UTF-8 or UTF-16 text"))?;
            Ok(Cow::Owned(text.into_owned().into_bytes()))
        }
        Err(refusal @ Refusal::UnsupportedMedia { what: "charset", .. }) => Err(refusal),
        _ => Ok(plain),
    }
}

/// Refuses a form, JSON or multipart body that has the field, and one that cannot be searched where that matters. Any
/// other fault is the upstream's to find.
pub(super) fn refuse(request: &Request, body: &[u8], limit: usize) -> Result<(), Refusal> {
    let headers = &request.head.headers;
    let body = match readable(headers, body, limit) {
        Ok(plain) => plain,
        Err(refusal) if could_bypass_rules(request) => return Err(refusal),
        Err(_) => Cow::Borrowed(body),
    };
    let body = String::from_utf8_lossy(&body);
    let overrides = match text(headers, &header::CONTENT_TYPE).map(str::to_ascii_lowercase) {
        // Rack reads a POST with no type as a form.
        media if media.is_none() || is_form(headers) => return path::refuse_method_override(&body),
        Some(media) if media.contains("multipart/") => {
            let fields = body.lines().filter(|line| line.to_ascii_lowercase().starts_with("content-disposition"));
            fields.flat_map(|line| line.split([';', '=', '"'])).any(path::is_method_override)
        }
        _ => json_field_names(&body).any(|name| path::is_method_override(&name)),
    };
    if overrides { Err(path::method_override("_method")) } else { Ok(()) }
}
