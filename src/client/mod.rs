//! Reaching a server: through the socket in its ledger's folder, or at a URL, verifying what it says.

mod history;
mod last_head;
mod reading;
mod receipts;
mod socket;

use std::{path::Path, sync::Arc, time::Duration};

use lazaret_format::{Hash, Refusals, Statement, internal::codec};
use reqwest::{
    Method, StatusCode,
    blocking::{RequestBuilder, Response},
};
use serde::{Serialize, de::DeserializeOwned};

pub(crate) use socket::{Chunks, StandIn};

use crate::{
    Error, ErrorKind, Receipt, Result, files,
    ledger::{Folder, record},
    shortage,
    wire::{self, Deliveries, Outcome, Receipts, Submission},
};
use socket::{OpenStandIn, Socket};

const CONNECT_PATIENCE: Duration = Duration::from_secs(3);
const ANSWER_PATIENCE: Duration = Duration::from_secs(60);
const STREAM_ATTEMPTS: usize = 4;
pub(crate) const ANSWER_BYTES_MAX: usize = 128 << 20;
/// Names a PEM file of certificate authorities to trust instead of the system's.
pub(crate) const CA_VARIABLE: &str = "LAZARET_CA";

/// A connection to one server.
#[derive(Clone)]
pub(crate) struct Client {
    http: reqwest::blocking::Client,
    base: String,
    token: Option<String>,
    /// `None` for the folder's own socket, which is as trustworthy as the folder.
    trust: Option<Hash>,
    socket: Option<Arc<Socket>>,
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
    let parsed = reqwest::Url::parse(url)
        .ok()
        .filter(|_| is_url(url))
        .ok_or_else(|| Error::input(format!("{url:?} is not a URL; write https://HOST:PORT")))?;
    let mut builder = reqwest::blocking::Client::builder()
        .connect_timeout(CONNECT_PATIENCE)
        .timeout(ANSWER_PATIENCE)
        .redirect(reqwest::redirect::Policy::none());
    if matches!(parsed.host_str(), Some("localhost" | "127.0.0.1" | "[::1]")) {
        builder = builder.no_proxy();
    }
    let from_environment =
        std::env::var_os(CA_VARIABLE).filter(|path| !path.is_empty()).map(std::path::PathBuf::from);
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

impl Client {
    pub fn at_url(url: &str, token: Option<String>, trust: Hash) -> Result<Self> {
        let http = http_builder(url, None)?.build().map_err(|error| unreachable(url, &error))?;
        Ok(Self { http, base: url.trim_end_matches('/').into(), token, trust: Some(trust), socket: None })
    }

    pub fn at_socket(folder: &Folder) -> Result<Self> {
        Self::at_socket_or(folder, None)
    }

    /// If the server ends and none follows it, `open_stand_in` makes what answers from the folder instead.
    pub fn at_socket_or(folder: &Folder, open_stand_in: Option<OpenStandIn>) -> Result<Self> {
        let socket = Arc::new(Socket::new(folder, open_stand_in)?);
        let http = socket.http().clone();
        Ok(Self { http, base: socket::BASE.into(), token: None, trust: None, socket: Some(socket) })
    }

    /// Runs `read`, which streams an answer, and runs it again if the folder's server ends half way.
    pub fn again_if_cut<T>(&self, mut read: impl FnMut() -> T) -> T {
        for _ in 1..STREAM_ATTEMPTS {
            let outcome = read();
            if !self.socket.as_ref().is_some_and(|socket| socket.take_cut()) {
                return outcome;
            }
        }
        read()
    }

    /// The ledger id that answers are checked against; `None` for a socket.
    pub fn trust(&self) -> Option<Hash> {
        self.trust
    }

    pub fn place(&self) -> &str {
        if self.trust.is_some() { &self.base } else { socket::PLACE }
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
        match &self.socket {
            Some(socket) => socket.exchange(request.build().map_err(failed)?),
            None => request.send().map_err(failed),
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
                Error::unavailable(format!("{}: {said}; pass one with --token", self.place()))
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

    /// Records statements: all or none, or `each` by itself.
    pub fn submit(&self, statements: &[Statement], each: bool) -> Result<Vec<Result<Receipt>>> {
        self.submit_to("/api/v1/statements", statements, each)
    }

    /// Records each statement, except an issuance of what is held already. The condition is in the
    /// query, because a server of the first release ignores it there, and would refuse it in the body.
    pub fn submit_unless_held(&self, statements: &[Statement]) -> Result<Vec<Result<Receipt>>> {
        self.submit_to("/api/v1/statements?unless_held=true", statements, true)
    }

    fn submit_to(&self, path: &str, statements: &[Statement], each: bool) -> Result<Vec<Result<Receipt>>> {
        let submission = Submission {
            statements: statements.iter().map(|statement| wire::to_base64(statement.bytes())).collect(),
            each,
        };
        let receipts = outcomes(self.post(path, &submission)?);
        let answers = |(receipt, statement): (&Result<Receipt>, &Statement)| {
            receipt.as_ref().map_or(each, |receipt| receipt.entry.digest == statement.digest())
        };
        if receipts.len() != statements.len() || !receipts.iter().zip(statements).all(answers) {
            return Err(Error::unavailable(format!(
                "{} acknowledged something other than what was sent; check the ledger before trying again",
                self.place()
            )));
        }
        self.confirm(receipts.iter().flatten().collect()).map_err(|error| {
            let message = format!(
                "{} acknowledged this but did not prove it recorded: {error}; check the ledger before trying again",
                self.place()
            );
            Error::new(error.unless_newer(Error::unavailable).kind(), message)
        })?;
        Ok(receipts)
    }

    /// Stores content that `statement` cites; the statement is the credential.
    pub fn put_content(&self, statement: &Statement, content: &[u8]) -> Result<()> {
        let mut body = Vec::new();
        record::pack(&mut body, [statement.bytes()]);
        body.extend(content);
        self.send(
            self.request(Method::POST, "/api/v1/content")
                .header("content-type", "application/octet-stream")
                .body(body),
        )
        .map(drop)
    }

    /// Has refusals recorded that were decided here.
    pub fn deliver(&self, batches: &[Refusals]) -> Result<Vec<Result<Receipt>>> {
        let batches = batches.iter().map(|batch| wire::to_base64(codec::encode(batch))).collect();
        self.post("/api/v1/refusals", &Deliveries { batches }).map(outcomes)
    }
}

fn outcomes(answer: Receipts) -> Vec<Result<Receipt>> {
    let result = |outcome| match outcome {
        Outcome::Recorded(receipt) => Ok(receipt),
        Outcome::Failed(error) => Err(error),
    };
    answer.receipts.into_iter().map(result).collect()
}
