//! E-mail about decisions, received by a real SMTP server.

use tokio::{
    io::{AsyncBufReadExt, AsyncWriteExt, BufReader},
    net::TcpListener,
};

use super::{MARKUP, notices, pay, script, setup};
use crate::{fleet::authority::Authority, harness::*};

fn mailing(store: &Store, upstream: &Upstream, port: &Port) -> Setup {
    let smtp = json!({"url": format!("smtp://{}", port.address()), "from": "Tollgate <tollgate@example.com>"});
    setup(store, upstream).config(json!({"notify": {"smtp": smtp, "first_retry": "200ms"}}))
}

/// npm's `smtp-server`, printing each mail as a line of JSON.
struct Inbox(Process);

impl Inbox {
    /// It answers its first mails with `refusals`, which are SMTP codes.
    async fn open(port: &Port, refusals: &[u16]) -> Self {
        Self::with(json!({"port": port.number(), "refusals": refusals})).await
    }

    async fn with(settings: Value) -> Self {
        let server = Process::spawn(&mut script("inbox.mjs", settings));
        server.line_with("listening").await;
        Self(server)
    }

    fn mails(&self) -> Vec<Value> {
        self.0.stdout().lines().filter_map(|line| serde_json::from_str(line).ok()).collect()
    }

    async fn mail_saying(&self, words: &str) -> Value {
        let find = || self.mails().into_iter().find(|mail| mail["text"].as_str().unwrap().contains(words));
        eventually(&format!("a mail says {words:?}"), async || find().is_some()).await;
        find().unwrap()
    }
}

async fn decide(tenant: &Tenant, decision: &str, notes: &str) {
    tenant.admin("POST", &format!("/{decision}")).json(json!({"notes": notes})).await.expect(200);
}

fn invite(caller: &Client) -> Call {
    caller.post("/v1/tenants/invitations").json(json!({"role": "viewer", "email": "ann@example.com"}))
}

async fn each_decision_reaches_the_owner_by_mail_and_in_the_app(store: Store) {
    let port = Port::reserve();
    let inbox = Inbox::open(&port, &[]).await;
    let gateway = mailing(&store, &Upstream::start().await, &port).start().await;
    let tenant = gateway.tenant().await;
    tenant.admin("PUT", "/members/colleague").json(json!({"role": "member", "email": "member@example.com"})).await;

    for (decision, word) in [("deny", "denied"), ("approve", "approved"), ("suspend", "suspended")] {
        if decision != "suspend" {
            tenant.declare().await;
        }
        let notes = format!("Our reasons to {decision}.");
        decide(&tenant, decision, &notes).await;

        let newest = &tenant.owner.list("/v1/notifications").await[0];
        assert!(newest["body"].as_str().unwrap().contains(&notes), "{newest}");
        let mail = inbox.mail_saying(&notes).await;
        assert_eq!((&mail["from"], &mail["to"]), (&json!("tollgate@example.com"), &json!(["owner@example.com"])));
        assert!(mail["subject"].as_str().unwrap().contains(word), "{mail}");
    }
    assert_eq!(inbox.mails().len(), 3);
}

async fn mail_outlasts_a_server_that_is_down_and_a_gateway_that_dies(store: Store) {
    let port = Port::reserve();
    let mut gateway = mailing(&store, &Upstream::start().await, &port).start().await;
    let tenant = gateway.tenant().await;
    tenant.declare().await;
    decide(&tenant, "approve", "Welcome aboard.").await;
    eventually("the first attempt fails", async || notices(&gateway, "email", "failed").await > 0.0).await;

    gateway.process.kill();
    let inbox = Inbox::open(&port, &[]).await;
    gateway.restart().await;

    inbox.mail_saying("Welcome aboard.").await;
    eventually("the delivery is recorded", async || notices(&gateway, "email", "delivered").await == 1.0).await;
    assert_eq!(inbox.mails().len(), 1);
}

async fn a_decision_on_a_ceiling_request_reaches_the_owner(store: Store) {
    let port = Port::reserve();
    let inbox = Inbox::open(&port, &[]).await;
    let gateway = mailing(&store, &Upstream::start().await, &port).start().await;
    let tenant = gateway.tenant().await;

    for (decision, word) in [("deny", "denied"), ("approve", "approved")] {
        let asked = tenant.owner.post("/v1/tenants/ceiling-requests").json(json!({"daily": 900, "reason": "Growth"}));
        let path = format!("ceiling-requests/{}/{decision}", asked.await.expect(202)["id"].as_str().unwrap());
        let notes = format!("Our reasons to {decision}.");
        decide(&tenant, &path, &notes).await;

        let mail = inbox.mail_saying(&notes).await;
        assert_eq!(mail["to"], json!(["owner@example.com"]));
        assert_eq!(mail["subject"], format!("Ceiling request {word}"));
    }
}

async fn a_freeze_and_a_near_ceiling_reach_the_owner_with_no_webhook_set_up(store: Store) {
    let (port, upstream) = (Port::reserve(), Upstream::start().await);
    let inbox = Inbox::open(&port, &[]).await;
    let gateway = mailing(&store, &upstream, &port).start().await;
    let tenant = gateway.approved_tenant().await;
    let key = tenant.api_key("live").await;

    for amount in [100, 100, 100, 100, 50] {
        pay(&key, amount).await.expect(200);
    }
    tenant.owner.put("/v1/tenants/freeze").json(json!({"reason": MARKUP})).await.expect(200);
    tenant.owner.delete("/v1/tenants/freeze").await.expect(200);

    for words in ["has used $400 of its daily ceiling of $500", MARKUP, "has lifted their freeze"] {
        assert_eq!(inbox.mail_saying(words).await["to"], json!(["owner@example.com"]));
    }
    let notices = tenant.owner.list("/v1/notifications").await;
    let types = Vec::from_iter(notices.iter().map(|notice| &notice["type"]));
    assert_eq!(types, ["payments.unfrozen", "payments.frozen", "ceiling.approaching", "production.approved"]);
}

async fn an_invitation_is_mailed_again_after_a_failure_and_never_stored(store: Store) {
    let port = Port::reserve();
    let setup = mailing(&store, &Upstream::start().await, &port).config("notify: {first_retry: 1s}");
    let gateway = setup.start().await;
    let invitation = invite(&gateway.tenant().await.owner).await.expect(201);
    let token = invitation["token"].as_str().unwrap();
    eventually("the first attempt fails", async || notices(&gateway, "email", "failed").await > 0.0).await;
    assert!(!setup.run(&["export"]).await.succeeded().stdout.contains(token));

    let mail = Inbox::open(&port, &[]).await.mail_saying(token).await;

    assert!(
        mail["to"] == json!(["ann@example.com"]) && mail["text"].as_str().unwrap().contains("Example Ltd"),
        "{mail}"
    );
    assert!(invitation.get("warnings").is_none() && !gateway.process.stdout().contains(token));
}

async fn a_sandbox_tenant_mails_ten_invitations_a_day(store: Store) {
    let port = Port::reserve();
    let inbox = Inbox::open(&port, &[]).await;
    let fleet = mailing(&store, &Upstream::start().await, &port).start_fleet().await;
    let tenant = fleet[0].tenant().await;

    let made = futures::future::join_all((0..14).map(|n| invite(&tenant.owner.via(&fleet[n])).into_future())).await;

    let (mailed, warned): (Vec<_>, Vec<_>) =
        made.iter().map(|reply| reply.expect(201)).partition(|invitation| invitation.get("warnings").is_none());
    assert!(
        warned.len() == 4 && warned[0]["warnings"][0].as_str().unwrap().contains("its 10 invitations"),
        "{warned:?}"
    );
    for invitation in &mailed {
        inbox.mail_saying(invitation["token"].as_str().unwrap()).await;
    }
    tenant.owner.delete(&format!("/v1/tenants/invitations/{}", mailed[0]["id"].as_str().unwrap())).await.expect(200);
    assert!(invite(&tenant.owner).await.expect(201)["warnings"].is_array());
    tenant.declare().await;
    tenant.review("approve").await;
    inbox.mail_saying(invite(&tenant.owner).await.expect(201)["token"].as_str().unwrap()).await;
    assert_eq!(inbox.mails().iter().filter(|mail| mail["to"] == json!(["ann@example.com"])).count(), 11);
}

on_both_stores!(
    a_freeze_and_a_near_ceiling_reach_the_owner_with_no_webhook_set_up,
    a_decision_on_a_ceiling_request_reaches_the_owner,
    an_invitation_is_mailed_again_after_a_failure_and_never_stored,
    a_sandbox_tenant_mails_ten_invitations_a_day,
    each_decision_reaches_the_owner_by_mail_and_in_the_app,
    mail_outlasts_a_server_that_is_down_and_a_gateway_that_dies,
);

#[tokio::test]
async fn markup_and_smtp_commands_stay_text_in_the_mail() {
    let port = Port::reserve();
    let inbox = Inbox::open(&port, &[]).await;
    let gateway = mailing(&Store::sqlite(), &Upstream::start().await, &port).start().await;
    let tenant = gateway.tenant().await;
    tenant.admin("PATCH", "").json(json!({"name": MARKUP})).await.expect(200);
    tenant.declare().await;
    let notes = format!("{MARKUP}\n.\nRCPT TO:<other@example.com>\nBcc: other@example.com");

    decide(&tenant, "deny", &notes).await;

    let mail = inbox.mail_saying(&notes).await;
    assert_eq!(mail["contentType"], "text/plain; charset=utf-8");
    assert_eq!((&mail["html"], &mail["to"]), (&Value::Null, &json!(["owner@example.com"])));
}

#[tokio::test]
async fn a_mail_server_that_hangs_delays_no_decision_and_no_webhook() {
    let (port, receiver) = (Port::reserve(), Upstream::start().await);
    let silent = TcpListener::bind(port.address()).await.unwrap();
    let webhook =
        json!({"url": receiver.test_url(), "secret": super::webhooks::SECRET, "events": ["production.suspended"]});
    let setup =
        mailing(&Store::sqlite(), &receiver, &port).config(json!({"notify": {"webhooks": [webhook], "timeout": "5m"}}));
    let gateway = setup.start().await;
    let tenant = gateway.approved_tenant().await;
    let _waiting_for_a_greeting = within("the gateway to connect", silent.accept()).await.unwrap();

    tenant.review("suspend").await;
    receiver.wait_for(1).await;

    // No attempt has timed out yet, so nothing above can have waited for one.
    assert_eq!(notices(&gateway, "email", "failed").await, 0.0);
    assert_eq!(tenant.owner.list("/v1/notifications").await.len(), 2);
}

#[tokio::test]
async fn the_mail_server_may_have_an_ipv6_address() {
    let port = Port::reserve();
    let inbox = Inbox::open(&port, &[]).await;
    // This one leads to IPv4's loopback, so the machine needs no IPv6 address of its own.
    let smtp = json!({"url": format!("smtp://[::ffff:127.0.0.1]:{}", port.number())});
    let setup = mailing(&Store::sqlite(), &Upstream::start().await, &port).config(json!({"notify": {"smtp": smtp}}));
    let gateway = setup.start().await;
    let tenant = gateway.tenant().await;
    tenant.declare().await;

    decide(&tenant, "approve", "Welcome aboard.").await;

    assert_eq!(inbox.mail_saying("Welcome aboard.").await["to"], json!(["owner@example.com"]));
}

#[tokio::test]
async fn a_retried_mail_keeps_its_message_id() {
    let port = Port::reserve();
    let inbox = Inbox::open(&port, &[451]).await;
    let gateway = mailing(&Store::sqlite(), &Upstream::start().await, &port).start().await;

    gateway.approved_tenant().await;

    eventually("the mail is sent again", async || inbox.mails().len() == 2).await;
    let mails = inbox.mails();
    assert!(mails[0]["messageId"].is_string());
    assert_eq!(mails[0]["messageId"], mails[1]["messageId"]);
}

#[tokio::test]
async fn a_mail_server_that_never_greets_is_hung_up_on_and_tried_again() {
    let port = Port::reserve();
    let silent = TcpListener::bind(port.address()).await.unwrap();
    let setup = mailing(&Store::sqlite(), &Upstream::start().await, &port).config("notify: {timeout: 300ms}");
    let gateway = setup.start().await;

    gateway.approved_tenant().await;

    let _first = within("the gateway to connect", silent.accept()).await.unwrap();
    let _second = within("the gateway to connect again", silent.accept()).await.unwrap();
    eventually("the failure is counted", async || notices(&gateway, "email", "failed").await > 0.0).await;
}

#[tokio::test]
async fn mail_goes_over_tls_to_a_trusted_server_and_no_password_is_logged() {
    let (authority, stranger, upstream) =
        (Authority::for_loopback(), Authority::for_loopback(), Upstream::start().await);
    for (scheme, query) in [("smtps", ""), ("smtp", "?tls=required")] {
        let port = Port::reserve();
        let (cert, key) = (authority.cert_file(), authority.key_file());
        let tls = json!({"implicit": scheme == "smtps", "cert": cert, "key": key, "password": "hidden@1/2"});
        let inbox = Inbox::with(json!({"port": port.number(), "tls": tls})).await;
        let deciding = async |password: &str, trusted: &Authority| {
            let url = format!("{scheme}://tollgate:{password}@{}{query}", port.address());
            let setup = mailing(&Store::sqlite(), &upstream, &port).config(json!({"notify": {"smtp": {"url": url}}}));
            let gateway = setup.env("SSL_CERT_FILE", &trusted.ca_file()).start().await;
            gateway.approved_tenant().await;
            gateway
        };

        for (password, trusted, cause) in
            [("hidden-typo", &authority, "535"), ("hidden%401%2F2", &stranger, "certificate")]
        {
            let gateway = deciding(password, trusted).await;
            let line = gateway.process.line_with("a notice will be tried again").await;
            assert!(line.contains(cause) && !gateway.process.stdout().contains("hidden"), "{line}");
        }
        assert!(inbox.mails().is_empty());

        let _gateway = deciding("hidden%401%2F2", &authority).await;
        inbox.mail_saying("live keys").await;
    }
}

#[tokio::test]
async fn a_mail_that_was_accepted_is_delivered_though_quit_gets_no_answer() {
    let port = Port::reserve();
    let server = TcpListener::bind(port.address()).await.unwrap();
    let setup = mailing(&Store::sqlite(), &Upstream::start().await, &port).config("notify: {timeout: 3s}");
    let gateway = setup.start().await;
    gateway.approved_tenant().await;

    let (reader, mut writer) = within("the gateway to connect", server.accept()).await.unwrap().0.into_split();
    let mut lines = BufReader::new(reader).lines();
    for (answer, awaited) in [(220, "EHLO"), (250, "MAIL"), (250, "RCPT"), (250, "DATA"), (354, "."), (250, "QUIT")] {
        writer.write_all(format!("{answer} ok\r\n").as_bytes()).await.unwrap();
        while within(awaited, lines.next_line()).await.unwrap().unwrap().split(' ').next() != Some(awaited) {}
    }

    assert_eq!(within("the gateway to hang up", lines.next_line()).await.unwrap(), None);
    eventually("the delivery is recorded", async || notices(&gateway, "email", "delivered").await == 1.0).await;
    assert_eq!(notices(&gateway, "email", "failed").await, 0.0);
}

#[tokio::test]
async fn a_name_cannot_turn_the_rest_of_a_mail_around() {
    let port = Port::reserve();
    let inbox = Inbox::open(&port, &[]).await;
    let gateway = mailing(&Store::sqlite(), &Upstream::start().await, &port).start().await;
    let tenant = gateway.tenant().await;
    tenant.admin("PATCH", "").json(json!({"name": "Shop\u{2069}\u{202e} Ltd"})).await.expect(200);
    tenant.declare().await;

    tenant.review("approve").await;

    let mail = inbox.mail_saying("live keys").await;
    assert!(mail["text"].as_str().unwrap().starts_with("\u{2068}Shop Ltd\u{2069} can now"), "{mail}");
}
