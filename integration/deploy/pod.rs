//! The pod's containers as plain processes, with a folder for their file system and free ports for theirs.

use std::collections::BTreeMap;
use std::os::unix::fs::symlink;
use std::path::PathBuf;

use tempfile::TempDir;

use super::manifests::Manifests;
use super::*;

const API_URL: &str = "http://127.0.0.1:9001";

struct Pod<'a> {
    manifests: &'a Manifests,
    root: TempDir,
    ports: BTreeMap<u64, Port>,
    /// A server of the test's own, in place of the API's container.
    api_url: Option<String>,
}

impl<'a> Pod<'a> {
    fn new(manifests: &'a Manifests, store_url: &str, api_url: Option<String>) -> Self {
        let ports = [8080, 8081, 9001].map(|number| (number, Port::reserve())).into();
        let pod = Self { manifests, root: tempfile::tempdir().unwrap(), ports, api_url };
        pod.mount_volumes(store_url, ADMIN_TOKEN);
        pod
    }

    /// A setting, as it must be outside a container.
    fn translate(&self, setting: &str) -> String {
        let mut setting = setting.replace(API_URL, self.api_url.as_deref().unwrap_or(API_URL));
        for (number, host) in [(8080, "0.0.0.0"), (8081, "0.0.0.0"), (9001, "127.0.0.1")] {
            setting = setting.replace(&format!("{host}:{number}"), &self.ports[&number].address().to_string());
        }
        setting.replace("/etc/tollgate", &format!("{}/etc/tollgate", self.root.path().display()))
    }

    fn words(&self, list: &Value) -> Vec<String> {
        list.as_array().unwrap().iter().map(|word| self.translate(word.as_str().unwrap())).collect()
    }

    /// As the kubelet writes and updates them: each file is a link into `..data`, which is swapped in one step.
    fn mount_volumes(&self, store_url: &str, admin_token: &str) {
        let secret = json!({"admin-token": admin_token, "store-url": store_url});
        for mount in self.manifests.gateway()["volumeMounts"].as_array().unwrap() {
            let folder = PathBuf::from(self.translate(mount["mountPath"].as_str().unwrap()));
            let version = unique("..version");
            for (name, content) in self.manifests.files(&mount["name"]).unwrap_or(&secret).as_object().unwrap() {
                write(&folder.join(&version).join(name), &self.translate(content.as_str().unwrap()));
                if !folder.join(name).is_symlink() {
                    symlink(Path::new("..data").join(name), folder.join(name)).unwrap();
                }
            }
            symlink(version, folder.join("..data_tmp")).unwrap();
            std::fs::rename(folder.join("..data_tmp"), folder.join("..data")).unwrap();
        }
    }

    /// Both containers run the image, whose entry point is the binary.
    fn start(&self, container: &Value) -> Process {
        assert!(container["command"].is_null() && container["env"].is_null(), "this test would leave them out");
        Process::spawn(isolated(tollgate()).args(self.words(&container["args"])).current_dir(&self.root))
    }

    async fn start_gateway(&self) -> Process {
        let process = self.start(self.manifests.gateway());
        self.until_passing(&self.manifests.gateway()["readinessProbe"]).await;
        process
    }

    async fn passes(&self, probe: &Value) -> bool {
        if let Some(get) = probe.get("httpGet") {
            let client = self.client(self.manifests.port(&get["port"]));
            return status(&client, get["path"].as_str().unwrap()).await == Some(200);
        }
        let command = self.words(&probe["exec"]["command"]);
        run(isolated(Command::new(&command[0])).args(&command[1..])).await.status.success()
    }

    async fn until_passing(&self, probe: &Value) {
        eventually(&format!("{probe} passes"), async || self.passes(probe).await).await;
    }

    fn client(&self, port: u64) -> Client {
        Client::at(self.ports[&port].address())
    }

    fn operator(&self) -> Client {
        self.client(self.manifests.port(&json!("admin"))).with_token(ADMIN_TOKEN)
    }

    fn caller(&self, key: &str) -> Client {
        self.client(self.manifests.service_port()).with_token(key)
    }
}

#[tokio::test]
async fn two_pods_share_a_ceiling_and_show_their_metrics() {
    let (manifests, store) = (Manifests::build().await, Store::redis().await);
    let pods = [(); 2].map(|()| Pod::new(&manifests, &store.url(), None));
    let mut running = Vec::new();
    for pod in &pods {
        assert!(!pod.passes(&manifests.api()["startupProbe"]).await);
        running.push(pod.start(manifests.api()));
        pod.until_passing(&manifests.api()["startupProbe"]).await;
        assert!(pod.passes(&manifests.api()["readinessProbe"]).await);
        running.push(pod.start_gateway().await);
    }
    let key = live_key(&pods[0].operator()).await;

    for pod in pods.iter().cycle().take(5) {
        transfer(&pod.caller(&key), 100).await.expect(201);
    }
    transfer(&pods[1].caller(&key), 1).await.refused(403, "LIMIT_EXCEEDED");

    let scrape = |name| manifests.template()["metadata"]["annotations"][name].as_str().unwrap();
    let metrics = pods[1].client(scrape("prometheus.io/port").parse().unwrap()).get(scrape("prometheus.io/path")).await;
    let committed = |line: &str| line.starts_with("tollgate_committed_dollars_total") && line.ends_with(" 200");
    assert!(metrics.text().lines().any(committed), "{}", metrics.text());
}

#[tokio::test]
async fn without_redis_a_pod_is_not_ready_and_is_not_restarted() {
    let (manifests, mut redis) = (Manifests::build().await, Redis::start(&[]).await);
    let (pod, container) = (Pod::new(&manifests, &redis.url(), None), manifests.gateway());
    redis.process.kill();

    let _gateway = pod.start(container);

    pod.until_passing(&container["livenessProbe"]).await;
    assert!(!pod.passes(&container["readinessProbe"]).await);
    redis.restart().await;
    pod.until_passing(&container["readinessProbe"]).await;
}

#[tokio::test]
async fn a_pod_that_is_stopped_turns_unready_and_finishes_its_payment() {
    let (manifests, store, api) = (Manifests::build().await, Store::redis().await, Upstream::start().await);
    let (pod, latch) = (Pod::new(&manifests, &store.url(), Some(api.live_url())), Latch::default());
    let gateway = pod.start_gateway().await;
    let caller = pod.caller(&live_key(&pod.operator()).await);
    api.answer_next(Answer::ok().held_by(&latch));
    let payment = transfer(&caller, 30).spawn();
    api.wait_for(1).await;

    gateway.signal("TERM");

    eventually("it turns unready", async || !pod.passes(&manifests.gateway()["readinessProbe"]).await).await;
    assert!(pod.passes(&manifests.gateway()["livenessProbe"]).await);
    latch.release();
    payment.await.unwrap().expect(200);
    gateway.finish().await.succeeded();

    let successor = Pod::new(&manifests, &store.url(), None);
    let _gateway = successor.start_gateway().await;
    assert_eq!(committed_holds(&successor.operator()).await, 1);
}

#[tokio::test]
async fn a_new_admin_token_in_the_secret_takes_effect_without_a_restart() {
    const NEW_TOKEN: &str = "another-token-of-24-or-more-characters";
    let (manifests, store) = (Manifests::build().await, Store::redis().await);
    let pod = Pod::new(&manifests, &store.url(), None);
    let _gateway = pod.start_gateway().await;

    pod.mount_volumes(&store.url(), NEW_TOKEN);

    let operator = pod.operator().with_token(NEW_TOKEN);
    eventually("the new token works", async || status(&operator, "/admin/v1/tenants").await == Some(200)).await;
    pod.operator().get("/admin/v1/tenants").await.expect(401);
}
