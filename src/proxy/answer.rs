//! An upstream's answer, read into memory so that it can be judged, settled on and kept.

use std::{borrow::Cow, sync::Arc};

use base64::{Engine, prelude::BASE64_STANDARD};
use bytes::Bytes;
use http::{HeaderName, HeaderValue, Response, StatusCode, header, response::Parts};
use serde_json::Value;
use tokio::time::Instant;

use super::{
    budget::Budget,
    header::text,
    upstream::{Broken, Connection},
};
use crate::{
    domain::KeptAnswer,
    policy::amount::{inflate, parse_answer},
};

/// An answer up to this size is read whole however much memory is held, since its request has been paid for.
const ALWAYS_READ: usize = 64 << 10;

pub struct Answer {
    pub head: Parts,
    pub body: Bytes,
    /// Where the remainder is, of an answer too large to hold.
    pub rest: Option<Connection>,
}

impl Answer {
    pub async fn read(
        (mut connection, mut head): (Connection, Parts),
        budget: &Arc<Budget>,
        limit: usize,
        until: Instant,
    ) -> Result<Self, Broken> {
        let mut buffer = budget.buffer(limit);
        while let Some(piece) = Broken::within(until, connection.next_piece()).await? {
            buffer.push(&piece);
            if buffer.len() > limit || (buffer.len() > ALWAYS_READ && budget.is_exceeded()) {
                return Ok(Self { head, body: buffer.freeze(), rest: Some(connection) });
            }
        }
        connection.keep().await;
        // We asked for no compression. One that cannot be undone within the limit is passed on as it came.
        if let Ok(Cow::Owned(plain)) = inflate(buffer.as_ref(), text(&head.headers, &header::CONTENT_ENCODING), limit) {
            buffer = budget.buffer(limit);
            buffer.push(&plain);
            head.headers.remove(header::CONTENT_ENCODING);
        }
        Ok(Self { head, body: buffer.freeze(), rest: None })
    }

    /// The answer as JSON, if it is whole and every parser would read it alike.
    pub fn document(&self) -> Option<Value> {
        parse_answer(&self.body).filter(|_| self.rest.is_none())
    }

    /// The answer as it is stored for a replay, if it is whole.
    pub fn to_keep(&self) -> Option<KeptAnswer> {
        let kept =
            self.head.headers.iter().filter(|(name, _)| ![header::SET_COOKIE, header::CONTENT_LENGTH].contains(name));
        self.rest.is_none().then(|| KeptAnswer {
            status: self.head.status.as_u16(),
            headers: kept
                .filter_map(|(name, value)| Some((name.to_string(), value.to_str().ok()?.to_owned())))
                .collect(),
            body_base64: BASE64_STANDARD.encode(&self.body),
        })
    }

    pub fn of_kept(kept: KeptAnswer) -> Option<Self> {
        let (mut head, ()) = Response::new(()).into_parts();
        head.status = StatusCode::from_u16(kept.status).ok()?;
        for (name, value) in kept.headers {
            head.headers.append(HeaderName::try_from(name).ok()?, HeaderValue::try_from(value).ok()?);
        }
        Some(Self { head, body: BASE64_STANDARD.decode(kept.body_base64).ok()?.into(), rest: None })
    }
}
