//! The APIs that `init --api` knows. All that is particular to one is in its YAML.

/// A policy's path in the new folder, and its text.
pub(super) type PolicyFile<'a> = (&'static str, &'a str);

pub(super) struct Preset {
    pub name: &'static str,
    /// The end of the deployment file.
    pub deployment: &'static str,
    pub policies: &'static [PolicyFile<'static>],
}

macro_rules! shipped {
    ($($part:literal),+) => {
        include_str!(concat!("../../../policies/", $($part),+))
    };
}

/// A preset whose folder holds `deployment.yaml` and one `policy.yaml`.
macro_rules! preset {
    ($name:literal) => {
        Preset {
            name: $name,
            deployment: shipped!("presets/", $name, "/deployment.yaml"),
            policies: &[(concat!("policies/", $name, ".yaml"), shipped!("presets/", $name, "/policy.yaml"))],
        }
    };
}

pub(super) const PRESETS: &[Preset] = &[
    Preset {
        name: "stripe",
        deployment: shipped!("presets/stripe/deployment.yaml"),
        policies: &[
            ("policies/stripe.yaml", shipped!("examples/stripe.yaml")),
            ("policies/stripe-payouts.yaml", shipped!("presets/stripe/payouts.yaml")),
            ("policies/stripe-upstream-tests.yaml", shipped!("presets/stripe/upstream-tests.yaml")),
        ],
    },
    preset!("adyen"),
    preset!("square"),
    preset!("paypal"),
    preset!("modern-treasury"),
    preset!("x402"),
];

impl Preset {
    pub fn named(name: &str) -> Option<&'static Self> {
        PRESETS.iter().find(|preset| preset.name.eq_ignore_ascii_case(name))
    }
}
