//! The stored form of an idempotency key whose request has ended, with its answer compressed.
//!
//! It is an array of the fields of [`Claim`], in their order. Read as a plain `Claim`, as an earlier release does, one
//! with a compressed answer is a payment that is done and has no answer, and so is not paid again.

use std::{cell::RefCell, io::Read};

use base64::{Engine, prelude::BASE64_STANDARD};
use flate2::{Compress, Compression, FlushCompress, Status, read::DeflateDecoder};
use serde::{Deserialize, Serialize, Serializer};

use crate::{
    domain::{Claim, ClaimState, KeptAnswer, Timestamp},
    store::{StoreError, Stored},
};

/// The bodies, by their length in base64, that are compressed. A shorter one gains too little, and a longer one would
/// hold up the other requests on its thread.
const COMPRESSED_LENGTHS: std::ops::RangeInclusive<usize> = 512..=48 << 10;
/// Far above the largest head and body that are compressed.
const MAX_INFLATED: u64 = 16 << 20;

thread_local! {
    /// Setting one up costs more than compressing a typical answer.
    static COMPRESSOR: RefCell<Compress> = RefCell::new(Compress::new(Compression::new(3), false));
}

#[derive(Deserialize)]
#[serde(try_from = "Fields")]
pub(crate) struct ClaimRecord(pub Claim);

#[derive(Deserialize)]
struct Fields {
    fingerprint: String,
    hold: String,
    expires_at: Timestamp,
    state: State,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum State {
    Running {
        deadline: Timestamp,
    },
    Unknown,
    Done {
        #[serde(skip_serializing_if = "Option::is_none")]
        answer: Option<KeptAnswer>,
        #[serde(skip_serializing_if = "Option::is_none")]
        deflated: Option<String>,
    },
}

impl ClaimRecord {
    /// A claim in any stored form, with its answer.
    pub(super) fn decode(raw: String) -> Result<Stored<Claim>, StoreError> {
        let Stored { value: Self(value), raw } = Stored::decode(raw)?;
        Ok(Stored { value, raw })
    }
}

impl Serialize for ClaimRecord {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let Claim { fingerprint, hold, expires_at, state } = &self.0;
        let state = match state {
            ClaimState::Running { deadline } => State::Running { deadline: *deadline },
            ClaimState::Unknown => State::Unknown,
            ClaimState::Done { answer } => match answer.as_ref().and_then(deflate) {
                Some(text) => State::Done { answer: None, deflated: Some(text) },
                None => State::Done { answer: answer.clone(), deflated: None },
            },
        };
        (fingerprint, hold, expires_at, state).serialize(to)
    }
}

impl TryFrom<Fields> for ClaimRecord {
    type Error = &'static str;

    fn try_from(Fields { fingerprint, hold, expires_at, state }: Fields) -> Result<Self, Self::Error> {
        let state = match state {
            State::Running { deadline } => ClaimState::Running { deadline },
            State::Unknown => ClaimState::Unknown,
            State::Done { answer, deflated: None } => ClaimState::Done { answer },
            State::Done { deflated: Some(text), .. } => {
                ClaimState::Done { answer: Some(inflate(&text).ok_or("the kept answer is damaged")?) }
            }
        };
        Ok(Self(Claim { fingerprint, hold, expires_at, state }))
    }
}

/// A line of JSON with the status and headers, then the body; deflated, in base64. `None` unless that saves a
/// fifth or more.
fn deflate(answer: &KeptAnswer) -> Option<String> {
    if !COMPRESSED_LENGTHS.contains(&answer.body_base64.len()) {
        return None;
    }
    let mut plain = serde_json::to_vec(&(answer.status, &answer.headers)).ok()?;
    plain.push(b'\n');
    BASE64_STANDARD.decode_vec(&answer.body_base64, &mut plain).ok()?;
    let mut deflated = Vec::with_capacity(answer.size() * 3 / 5);
    let status = COMPRESSOR.with_borrow_mut(|compressor| {
        compressor.reset();
        compressor.compress_vec(&plain, &mut deflated, FlushCompress::Finish)
    });
    matches!(status, Ok(Status::StreamEnd)).then(|| BASE64_STANDARD.encode(deflated))
}

fn inflate(text: &str) -> Option<KeptAnswer> {
    let (deflated, mut plain) = (BASE64_STANDARD.decode(text).ok()?, Vec::new());
    DeflateDecoder::new(deflated.as_slice()).take(MAX_INFLATED).read_to_end(&mut plain).ok()?;
    if plain.len() as u64 == MAX_INFLATED {
        return None;
    }
    let mut parts = plain.splitn(2, |byte| *byte == b'\n');
    let (status, headers) = serde_json::from_slice(parts.next()?).ok()?;
    Some(KeptAnswer { status, headers, body_base64: BASE64_STANDARD.encode(parts.next()?) })
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng, rngs::StdRng};

    use super::*;

    /// These texts must never change: they are what a store holds.
    #[test]
    fn a_claim_keeps_its_stored_form() {
        let stored = |state: &str| format!(r#"["f","h","2030-01-01T00:00:00Z",{state}]"#);
        let small = r#"{"done":{"answer":{"status":200,"headers":[],"body_base64":"e30="}}}"#;
        for text in [r#""unknown""#, r#"{"done":{}}"#, small].map(stored) {
            assert_eq!(Stored::new(Stored::<ClaimRecord>::decode(text.clone()).unwrap().value).raw, text);
        }

        let answer = KeptAnswer { status: 200, headers: Vec::new(), body_base64: BASE64_STANDARD.encode([b'a'; 900]) };
        let text = stored(&format!(r#"{{"done":{{"deflated":"{}"}}}}"#, deflate(&answer).unwrap()));
        let claim = ClaimRecord::decode(text.clone()).unwrap().value;
        assert_eq!(claim.state, ClaimState::Done { answer: Some(answer) });
        assert_eq!(Stored::new(ClaimRecord(claim)).raw, text);
        assert_eq!(Stored::<Claim>::decode(text).unwrap().state, ClaimState::Done { answer: None });
        assert!(ClaimRecord::decode(stored(r#"{"done":{"deflated":"AAAA"}}"#)).is_err());
    }

    #[test]
    fn an_answer_comes_back_byte_for_byte_or_is_left_as_it_is() {
        let (mut random, mut compressed) = (StdRng::seed_from_u64(1), 0);
        for _ in 0..200 {
            let (length, alphabet) = (random.gen_range(0..5000), random.gen_range(1..=255));
            let body: Vec<u8> = (0..length).map(|_| random.gen_range(0..=alphabet)).collect();
            let headers = vec![("x-note".to_owned(), "a \"quoted\"\tword".to_owned()); random.gen_range(0..3)];
            let answer = KeptAnswer { status: 201, headers, body_base64: BASE64_STANDARD.encode(body) };
            if let Some(text) = deflate(&answer) {
                compressed += 1;
                assert!(text.len() <= answer.size() * 4 / 5 + 4);
                assert_eq!(inflate(text.get(..text.len() / 8 * 4).unwrap()), None, "cut short");
                assert_eq!(inflate(&text), Some(answer));
            }
        }
        assert!((20..180).contains(&compressed), "{compressed}");
    }
}
