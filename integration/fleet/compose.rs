//! The files that are shipped for deployment, run as plain processes.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::process::Command;

use super::*;

const ALERTS: &str = "config/prometheus/alerts.yml";

fn text_of(path: &str) -> String {
    std::fs::read_to_string(project_file(path)).expect(path)
}

fn from_yaml(text: &str) -> Value {
    serde_json::to_value(serde_yaml::from_str::<serde_yaml::Value>(text).unwrap()).unwrap()
}

/// Every `expr` in a dashboard or a rule file.
fn queries(document: &Value) -> Vec<String> {
    let path = serde_json_path::JsonPath::parse("$..expr").unwrap();
    path.query(document).iter().map(|query| query.as_str().unwrap().to_owned()).collect()
}

/// The services of `docker-compose.yml`, with loopback ports standing in for the containers' addresses.
struct Compose {
    services: Value,
    ports: BTreeMap<&'static str, Port>,
    data: tempfile::TempDir,
}

impl Compose {
    async fn validate() -> Self {
        let mut config = Command::new("docker-compose");
        config.arg("config").current_dir(project_file("")).env("TOLLGATE_ADMIN_TOKEN", ADMIN_TOKEN);
        let services = from_yaml(&run(&mut config).await.succeeded().stdout)["services"].take();
        let addresses =
            "gateway-a:8080 gateway-a:8081 gateway-b:8080 gateway-b:8081 upstream:9001 redis:6379 prometheus:9090";
        let ports = addresses.split(' ').map(|address| (address, Port::reserve())).collect();
        Self { services, ports, data: tempfile::tempdir().unwrap() }
    }

    fn client(&self, address: &str) -> Client {
        Client::at(self.ports[address].address())
    }

    /// Rewrites the addresses in a setting, as seen from inside `service`.
    fn on_loopback(&self, service: &str, setting: &str) -> String {
        let setting = setting.replace("0.0.0.0", service);
        self.ports.iter().fold(setting, |setting, (name, port)| setting.replace(name, &port.address().to_string()))
    }

    fn command(&self, service: &str) -> Vec<String> {
        let words = self.services[service]["command"].as_array().unwrap();
        words.iter().map(|word| self.on_loopback(service, word.as_str().unwrap())).collect()
    }

    /// The Dockerfile's `ENV` and `CMD`, under the service's own environment and volumes.
    fn gateway(&self, service: &str) -> Process {
        let dockerfile = text_of("Dockerfile");
        let instructions = |name| dockerfile.lines().filter_map(move |line| line.strip_prefix(name));
        let mut arguments: Vec<String> = serde_json::from_str(instructions("CMD ").next().unwrap()).unwrap();
        for volume in self.services[service]["volumes"].as_array().unwrap() {
            let (source, target) = volume.as_str().unwrap().trim_end_matches(":ro").split_once(':').unwrap();
            arguments.iter_mut().for_each(|argument| *argument = argument.replace(target, source));
        }
        let own = self.services[service]["environment"].as_object().unwrap();
        let environment = (instructions("ENV ").map(|setting| setting.split_once('=').unwrap()))
            .chain(own.iter().map(|(name, value)| (name.as_str(), value.as_str().unwrap())))
            .map(|(name, value)| (name, self.on_loopback(service, value)));
        Process::spawn(tollgate().args(arguments).envs(environment).env("TOLLGATE_STORE_TIMEOUT", "5s"))
    }

    fn redis(&self) -> Process {
        let (command, port) = (self.command("redis"), self.ports["redis:6379"].number().to_string());
        let mut redis = Command::new(&command[0]);
        Process::spawn(redis.args(&command[1..]).args(["--bind", "127.0.0.1", "--port", &port]).current_dir(&self.data))
    }

    fn prometheus(&self) -> Process {
        for name in ["prometheus.yml", "alerts.yml"] {
            let text = self.on_loopback("prometheus", &text_of(&format!("config/prometheus/{name}")));
            std::fs::write(self.data.path().join(name), text).unwrap();
        }
        let here = |word: &String| word.replace("=/etc/prometheus/", "=").replace("=/prometheus", "=samples");
        let arguments: Vec<_> = self.command("prometheus").iter().map(here).collect();
        Process::spawn(Command::new("prometheus").args(arguments).current_dir(&self.data))
    }
}

/// The series that Prometheus answers a query with. Fails the test if it cannot run the query.
async fn ask(prometheus: &Client, query: &str) -> Vec<Value> {
    let query: String = form_urlencoded::byte_serialize(query.as_bytes()).collect();
    prometheus.get(&format!("/api/v1/query?query={query}")).await.expect(200)["data"]["result"]
        .as_array()
        .unwrap()
        .clone()
}

async fn until_ready(client: &Client, path: &str) {
    let ready = async || client.get(path).send().await.is_ok_and(|response| response.status() == 200);
    eventually(&format!("{path} answers"), ready).await;
}

#[tokio::test]
async fn the_composed_fleet_shares_a_ceiling_and_prometheus_sees_it() {
    let compose = Compose::validate().await;
    let upstream = Process::spawn(tollgate().args(compose.command("upstream")));
    upstream.line_with("listening").await;
    let _running = [compose.redis(), compose.gateway("gateway-a"), compose.gateway("gateway-b"), compose.prometheus()];
    let (operator, prometheus) = (compose.client("gateway-a:8081"), compose.client("prometheus:9090"));
    until_ready(&operator, "/ready").await;
    until_ready(&compose.client("gateway-b:8081"), "/ready").await;
    until_ready(&prometheus, "/-/ready").await;

    let admin = |path, body| operator.with_token(ADMIN_TOKEN).post(&format!("/admin/v1/tenants{path}")).json(body);
    admin("", json!({"id": "shop", "name": "Example Shop"})).await.expect(201);
    admin("/shop/declare", declaration()).await;
    admin("/shop/approve", json!({})).await.expect(200);
    let key = admin("/shop/api-keys", json!({"environment": "live"})).await.expect(201);
    let callers =
        ["gateway-a:8080", "gateway-b:8080"].map(|at| compose.client(at).with_token(key["key"].as_str().unwrap()));
    for (caller, status) in callers.iter().cycle().zip([201, 201, 201, 201, 201, 403]) {
        transfer(caller, 100).await.expect(status);
    }

    let scraped = "sum(tollgate_committed_dollars_total) == 500 and sum(up) == 2";
    eventually("Prometheus has scraped both", async || !ask(&prometheus, scraped).await.is_empty()).await;
    let rules = prometheus.get("/api/v1/rules").await.text();
    assert!(rules.contains("TollgateUnknownHolds"), "{rules}");
}

#[tokio::test]
async fn every_query_of_the_dashboard_and_the_alerts_finds_its_series() {
    let (upstream, port, folder) = (Upstream::start().await, Port::reserve(), tempfile::tempdir().unwrap());
    let issuer =
        json!({"issuer": "https://idp.test", "audience": "any", "jwks_url": format!("{}/jwks", upstream.test_url())});
    let own = json!({"issuer": jwt::ISSUER, "audience": jwt::AUDIENCE, "secret": jwt::SECRET});
    let shadow = "routes: [{match: GET /trial, upstream: payments, scope: a:read, rate_limit: 1/hour, mode: shadow}]";
    let gateway =
        payments(&Store::sqlite(), &upstream).config(json!({"jwt": [own, issuer]})).policy(shadow).start().await;
    let (_, key) = customer(&gateway).await;
    upstream.answer(|seen| if seen.body.ends_with(b":7}") { Answer::hang_up() } else { Answer::ok() });
    for call in [transfer(&key, 1), transfer(&key, 7), transfer(&key, 150), key.get("/trial"), key.get("/trial")] {
        call.await;
    }
    let _prometheus = scrape(&gateway, &port, folder.path());
    let prometheus = Client::at(port.address());
    until_ready(&prometheus, "/-/ready").await;
    eventually("Prometheus has scraped", async || !ask(&prometheus, "up == 1").await.is_empty()).await;

    let dashboard = queries(&serde_json::from_str(&text_of("config/grafana/dashboard.json")).unwrap());
    let alerts = queries(&from_yaml(&text_of(ALERTS)));
    assert!(!dashboard.is_empty() && !alerts.is_empty());
    for query in dashboard.iter().chain(&alerts) {
        let query = query.replace("$instance", ".+").replace("$__rate_interval", "1m").replace("$__range", "1h");
        ask(&prometheus, &query).await;
        let mut labels = BTreeSet::new();
        for selector in selectors(&query) {
            let series = ask(&prometheus, selector).await;
            assert!(!series.is_empty(), "nothing matches {selector} in {query}");
            labels.extend(series[0]["metric"].as_object().unwrap().keys().cloned());
        }
        for label in query.split(" by (").skip(1).flat_map(|rest| rest.split(')').next().unwrap().split(", ")) {
            assert!(labels.contains(label), "no series has the label {label} in {query}");
        }
    }
}

fn scrape(gateway: &Gateway, port: &Port, folder: &Path) -> Process {
    let job = json!({"job_name": "tollgate", "scrape_interval": "5s", "static_configs": [{"targets": [gateway.admin_address()]}]});
    std::fs::write(folder.join("prometheus.yml"), json!({"scrape_configs": [job]}).to_string()).unwrap();
    let arguments = ["--config.file=prometheus.yml", "--storage.tsdb.path=samples", "--web.listen-address"];
    Process::spawn(Command::new("prometheus").args(arguments).arg(port.address().to_string()).current_dir(folder))
}

/// The metric names in a query, each with its label matchers.
fn selectors(query: &str) -> Vec<&str> {
    let starts = query.match_indices("tollgate_").chain(query.match_indices("up{"));
    let found: Vec<_> = (starts.map(|(start, _)| &query[start..]))
        .map(|rest| match rest.find(|c: char| !c.is_ascii_lowercase() && c != '_') {
            Some(end) if rest[end..].starts_with('{') => &rest[..=rest.find('}').unwrap()],
            end => &rest[..end.unwrap_or(rest.len())],
        })
        .collect();
    assert!(!found.is_empty(), "{query} names no metric of ours");
    found
}

#[tokio::test]
async fn every_alert_passes_its_unit_test_and_has_a_section_in_the_manual() {
    const TESTS: &str = "config/prometheus/alerts.test.yml";
    run(Command::new("promtool").args(["test", "rules"]).arg(project_file(TESTS))).await.succeeded();

    for alert in text_of(ALERTS).lines().filter_map(|line| line.trim().strip_prefix("- alert: ")) {
        assert!(text_of(TESTS).contains(&format!("alertname: {alert}\n")), "{alert} is not tested");
        assert!(text_of("docs/operations.md").contains(&format!("### {alert}\n")), "{alert} is not explained");
    }
}
