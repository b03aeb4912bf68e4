//! Requests to one server, and its answers as they come. Whether to believe them is for the two clients to say.

use std::{
    path::{Path, PathBuf},
    sync::{Arc, OnceLock},
    time::{Duration, Instant},
};

use reqwest::{
    Method, StatusCode,
    blocking::{RequestBuilder, Response},
};
use serde::{Serialize, de::DeserializeOwned};

use super::socket::{self, OpenStandIn, Socket};
use crate::{
    Error, ErrorKind, Options, Result,
    base::shortage,
    env::{files, transport::Transport},
    store::Folder,
};

const CONNECT_PATIENCE: Duration = Duration::from_secs(3);
const ANSWER_PATIENCE: Duration = Duration::from_secs(60);
const STREAM_ATTEMPTS: usize = 4;
pub(crate) const ANSWER_BYTES_MAX: usize = 128 << 20;
/// Names a PEM file of certificate authorities to trust instead of the system's.
pub(crate) const CA_VARIABLE: &str = "LAZARET_CA";

/// One server's origin, and the file of the authorities that a profile names for it.
static SERVERS_AUTHORITIES: OnceLock<(String, PathBuf)> = OnceLock::new();

pub(crate) fn authorities_from_environment() -> Option<PathBuf> {
    std::env::var_os(CA_VARIABLE).filter(|path| !path.is_empty()).map(PathBuf::from)
}

/// Has this process trust the authorities in `path` for the server at `url`, and for no other.
pub(crate) fn trust_authorities_for(url: &str, path: PathBuf) {
    if let Ok(url) = reqwest::Url::parse(url) {
        SERVERS_AUTHORITIES.get_or_init(|| (url.origin().ascii_serialization(), path));
    }
}

/// A connection to one server.
#[derive(Clone)]
pub(crate) struct Connection {
    http: reqwest::blocking::Client,
    base: String,
    /// What messages call the server.
    place: String,
    token: Option<String>,
    /// `None` for the network.
    transport: Option<Arc<dyn Transport>>,
    time_limit: Option<TimeLimit>,
}

/// How long a caller will wait, from connecting to the end of the answer.
#[derive(Clone, Copy)]
pub(super) enum TimeLimit {
    EachRequest(Duration),
    Until(Instant),
}

pub(crate) fn is_url(text: &str) -> bool {
    ["http://", "https://"]
        .iter()
        .any(|scheme| text.get(..scheme.len()).is_some_and(|start| start.eq_ignore_ascii_case(scheme)))
}

/// A client for `url` that follows no redirect, since a token goes with each request.
pub(crate) fn http_builder(
    url: &str,
    authorities: Option<&Path>,
) -> Result<reqwest::blocking::ClientBuilder> {
    Ok(reqwest::blocking::ClientBuilder::from(async_builder(url, authorities)?).timeout(ANSWER_PATIENCE))
}

pub(crate) fn is_loopback(url: &reqwest::Url) -> bool {
    matches!(url.host_str(), Some("localhost" | "127.0.0.1" | "[::1]"))
}

/// The same for async code, with no limit on the time of an answer.
pub(crate) fn async_builder(url: &str, authorities: Option<&Path>) -> Result<reqwest::ClientBuilder> {
    let parsed = reqwest::Url::parse(url)
        .ok()
        .filter(|_| is_url(url))
        .ok_or_else(|| Error::input(format!("{url:?} is not a URL; write https://HOST:PORT")))?;
    let mut builder = reqwest::Client::builder()
        .connect_timeout(CONNECT_PATIENCE)
        .redirect(reqwest::redirect::Policy::none());
    if is_loopback(&parsed) {
        builder = builder.no_proxy();
    }
    let own =
        SERVERS_AUTHORITIES.get().filter(|(origin, _)| *origin == parsed.origin().ascii_serialization());
    let from_environment = authorities_from_environment().or(own.map(|(_, path)| path.clone()));
    Ok(match authorities.or(from_environment.as_deref()) {
        // Loading the system's certificates takes longer than a whole decision.
        _ if parsed.scheme() == "http" => builder.tls_certs_only([]),
        Some(path) => {
            let found = reqwest::Certificate::from_pem_bundle(files::read_text(path, 4 << 20)?.as_bytes())
                .ok()
                .filter(|found| !found.is_empty());
            builder.tls_certs_only(found.ok_or_else(|| {
                Error::input(format!(
                    "{} holds no PEM certificate; give the authority's certificate",
                    path.display()
                ))
            })?)
        }
        None => builder,
    })
}

/// The innermost cause, which is the one that says what went wrong.
pub(crate) fn unreachable(place: &str, error: &dyn std::error::Error) -> Error {
    let cause = std::iter::successors(Some(error), |error| error.source()).last().unwrap_or(error);
    let remedy = shortage::remedy_for_request(error).unwrap_or("check the address and that it is running");
    Error::unavailable(format!("cannot reach {place}: {cause}; {remedy}"))
}

/// Reads a whole answer, up to the limit.
pub(crate) fn body_of(response: Response, bytes_max: usize) -> Result<Vec<u8>> {
    let place = response.url().origin().ascii_serialization();
    files::read_bounded(response, 0, bytes_max)
        .map_err(|error| unreachable(&place, &error))?
        .ok_or_else(|| Error::unavailable(format!("{place} answered with more than {bytes_max} bytes")))
}

impl Connection {
    pub fn to_url(url: &str, token: Option<String>, options: &Options) -> Result<Self> {
        Self::to_url_within(url, token, options, ANSWER_PATIENCE)
    }

    /// It gives up once the server has been silent for `patience`. An answer that keeps coming may take any time.
    pub fn to_url_within(
        url: &str,
        token: Option<String>,
        options: &Options,
        patience: Duration,
    ) -> Result<Self> {
        let http = match &options.transport {
            Some(transport) => transport.http().clone(),
            None => http_builder(url, None)?
                .timeout(patience)
                .build()
                .map_err(|error| unreachable(url, &error))?,
        };
        let base = String::from(url.trim_end_matches('/'));
        Ok(Self {
            http,
            place: base.clone(),
            base,
            token,
            transport: options.transport.clone(),
            time_limit: None,
        })
    }

    /// If the server ends and none follows it, `open_stand_in` makes what answers from the folder instead.
    pub fn to_socket(folder: &Folder, open_stand_in: Option<OpenStandIn>) -> Result<Self> {
        let socket = Arc::new(Socket::new(folder, open_stand_in)?);
        Ok(Self {
            http: socket.http().clone(),
            base: socket::BASE.into(),
            place: socket::PLACE.into(),
            token: None,
            transport: Some(socket),
            time_limit: None,
        })
    }

    /// Through a folder's socket, a caller without a token is the folder's owner.
    #[must_use]
    pub fn with_token(&self, token: Option<String>) -> Self {
        Self { token, ..self.clone() }
    }

    #[must_use]
    pub(super) fn with_time_limit(&self, limit: TimeLimit) -> Self {
        Self { time_limit: Some(limit), ..self.clone() }
    }

    pub fn has_token(&self) -> bool {
        self.token.is_some()
    }

    /// Runs `read`, which streams an answer, and runs it again if the folder's server ends half way.
    pub fn again_if_cut<T>(&self, mut read: impl FnMut() -> T) -> T {
        for _ in 1..STREAM_ATTEMPTS {
            let outcome = read();
            if !self.transport.as_ref().is_some_and(|transport| transport.take_cut()) {
                return outcome;
            }
        }
        read()
    }

    pub fn place(&self) -> &str {
        &self.place
    }

    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        let request = self.http.request(method, format!("{}{path}", self.base));
        match &self.token {
            Some(token) => request.bearer_auth(token.trim()),
            None => request,
        }
    }

    /// Sends a request, and turns any answer but success into the error that the server gave.
    pub fn send(&self, request: RequestBuilder) -> Result<Response> {
        self.accept(self.exchange(request)?)
    }

    /// Sends a request, and returns whatever is answered.
    pub fn exchange(&self, request: RequestBuilder) -> Result<Response> {
        let failed = |error| unreachable(self.place(), &error);
        let mut request = request.build().map_err(failed)?;
        if let Some(limit) = self.time_limit {
            *request.timeout_mut() = Some(match limit {
                TimeLimit::EachRequest(period) => period,
                TimeLimit::Until(deadline) => deadline.saturating_duration_since(Instant::now()),
            });
        }
        match &self.transport {
            Some(transport) => transport.exchange(request),
            None => self.http.execute(request).map_err(failed),
        }
    }

    pub fn accept(&self, response: Response) -> Result<Response> {
        let status = response.status();
        if status.is_success() {
            return Ok(response);
        }
        let said = serde_json::from_slice::<Error>(&body_of(response, 64 << 10)?).ok();
        Err(match (status, said) {
            (StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN, Some(said)) => {
                let remedy = if said.to_string().contains("; ") { "" } else { "; pass one with --token" };
                Error::unavailable(format!("{}: {said}{remedy}", self.place()))
            }
            // Another node's damage is no reason to rebuild this one.
            (_, Some(said)) if said.kind() == ErrorKind::Damaged => {
                Error::unavailable(said).within(self.place())
            }
            (_, Some(said)) => said,
            (_, None) => Error::unavailable(format!(
                "{} answered {status}; check that it is a Lazaret server",
                self.place()
            )),
        })
    }

    /// Words the failure to verify `what` this server sent.
    pub fn unverified(&self, what: &str, error: Error) -> Error {
        match error.kind() {
            ErrorKind::NewerRelease => error.within(format_args!("{what} of {}", self.place())),
            _ => Error::unavailable(format!("{what} of {} fails verification: {error}", self.place())),
        }
    }

    fn json<T: DeserializeOwned>(&self, request: RequestBuilder) -> Result<T> {
        let body = body_of(self.send(request)?, ANSWER_BYTES_MAX)?;
        serde_json::from_slice(&body).map_err(|error| {
            Error::unavailable(format!(
                "{} gave an answer that cannot be read ({error}); check that it is a Lazaret server",
                self.place()
            ))
        })
    }

    pub fn get<T: DeserializeOwned>(&self, path: &str, query: &impl Serialize) -> Result<T> {
        self.json(self.request(Method::GET, path).query(query))
    }

    pub fn post<T: DeserializeOwned>(&self, path: &str, body: &impl Serialize) -> Result<T> {
        self.json(self.request(Method::POST, path).json(body))
    }
}
