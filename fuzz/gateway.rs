//! A whole gateway in the fuzzer's own process, on loopback, with an approved tenant.

use std::{
    io::{ErrorKind, Read, Write},
    net::{SocketAddr, TcpStream},
    path::Path,
    sync::{Arc, LazyLock, Mutex, MutexGuard},
    time::Duration,
};

use serde_json::{Value, json};
use tokio::runtime::{Builder, Runtime};
use tollgate::{
    cli::serve::{self, Running},
    config,
};

use crate::{
    folder,
    message::{JWT_SECRET, Message},
    upstream::Upstream,
};

const ADMIN_TOKEN: &str = "an-admin-token-for-a-fuzzer";
/// An input may revoke the key or use up a ceiling, which would hide the code behind those checks from later ones.
const INPUTS_PER_TENANT: usize = 100;

pub struct Gateway {
    pub upstream: Arc<Upstream>,
    running: Running,
    _runtime: Runtime,
    inputs: usize,
    /// Each tag that an input may hold, with what stands in its place.
    tags: Vec<(&'static str, String)>,
}

impl Gateway {
    pub fn for_next_input() -> MutexGuard<'static, Self> {
        static GATEWAY: LazyLock<Mutex<Gateway>> = LazyLock::new(|| Mutex::new(Gateway::start()));
        let mut gateway = GATEWAY.lock().unwrap();
        if gateway.inputs.is_multiple_of(INPUTS_PER_TENANT) {
            gateway.make_tenant();
        }
        gateway.inputs += 1;
        gateway.upstream.take_seen();
        gateway
    }

    fn start() -> Self {
        let upstream = Upstream::start();
        folder::write("policy.yaml", include_str!("gateway/policy.yaml"));
        let file = folder::write("tollgate.yaml", include_str!("gateway/tollgate.yaml"));
        let variable = |name: &str| match name {
            "ADMIN_TOKEN" => Some(ADMIN_TOKEN.to_owned()),
            "JWT_SECRET" => Some(JWT_SECRET.to_owned()),
            "UPSTREAM" => Some(format!("http://{}", upstream.address)),
            _ => None,
        };
        let loaded = config::load_with(Path::new(&file), &variable).unwrap_or_else(|problems| panic!("{problems}"));
        let runtime = Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
        let running = runtime.block_on(serve::start(loaded, false)).unwrap();
        Self { upstream, running, _runtime: runtime, inputs: 0, tags: Vec::new() }
    }

    fn make_tenant(&mut self) {
        let id = format!("shop{}", self.inputs);
        let operate = |path: &str, body: Value| -> Value {
            let head = format!("POST /admin/v1/tenants{path} HTTP/1.1\nAuthorization: Bearer {ADMIN_TOKEN}");
            let answer = self.send(&format!("{head}\nContent-Type: application/json\n\n{body}"));
            assert!(answer.second_word().starts_with('2'), "{answer:?}");
            serde_json::from_str(&answer.body).unwrap()
        };
        operate("", json!({"id": id, "name": "Shop", "owner": {"subject": id}}));
        operate(&format!("/{id}/declare"), json!({}));
        operate(&format!("/{id}/approve"), json!({}));
        let key = operate(&format!("/{id}/api-keys"), json!({"environment": "live"}));

        let claims = json!({"iss": "https://secret.test", "aud": "api", "sub": id, "exp": 9_999_999_999_u64});
        self.tags = vec![
            ("<admin>", ADMIN_TOKEN.to_owned()),
            (
                "<owner>",
                format!(r#"<jwt><base64url>{{"alg":"HS256"}}</base64url>.<base64url>{claims}</base64url></jwt>"#),
            ),
            ("<key>", key["key"].as_str().unwrap().to_owned()),
            ("<key_id>", key["id"].as_str().unwrap().to_owned()),
            ("<upstream>", self.upstream.address.to_string()),
            ("<tenant>", id),
        ];
    }

    /// `<unique>` stands for a number that no earlier input had.
    pub fn message(&self, template: &str) -> Message {
        let text = template.replace("<unique>", &self.inputs.to_string());
        Message::of_template(&self.tags.iter().fold(text, |text, (tag, value)| text.replace(tag, value)))
    }

    /// Sends a request to the listener that its path belongs to. No request may hang, or be answered 500 by the gateway.
    /// The answer is empty if the gateway only closed the connection.
    pub fn send(&self, template: &str) -> Message {
        let mut request = self.message(template);
        request.headers.insert(0, "Host: gateway.test".to_owned());
        let is_admin = request.second_word().starts_with("/admin/");
        let answer = exchange(if is_admin { self.running.admin } else { self.running.public }, &request);
        assert!(answer.second_word() != "500" || self.upstream.was_called(), "{answer:?}");
        answer
    }
}

fn exchange(listener: SocketAddr, request: &Message) -> Message {
    let (mut stream, mut answer) = (TcpStream::connect(listener).unwrap(), Vec::new());
    stream.set_read_timeout(Some(Duration::from_secs(15))).unwrap();
    match stream.write_all(request.on_the_wire().as_bytes()).and_then(|()| stream.read_to_end(&mut answer)) {
        Err(error) if !matches!(error.kind(), ErrorKind::ConnectionReset | ErrorKind::BrokenPipe) => panic!("{error}"),
        _ => Message::parse(&String::from_utf8_lossy(&answer), "\r\n"),
    }
}
