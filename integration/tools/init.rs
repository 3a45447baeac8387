//! `tollgate init` in an empty folder, and the commands that it prints.

use std::collections::BTreeSet;
use std::os::unix::fs::PermissionsExt;

use super::folder::Folder;
use crate::harness::*;

#[tokio::test]
async fn its_commands_lead_to_a_test_key_and_a_live_key() {
    let folder = Folder::empty();
    let printed = folder.run(&["init"]).await.succeeded().stdout;
    let [public, admin, upstream] = [(); 3].map(|()| Port::reserve());

    // A person would see the sample API start before going on.
    let wait = format!("curl -fs --retry 80 --retry-delay 1 --retry-all-errors {}/health", upstream.url());
    let commands: String =
        printed.lines().filter(|line| line.starts_with("  ")).flat_map(|line| [line, "\n"]).collect();
    let commands =
        commands.replace("sample-upstream &", &format!("sample-upstream --listen {} &\n{wait}", upstream.address()));
    let shell = Process::spawn(folder.shell(&format!("{commands}read -r _ || true")).envs([
        ("TOLLGATE_LISTEN", public.address().to_string()),
        ("TOLLGATE_ADMIN_LISTEN", admin.address().to_string()),
        ("TOLLGATE_ADMIN_URL", admin.url()),
        ("SAMPLE_UPSTREAM_URL", upstream.url()),
    ]));

    let pay = async |prefix: &str| {
        let created = shell.line_with(&format!("  {prefix}")).await;
        let key = Client::at(public.address()).with_token(created.split_whitespace().last().unwrap());
        key.post("/v1/transfers").json(json!({"amount": 150})).await
    };
    assert_eq!(pay("pk_test_").await.expect(201)["data"]["environment"], "test");
    pay("pk_live_").await.refused(403, "LIMIT_EXCEEDED");
    shell.finish().await.succeeded();
}

#[tokio::test]
async fn each_folder_gets_a_private_token_of_its_own() {
    let folder = Folder::empty();
    for name in ["first", "nested/second"] {
        folder.run(&["init", name]).await.succeeded();
        let mode = folder.path().join(name).join("tollgate.yaml").metadata().unwrap().permissions().mode();
        assert_eq!(mode & 0o077, 0);
    }
    assert_ne!(folder.read("first/tollgate.yaml"), folder.read("nested/second/tollgate.yaml"));
}

#[tokio::test]
async fn it_replaces_nothing() {
    let folder = Folder::empty().with("policies/portal.yaml", "mine");

    let refused = folder.run(&["init"]).await;

    assert!(refused.status.code() == Some(1) && refused.stderr.contains("portal.yaml already exists"), "{refused:?}");
    assert_eq!(folder.read("policies/portal.yaml"), "mine");
    assert!(!folder.path().join("tollgate.yaml").exists());
}

#[tokio::test]
async fn an_openapi_document_gives_a_folder_that_checks_and_a_bad_one_gives_nothing() {
    let folder =
        Folder::empty().with("bank.yaml", include_str!("openapi/bank.yaml")).with("bad.yaml", "swagger: '2.0'");

    let refused = folder.run(&["init", "--openapi", "bad.yaml"]).await;
    assert_eq!((refused.status.code(), folder.path().read_dir().unwrap().count()), (Some(1), 2), "{refused:?}");

    let printed = folder.run(&["init", "--openapi", "bank.yaml"]).await.succeeded().stdout;
    let drafted = folder.run(&["draft", "bank.yaml", "--upstream", "api"]).await.succeeded().stdout;
    assert!(folder.read("policies/api.yaml").ends_with(&drafted));
    let variables = [("API_TEST_URL", "http://127.0.0.1:3001"), ("API_LIVE_URL", "http://127.0.0.1:3000")];
    assert!(variables.iter().all(|(name, _)| printed.contains(name)), "{printed}");
    assert_eq!(run(folder.tollgate(&["check"]).envs(variables)).await.succeeded().stderr, "");
}

/// The names that `--api` takes, as it lists them when given another.
pub async fn presets() -> Vec<String> {
    let folder = Folder::empty();
    let refused = folder.run(&["init", "--api", "another"]).await;
    assert_eq!((refused.status.code(), folder.path().read_dir().unwrap().count()), (Some(2), 0));
    let listed = refused.stderr.split_once("possible values: ").unwrap().1.split_once(']').unwrap().0;
    listed.split(", ").map(str::to_owned).collect()
}

#[tokio::test]
async fn each_preset_lists_its_variables_and_passes_its_own_tests() {
    let presets = presets().await;
    assert_eq!(presets, ["stripe", "adyen", "square", "paypal", "modern-treasury", "x402"]);

    for name in presets {
        let folder = Folder::empty();
        let printed = folder.run(&["init", "--api", &name.to_uppercase()]).await.succeeded().stdout;

        let indented = printed.lines().filter_map(|line| line.strip_prefix("  ")?.split(' ').next());
        let listed: BTreeSet<&str> = indented.filter(|word| word.contains('_')).collect();
        let deployment = folder.read("tollgate.yaml");
        let named = deployment.split("${").skip(1).map(|rest| rest.split_once('}').unwrap().0);
        assert_eq!(listed, named.filter(|variable| !variable.contains(":-")).collect(), "{name}");

        // Neither command opens a connection.
        let value = |variable: &str| match variable.ends_with("_URL") {
            true => format!("http://127.0.0.1:3000/{variable}"),
            false => variable.to_lowercase(),
        };
        let variables: Vec<_> = listed.iter().map(|variable| (variable, value(variable))).collect();
        let checked = run(folder.tollgate(&["check"]).envs(variables.clone())).await.succeeded();
        assert!(!(checked.stdout + &checked.stderr).contains("warning"), "{name}");
        run(folder.tollgate(&["test"]).envs(variables)).await.succeeded();

        let policy = folder.read(&format!("policies/{name}.yaml"));
        let schema = policy.lines().next().unwrap().split_once("$schema=").unwrap().1;
        assert!(folder.path().join("policies").join(schema).exists(), "{name}: {schema}");
    }
}
