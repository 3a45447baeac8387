//! The short form in which format 2 keeps a settled hold, the record that takes most of a Redis's memory.
//!
//! Each phrase that holds have in common, or that follows from a hold's id, is replaced by one control character. JSON
//! has none of those, so any hold comes back exactly, and one that was stored in full is read as it is.
//!
//! The phrases and their order are part of the format.

use std::borrow::Cow;

use uuid::Uuid;

use crate::domain::Timestamp;

/// The control characters, without those that JSON takes for white space.
const CODES: &[u8; 28] =
    b"\x01\x02\x03\x04\x05\x06\x07\x08\x0b\x0c\x0e\x0f\x10\x11\x12\x13\x14\x15\x16\x17\x18\x19\x1a\x1b\x1c\x1d\x1e\x1f";

/// Each follows a quotation mark, and the first that fits is taken.
const COMMON: [&str; 22] = [
    r#","committed","#,
    r#","released","#,
    r#"live","POST /v1/"#,
    r#"test","POST /v1/"#,
    r#"live","POST /"#,
    r#"test","POST /"#,
    r#",["api_key","key_"#,
    r#",0,null,null,null]"#,
    // A hold with a payee, or from format 1, has the names of its fields.
    r#"id":"#,
    r#","state":"committed","amount":"#,
    r#","state":"released","amount":"#,
    r#"environment":"live","route":"POST /"#,
    r#"environment":"test","route":"POST /"#,
    r#","actor":{"type":"api_key","id":"key_"#,
    r#","actor":{"type":"#,
    r#"},"request_id":"#,
    r#"created_at":"#,
    r#"deadline":"#,
    r#"settled_at":"#,
    r#"credits":0,"payee":"#,
    r#"credits":"#,
    r#"payee":"#,
];

/// The phrases for one hold.
struct Phrases<'a> {
    id: &'a str,
    /// The id's digits, written as the request id that they are in most holds.
    request_id: [u8; 36],
    /// The time in the id.
    made_at: String,
}

impl<'a> Phrases<'a> {
    fn of(id: &'a str) -> Self {
        let uuid = id.rsplit('_').next().and_then(|digits| Uuid::try_parse(digits).ok()).unwrap_or_default();
        let mut request_id = [0; 36];
        uuid.hyphenated().encode_lower(&mut request_id);
        Self { id, request_id, made_at: Timestamp::from_millis((uuid.as_u128() >> 80) as i64).to_string() }
    }

    /// In the order of their codes.
    fn all(&self) -> Vec<&str> {
        let start = |like: &str| self.made_at.get(..like.len()).unwrap_or_default();
        let request_id = str::from_utf8(&self.request_id).unwrap_or_default();
        let own = [self.id, request_id, start("2030-01-31T12:00:"), start("2030-01-31T")];
        [own.as_slice(), &COMMON].concat()
    }
}

fn is_code(character: char) -> bool {
    character < ' ' && CODES.contains(&(character as u8))
}

pub fn abbreviate(id: &str, body: &str) -> String {
    let (phrases, mut short, mut rest) = (Phrases::of(id), String::with_capacity(body.len()), body);
    let phrases = phrases.all();
    while let Some((before, after)) = rest.split_once('"') {
        let could_fit = |(phrase, _): &(&&str, &u8)| phrase.as_bytes().first() == after.as_bytes().first();
        let mut candidates = phrases.iter().zip(CODES).filter(could_fit);
        let found = candidates.find_map(|(phrase, code)| Some((char::from(*code), after.strip_prefix(phrase)?)));
        let mark;
        (mark, rest) = found.unwrap_or(('"', after));
        short.push_str(before);
        short.push(mark);
    }
    short + rest
}

pub fn spell_out<'a>(id: &str, stored: &'a str) -> Cow<'a, str> {
    if !stored.contains(is_code) {
        return stored.into();
    }
    let (phrases, mut body) = (Phrases::of(id), String::with_capacity(4 * stored.len()));
    let phrases = phrases.all();
    for character in stored.chars() {
        let mut candidates = phrases.iter().zip(CODES).take_while(|_| is_code(character));
        match candidates.find(|(_, code)| char::from(**code) == character) {
            Some((phrase, _)) => body.extend(["\"", phrase]),
            None => body.push(character),
        }
    }
    body.into()
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng, rngs::StdRng, seq::SliceRandom};

    use super::*;

    const ID: &str = "hold_01b8dac5b4007000800000000000abcd";

    /// The short forms must never change: they are what a store holds.
    #[test]
    fn each_phrase_keeps_its_code() {
        let plain = concat!(
            r#"["hold_01b8dac5b4007000800000000000abcd","committed",12.5,"live","POST /v1/transfers",["api_key","key_1"],"#,
            r#""01b8dac5-b400-7000-8000-00000000abcd","2030-01-01T00:00:00Z","2030-01-01T00:01:05Z","#,
            r#""2030-01-02T00:00:00Z",0,null,null,null]"#,
        );
        let short = "[\x01\x0512.5,\x07transfers\x0e1\"],\x02\",\x0300Z\",\x0400:01:05Z\",\"2030-01-02T00:00:00Z\x0f";
        assert_eq!((abbreviate(ID, plain).as_str(), &*spell_out(ID, short)), (short, plain));

        let every_code: String = CODES.iter().map(|code| char::from(*code)).collect();
        assert_eq!(
            crate::domain::digest(&[spell_out(ID, &every_code).as_bytes()]),
            "87e2949b852a5fd9d3f16bf7bb738ab09d27eed2fca4a716edf90216dc29ff55"
        );
    }

    #[test]
    fn any_text_without_control_characters_comes_back() {
        let mut random = StdRng::seed_from_u64(1);
        for id in [ID, "", "hold_", "名前", "hold_ffffffffffffffffffffffffffffffff"] {
            let phrases = Phrases::of(id);
            let mut pieces = phrases.all();
            pieces.extend(["\""; 20].into_iter().chain(["\\\"", "\t", "\n", "é", ",", "\\u0001"]));
            for _ in 0..500 {
                let body: String = (0..random.gen_range(0..12)).map(|_| *pieces.choose(&mut random).unwrap()).collect();
                let short = abbreviate(id, &body);
                assert!(short.len() <= body.len());
                assert_eq!((&*spell_out(id, &short), &*spell_out(id, &body)), (&*body, &*body));
            }
        }
    }
}
