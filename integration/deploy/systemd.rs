//! The unit in `deploy/systemd`: verified by systemd's own tool, and its commands run as plain processes.

use std::path::PathBuf;

use tempfile::TempDir;

use super::*;

const UNIT: &str = "deploy/systemd/tollgate.service";
const DEPLOYMENT_FILE: &str = "deploy/systemd/tollgate.yaml";
const BINARY: &str = "/usr/local/bin/tollgate";

fn setting(name: &str) -> String {
    read(UNIT).lines().find_map(|line| line.strip_prefix(name)?.strip_prefix('=')).expect(name).to_owned()
}

/// What systemd has to say of this unit. An unknown key gets only a warning, so success alone would prove little.
async fn complaints(unit: &str) -> String {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("tollgate.service");
    write(&path, &unit.replace(BINARY, env!("CARGO_BIN_EXE_tollgate")));
    let verified = run(Command::new("systemd-analyze").arg("verify").arg(path)).await;
    // It also reads the machine's own units, which may have faults of their own.
    let is_ours = |line: &&str| line.contains("tollgate.service") || !verified.status.success();
    verified.stderr.lines().filter(is_ours).collect()
}

#[tokio::test]
async fn systemd_accepts_the_unit_and_would_notice_a_mistake() {
    let unit = read(UNIT);

    assert_eq!(complaints(&unit).await, "");
    assert!(complaints(&unit.replace("DynamicUser=", "DynamicUsers=")).await.contains("DynamicUsers"));
    assert!(setting("TimeoutStopSec").parse::<u64>().unwrap() > seconds_to_stop(&read(DEPLOYMENT_FILE)));
}

/// A folder in place of `/`, with what the manual installs and what systemd provides.
struct Host {
    root: TempDir,
    public: Port,
    admin: Port,
}

impl Host {
    fn new(api_url: &str) -> Self {
        let host = Self { root: tempfile::tempdir().unwrap(), public: Port::reserve(), admin: Port::reserve() };
        let file = host.translate(&read(DEPLOYMENT_FILE).replace("http://127.0.0.1:9001", api_url));
        write(&host.path("/etc/tollgate/tollgate.yaml"), &file);
        write(&host.path("/etc/tollgate/policies/payments.yaml"), &read("deploy/kubernetes/policies/payments.yaml"));

        let credential = setting("LoadCredential").split_once(':').unwrap().0.to_owned();
        write(&host.path("/run/credentials/tollgate.service").join(credential), &format!("{ADMIN_TOKEN}\n"));
        std::fs::create_dir_all(host.path("/var/lib/").join(setting("StateDirectory"))).unwrap();
        host
    }

    fn translate(&self, setting: &str) -> String {
        let setting = (setting.replace("127.0.0.1:8080", &self.public.address().to_string()))
            .replace("127.0.0.1:8081", &self.admin.address().to_string());
        let under_root =
            |text: String, folder| text.replace(folder, &format!("{}{folder}", self.root.path().display()));
        ["/etc/tollgate/", "/run/credentials/", "/var/lib/"].into_iter().fold(setting, under_root)
    }

    fn path(&self, path: &str) -> PathBuf {
        self.translate(path).into()
    }

    fn command(&self, line: &str) -> Command {
        let mut words = line.split(' ');
        let program = words.next().unwrap();
        let mut command = isolated(if program == BINARY { tollgate() } else { Command::new(program) });
        command.args(words.map(|word| self.translate(word))).current_dir(&self.root);
        command
    }

    async fn start(&self) -> Process {
        let process = Process::spawn(&mut self.command(&setting("ExecStart")));
        eventually("it is ready", async || status(&self.operator(), "/ready").await == Some(200)).await;
        process
    }

    fn operator(&self) -> Client {
        Client::at(self.admin.address()).with_token(ADMIN_TOKEN)
    }
}

#[tokio::test]
async fn the_service_reloads_finishes_its_payment_when_stopped_and_keeps_its_data() {
    let (api, latch) = (Upstream::start().await, Latch::default());
    let host = Host::new(&api.live_url());
    let service = host.start().await;
    let caller = Client::at(host.public.address()).with_token(&live_key(&host.operator()).await);
    transfer(&caller, 101).await.refused(403, "LIMIT_EXCEEDED");

    // No file has changed, so only the signal can cause this reload.
    let reload = setting("ExecReload").replace("$MAINPID", &service.pid().to_string());
    run(&mut host.command(&reload)).await.succeeded();
    service.line_with("reloaded").await;

    api.answer_next(Answer::ok().held_by(&latch));
    let payment = transfer(&caller, 30).spawn();
    api.wait_for(1).await;
    service.signal("TERM");
    service.line_with("draining").await;
    latch.release();
    payment.await.unwrap().expect(200);
    // Any other exit status would leave the unit failed.
    service.finish().await.succeeded();

    let _service = host.start().await;
    assert_eq!(committed_holds(&host.operator()).await, 1);
}
