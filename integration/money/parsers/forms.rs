//! Form bodies, against their JSON twins and against a plain parser.

use proptest::prelude::*;
use serde_json::json;

use super::properties::{a_form_is_never_underpriced, price};
use super::{encodings, percent_escape, respelled, seeded, spliced};
use crate::money::scene::{FORM, JSON};

const PIECES: &[&str] = &[
    "&",
    "&",
    "&amount=1",
    "&amount=1",
    "&currency=JPY",
    "&x=",
    "amount",
    "AMOUNT",
    "%61mount",
    "currency",
    "=",
    "=9999",
    "=KWD",
    ";",
    "+",
    "[",
    "]",
    "[]",
    "[0]",
    "%5B",
    ".",
    "%",
    "%00",
    "\n",
    "\u{feff}",
];

proptest! {
    #![proptest_config(seeded(1000))]

    #[test]
    fn a_form_is_priced_like_its_json_twin(
        items in prop::collection::vec(("(0|[1-9][0-9]{0,4})(\\.[0-9]{1,8})?", "usd|EUR|JPY", any::<String>()), 1..5),
    ) {
        let (mut form, mut twin) = (form_urlencoded::Serializer::new(String::new()), Vec::new());
        for (index, (amount, currency, memo)) in items.iter().enumerate().rev() {
            let fields = [("amount", amount), ("currency", currency), ("memo", memo)];
            form.extend_pairs(fields.map(|(name, value)| (format!("items[{index}][{name}]"), value)));
            twin.push(json!({"amount": amount, "currency": currency}));
        }
        let held = price("/pay/batch", JSON, json!({"items": twin}).to_string().as_bytes()).unwrap();

        prop_assert_eq!(price("/pay/batch", FORM, form.finish().as_bytes()), Some(held));
    }

    #[test]
    fn a_second_amount_is_refused_in_any_spelling(
        start in "[&;](\\+|%20|\\[|%u0020)?",
        name in respelled("amount", percent_escape),
        end in "(\\[\\]|\\[0\\]|\\]|\\.x|%00x|\\+)?",
    ) {
        let body = format!("amount=1&x=y{start}{name}{end}=9999");
        prop_assert_eq!(price("/pay", FORM, body.as_bytes()), None, "{}", body);
    }

    #[test]
    fn no_form_is_underpriced_in_any_encoding(fields in spliced(PIECES, 6)) {
        let body = fields.trim_start_matches('&');
        a_form_is_never_underpriced(body.as_bytes());
        encodings(body).iter().for_each(|bytes| a_form_is_never_underpriced(bytes));
    }
}

#[test]
fn a_form_is_read_as_the_bytes_that_a_backend_reads() {
    // As UTF-16 this pays 1, with a memo in Chinese. As bytes it pays 9999.
    let mut disguised: Vec<u8> = "amount=1&memo=".encode_utf16().flat_map(u16::to_le_bytes).collect();
    disguised.extend(b"&amount=9999");
    // To a backend the mark is part of the first name, so it finds no currency and pays dollars.
    let marked = "\u{feff}currency=JPY&amount=9999";

    for body in [&disguised, marked.as_bytes()] {
        assert_eq!(price("/pay", FORM, body), None, "{}", body.escape_ascii());
    }
}
