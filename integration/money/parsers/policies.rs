//! Policy files: damaged, reordered, and saved in other encodings.

use http::Method;
use proptest::prelude::*;
use proptest::sample::Index;
use tollgate::policy::RequestPath;

use super::properties::{a_policy_is_refused_or_safe, compile};
use super::{encodings, seeded};

const STRIPE: &str = include_str!("../../../policies/examples/stripe.yaml");

const DAMAGE: &[&str] = &[
    "",
    "    allow: public",
    "    allow: [portal_token]",
    "    allow: scanner_key",
    "    money: none",
    "    money: {amount: [], currency: USD}",
    "    money: {amount: [{value: $.a, optional: true}], currency: USD}",
    "    scope: ~",
    "    scope: ${UNSET}",
    "    <<: *nothing_moved",
    "      amount: $[?(",
    "      currency: é",
    "\t- !!binary [",
];

/// From the most specific to the least.
const RIVALS: [&str; 6] = ["/a/b/c", "/a/b/{id}", "/a/{id}/c", "/a/{*rest}", "/{id}/b/c", "/{*rest}"];

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn a_damaged_policy_is_refused_or_safe(
        edits in prop::collection::vec((any::<Index>(), prop::sample::select(DAMAGE), any::<bool>()), 1..3),
    ) {
        let mut lines: Vec<&str> = STRIPE.lines().filter(|line| !line.trim().starts_with('#')).collect();
        for (place, damage, replaces) in edits {
            let place = place.index(lines.len());
            lines.splice(place..place + usize::from(replaces), [damage]);
        }
        a_policy_is_refused_or_safe(lines.join("\n").as_bytes());
    }

    #[test]
    fn the_most_specific_route_wins_in_any_order(
        paths in prop::sample::subsequence(&RIVALS[..], 1..=RIVALS.len()).prop_shuffle(),
    ) {
        let route = |path| format!("- {{match: 'GET {path}', upstream: payments, allow: public}}\n");
        let policy = compile(format!("routes:\n{}", paths.iter().map(route).collect::<String>()).as_bytes()).unwrap();
        let best = RIVALS.iter().find(|path| paths.contains(path)).unwrap();

        let taken = policy.route(&Method::GET, &RequestPath::parse("/a/b/c").unwrap()).unwrap();
        prop_assert_eq!(taken.label.to_string(), format!("GET {best}"));
    }
}

#[test]
fn a_policy_means_the_same_in_any_encoding() {
    let routes = |yaml: &[u8]| format!("{:?}", compile(yaml).unwrap().routes);

    for saved in encodings(&STRIPE.replace('\n', "\r\n")) {
        assert_eq!(routes(&saved), routes(STRIPE.as_bytes()));
    }
}
