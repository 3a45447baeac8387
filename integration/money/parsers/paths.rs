//! No spelling of a path gets a payment past its route.

use proptest::prelude::*;

use super::properties::{a_path_has_one_reading, route};
use super::{percent_escape, respelled, seeded, spliced};

const PIECES: &[&str] = &[
    "/",
    "/",
    "/pay",
    "/pay",
    "/PAY",
    "/batch",
    "/wallets/w",
    "/withdraw",
    "/x",
    ".",
    "..",
    "%2e",
    "%2E%2e",
    "%2f",
    "%5c",
    "\\",
    ";",
    "%3b",
    "%",
    "%25",
    "%252e",
    "%00",
    "%09",
    "%20",
    " ",
    "%3f",
    "%23",
    "%c0%ae",
    "é",
    "%c4%b1",
    ".json",
];

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn an_accepted_path_has_one_reading(path in spliced(PIECES, 5)) {
        a_path_has_one_reading(&format!("/{}", path.trim_start_matches('/')));
    }

    #[test]
    fn every_spelling_of_a_money_route_takes_it(path in respelled("/wallets/w/withdraw", percent_escape), end in "/?") {
        prop_assert_eq!(&*route(&(path + &end)).unwrap().label, "POST /wallets/{id}/withdraw");
    }

    #[test]
    fn a_format_suffix_does_not_lead_to_the_free_route_beside_it(
        path in respelled("/pay/batch", percent_escape),
        suffix in "(\\.|%2[eE])[a-z.]{0,6}/?",
    ) {
        prop_assert!(route(&(path + &suffix)).is_none());
    }
}
