//! The demo's people and tenants, made through the gateway's own APIs.

use http::Method;
use serde_json::{Value, json};

use crate::{
    cli::admin::client::{ApiClient, ApiError, ApiRequest},
    demo::issuer::{Issuer, User},
};

pub const SHOP_OWNER: User =
    User { subject: "shop-owner", name: "Owner of Shop", about: "In the sandbox, not yet declared" };
pub const MARKET_OWNER: User =
    User { subject: "market-owner", name: "Owner of Market", about: "Approved, and paying live" };
const STUDIO_OWNER: User = User { subject: "studio-owner", name: "Owner of Studio", about: "Waiting for review" };
const NEWCOMER: User = User { subject: "newcomer", name: "Newcomer", about: "Has no organization yet" };

pub const USERS: &[User] = &[SHOP_OWNER, MARKET_OWNER, STUDIO_OWNER, NEWCOMER];

/// Makes a tenant at each stage on the way to production, and gives the test key of the one in the sandbox.
pub async fn seed(admin: &ApiClient, gateway: &str, issuer: &Issuer) -> Result<String, ApiError> {
    let post = async |path: &[&str], body: Value| admin.send(&ApiRequest::new(Method::POST, path).body(body)).await;
    let create_key = async |tenant, terms| {
        let key = post(&["tenants", tenant, "api-keys"], terms).await?;
        Ok::<_, ApiError>(key.get("key").and_then(Value::as_str).unwrap_or_default().to_owned())
    };

    for (id, name, user, use_case) in [
        ("shop", "Shop", SHOP_OWNER, None),
        ("market", "Market", MARKET_OWNER, Some("Paying out to the sellers on our marketplace")),
        ("studio", "Studio", STUDIO_OWNER, Some("Our agents buy stock images and fonts for clients")),
    ] {
        let owner = json!({"subject": user.subject, "email": user.email(), "name": user.name});
        post(&["tenants"], json!({"id": id, "name": name, "owner": owner})).await?;
        if let Some(use_case) = use_case {
            let declaration =
                json!({"intended_use_case": use_case, "accepted_terms": true, "expected_monthly_volume_usd": 1500});
            post(&["tenants", id, "declare"], declaration).await?;
        }
    }

    post(&["tenants", "market", "approve"], json!({"notes": "Welcome"})).await?;
    let send_as = async |token: &str, path: &[&str], body: Value| {
        ApiClient::new(gateway, &["v1"], token)?.send(&ApiRequest::new(Method::POST, path).body(body)).await
    };
    let key = create_key("market", json!({"environment": "live", "name": "Demo"})).await?;
    for amount in [80, 45] {
        send_as(&key, &["transfers"], json!({"amount": amount})).await?;
    }
    let terms =
        json!({"environment": "live", "name": "Seller payouts", "limits": {"daily": 150}, "payees": ["seller-1"]});
    send_as(&create_key("market", terms).await?, &["payouts"], json!({"amount": 95, "to": "seller-1"})).await?;
    let request = json!({"daily": 1500, "monthly": 10_000, "reason": "Forty more sellers join us next month"});
    send_as(&issuer.token(MARKET_OWNER.subject).unwrap_or_default(), &["tenants", "ceiling-requests"], request).await?;

    create_key("shop", json!({"environment": "test", "name": "Demo"})).await
}
