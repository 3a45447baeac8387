//! Child processes whose output is captured, and that end with their test.

use std::io::{BufRead, BufReader, Read, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::Arc;
use std::thread::JoinHandle;

use parking_lot::Mutex;
use serde_json::Value;

use super::eventually;

/// A path under the project's root.
pub fn project_file(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// The binary under test.
pub fn tollgate() -> Command {
    Command::new(env!("CARGO_BIN_EXE_tollgate"))
}

/// Node, running a script in `integration/clients/`.
pub fn node(script: &str) -> Command {
    assert!(project_file("node_modules").exists(), "the npm packages are missing: run `make setup`");
    let mut command = Command::new("node");
    command.arg(project_file("integration/clients").join(script));
    command
}

/// The project's own Python, running a script in `integration/clients/`.
pub fn python(script: &str) -> Command {
    let mut command = Command::new(project_file(".tools/venv/bin/python"));
    command.arg("-u").arg(project_file("integration/clients").join(script));
    command
}

/// Runs a command to its end.
pub async fn run(command: &mut Command) -> Finished {
    Process::spawn(command).finish().await
}

/// What a process left behind.
#[derive(Debug)]
pub struct Finished {
    pub status: ExitStatus,
    pub stdout: String,
    pub stderr: String,
}

impl Finished {
    #[track_caller]
    pub fn succeeded(self) -> Self {
        assert!(self.status.success(), "{}\n{}\n{}", self.status, self.stdout, self.stderr);
        self
    }

    /// The last line that a successful script printed, as JSON.
    #[track_caller]
    pub fn json(self) -> Value {
        let stdout = self.succeeded().stdout;
        serde_json::from_str(stdout.lines().last().unwrap_or_default()).expect(&stdout)
    }
}

/// A running child. Dropping it kills it, and shows its last words if the test is failing.
pub struct Process {
    name: String,
    child: Mutex<Child>,
    stdout: Capture,
    stderr: Capture,
}

impl Process {
    pub fn spawn(command: &mut Command) -> Self {
        let name = command.get_program().to_string_lossy().into_owned();
        let mut child = (command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn())
            .unwrap_or_else(|error| panic!("cannot start {name} ({error}): run `make setup`"));
        let (stdout, stderr) = (Capture::of(child.stdout.take().unwrap()), Capture::of(child.stderr.take().unwrap()));
        Self { name, child: Mutex::new(child), stdout, stderr }
    }

    pub fn pid(&self) -> u32 {
        self.child.lock().id()
    }

    pub fn stdout(&self) -> String {
        self.stdout.text.lock().clone()
    }

    pub fn stderr(&self) -> String {
        self.stderr.text.lock().clone()
    }

    pub fn is_running(&self) -> bool {
        self.child.lock().try_wait().unwrap().is_none()
    }

    /// Waits for the first line of standard output that contains `text`.
    pub async fn line_with(&self, text: &str) -> String {
        let find = || self.stdout.text.lock().lines().find(|line| line.contains(text)).map(str::to_owned);
        eventually(&format!("{} prints {text:?}", self.name), async || find().is_some() || self.stdout.ended()).await;
        find().unwrap_or_else(|| panic!("{} ended without printing {text:?}", self.name))
    }

    /// Writes one line to standard input.
    pub fn tell(&self, line: &str) {
        writeln!(self.child.lock().stdin.as_mut().unwrap(), "{line}").unwrap();
    }

    /// Sends a signal by name: `HUP`, `TERM`, `STOP`.
    pub fn signal(&self, name: &str) {
        // Once a child is reaped, its id may be another process's.
        assert!(self.is_running(), "{} has already ended", self.name);
        let sent = Command::new("sh").args(["-c", r#"kill -s "$0" "$1""#, name, &self.pid().to_string()]).status();
        assert!(sent.unwrap().success(), "cannot send {name} to {}", self.name);
    }

    /// Ends the process as a crash would.
    pub fn kill(&self) {
        let mut child = self.child.lock();
        child.kill().and_then(|()| child.wait()).unwrap();
    }

    /// Closes standard input, then waits for the exit and the last of the output.
    pub async fn finish(&self) -> Finished {
        drop(self.child.lock().stdin.take());
        let ended = async || !self.is_running() && self.stdout.ended() && self.stderr.ended();
        eventually(&format!("{} exits", self.name), ended).await;
        Finished { status: self.child.lock().wait().unwrap(), stdout: self.stdout(), stderr: self.stderr() }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            eprintln!("--- {} ---\n{}{}", self.name, tail(&self.stdout()), tail(&self.stderr()));
        }
    }
}

fn tail(text: &str) -> String {
    text.split_inclusive('\n').skip(text.lines().count().saturating_sub(12)).collect()
}

/// One output stream, drained by a thread so that a full pipe never blocks the child.
struct Capture {
    text: Arc<Mutex<String>>,
    reader: JoinHandle<()>,
}

impl Capture {
    fn of(stream: impl Read + Send + 'static) -> Self {
        let text = Arc::new(Mutex::new(String::new()));
        let sink = text.clone();
        let reader = std::thread::spawn(move || {
            for line in BufReader::new(stream).split(b'\n').map_while(Result::ok) {
                sink.lock().extend([&*String::from_utf8_lossy(&line), "\n"]);
            }
        });
        Self { text, reader }
    }

    fn ended(&self) -> bool {
        self.reader.is_finished()
    }
}
