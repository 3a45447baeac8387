//! A folder outside the checkout, in which a user runs `tollgate` and a shell.

use std::{path::Path, process::Command};

use tempfile::TempDir;

use crate::harness::*;

/// Names one upstream, `api`, and one policy file.
pub const DEPLOYMENT: &str = r#"
policies: [policy.yaml]
admin: {tokens: {ops: a-token-of-24-or-more-characters}}
upstreams:
  api: {tenancy: header, both: {url: "http://127.0.0.1:3000"}}
"#;

pub struct Folder(TempDir);

impl Folder {
    pub fn empty() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn with_policy(policy: impl AsRef<[u8]>) -> Self {
        Self::empty().with("tollgate.yaml", DEPLOYMENT).with("policy.yaml", policy)
    }

    pub fn with(self, name: &str, content: impl AsRef<[u8]>) -> Self {
        let path = self.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, content).unwrap();
        self
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path().join(name)).unwrap()
    }

    pub fn tollgate(&self, arguments: &[&str]) -> Command {
        let mut command = tollgate();
        command.args(arguments).current_dir(self.path());
        command
    }

    pub async fn run(&self, arguments: &[&str]) -> Finished {
        run(&mut self.tollgate(arguments)).await
    }

    /// The lines that a failing `tollgate check` prints, without the count that ends them.
    pub async fn problems(&self) -> Vec<String> {
        let checked = self.run(&["check"]).await;
        assert_eq!((checked.status.code(), checked.stdout.as_str()), (Some(1), ""), "{checked:?}");
        let mut lines: Vec<String> = checked.stderr.lines().map(str::to_owned).collect();
        assert!(lines.pop().unwrap().starts_with(&format!("{} problem", lines.len())), "{checked:?}");
        lines
    }

    /// A shell with `tollgate` on its path. It stops at the first failure, and its background jobs end with it.
    pub fn shell(&self, script: &str) -> Command {
        let binary = Path::new(env!("CARGO_BIN_EXE_tollgate")).parent().unwrap().display();
        let script = format!("set -e -o pipefail; trap 'kill $(jobs -p) 2>/dev/null || true; wait' EXIT\n{script}");
        let mut command = Command::new("bash");
        command.args(["-c", &script]).current_dir(self.path());
        command.env("PATH", format!("{binary}:{}", std::env::var("PATH").unwrap())).env("no_proxy", "127.0.0.1");
        command
    }
}

/// The statuses in the output of `curl -w ' -> %{http_code}\n'`.
pub fn statuses(output: &str) -> Vec<&str> {
    output.lines().filter_map(|line| Some(line.rsplit_once(" -> ")?.1)).collect()
}
