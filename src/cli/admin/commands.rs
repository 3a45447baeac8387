//! The subcommands of `tollgate admin`, as clap reads them.

use clap::{Args, Subcommand, ValueEnum};
use serde::Serialize;
use serde_json::Value;

use super::{
    flags::{Page, dollars, dollars_or},
    money::{CeilingRequests, Freeze, KeyRules, Payments, Resolution},
};

#[derive(Debug, Subcommand)]
pub enum Command {
    /// List, create and change tenants
    #[command(subcommand)]
    Tenants(Tenants),
    /// List the declarations that wait for review, oldest first
    Queue(Page),
    /// Submit a tenant's declaration of what it will pay for, which `approve` needs
    Declare {
        /// The tenant's id
        tenant: String,
        #[command(flatten)]
        declaration: Declaration,
    },
    /// Let a tenant that has declared, or was suspended, make live payments
    Approve {
        #[command(flatten)]
        review: Review,
        #[command(flatten)]
        change: CeilingChange,
    },
    /// Reject a declaration; the tenant stays in the sandbox
    Deny(Review),
    /// Stop a tenant's live traffic at once
    Suspend(Review),
    /// Change a tenant's ceilings; with no flag, show them
    Ceiling {
        /// The tenant's id
        tenant: String,
        #[command(flatten)]
        change: CeilingChange,
    },
    /// List and decide requests for a higher ceiling
    #[command(subcommand)]
    CeilingRequests(CeilingRequests),
    /// Stop the live payments of every tenant, or resume them
    #[command(subcommand)]
    Freeze(Freeze),
    /// List a tenant's payments, refused ones too, newest first
    Payments(Payments),
    /// Show what a tenant has spent today and this month
    Spend {
        /// The tenant's id
        tenant: String,
    },
    /// List the tenants that use the most of the store; with a tenant, show its use
    Storage {
        /// The tenant's id
        tenant: Option<String>,
        #[command(flatten)]
        page: Page,
    },
    /// List, add and remove a tenant's users
    #[command(subcommand)]
    Members(Members),
    /// List and revoke a tenant's open invitations
    #[command(subcommand)]
    Invitations(Invitations),
    /// Show and grant scanner credits
    #[command(subcommand)]
    Credits(Credits),
    /// List, create, import, limit, rotate and revoke credentials
    Keys {
        /// The kind of credential
        #[arg(long, global = true, default_value = "api")]
        kind: KeyKind,
        #[command(subcommand)]
        command: Keys,
    },
    /// List holds (amounts reserved for payments), and resolve those whose outcome is unknown
    #[command(subcommand)]
    Holds(Holds),
    /// List a tenant's audit events or, with no tenant, those that concern all tenants, newest first
    Audit {
        /// The tenant's id
        tenant: Option<String>,
        /// Only those of this key, user or operator
        #[arg(long, value_name = "ID")]
        actor: Option<String>,
        /// Only this action, such as api_key.revoked, or this subject, such as api_key
        #[arg(long)]
        action: Option<String>,
        #[command(flatten)]
        page: Page,
    },
    /// Make the gateway at --url load its deployment file and policies again
    Reload,
    /// Wait until the gateway is ready for requests. It needs no token
    Wait {
        /// How long to keep trying
        #[arg(long, default_value_t = 30)]
        seconds: u64,
    },
}

#[derive(Debug, Subcommand)]
pub enum Tenants {
    /// List tenants, oldest first
    List {
        /// Only those in this production state, such as production_approved
        #[arg(long)]
        status: Option<String>,
        /// Only those with this in their id or name, in any letter case
        #[arg(long, short = 'q', value_name = "TEXT")]
        search: Option<String>,
        #[command(flatten)]
        page: Page,
    },
    /// Show a tenant with its whole declaration
    Show {
        /// The tenant's id
        tenant: String,
    },
    /// Create a tenant, in the sandbox
    Create {
        /// The name that people see
        name: String,
        /// The id to give it, instead of a new one
        #[arg(long)]
        id: Option<String>,
        /// A value for upstream headers; may be repeated
        #[arg(long = "attribute", value_name = "NAME=VALUE", value_parser = attribute)]
        attributes: Vec<(String, String)>,
        /// The `sub` of the user who owns it
        #[arg(long, value_name = "SUBJECT")]
        owner: Option<String>,
        /// Where the owner's notices go
        #[arg(long, requires = "owner")]
        owner_email: Option<String>,
    },
    /// Rename a tenant, switch it off or on, or replace its attributes
    Update {
        /// The tenant's id
        tenant: String,
        /// Its new name
        #[arg(long)]
        name: Option<String>,
        /// false refuses every credential of the tenant, in test and live
        #[arg(long)]
        active: Option<bool>,
        /// A value for upstream headers; may be repeated
        #[arg(long = "attribute", value_name = "NAME=VALUE", value_parser = attribute)]
        attributes: Vec<(String, String)>,
    },
}

#[derive(Debug, Subcommand)]
pub enum Members {
    /// List a tenant's members
    List {
        /// The tenant's id
        tenant: String,
        #[command(flatten)]
        page: Page,
    },
    /// Add a member, or change one
    Set {
        /// The tenant's id
        tenant: String,
        /// The `sub` of the user's JWT
        subject: String,
        #[command(flatten)]
        member: Member,
    },
    /// Remove a member
    Remove {
        /// The tenant's id
        tenant: String,
        /// The `sub` of the user's JWT
        subject: String,
        /// The user's issuer, if not the first one configured
        #[arg(long)]
        issuer: Option<String>,
    },
}

#[derive(Debug, Subcommand)]
pub enum Invitations {
    /// List a tenant's open invitations, newest first
    List {
        /// The tenant's id
        tenant: String,
        #[command(flatten)]
        page: Page,
    },
    /// Revoke an invitation
    Revoke {
        /// The tenant's id
        tenant: String,
        /// The invitation's id
        id: String,
    },
}

#[derive(Debug, Subcommand)]
pub enum Credits {
    /// Show a tenant's balance
    Show {
        /// The tenant's id
        tenant: String,
    },
    /// Add to a tenant's balance
    Grant {
        /// The tenant's id
        tenant: String,
        /// The number of credits
        amount: u64,
        /// Shown in the tenant's credit ledger
        #[arg(long)]
        note: Option<String>,
    },
}

#[derive(Debug, Subcommand)]
pub enum Keys {
    /// List a tenant's credentials, newest first
    List {
        /// The tenant's id
        tenant: String,
        #[command(flatten)]
        page: Page,
    },
    /// Show a credential, with its limits, payees and spend
    Show {
        /// The tenant's id
        tenant: String,
        /// The credential's id, not its secret
        id: String,
    },
    /// Create a credential and show its secret, once
    Create {
        /// The tenant's id
        tenant: String,
        #[command(flatten)]
        key: NewKey,
        #[command(flatten)]
        rules: KeyRules,
        /// Print only the secret, for a script
        #[arg(long, conflicts_with = "json")]
        quiet: bool,
    },
    /// Import an existing secret, read from standard input. Only its SHA-256 leaves this machine
    Import {
        /// The tenant's id
        tenant: String,
        /// Its SHA-256 in hex, if that is all you have; then nothing is read
        #[arg(long = "sha256", value_name = "HASH")]
        hash: Option<String>,
        #[command(flatten)]
        key: NewKey,
        #[command(flatten)]
        rules: KeyRules,
    },
    /// Change what an API key or agent token may pay; settings that you leave out are kept
    Limit {
        /// The tenant's id
        tenant: String,
        /// The credential's id, not its secret
        id: String,
        #[command(flatten)]
        rules: KeyRules,
    },
    /// Replace a credential with a new one
    Rotate {
        /// The tenant's id
        tenant: String,
        /// The credential's id, not its secret
        id: String,
        /// How long the old secret keeps working
        #[arg(long)]
        grace_seconds: Option<u64>,
    },
    /// Revoke a credential, at once and on every gateway
    Revoke {
        /// The tenant's id
        tenant: String,
        /// The credential's id, not its secret
        id: String,
    },
}

#[derive(Debug, Subcommand)]
pub enum Holds {
    /// List a tenant's holds or, with no tenant, everyone's unknown ones
    List {
        /// The tenant's id
        tenant: Option<String>,
        /// Only those in this state
        #[arg(long, requires = "tenant", ignore_case = true, value_parser = ["held", "committed", "released", "unknown"])]
        state: Option<String>,
        /// Only the unknown ones with this request id
        #[arg(long, conflicts_with = "tenant")]
        request_id: Option<String>,
        #[command(flatten)]
        page: Page,
    },
    /// Record that the money did not move, so that it no longer counts against the ceilings
    Release {
        /// The tenant's id
        tenant: String,
        /// The hold's id
        hold: String,
    },
    /// Record that the money moved
    Commit {
        /// The tenant's id
        tenant: String,
        /// The hold's id
        hold: String,
    },
    /// Release or commit many holds at once
    Resolve(Resolution),
}

#[derive(Debug, Clone, Copy, ValueEnum)]
pub enum KeyKind {
    Api,
    Scanner,
    Agent,
}

#[derive(Debug, Args)]
pub struct Review {
    /// The tenant's id
    pub tenant: String,
    /// The reason, which the tenant's owner will read
    #[arg(long)]
    pub notes: Option<String>,
}

#[derive(Debug, Args)]
pub struct Declaration {
    /// What the tenant will use live payments for, in 20 to 1000 characters
    #[arg(long)]
    pub use_case: String,
    /// Confirm that the tenant has accepted the terms
    #[arg(long, required = true)]
    pub accepted_terms: bool,
    /// The volume that it expects each month
    #[arg(long, value_name = "DOLLARS", value_parser = dollars)]
    pub monthly_volume: Option<Value>,
    /// Its website
    #[arg(long, value_name = "URL")]
    pub website: Option<String>,
}

#[derive(Debug, Args)]
pub struct CeilingChange {
    /// Dollars in one payment, or `default`
    #[arg(long, value_name = "DOLLARS", value_parser = dollars_or("default"))]
    pub per_tx: Option<Value>,
    /// Dollars in a UTC day, or `default`
    #[arg(long, value_name = "DOLLARS", value_parser = dollars_or("default"))]
    pub daily: Option<Value>,
    /// Dollars in a UTC month, or `default`
    #[arg(long, value_name = "DOLLARS", value_parser = dollars_or("default"))]
    pub monthly: Option<Value>,
    /// true turns all three ceilings off; spend is still counted
    #[arg(long)]
    pub disabled: Option<bool>,
}

#[derive(Debug, Args, Serialize)]
pub struct Member {
    /// What the member may do
    #[arg(long, ignore_case = true, value_parser = ["owner", "admin", "member", "viewer"])]
    role: String,
    /// Where an owner's notices go
    #[arg(long)]
    email: Option<String>,
    /// The name that reviewers see
    #[arg(long)]
    name: Option<String>,
    /// The user's issuer, if not the first one configured
    #[arg(long)]
    issuer: Option<String>,
}

#[derive(Debug, Args, Serialize)]
pub struct NewKey {
    /// `test` for the sandbox, or `live` for real money
    #[arg(long, ignore_case = true, value_parser = ["test", "live"])]
    pub environment: String,
    /// A label for people
    #[arg(long)]
    pub name: Option<String>,
    /// Its scopes, separated by commas, instead of its kind's default
    #[arg(long, value_delimiter = ',')]
    pub scopes: Option<Vec<String>>,
    /// When it stops working, in RFC 3339
    #[arg(long, value_name = "TIME")]
    pub expires_at: Option<String>,
    /// With --kind agent: the agent that it stands for
    #[arg(long)]
    pub agent_id: Option<String>,
    /// With --kind scanner: its requests a minute
    #[arg(long)]
    pub rate_limit_per_min: Option<u32>,
    #[arg(skip)]
    pub sha256: Option<String>,
}

fn attribute(text: &str) -> Result<(String, String), &'static str> {
    text.split_once('=').map(|(name, value)| (name.to_owned(), value.to_owned())).ok_or("write it as NAME=VALUE")
}
