//! JSON amounts, against whole-number arithmetic and against a plain parser.

use proptest::prelude::*;
use tollgate::domain::Usd;

use super::properties::{json_is_never_underpriced, price};
use super::{encodings, respelled, seeded, spliced};
use crate::money::scene::JSON;

/// A code, its rate in thousandths of a dollar, and the places of its minor unit.
const CURRENCIES: [(&str, u128, u32); 4] = [("USD", 1000, 2), ("eur", 1200, 2), ("JPY", 7, 0), ("Kwd", 3250, 3)];

const FIELDS: &[&str] = &[
    r#""amount":1,"#,
    r#""amount":"2.5","#,
    r#""amount":9e3,"#,
    r#""amount":null,"#,
    r#""amount":-5,"#,
    r#""AMOUNT":9999,"#,
    r#""\u0061mount":9999,"#,
    r#""currency":"JPY","#,
    r#""currency":"kwd","#,
    r#""Currency":"KWD","#,
    r#""memo":"\\","#,
    r#""memo":"\":{[","#,
    r#""meta":{"amount":9999},"#,
    r#""items":[{"amount":1},{"amount":2,"currency":"EUR"}],"#,
    r#""items":[{"amount":1,"Amount":9999}],"#,
    r#""Items":[{"amount":9999}],"#,
];

/// Every way to write `billionths` / 10^9 in JSON.
fn spellings(billionths: u64) -> [String; 5] {
    let plain = format!("{}.{:09}", billionths / 1_000_000_000, billionths % 1_000_000_000);
    let shifted = format!("0.{billionths:020}E+11");
    [format!("\"{plain}\""), format!("{plain}{}", "0".repeat(40)), format!("{billionths}e-9"), shifted, plain]
}

/// Rounds up a sum in 10^-12 dollars, which is billionths of a unit times a rate in thousandths.
fn dollars(trillionths: u128, places: u32) -> Option<Usd> {
    Some(Usd::from_micros(trillionths.div_ceil(10_u128.pow(6 + places)) as i64))
}

fn billionths() -> impl Strategy<Value = u64> {
    (0..17_u32).prop_flat_map(|digits| 0..=10_u64.pow(digits))
}

fn batch(items: impl Iterator<Item = String>) -> Option<Usd> {
    price("/pay/batch", JSON, format!(r#"{{"items":[{}]}}"#, items.collect::<Vec<_>>().join(",")).as_bytes())
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn an_amount_is_exact_in_every_spelling_and_unit(
        amount in billionths(),
        (code, rate, places) in prop::sample::select(&CURRENCIES[..]),
    ) {
        for written in spellings(amount) {
            let body = format!(r#"{{"amount":{written},"currency":"{code}"}}"#);
            for (path, places) in [("/pay", 0), ("/pay/minor", places)] {
                let expected = dollars(u128::from(amount) * rate, places);
                prop_assert_eq!(price(path, JSON, body.as_bytes()), expected, "{} {}", path, body);
            }
        }
    }

    #[test]
    fn a_batch_is_rounded_once_and_one_bad_item_refuses_it(
        items in prop::collection::vec((billionths(), prop::sample::select(&CURRENCIES[..])), 1..12),
        bad in prop::sample::select(&[r#"{"amount":-1}"#, "{}", "null", r#"{"amount":1,"currency":"BTC"}"#][..]),
    ) {
        let written = items.iter().map(|(amount, (code, ..))| format!(r#"{{"amount":{amount}e-9,"currency":"{code}"}}"#));
        let total = items.iter().map(|(amount, (_, rate, _))| u128::from(*amount) * rate).sum();

        prop_assert_eq!(batch(written.clone()), dollars(total, 0));
        prop_assert_eq!(batch(written.chain([bad.to_owned()])), None);
    }

    #[test]
    fn a_second_amount_is_refused_in_any_spelling(
        name in respelled("amount", |letter| format!("\\u{:04x}", u32::from(letter))),
    ) {
        for body in [format!(r#"{{"amount":1,"{name}":9999}}"#), format!(r#"{{"{name}":9999,"amount":1}}"#)] {
            prop_assert_eq!(price("/pay", JSON, body.as_bytes()), None, "{}", body);
        }
    }

    #[test]
    fn other_fields_and_the_encoding_change_nothing(memo in any::<String>()) {
        let body = serde_json::json!({"memo": memo, "amount": 7, "meta": {memo.as_str(): 1}}).to_string();
        for bytes in encodings(&body).into_iter().chain([body.into_bytes()]) {
            prop_assert_eq!(price("/pay", JSON, &bytes), Some(Usd::dollars(7)));
        }
    }

    #[test]
    fn no_body_is_underpriced(fields in spliced(FIELDS, 4), number in "-?[0-9]{1,33}(\\.[0-9]{1,33})?([eE][-+]?[0-9]{1,3})?") {
        json_is_never_underpriced(format!(r#"{{{fields}"end":0}}"#).as_bytes());
        json_is_never_underpriced(format!(r#"{{"amount":{number},"currency":"JPY"}}"#).as_bytes());
    }

    #[test]
    fn dollars_survive_being_stored(micros in 0..=Usd::MAX.micros()) {
        let amount = Usd::from_micros(micros);
        prop_assert_eq!(serde_json::from_str::<Usd>(&serde_json::to_string(&amount).unwrap()).unwrap(), amount);
    }
}
