//! What is shown to a person at a terminal, and never to a program that reads the output.

use std::process::Command;

use super::folder::Folder;
use crate::{fleet::data::export, harness::*};

/// Runs a shell command on a real pseudo-terminal, whose screen becomes standard output.
fn on_a_terminal(folder: &Folder, line: &str) -> Command {
    let mut command = folder.shell(r#"script --quiet --return --flush --command "$LINE" /dev/null"#);
    command.envs([("LINE", line), ("TERM", "xterm"), ("SHELL", "/bin/sh")]);
    command
}

#[tokio::test]
async fn import_and_export_show_progress_on_a_terminal_only() {
    let setup = Setup::new(&Store::sqlite()).policy("");
    let gateway = setup.clone().start().await;
    gateway.tenant().await;
    let folder = Folder::with_policy("routes: []").with("in.jsonl", export(&setup).await);
    let records = folder.read("in.jsonl").lines().count() - 2;

    let imported = run(&mut on_a_terminal(&folder, "tollgate import in.jsonl")).await.succeeded().stdout;
    let exported = run(&mut on_a_terminal(&folder, "tollgate export > out.jsonl")).await.succeeded().stdout;

    for shown in ["Checking the file", "Reading the store", "Importing [", &format!(" of {records} records")] {
        assert!(imported.contains(shown), "{shown}: {imported:?}");
    }
    // The progress line is erased before the result is printed.
    assert!(imported.rsplit("\u{1b}[2K").next().unwrap().starts_with("Imported "), "{imported:?}");
    assert!(exported.contains("Exporting: "), "{exported:?}");
    assert_eq!(exported.rsplit("\u{1b}[2K").next().unwrap(), format!("Exported {records} records.\r\n"));
    assert!(folder.read("out.jsonl").lines().all(|line| serde_json::from_str::<Value>(line).is_ok()));

    let to_the_screen = run(&mut on_a_terminal(&folder, "tollgate export")).await.succeeded().stdout;
    assert!(!to_the_screen.contains("Exporting"), "{to_the_screen:?}");
    let piped = async |arguments| run(folder.tollgate(arguments).env("TERM", "xterm")).await.succeeded().stderr;
    assert_eq!(piped(&["import", "in.jsonl"]).await, "");
    assert_eq!(piped(&["export"]).await, format!("Exported {records} records.\n"));
}

#[tokio::test]
async fn serve_shows_the_consoles_and_the_next_step_on_a_terminal_only() {
    let (folder, public, admin) = (Folder::empty(), Port::reserve(), Port::reserve());
    folder.run(&["init"]).await.succeeded();
    let variables = [
        ("TOLLGATE_LISTEN", public.address().to_string()),
        ("TOLLGATE_ADMIN_LISTEN", admin.address().to_string()),
        ("TOLLGATE_ADMIN_URL", admin.url()),
    ];
    let serve = |log: &str| format!("tollgate serve {log} & tollgate admin wait; kill $!; wait");

    let screen = run(on_a_terminal(&folder, &serve("> apart.log")).envs(variables.clone())).await.succeeded().stdout;
    let silent = run(on_a_terminal(&folder, &serve("> both.log 2>&1")).envs(variables)).await.succeeded().stdout;

    let [tenants, reviewers] = [&public, &admin].map(|port| format!("{}/console", port.url()));
    for shown in [&tenants, &reviewers, &format!("export TOLLGATE_ADMIN_URL={}", admin.url()), "admin tenants create"] {
        assert!(screen.contains(shown), "{shown}: {screen}");
    }
    assert_eq!(silent, "");
    for log in ["apart.log", "both.log"] {
        let lines: Vec<Value> = folder.read(log).lines().map(|line| serde_json::from_str(line).expect(line)).collect();
        let listening = lines.iter().find(|line| line["message"] == "listening").unwrap();
        assert_eq!(
            (&listening["tenant_console"], &listening["reviewer_console"]),
            (&json!(tenants), &json!(reviewers))
        );
    }
}
