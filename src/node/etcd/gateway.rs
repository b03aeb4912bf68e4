//! A small client for etcd's JSON gateway.

use std::{
    path::PathBuf,
    sync::atomic::{AtomicUsize, Ordering},
    time::{Duration, Instant},
};

use arc_swap::ArcSwap;
use parking_lot::Mutex;
use serde_json::{Value, json};

use crate::{
    Error, Result,
    base::text::{from_base64, to_base64},
    client,
    env::files,
};

/// A long timeout would stretch a leader's failure into a pause of many seconds.
const ATTEMPT_PATIENCE: Duration = Duration::from_millis(300);
const UPKEEP_PATIENCE: Duration = Duration::from_secs(1);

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
    http: ArcSwap<reqwest::blocking::Client>,
    /// The endpoint that answered last.
    preferred: AtomicUsize,
    token: Mutex<Option<String>>,
}

#[derive(PartialEq, Eq)]
pub(super) enum Compacted {
    Done,
    /// With authentication on, current releases of etcd let only root compact.
    Denied,
}

/// Why a call failed. The gateway's status codes differ between releases, and its messages do not.
enum Failure {
    /// No member answered, or one did with a problem that may pass in a moment.
    Passing(Error),
    Denied,
    Full,
    /// The revision that the call named has been compacted away.
    Forgotten,
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Passing(error)
    }
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        Self::unavailable(match failure {
            Failure::Passing(error) => return error,
            Failure::Denied => {
                "etcd answered \"permission denied\"; check this node's credentials, and let its user read and write the prefix lazaret/"
            }
            Failure::Full => {
                "etcd is full, and takes no write; as its root, run `etcdctl compact`, `etcdctl defrag --cluster` and `etcdctl alarm disarm`, and start every member with --auto-compaction-retention 5m"
            }
            Failure::Forgotten => "etcd has compacted a revision that was needed; try again",
        })
    }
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

impl Access {
    /// A client with the certificates that the files hold now.
    fn client(&self) -> Result<reqwest::blocking::Client> {
        let first = self
            .endpoints
            .iter()
            .max_by_key(|url| url.starts_with("https"))
            .ok_or_else(|| Error::input("give at least one URL to --etcd"))?;
        self.endpoints.iter().try_for_each(|url| client::http_builder(url, None).map(drop))?;
        let mut builder = client::http_builder(first, self.authorities.as_deref())?.no_proxy();
        if let Some((certificate, key)) = &self.identity {
            let pem = [files::read_text(certificate, 1 << 20)?, files::read_text(key, 1 << 20)?].join("\n");
            builder = builder.identity(reqwest::Identity::from_pem(pem.as_bytes()).map_err(|_| {
                Error::input("--etcd-cert and --etcd-key must be a certificate and its key, in PEM")
            })?);
        }
        builder.build().map_err(|error| client::unreachable("etcd", &error))
    }
}

impl Gateway {
    pub fn new(access: Access) -> Result<Self> {
        let http = ArcSwap::from_pointee(access.client()?);
        Ok(Self { access, http, preferred: AtomicUsize::new(0), token: Mutex::new(None) })
    }

    /// Reads the certificates again. Returns whether there are any.
    pub fn reload_certificates(&self) -> Result<bool> {
        let has_any = self.access.identity.is_some() || self.access.authorities.is_some();
        if has_any {
            self.http.store(self.access.client()?.into());
        }
        Ok(has_any)
    }

    /// A linearizable transaction. It is sent again until some member answers, so it must be safe to repeat.
    pub fn transact(
        &self,
        compare: &[Value],
        success: &[Value],
        failure: &[Value],
        patience: Duration,
    ) -> Result<Answer> {
        let body = json!({ "compare": compare, "success": success, "failure": failure });
        Ok(self.call("/v3/kv/txn", &body, patience)?)
    }

    /// Frees the history before `revision`.
    pub fn compact(&self, revision: u64) -> Result<Compacted> {
        match self.call("/v3/kv/compaction", &json!({ "revision": revision }), UPKEEP_PATIENCE) {
            // Another node may have compacted further already.
            Ok(_) | Err(Failure::Forgotten) => Ok(Compacted::Done),
            Err(Failure::Denied) => Ok(Compacted::Denied),
            Err(failure) => Err(Error::from(failure).within("etcd's history was not compacted")),
        }
    }

    /// Whether the history at `revision` has been freed. `key` is any that this user may read.
    pub fn has_forgotten(&self, key: &str, revision: u64) -> Result<bool> {
        let body = json!({ "key": to_base64(key), "revision": revision });
        match self.call("/v3/kv/range", &body, UPKEEP_PATIENCE) {
            Ok(_) => Ok(false),
            Err(Failure::Forgotten) => Ok(true),
            Err(failure) => Err(failure.into()),
        }
    }

    fn call(&self, path: &str, body: &Value, patience: Duration) -> Result<Answer, Failure> {
        let body = body.to_string();
        let deadline = Instant::now() + patience;
        let endpoints = &self.access.endpoints;
        let mut attempts = 0_usize;
        let mut attempt_patience = ATTEMPT_PATIENCE + Duration::from_micros(body.len() as u64);
        loop {
            // Decided beforehand, so that a process that was paused during an attempt still learns its fate.
            let is_last = Instant::now() >= deadline;
            let preferred = self.preferred.load(Ordering::Relaxed);
            let endpoint = endpoints[preferred % endpoints.len()].trim_end_matches('/');
            let answered = self
                .log_in(endpoint)
                .and_then(|token| self.post(endpoint, path, token, body.clone(), attempt_patience));
            let may_pass = matches!(answered, Err(Failure::Passing(_)));
            if may_pass {
                self.preferred.store(preferred.wrapping_add(1), Ordering::Relaxed);
            }
            if !may_pass || is_last {
                return answered.map(|value| Answer(value, attempts + 1));
            }
            attempts += 1;
            if attempts.is_multiple_of(endpoints.len()) {
                std::thread::sleep(Duration::from_millis(50));
                attempt_patience += ATTEMPT_PATIENCE / 3;
            }
        }
    }

    fn log_in(&self, endpoint: &str) -> Result<Option<String>, Failure> {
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
    ) -> Result<Value, Failure> {
        let request =
            token.into_iter().fold(self.http.load().post(format!("{endpoint}{path}")), |request, token| {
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
        let lasting = [
            ("permission denied", Failure::Denied),
            ("database space exceeded", Failure::Full),
            ("has been compacted", Failure::Forgotten),
        ];
        if let Some((_, failure)) = lasting.into_iter().find(|(words, _)| said.contains(words)) {
            return Err(failure);
        }
        if said.contains("auth") {
            // Tokens expire, and die when etcd's users change.
            *self.token.lock() = None;
        }
        Err(Error::unavailable(format!(
            "etcd answered {status}: {said:.200}; check its health and this node's credentials"
        ))
        .into())
    }
}
