//! Every kind, role and environment, in every tenant state, against every class of route.

use super::*;

/// `T` succeeds in test, `L` in live, and `D` in test after a downgrade. A number is a refusal.
/// A live key or portal token cannot exist before a first approval, so those rows are absent.
const TABLE: &str = "
    states                                    caller   asks | read write pay  usage scan whoami status keys mint_test mint_live
    sandbox,pending,denied,approved,suspended api_key  test | T    T     T    T     401  T      T      T    T         403
    sandbox,pending,denied,approved,suspended scanner  test | 401  401   401  401   T    T      401    401  401       401
    sandbox,pending,denied,approved,suspended portal   test | 403  403   403  T     403  T      403    403  403       403
    sandbox,pending,denied,approved,suspended agent    test | T    T     T    403   403  T      403    403  403       403
    sandbox,pending,denied,approved,suspended member   test | T    T     T    T     T    T      T      T    T         403
    sandbox,pending,denied,approved,suspended viewer   test | T    403   403  T     T    T      T      T    403       403
    sandbox,pending,denied,suspended          owner    test | T    T     T    T     T    T      T      T    T         403
    sandbox,pending,denied,suspended          admin    test | T    T     T    T     T    T      T      T    T         403
    approved                                  owner    test | T    T     T    T     T    T      T      T    T         T
    approved                                  admin    test | T    T     T    T     T    T      T      T    T         T

    sandbox,pending,denied                    agent    live | D    D     D    403   403  D      403    403  403       403
    sandbox,pending,denied                    owner    live | D    D     D    D     D    D      D      D    D         403
    sandbox,pending,denied                    admin    live | D    D     D    D     D    D      D      D    D         403
    sandbox,pending,denied                    member   live | D    D     D    D     D    D      D      D    D         403
    sandbox,pending,denied                    viewer   live | D    403   403  D     D    D      D      D    403       403

    approved                                  api_key  live | L    L     L    L     401  L      L      L    403       L
    approved                                  scanner  live | 401  401   401  401   L    L      401    401  401       401
    approved                                  portal   live | 403  403   403  L     403  L      403    403  403       403
    approved                                  agent    live | L    L     L    403   403  L      403    403  403       403
    approved                                  owner    live | L    L     L    L     L    L      L      L    L         L
    approved                                  admin    live | L    L     L    L     L    L      L      L    L         L
    approved                                  member   live | L    L     L    L     L    L      L      L    L         403
    approved                                  viewer   live | L    403   403  L     L    L      L      L    403       403

    suspended                                 api_key  live | 403  403   403  403   401  403    L      403  403       403
    suspended                                 scanner  live | 401  401   401  401   403  403    401    401  401       401
    suspended                                 portal   live | 403  403   403  403   403  403    403    403  403       403
    suspended                                 agent    live | D    D     403  403   403  D      403    403  403       403
    suspended                                 owner    live | D    D     403  D     D    D      D      D    D         403
    suspended                                 admin    live | D    D     403  D     D    D      D      D    D         403
    suspended                                 member   live | D    D     403  D     D    D      D      D    D         403
    suspended                                 viewer   live | D    403   403  D     D    D      D      D    403       403

    inactive                                  api_key  test | 403  403   403  403   401  403    403    403  403       403
    inactive                                  api_key  live | 403  403   403  403   401  403    403    403  403       403
    inactive                                  scanner  test | 401  401   401  401   403  403    401    401  401       401
    inactive                                  scanner  live | 401  401   401  401   403  403    401    401  401       401
    inactive                                  portal   test | 403  403   403  403   403  403    403    403  403       403
    inactive                                  portal   live | 403  403   403  403   403  403    403    403  403       403
    inactive                                  agent    test | 403  403   403  403   403  403    403    403  403       403
    inactive                                  agent    live | 403  403   403  403   403  403    403    403  403       403
    inactive                                  owner    test | 403  403   403  403   403  403    403    403  403       403
    inactive                                  owner    live | 403  403   403  403   403  403    403    403  403       403
    inactive                                  admin    test | 403  403   403  403   403  403    403    403  403       403
    inactive                                  admin    live | 403  403   403  403   403  403    403    403  403       403
    inactive                                  member   test | 403  403   403  403   403  403    403    403  403       403
    inactive                                  member   live | 403  403   403  403   403  403    403    403  403       403
    inactive                                  viewer   test | 403  403   403  403   403  403    403    403  403       403
    inactive                                  viewer   live | 403  403   403  403   403  403    403    403  403       403
";

/// The request for a column, and whether it is one that the upstream serves.
fn request(route: &str, caller: &Client) -> (Call, bool) {
    match route {
        "read" => (caller.get("/v1/accounts"), true),
        "write" => (caller.post("/v1/accounts").json(json!({})), true),
        "pay" => (pay(caller, 1), true),
        "usage" => (caller.get("/v1/usage"), true),
        "scan" => (caller.post("/v1/scans").json(json!({})), true),
        "whoami" => (caller.get(WHOAMI), false),
        "status" => (caller.get("/v1/tenants/production-status"), false),
        "keys" => (caller.get("/v1/api-keys"), false),
        "mint_test" => (caller.post("/v1/api-keys").json(json!({"environment": "test"})), false),
        "mint_live" => (caller.post("/v1/api-keys").json(json!({"environment": "live"})), false),
        other => panic!("no route class {other}"),
    }
}

/// A caller of a new tenant, minted while it could be, and then brought to `state`.
async fn caller_in(gateway: &Gateway, state: &str, kind: &str, environment: &str) -> Client {
    let was_approved = matches!(state, "approved" | "suspended" | "inactive");
    let tenant = if was_approved { gateway.approved_tenant().await } else { gateway.tenant().await };
    let caller = match kind {
        "api_key" => tenant.api_key(environment).await,
        "scanner" => tenant.scanner_key(environment).await,
        "portal" => portal_token(&tenant.api_key(environment).await.client, "cus_1").await,
        "agent" => {
            let agent = tenant.agent("buyer", environment).await;
            tenant.grant("buyer", environment).await;
            agent
        }
        role => tenant.member(role).await,
    };
    match state {
        "pending" => tenant.declare().await,
        "denied" => {
            tenant.declare().await;
            tenant.review("deny").await;
        }
        "suspended" => tenant.review("suspend").await,
        "inactive" => drop(tenant.admin("PATCH", "").json(json!({"active": false})).await.expect(200)),
        _ => {}
    }
    caller.client
}

fn cell(reply: &Reply) -> String {
    match (reply.status, reply.header("x-environment"), reply.header("x-live-blocked")) {
        (200..300, Some("test"), None) => "T".into(),
        (200..300, Some("live"), None) => "L".into(),
        (200..300, Some("test"), Some("true")) => "D".into(),
        (status, ..) => status.to_string(),
    }
}

async fn each_caller_gets_exactly_what_the_table_says(store: Store) {
    let (gateway, upstream) = deploy(&store).await;
    let mut lines = TABLE.lines().filter_map(|line| line.split_once('|'));
    let routes: Vec<_> = lines.next().unwrap().1.split_whitespace().collect();
    let mut rows = Rows::default();

    for (who, cells) in lines {
        let [states, kind, asks] = who.split_whitespace().collect::<Vec<_>>()[..] else { panic!("bad row: {who}") };
        let cells: Vec<_> = cells.split_whitespace().collect();
        assert_eq!(cells.len(), routes.len(), "bad row: {who}");
        for state in states.split(',') {
            let caller = caller_in(&gateway, state, kind, asks).await;
            for (route, &expected) in routes.iter().zip(&cells) {
                let (call, proxied) = request(route, &caller);
                let before = upstream.count();
                let reply = call.header("x-environment", asks).await;

                let row = format!("{state} {kind} {asks} {route} ({reply:?})");
                let arrived: Vec<_> = upstream.seen()[before..].iter().map(|seen| seen.target).collect();
                let targets: &[&str] = match expected {
                    "T" | "D" if proxied => &["test"],
                    "L" if proxied => &["live"],
                    _ => &[],
                };
                rows.equal(row, (cell(&reply).as_str(), &arrived[..]), (expected, targets));
            }
        }
    }
}

on_both_stores!(each_caller_gets_exactly_what_the_table_says);
