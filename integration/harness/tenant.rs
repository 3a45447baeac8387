//! Tenants and their credentials, made through the gateway's own APIs.

use std::ops::Deref;

use serde_json::{Value, json};

use super::{Call, Client, Gateway, jwt};

/// A name that no other test has: `unique("owner")`.
pub fn unique(prefix: &str) -> String {
    format!("{prefix}-{}", uuid::Uuid::new_v4().simple())
}

/// The least that a declaration must say.
pub fn declaration() -> Value {
    json!({"intended_use_case": "Paying suppliers for delivered orders", "accepted_terms": true})
}

impl Gateway {
    /// A new sandbox tenant with an owner.
    pub async fn tenant(&self) -> Tenant {
        let subject = unique("owner");
        let body = json!({"name": "Example Ltd", "owner": {"subject": subject, "email": "owner@example.com"}});
        let created = self.admin().post("/admin/v1/tenants").json(body).await.expect(201);
        let id = created["id"].as_str().unwrap().to_owned();
        let session = jwt::sign(&jwt::claims(&subject, json!({"email": "owner@example.com"})));
        Tenant { id, owner: self.client(&session), owner_subject: subject, operator: self.admin() }
    }

    /// A new tenant that has declared and been approved.
    pub async fn approved_tenant(&self) -> Tenant {
        let tenant = self.tenant().await;
        tenant.declare().await;
        tenant.review("approve").await;
        tenant
    }
}

pub struct Tenant {
    pub id: String,
    /// The owner's session.
    pub owner: Client,
    pub owner_subject: String,
    operator: Client,
}

impl Tenant {
    /// The operator's call on this tenant: `admin("PATCH", "/ceiling")`.
    pub fn admin(&self, method: &str, path: &str) -> Call {
        self.operator.call(method, &format!("/admin/v1/tenants/{}{path}", self.id))
    }

    /// Every item of one of the operator's lists: `admin_list("/holds?state=unknown")`.
    pub async fn admin_list(&self, path: &str) -> Vec<Value> {
        self.operator.list(&format!("/admin/v1/tenants/{}{path}", self.id)).await
    }

    pub async fn declare(&self) {
        self.owner.post("/v1/tenants/declare-production").json(declaration()).await.expect(202);
    }

    /// `approve`, `deny` or `suspend`.
    pub async fn review(&self, decision: &str) {
        self.admin("POST", &format!("/{decision}")).json(json!({})).await.expect(200);
    }

    /// Adds a user with this role. The key's id is the user's subject.
    pub async fn member(&self, role: &str) -> Key {
        let id = unique(role);
        let reply = self.admin("PUT", &format!("/members/{id}")).json(json!({"role": role})).await;
        assert!(matches!(reply.status, 200 | 201), "{reply:?}");
        Key { client: self.owner.with_token(&jwt::user(&id)), id, record: reply.json() }
    }

    pub async fn api_key(&self, environment: &str) -> Key {
        self.owner.mint("/v1/api-keys", json!({"environment": environment})).await
    }

    pub async fn scanner_key(&self, environment: &str) -> Key {
        self.owner.mint("/v1/scanner/keys", json!({"environment": environment})).await
    }

    pub async fn agent(&self, agent_id: &str, environment: &str) -> Key {
        self.owner.mint("/v1/agent-tokens", json!({"agent_id": agent_id, "environment": environment})).await
    }

    /// Gives an agent one treasury grant, and returns its id.
    pub async fn grant(&self, agent_id: &str, environment: &str) -> String {
        let body = json!({"agent_id": agent_id, "scope": "treasury", "purpose": "Pay one supplier invoice"});
        let call = self.owner.post("/v1/organization/scopes").header("x-environment", environment);
        call.json(body).await.expect(201)["grant_id"].as_str().unwrap().to_owned()
    }

    pub async fn add_credits(&self, amount: u64) {
        let reply = self.admin("POST", "/credits").json(json!({"amount": amount})).await;
        assert!(matches!(reply.status, 200 | 201), "{reply:?}");
    }

    pub async fn spend(&self) -> Value {
        self.admin("GET", "/spend").await.expect(200)
    }

    /// Today's spend exactly as the gateway writes it: `"500"`, `"0.3"`.
    pub async fn spent_today(&self) -> String {
        self.spend().await["daily"]["used"].to_string()
    }
}

impl Client {
    /// Mints a credential of any kind on the public listener.
    pub async fn mint(&self, path: &str, body: Value) -> Key {
        self.key_from(self.post(path).json(body).await.expect(201))
    }

    /// The credential in the answer to a mint or a rotation, ready to call this listener.
    pub fn key_from(&self, record: Value) -> Key {
        let secret = record["key"].as_str().or(record["token"].as_str()).expect("the answer has no secret");
        Key { id: record["id"].as_str().unwrap().to_owned(), client: self.with_token(secret), record }
    }
}

/// A credential, usable as a [`Client`].
#[derive(Clone)]
pub struct Key {
    pub id: String,
    /// The answer that created it.
    pub record: Value,
    pub client: Client,
}

impl Deref for Key {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}
