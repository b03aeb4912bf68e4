//! A running server, and the requests that tests make of it.

use std::{
    process::Stdio,
    time::{Duration, Instant},
};

use reqwest::{
    Method,
    blocking::{Client, RequestBuilder, Response},
};
use serde_json::{Value, json};

use crate::support::{Server, Site, http_client};

pub const HELD: &str = "pkg:npm/held@1.0.0";
pub const CLEAN: &str = "pkg:npm/clean@1.0.0";

/// `lazaret serve`, with a token that may decide and audit there. It is killed when dropped.
pub struct Service {
    pub server: Server,
    pub url: String,
    pub token: String,
    client: Client,
}

impl Service {
    pub fn start(site: &Site) -> Self {
        Self::with_options(site, "--listen 127.0.0.1:0")
    }

    pub fn with_config(site: &Site, config: &str) -> Self {
        site.write("server.toml", config);
        Self::with_options(site, "--listen 127.0.0.1:0 --config server.toml")
    }

    pub fn with_options(site: &Site, options: &str) -> Self {
        let process = site.command(&format!("serve {options}")).stderr(Stdio::piped()).spawn().unwrap();
        let mut server = Server { process };
        let url = server.url();
        Self { server, url, token: site.token("tester", "decide,audit"), client: http_client() }
    }

    /// The options that make a command use this server, and trust only the ledger `id`.
    pub fn as_ledger(&self, id: &str) -> String {
        format!("--ledger {} --trust {id} --token {}", self.url, self.token)
    }

    /// A request with no token yet.
    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.client.request(method, format!("{}{path}", self.url))
    }

    pub fn get(&self, path: &str, token: &str) -> Response {
        self.request(Method::GET, path).bearer_auth(token).send().unwrap()
    }

    pub fn post(&self, path: &str, token: &str, body: Value) -> Response {
        self.request(Method::POST, path).bearer_auth(token).json(&body).send().unwrap()
    }

    pub fn decide(&self, subject: &str) -> Value {
        body_of(self.post("/api/v1/decisions", &self.token, json!({"subject": subject, "action": "install"})))
    }

    /// Waits until a decision on `subject` has this `reason`, and returns that decision.
    #[track_caller]
    pub fn wait_for(&self, reason: &str, subject: &str) -> Value {
        let mut decision = Value::Null;
        wait_until(|| {
            decision = self.decide(subject);
            decision["reason"] == reason
        });
        decision
    }
}

/// The JSON of an answer that must have succeeded.
#[track_caller]
pub fn body_of(answer: Response) -> Value {
    let status = answer.status();
    let text = answer.text().unwrap();
    assert!(status.is_success(), "{status}: {text}");
    serde_json::from_str(&text).unwrap()
}

/// The deadline is generous, because it only keeps a failing test from hanging.
#[track_caller]
pub fn wait_until(mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(60);
    while !condition() {
        assert!(Instant::now() < deadline, "the condition never held");
        std::thread::sleep(Duration::from_millis(20));
    }
}
