//! Seeded property tests of everything that Tollgate parses on the way to a payment.

mod amounts;
mod forms;
mod paths;
mod policies;
pub mod properties;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

/// The same cases on every run, so that a failure is never a flake.
fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() }
}

/// Text made of these pieces, which reaches deeper into a parser than random bytes do.
fn spliced(pieces: &'static [&'static str], most: usize) -> impl Strategy<Value = String> {
    prop::collection::vec(prop::sample::select(pieces), 0..=most).prop_map(|pieces| pieces.concat())
}

/// `text` with any of its letters in upper case and any of them escaped.
fn respelled(text: &'static str, escape: fn(char) -> String) -> impl Strategy<Value = String> {
    prop::collection::vec(any::<(bool, bool)>(), text.len()).prop_map(move |changes| {
        let spell = |(letter, (upper, escaped)): (char, (bool, bool))| {
            let letter = if upper { letter.to_ascii_uppercase() } else { letter };
            if escaped && letter.is_alphabetic() { escape(letter) } else { letter.to_string() }
        };
        text.chars().zip(changes).map(spell).collect()
    })
}

fn percent_escape(letter: char) -> String {
    format!("%{:02x}", u32::from(letter))
}

/// `text` as editors and shells save it, beyond plain UTF-8.
fn encodings(text: &str) -> [Vec<u8>; 4] {
    let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
    let marked = format!("\u{feff}{text}");
    [utf16(&marked, u16::to_le_bytes), utf16(&marked, u16::to_be_bytes), utf16(text, u16::to_le_bytes), marked.into()]
}
