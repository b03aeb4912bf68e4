//! A small client for etcd's JSON gateway.

use std::{
    path::PathBuf,
    sync::atomic::{AtomicUsize, Ordering},
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use serde_json::{Value, json};

use crate::{
    Error, Result, client, files,
    wire::{from_base64, to_base64},
};

/// A long timeout would stretch a leader's failure into a pause of many seconds.
const ATTEMPT_PATIENCE: Duration = Duration::from_millis(300);

/// How to reach etcd.
#[derive(Clone, Default)]
pub(crate) struct Access {
    pub endpoints: Vec<String>,
    pub authorities: Option<PathBuf>,
    /// A client certificate and its key, in PEM.
    pub identity: Option<(PathBuf, PathBuf)>,
    /// A user's name and password.
    pub login: Option<(String, String)>,
}

pub(super) struct Gateway {
    access: Access,
    http: reqwest::blocking::Client,
    /// The endpoint that answered last.
    preferred: AtomicUsize,
    token: Mutex<Option<String>>,
}

pub(super) struct Pair {
    pub key: String,
    pub value: Vec<u8>,
    /// The revision that last wrote it.
    pub revision: u64,
}

pub(super) fn put(key: &str, value: &[u8]) -> Value {
    json!({ "requestPut": { "key": to_base64(key), "value": to_base64(value) } })
}

pub(super) fn get(key: &str) -> Value {
    json!({ "requestRange": { "key": to_base64(key) } })
}

/// At most `limit` keys (all, for 0) from `start` up to, and without, `end`.
pub(super) fn range(start: &str, end: &str, limit: u64) -> Value {
    json!({ "requestRange": { "key": to_base64(start), "range_end": to_base64(end), "limit": limit } })
}

/// With an empty `end`, only `start`.
pub(super) fn delete(start: &str, end: &str) -> Value {
    json!({ "requestDeleteRange": { "key": to_base64(start), "range_end": to_base64(end) } })
}

/// The condition that `key` has `value`, or with `None` that it does not exist.
pub(super) fn holds(key: &str, value: Option<&[u8]>) -> Value {
    match value {
        Some(value) => {
            json!({ "key": to_base64(key), "target": "VALUE", "result": "EQUAL", "value": to_base64(value) })
        }
        None => json!({ "key": to_base64(key), "target": "CREATE", "result": "EQUAL", "create_revision": 0 }),
    }
}

/// The gateway quotes 64-bit numbers, and leaves out zero.
fn number(value: &Value) -> u64 {
    value.as_str().and_then(|text| text.parse().ok()).unwrap_or(0)
}

/// The result of a transaction.
pub(super) struct Answer(Value, Attempts);

type Attempts = usize;

impl Answer {
    /// The gateway leaves `succeeded` out when it is false.
    pub fn succeeded(&self) -> bool {
        self.0["succeeded"] == true
    }

    /// Whether an earlier attempt went unanswered, and so may have taken effect.
    pub fn is_of_repeat(&self) -> bool {
        self.1 > 1
    }

    pub fn revision(&self) -> u64 {
        number(&self.0["header"]["revision"])
    }

    /// What the operation at `position` read.
    pub fn pairs(&self, position: usize) -> Result<Vec<Pair>> {
        let bytes = |value: &Value| {
            from_base64("answer of etcd", value.as_str().unwrap_or_default()).map_err(Error::unavailable)
        };
        let found = self.0["responses"][position]["response_range"]["kvs"].as_array().into_iter().flatten();
        found
            .map(|pair| {
                Ok(Pair {
                    key: String::from_utf8_lossy(&bytes(&pair["key"])?).into(),
                    value: bytes(&pair["value"])?,
                    revision: number(&pair["mod_revision"]),
                })
            })
            .collect()
    }

    pub fn value(&self, position: usize) -> Result<Option<Vec<u8>>> {
        Ok(self.pairs(position)?.pop().map(|pair| pair.value))
    }
}

impl Gateway {
    pub fn new(access: Access) -> Result<Self> {
        let first = access
            .endpoints
            .iter()
            .max_by_key(|url| url.starts_with("https"))
            .ok_or_else(|| Error::input("give at least one URL to --etcd"))?;
        access.endpoints.iter().try_for_each(|url| client::http_builder(url, None).map(drop))?;
        let mut builder = client::http_builder(first, access.authorities.as_deref())?.no_proxy();
        if let Some((certificate, key)) = &access.identity {
            let pem = [files::read_text(certificate, 1 << 20)?, files::read_text(key, 1 << 20)?].join("\n");
            builder = builder.identity(reqwest::Identity::from_pem(pem.as_bytes()).map_err(|_| {
                Error::input("--etcd-cert and --etcd-key must be a certificate and its key, in PEM")
            })?);
        }
        let http = builder.build().map_err(|error| client::unreachable("etcd", &error))?;
        Ok(Self { access, http, preferred: AtomicUsize::new(0), token: Mutex::new(None) })
    }

    /// A linearizable transaction. It is sent again until some member answers, so it must be safe to repeat.
    pub fn transact(
        &self,
        compare: &[Value],
        success: &[Value],
        failure: &[Value],
        patience: Duration,
    ) -> Result<Answer> {
        self.call(
            "/v3/kv/txn",
            &json!({ "compare": compare, "success": success, "failure": failure }),
            patience,
        )
    }

    /// Frees the history before `revision`.
    pub fn compact(&self, revision: u64) -> Result<()> {
        self.call("/v3/kv/compaction", &json!({ "revision": revision }), Duration::ZERO).map(drop)
    }

    fn call(&self, path: &str, body: &Value, patience: Duration) -> Result<Answer> {
        let (body, deadline, endpoints) =
            (body.to_string(), Instant::now() + patience, &self.access.endpoints);
        let (mut attempts, mut attempt_patience) =
            (0_usize, ATTEMPT_PATIENCE + Duration::from_micros(body.len() as u64));
        loop {
            // Decided beforehand, so that a process that was paused during an attempt still learns its fate.
            let is_last = Instant::now() >= deadline;
            let preferred = self.preferred.load(Ordering::Relaxed);
            let endpoint = endpoints[preferred % endpoints.len()].trim_end_matches('/');
            let answered = self
                .log_in(endpoint)
                .and_then(|token| self.post(endpoint, path, token, body.clone(), attempt_patience));
            if answered.is_err() {
                self.preferred.store(preferred.wrapping_add(1), Ordering::Relaxed);
            }
            if answered.is_ok() || is_last {
                return answered.map(|value| Answer(value, attempts + 1));
            }
            attempts += 1;
            if attempts.is_multiple_of(endpoints.len()) {
                std::thread::sleep(Duration::from_millis(50));
                attempt_patience += ATTEMPT_PATIENCE / 3;
            }
        }
    }

    fn log_in(&self, endpoint: &str) -> Result<Option<String>> {
        let Some((name, password)) = &self.access.login else { return Ok(None) };
        let mut token = self.token.lock().clone();
        if token.is_none() {
            let answer = self.post(
                endpoint,
                "/v3/auth/authenticate",
                None,
                json!({ "name": name, "password": password }).to_string(),
                5 * ATTEMPT_PATIENCE,
            )?;
            token = answer["token"].as_str().map(String::from);
            self.token.lock().clone_from(&token);
        }
        Ok(token)
    }

    fn post(
        &self,
        endpoint: &str,
        path: &str,
        token: Option<String>,
        body: String,
        patience: Duration,
    ) -> Result<Value> {
        let request =
            token.into_iter().fold(self.http.post(format!("{endpoint}{path}")), |request, token| {
                request.header("authorization", token)
            });
        let response = request
            .body(body)
            .timeout(patience)
            .send()
            .map_err(|error| client::unreachable("etcd", &error))?;
        let status = response.status();
        let body = client::body_of(response, client::ANSWER_BYTES_MAX)?;
        let answer: Value = serde_json::from_slice(&body).unwrap_or_default();
        if status.is_success() && answer["header"].is_object() {
            return Ok(answer);
        }
        let said = answer["message"]
            .as_str()
            .map_or_else(|| String::from_utf8_lossy(&body).trim().into(), String::from);
        if said.contains("auth") {
            // Tokens expire, and die when etcd's users change.
            *self.token.lock() = None;
        }
        Err(Error::unavailable(format!(
            "etcd answered {status}: {said:.200}; check its health and this node's credentials"
        )))
    }
}
