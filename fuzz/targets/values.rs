//! Fuzzes single values: dollars, durations, sizes, rates, times, store addresses, route patterns and media types.

#![no_main]

use std::time::Duration;

use tollgate::{
    domain::{Rate, Timestamp, Usd, parse_decimal},
    policy::{Pattern, amount::MediaType, case::RequestLine, yaml::FromText},
    store::Location,
};

// What is accepted is within its bounds, and is the same when written plainly and read again.
libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Ok(exact) = parse_decimal(text) {
        let (ours, plain) = (exact.to_string().parse::<f64>().unwrap(), text.parse::<f64>().unwrap());
        assert!((ours - plain).abs() <= plain * 1e-12 + 1e-27, "{ours} is not {plain}");
    }
    if let Ok(dollars) = Usd::from_text(text) {
        assert!((Usd::ZERO..=Usd::MAX).contains(&dollars));
        assert_eq!(Usd::parse(&dollars.to_string()), Ok(dollars));
    }
    if let Ok(span) = Duration::from_text(text) {
        assert!(span <= Duration::from_secs(36_500 * 86_400));
    }
    if let Ok(bytes) = usize::from_text(text) {
        assert!(bytes > 0);
    }
    if let Ok(rate) = Rate::from_text(text) {
        assert!(rate.limit > 0 && (1..=86_400).contains(&rate.seconds));
        assert_eq!(format!("{}/{}s", rate.limit, rate.seconds).parse(), Ok(rate));
    }
    if let Ok(time) = text.parse::<Timestamp>() {
        assert_eq!(time.to_string().parse(), Ok(time));
    }
    if let Err(cause) = text.parse::<Location>() {
        assert!(!cause.contains("hunter2"), "the password is quoted");
    }
    let _ = (Pattern::from_text(text), RequestLine::from_text(text), MediaType::parse(Some(text)));
});
