//! `tollgate admin` does an operator's whole job against a real gateway.

use crate::harness::*;

const POLICY: &str = r#"
routes:
  - {match: POST /v1/transfers, upstream: api, scope: "transfers:write", money: {amount: $.amount, currency: USD}}
  - {match: POST /v1/payouts, upstream: api, scope: "payouts:write", money: {amount: $.amount, currency: USD, payee: $.to}}
"#;

struct Shell {
    gateway: Gateway,
    upstream: Upstream,
}

impl Shell {
    async fn start() -> Self {
        let upstream = Upstream::start().await;
        let gateway = Setup::new(&Store::sqlite()).upstream("api", &upstream).policy(POLICY).start().await;
        Self { gateway, upstream }
    }

    /// Words are split at spaces; a `~` stands for a space within one.
    fn command(&self, line: &str) -> std::process::Command {
        let environment = [("TOLLGATE_ADMIN_URL", &*self.gateway.admin_url()), ("TOLLGATE_ADMIN_TOKEN", ADMIN_TOKEN)];
        let mut command = tollgate();
        command.arg("admin").args(line.split(' ').map(|word| word.replace('~', " "))).envs(environment);
        command
    }

    async fn run(&self, line: &str) -> Finished {
        run(&mut self.command(line)).await
    }

    async fn text(&self, line: &str) -> String {
        self.run(line).await.succeeded().stdout
    }

    async fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.text(&format!("{line} --json")).await).unwrap()
    }

    async fn live_tenant(&self) -> Key {
        self.text("tenants create Shop --id shop").await;
        self.text("declare shop --use-case Paying~suppliers~on~delivery --accepted-terms").await;
        self.text("approve shop").await;
        self.gateway.anonymous().key_from(self.json("keys create shop --environment live").await)
    }
}

fn pay(key: &Key, amount: u32) -> Call {
    key.post("/v1/transfers").json(json!({"amount": amount}))
}

/// Asserts that a table has a row for each of `ids`, with something under every heading but `blank`.
#[track_caller]
fn assert_rows(table: &str, ids: &[&str], blank: usize) {
    let rows: Vec<&str> = table.lines().skip(1).collect();
    assert_eq!(rows.len(), ids.len(), "{table}");
    for (row, id) in rows.iter().zip(ids) {
        assert!(row.contains(id), "{table}");
        assert_eq!(row.split("  ").filter(|cell| cell.trim() == "-").count(), blank, "{table}");
    }
}

#[tokio::test]
async fn an_operator_reviews_a_tenant_from_creation_to_suspension() {
    let shell = Shell::start().await;
    shell.text("tenants create Shop --id shop --owner u1 --owner-email owner@example.com --attribute org=7").await;
    let owner = shell.gateway.client(&jwt::user("u1"));
    let status = async || owner.get("/v1/tenants/production-status").await.expect(200);
    assert_eq!(shell.text("queue").await, "None.\n");

    owner.post("/v1/tenants/declare-production").json(declaration()).await.expect(202);
    assert_rows(&shell.text("queue").await, &["Paying suppliers"], 1);
    shell.text("deny shop --notes Say~more").await;
    assert_eq!(status().await["reviewNotes"], "Say more");

    shell.text("declare shop --use-case Paying~suppliers~on~delivery --accepted-terms --monthly-volume 900.5").await;
    assert_eq!(status().await["declaration"]["expected_monthly_volume_usd"].to_string(), "900.5");
    shell.text("approve shop").await;
    assert_rows(&shell.text("tenants list --status production_approved").await, &["shop"], 0);
    shell.text("suspend shop").await;
    assert_eq!(status().await["status"], "production_suspended");

    shell.text("tenants update shop --active false").await;
    owner.get("/v1/context/whoami").await.refused(403, "FORBIDDEN");
    assert_eq!(shell.json("tenants show shop").await["attributes"], json!({"org": "7"}));
    let audit = shell.text("audit shop").await;
    assert!(audit.lines().any(|row| row.contains("production.approved") && row.contains("ops")), "{audit}");
}

#[tokio::test]
async fn a_ceiling_is_overridden_lifted_and_restored() {
    let shell = Shell::start().await;
    let key = shell.live_tenant().await;

    let ceiling = shell.json("ceiling shop --per-tx 150.25 --daily $1,000").await;
    assert_eq!(
        ceiling.to_string(),
        r#"{"perTx":150.25,"daily":1000,"monthly":2000,"disabled":false,"source":"override"}"#
    );
    pay(&key, 150).await.expect(200);
    shell.text("ceiling shop --per-tx default").await;
    pay(&key, 150).await.refused(403, "LIMIT_EXCEEDED");
    shell.text("ceiling shop --disabled true").await;
    pay(&key, 150).await.expect(200);

    assert_eq!(shell.json("ceiling shop").await["daily"], 1000);
    assert_eq!(shell.json("spend shop").await["daily"]["used"], 300);
}

#[tokio::test]
async fn keys_of_each_kind_are_minted_rotated_and_revoked() {
    let shell = Shell::start().await;
    shell.text("tenants create Shop --id shop").await;
    for (kind, flags) in
        [("api", "--scopes a:read,b:read"), ("scanner", "--rate-limit-per-min 900"), ("agent", "--agent-id a")]
    {
        let mint = async |line: String| shell.gateway.anonymous().key_from(shell.json(&line).await);
        let old = mint(format!("keys create shop --kind {kind} --environment test --name ci {flags}")).await;
        let new = mint(format!("keys rotate shop {} --kind {kind}", old.id)).await;
        assert_rows(&shell.text(&format!("keys list shop --kind {kind}")).await, &[&new.id, &old.id], 1);
        old.get("/v1/context/whoami").await.expect(401);
        new.get("/v1/context/whoami").await.expect(200);

        shell.text(&format!("keys revoke shop {} --kind {kind}", new.id)).await;
        new.get("/v1/context/whoami").await.expect(401);
    }
}

#[tokio::test]
async fn quiet_prints_only_the_secret() {
    let shell = Shell::start().await;
    shell.text("tenants create Shop --id shop").await;
    for kind in ["api", "scanner", "agent --agent-id a"] {
        let printed = shell.text(&format!("keys create shop --environment test --quiet --kind {kind}")).await;

        shell.gateway.client(printed.strip_suffix('\n').unwrap()).get("/v1/context/whoami").await.expect(200);
    }
}

#[tokio::test]
async fn a_secret_is_imported_from_standard_input_as_an_editor_saved_it() {
    let shell = Shell::start().await;
    shell.text("tenants create Shop --id shop").await;
    let import = async |input: &str| {
        let process = Process::spawn(&mut shell.command("keys import shop --environment TEST"));
        process.tell(input);
        process.finish().await
    };

    import("\u{feff}legacy-secret \r").await.succeeded();
    assert_eq!(shell.gateway.client("legacy-secret").get("/v1/context/whoami").await.expect(200)["tenantId"], "shop");
    for not_one in ["", "first\nsecond", "Bearer other", &"x".repeat(20_000)] {
        assert!(import(not_one).await.stderr.contains("one secret"));
    }
    assert!(import("legacy-secret").await.stderr.contains("409"));
}

#[tokio::test]
async fn unknown_holds_are_listed_and_resolved() {
    let shell = Shell::start().await;
    let key = shell.live_tenant().await;
    shell.upstream.answer(|_| Answer::hang_up());
    let lose = async |amount| pay(&key, amount).await.expect(502)["hold_id"].as_str().unwrap().to_owned();
    let (paid, unpaid) = (lose(10).await, lose(20).await);

    assert_rows(&shell.text("holds list shop --state unknown").await, &[&unpaid, &paid], 0);
    shell.text(&format!("holds commit shop {paid}")).await;
    assert_rows(&shell.text("holds list").await, &[&unpaid], 0);
    shell.text(&format!("holds release shop {unpaid}")).await;

    assert_eq!(shell.json("spend shop").await["daily"]["used"], 10);
}

#[tokio::test]
async fn many_holds_are_resolved_at_once_and_a_failure_is_not_hidden() {
    let shell = Shell::start().await;
    let key = shell.live_tenant().await;
    shell.upstream.answer(|_| Answer::hang_up());
    let lose = async |amount| pay(&key, amount).await.expect(502)["hold_id"].as_str().unwrap().to_owned();
    let (first, second, third) = (lose(10).await, lose(20).await, lose(40).await);

    let released = shell.text(&format!("holds resolve Release shop/{first} shop/{second} --note Asked~the~bank")).await;
    assert_rows(&released, &[&first, &second], 1);
    let partly = shell.run(&format!("holds resolve commit nobody/{third} shop/{third}")).await;

    assert_eq!((partly.status.code(), partly.stderr.contains("1 of 2 failed")), (Some(1), true), "{partly:?}");
    assert_rows(&partly.stdout, &["No such", "committed"], 1);
    assert_eq!(shell.json("spend shop").await["daily"]["used"], 40);
}

#[tokio::test]
async fn a_keys_limits_and_payees_are_set_changed_and_cleared() {
    let shell = Shell::start().await;
    shell.live_tenant().await;
    let minted = shell.json("keys create shop --environment live --per-tx 10 --daily $1,000 --payees a,~b").await;
    let key = shell.gateway.anonymous().key_from(minted);
    let pay_out = |amount: u32, to: &str| key.post("/v1/payouts").json(json!({"amount": amount, "to": to}));
    pay_out(10, "b").await.expect(200);
    pay_out(11, "b").await.refused(403, "LIMIT_EXCEEDED");

    shell.text(&format!("keys limit shop {} --per-tx none", key.id)).await;
    pay_out(11, "b").await.expect(200);
    pay_out(1, "c").await.refused(403, "PAYEE_NOT_ALLOWED");
    shell.text(&format!("keys limit shop {} --any-payee", key.id)).await;
    pay_out(1, "c").await.expect(200);

    let shown = shell.json(&format!("keys show shop {}", key.id)).await;
    assert_eq!((&shown["limits"]["daily"], &shown["spend"]["daily"]), (&json!(1000), &json!(22)));
}

#[tokio::test]
async fn the_fleet_is_frozen_and_its_refusals_are_listed_and_downloaded() {
    let shell = Shell::start().await;
    let key = shell.live_tenant().await;
    pay(&key, 10).header("x-request-id", "paid").await.expect(200);

    shell.text("freeze on --reason The~bank~is~down").await;
    pay(&key, 20).header("x-request-id", "stopped").await.refused(403, "PAYMENTS_FROZEN");
    assert_eq!(shell.json("freeze show").await["reason"], "The bank is down");
    shell.text("freeze off").await;

    assert_rows(&shell.text("audit --actor ops").await, &["payments.unfrozen", "payments.frozen"], 0);
    assert_rows(&shell.text("payments shop --state refused --environment live").await, &["stopped"], 1);
    let found = shell.text(&format!("payments shop --request-id paid --actor {} --since 2020-01-01", key.id)).await;
    assert_rows(&found, &["committed"], 2);
    assert_eq!(shell.text("payments shop --until 2020-01-01").await, "None.\n");
    let served = shell.gateway.admin().get("/admin/v1/tenants/shop/payments").header("accept", "text/csv").await.text();
    assert_eq!((served.lines().count(), shell.text("payments shop --csv").await), (3, served));
    let failed = shell.run("payments shop --csv --since yesterday").await;
    assert!(failed.stdout.is_empty() && failed.stderr.contains("since: must be"), "{failed:?}");
}

#[tokio::test]
async fn members_and_credits_are_managed() {
    let shell = Shell::start().await;
    shell.text("tenants create Shop --id shop").await;
    let user = shell.gateway.client(&jwt::user("auth0|u 1"));

    shell.text("members set shop auth0|u~1 --role viewer --email viewer@example.com --name Viewer").await;
    assert_rows(&shell.text("members list shop").await, &["auth0|u 1"], 0);
    assert_eq!(user.get("/v1/context/whoami").await.expect(200)["role"], "viewer");
    shell.text("members remove shop auth0|u~1").await;
    user.get("/v1/context/whoami").await.expect(403);

    shell.text("credits grant shop 25 --note Trial").await;
    assert_eq!(shell.json("credits show shop").await["balance"], 25);
}

#[tokio::test]
async fn a_tenant_is_found_approved_with_a_ceiling_and_given_the_one_it_asks_for() {
    let shell = Shell::start().await;
    shell.text("tenants create Corner~Shop --id shop --owner u1").await;
    shell.text("tenants create Market --id market").await;
    let owner = shell.gateway.client(&jwt::user("u1"));
    owner.post("/v1/tenants/declare-production").json(declaration()).await.expect(202);
    let ask = async || {
        let asked = owner.post("/v1/tenants/ceiling-requests").json(json!({"daily": 900, "reason": "Growth"}));
        asked.await.expect(202)["id"].as_str().unwrap().to_owned()
    };

    assert_rows(&shell.text("tenants list --search CORNER~s").await, &["shop"], 0);
    let approved = shell.json("approve shop --per-tx 20 --notes Welcome").await;
    assert_eq!((&approved["ceiling"]["perTx"], &approved["reviewNotes"]), (&json!(20), &json!("Welcome")));
    let first = ask().await;
    shell.text(&format!("ceiling-requests deny shop {first} --notes Later")).await;
    let second = ask().await;
    assert_rows(&shell.text("ceiling-requests list").await, &[&second], 2);
    shell.text(&format!("ceiling-requests approve shop {second}")).await;

    assert_eq!(shell.json("ceiling shop").await["daily"], 900);
    assert_rows(&shell.text("ceiling-requests list shop").await, &[&second, &first], 2);
    assert_rows(&shell.text("ceiling-requests list --status denied").await, &[&first], 2);
    assert_rows(&shell.text("audit shop --actor u1 --action ceiling").await, &[&second, &first], 0);
}

#[tokio::test]
async fn invitations_are_listed_and_revoked() {
    let shell = Shell::start().await;
    let tenant = shell.gateway.tenant().await;
    let made = tenant.owner.post("/v1/tenants/invitations").json(json!({"role": "admin"})).await.expect(201);
    let id = made["id"].as_str().unwrap();

    assert_rows(&shell.text(&format!("invitations list {}", tenant.id)).await, &[id], 1);
    shell.text(&format!("invitations revoke {} {id}", tenant.id)).await;

    assert!(tenant.owner.list("/v1/tenants/invitations").await.is_empty());
}

#[tokio::test]
async fn a_long_list_is_read_page_by_page() {
    let shell = Shell::start().await;
    for _ in 0..205 {
        shell.gateway.admin().post("/admin/v1/tenants").json(json!({"name": "Shop"})).await.expect(201);
    }

    let all = shell.json("tenants list --all").await;
    let ids: std::collections::BTreeSet<_> = all["data"].as_array().unwrap().iter().map(|t| t["id"].as_str()).collect();
    assert_eq!((ids.len(), &all["next_cursor"]), (205, &Value::Null));
    let some = shell.text("tenants list --limit 3").await;
    assert!(some.lines().count() == 5 && some.contains("--all"), "{some}");
}

#[tokio::test]
async fn a_tenants_text_cannot_drive_the_reviewers_terminal() {
    let shell = Shell::start().await;
    let tenant = shell.gateway.tenant().await;
    let use_case = "Paying suppliers\nforged  row \u{202e}on delivery";
    let body = json!({"intended_use_case": use_case, "accepted_terms": true});
    tenant.owner.post("/v1/tenants/declare-production").json(body).await.expect(202);

    assert_rows(&shell.text("queue").await, &[r"Paying suppliers\nforged  row \u{202e}on delivery"], 1);
    assert_eq!(shell.json("queue").await["data"][0]["declaration"]["intended_use_case"], use_case);
}

#[tokio::test]
async fn a_failure_exits_1_with_its_cause_and_what_to_do() {
    let shell = Shell::start().await;
    shell.text("tenants create Waiting --id waiting").await;
    shell.text("declare waiting --use-case Paying~suppliers~on~delivery --accepted-terms").await;
    shell.text("tenants create Shop --id shop").await;
    shell.gateway.write("policies/1.yaml", "ceilings: {dialy: 5}");
    let closed = Port::reserve();

    for (line, cause) in [
        ("approve shop", "sandbox_only (403 FORBIDDEN)\nFirst run `tollgate admin declare"),
        ("keys create shop --environment live", "(403 FORBIDDEN)\nFirst run `tollgate admin declare"),
        ("keys create waiting --environment live", "\nIts declaration is waiting for `tollgate admin approve"),
        ("approve nobody", "(404 NOT_FOUND)\nName a tenant by its id"),
        ("tenants create Shop --id shop", "(409 CONFLICT)\nChoose another --id"),
        ("keys revoke shop other", "(404 NOT_FOUND)\nName a key by its id"),
        ("holds release shop other", "(404 NOT_FOUND)\n`tollgate admin holds list"),
        ("keys revoke shop ..", "is not an id"),
        ("declare shop --use-case short --accepted-terms", "intended_use_case"),
        ("reload", "did you mean `daily`"),
        ("queue --token ~", "no admin token was given\nSet TOLLGATE_ADMIN_TOKEN"),
        ("queue --token not-the-token", "(401 UNAUTHORIZED)\nThe gateway does not know this token"),
        (&format!("queue --url {}", closed.url()), "\nStart the gateway with `tollgate serve`"),
        (&format!("wait --seconds 0 --url {}", closed.url()), "\nStart the gateway with `tollgate serve`"),
        (&format!("queue --url {}", shell.gateway.url()), "\nSet TOLLGATE_ADMIN_URL or --url"),
        (&format!("queue --url https://{}", shell.gateway.admin_address()), "does not use TLS"),
        ("queue --url shop", "must start with http:// or https://\nSet TOLLGATE_ADMIN_URL or --url"),
    ] {
        let failed = shell.run(line).await;
        assert_eq!((failed.status.code(), failed.stdout.as_str()), (Some(1), ""), "{line}: {failed:?}");
        assert!(failed.stderr.contains(cause) && !failed.stderr.contains(ADMIN_TOKEN), "{line}: {failed:?}");
    }
}

#[tokio::test]
async fn https_is_verified_against_the_given_certificate() {
    let [ours, other] = [(); 2].map(|()| rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap());
    let setup = Setup::new(&Store::sqlite()).config("admin: {tls: {cert: cert.pem, key: key.pem}}").policy("");
    let setup = setup.file("cert.pem", ours.cert.pem()).file("key.pem", ours.signing_key.serialize_pem());
    let gateway = setup.file("other.pem", other.cert.pem()).start().await;
    let queue = async |ca_file| {
        let url = format!("https://{}", gateway.admin_address());
        let arguments = ["admin", "queue", "--url", &url, "--token", ADMIN_TOKEN];
        run(tollgate().args(arguments).env("SSL_CERT_FILE", gateway.path(ca_file)).env_remove("SSL_CERT_DIR")).await
    };

    assert_eq!(queue("cert.pem").await.succeeded().stdout, "None.\n");
    assert!(queue("other.pem").await.stderr.contains("set SSL_CERT_FILE"));
}

#[tokio::test]
async fn a_change_of_ceilings_is_warned_of_and_shown_whole_in_the_audit_log() {
    let shell = Shell::start().await;
    shell.text("tenants create Shop --id shop").await;

    for format in ["", " --json"] {
        let changed = shell.run(&format!("ceiling shop --per-tx 750 --monthly 98765{format}")).await.succeeded();
        assert!(changed.stderr.starts_with("warning: `per_tx` ($750) is above `daily` ($500)"), "{changed:?}");
    }

    let audit = shell.text("audit shop").await;
    assert!(audit.contains(r#""after":{"per_tx":750,"daily":null,"monthly":98765,"disabled":false}"#), "{audit}");
}
