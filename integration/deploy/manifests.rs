//! What kustomize makes of `deploy/kubernetes`, against Kubernetes' schemas and against itself.

use serde::Deserialize;

use super::*;

/// The first release that runs an init container beside the others by default, and the newest with a schema.
const VERSIONS: [&str; 2] = ["1.29", "1.37"];

pub struct Manifests(Vec<Value>);

impl Manifests {
    pub async fn build() -> Self {
        // Some builds of kubectl first ask the current cluster for its version. This one refuses connections.
        let (folder, port) = (tempfile::tempdir().unwrap(), Port::reserve());
        let kubeconfig = json!({
            "current-context": "none",
            "contexts": [{"name": "none", "context": {"cluster": "none"}}],
            "clusters": [{"name": "none", "cluster": {"server": port.url()}}],
        });
        write(&folder.path().join("config"), &kubeconfig.to_string());
        let mut kubectl = isolated(Command::new("kubectl"));
        kubectl.env("HOME", folder.path()).env("KUBECONFIG", folder.path().join("config"));

        let built = run(kubectl.arg("kustomize").arg(project_file("deploy/kubernetes"))).await.succeeded().stdout;
        Self(serde_yaml::Deserializer::from_str(&built).map(|document| Value::deserialize(document).unwrap()).collect())
    }

    fn of_kind(&self, kind: &str) -> &Value {
        self.0.iter().find(|resource| resource["kind"] == kind).expect(kind)
    }

    pub fn template(&self) -> &Value {
        &self.of_kind("Deployment")["spec"]["template"]
    }

    pub fn gateway(&self) -> &Value {
        named(&self.template()["spec"]["containers"], &json!("tollgate"))
    }

    /// It is an init container, so that Kubernetes stops it after the gateway.
    pub fn api(&self) -> &Value {
        named(&self.template()["spec"]["initContainers"], &json!("api"))
    }

    /// The number of one of the gateway's ports.
    pub fn port(&self, name: &Value) -> u64 {
        named(&self.gateway()["ports"], name)["containerPort"].as_u64().unwrap()
    }

    pub fn service_port(&self) -> u64 {
        self.port(&self.of_kind("Service")["spec"]["ports"][0]["targetPort"])
    }

    /// The files of the ConfigMap behind a volume, or `None` if it is a Secret's.
    pub fn files(&self, volume: &Value) -> Option<&Value> {
        let name = &named(&self.template()["spec"]["volumes"], volume).get("configMap")?["name"];
        Some(&self.0.iter().find(|resource| resource["metadata"]["name"] == *name).unwrap()["data"])
    }

    /// Fails with the validator's report unless it passed every resource. It only warns of a kind that it lacks.
    async fn validate(&self, version: &str) -> Result<(), String> {
        let folder = tempfile::tempdir().unwrap();
        let documents: Vec<_> = self.0.iter().map(Value::to_string).collect();
        write(&folder.path().join("built.yaml"), &documents.join("\n---\n"));
        let mut validator = Command::new(project_file(".tools/venv/bin/kubernetes-validate"));
        let report = run(validator.args(["--strict", "-k", version, "built.yaml"]).current_dir(&folder)).await;

        let passed = report.stdout.lines().filter(|line| line.contains("passed for") && line.ends_with(version));
        if report.status.success() && passed.count() == self.0.len() {
            return Ok(());
        }
        Err(report.stdout + &report.stderr)
    }
}

fn named<'a>(list: &'a Value, name: &Value) -> &'a Value {
    list.as_array().unwrap().iter().find(|item| item["name"] == *name).unwrap_or_else(|| panic!("no {name} in {list}"))
}

#[tokio::test]
async fn every_resource_fits_the_schemas_of_kubernetes() {
    let manifests = Manifests::build().await;

    assert_eq!(manifests.0.len(), 6);
    for version in VERSIONS {
        assert_eq!(manifests.validate(version).await, Ok(()));
    }
}

#[tokio::test]
async fn a_mistake_in_a_manifest_would_be_noticed() {
    let deployment = Manifests::build().await.of_kind("Deployment").to_string();

    for (right, wrong, reported) in [
        ("readinessProbe", "readynessProbe", "readynessProbe"),
        (r#""replicas":2"#, r#""replicas":"two""#, "spec.replicas"),
        ("apps/v1", "apps/v2", "Couldn't find schema"),
    ] {
        let mistaken = Manifests(vec![serde_json::from_str(&deployment.replace(right, wrong)).unwrap()]);
        let report = mistaken.validate(VERSIONS[0]).await.expect_err(wrong);
        assert!(report.contains(reported), "{report}");
    }
}

#[tokio::test]
async fn the_resources_select_the_pod_and_keep_its_admin_port_for_prometheus() {
    let manifests = Manifests::build().await;
    let spec = |kind| &manifests.of_kind(kind)["spec"];
    let (public, admin) = (manifests.port(&json!("public")), manifests.port(&json!("admin")));

    for selector in [
        &spec("Deployment")["selector"]["matchLabels"],
        &spec("Service")["selector"],
        &spec("NetworkPolicy")["podSelector"]["matchLabels"],
        &spec("PodDisruptionBudget")["selector"]["matchLabels"],
    ] {
        assert_eq!(*selector, manifests.template()["metadata"]["labels"]);
    }
    assert_eq!((spec("Service")["ports"].as_array().unwrap().len(), manifests.service_port()), (1, public));
    let rules = spec("NetworkPolicy")["ingress"].as_array().unwrap().iter();
    let opened = rules.flat_map(|rule| {
        let is_open_to_all = rule["from"].is_null();
        rule["ports"].as_array().unwrap().iter().map(move |port| (port["port"].as_u64().unwrap(), is_open_to_all))
    });
    assert_eq!(opened.collect::<Vec<_>>(), [(public, true), (admin, false)]);
}

#[tokio::test]
async fn the_scrape_job_is_valid_and_names_the_admin_port() {
    let (folder, manifests) = (tempfile::tempdir().unwrap(), Manifests::build().await);
    let mut config: Value = serde_yaml::from_str(&read("deploy/kubernetes/prometheus.yml")).unwrap();
    let job = config["scrape_configs"][0].as_object_mut().unwrap();
    let (container, port) = job["relabel_configs"][0]["regex"].as_str().unwrap().split_once(';').unwrap();
    assert_eq!((&json!(container), manifests.port(&json!(port))), (&manifests.gateway()["name"], 8081));

    // Debian builds Prometheus without this kind of discovery.
    assert_eq!(job.remove("kubernetes_sd_configs"), Some(json!([{"role": "pod"}])));
    write(&folder.path().join("prometheus.yml"), &config.to_string());
    run(Command::new("promtool").args(["check", "config", "prometheus.yml"]).current_dir(&folder)).await.succeeded();
}

#[tokio::test]
async fn the_pod_is_confined_and_outlasts_the_gateways_grace() {
    let manifests = Manifests::build().await;
    let pod = &manifests.template()["spec"];

    assert_eq!(pod["securityContext"]["runAsNonRoot"], true);
    assert!(read("Dockerfile").contains(&format!("\nUSER {}:", pod["securityContext"]["runAsUser"])));
    for container in [manifests.gateway(), manifests.api()] {
        assert_eq!(container["securityContext"]["readOnlyRootFilesystem"], true);
        assert!(container["resources"]["limits"]["memory"].is_string());
    }
    assert_eq!(manifests.api()["restartPolicy"], "Always");
    assert!(manifests.api()["volumeMounts"].is_null(), "the API needs none of the gateway's secrets");

    let deployment_file = manifests.files(&json!("config")).unwrap()["tollgate.yaml"].as_str().unwrap();
    assert!(pod["terminationGracePeriodSeconds"].as_u64().unwrap() > seconds_to_stop(deployment_file));
}
