//! The client that services use.

use std::{
    path::Path,
    time::{Duration, Instant},
};

use lazaret_format::{Hash, Request};

use super::{FolderClient, UrlClient, connection::TimeLimit, source::Source};
use crate::{Error, Permit, Refusal, Result, store::Folder};

const DEADLINE: Duration = Duration::from_secs(5);
/// A longer one could not be added to the clock.
const DEADLINE_MAX: Duration = Duration::from_secs(365 * 24 * 3_600);

/// Asks a running node for decisions. Whatever goes wrong on the way is a refusal.
///
/// ```no_run
/// use std::time::Duration;
///
/// use lazaret::{Client, Request};
///
/// # fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let client = Client::at_folder("/var/lib/lazaret")?.with_deadline(Duration::from_millis(500));
/// let request = Request::to("install", "pkg:npm/left-pad@1.3.0".parse()?).build()?;
/// if let Err(refusal) = client.authorize(&request) {
///     println!("refused: {refusal}");
/// }
/// # Ok(())
/// # }
/// ```
///
/// Clones share their connections. Making one and asking it both block, so in asynchronous code do that
/// on a thread that may block.
#[derive(Clone)]
pub struct Client {
    server: Server,
    deadline: Duration,
}

#[derive(Clone)]
enum Server {
    AtFolder(FolderClient),
    AtUrl(UrlClient),
}

impl Client {
    /// Asks the server that holds `folder`, through its socket, and believes it. The server need not run yet.
    pub fn at_folder(folder: impl AsRef<Path>) -> Result<Self> {
        let folder = Folder::new(folder.as_ref());
        folder.require_ledger()?;
        Ok(Self { server: Server::AtFolder(FolderClient::new(&folder, None)?), deadline: DEADLINE })
    }

    /// Asks the server at `url` for proofs, checks them against the ledger id `trust`, and decides by them.
    /// The token needs the role `decide`. The last head is kept in the user's state folder, so a rollback refuses.
    pub fn at_url(url: &str, trust: Hash, token: impl Into<String>) -> Result<Self> {
        Ok(Self {
            server: Server::AtUrl(UrlClient::new(url, Some(token.into()), trust)?),
            deadline: DEADLINE,
        })
    }

    /// How long one call may take, with all of its requests to the server. It is five seconds by default.
    #[must_use]
    pub fn with_deadline(self, deadline: Duration) -> Self {
        Self { deadline: deadline.min(DEADLINE_MAX), ..self }
    }

    /// Permits the request, or has its refusal recorded and returns that.
    pub fn authorize(&self, request: &Request) -> Result<Permit, Refusal> {
        let decision = self.authorize_all(std::slice::from_ref(request)).pop();
        decision.unwrap_or_else(|| {
            Err(Refusal::undecided(request, Error::unavailable("the server gave no answer")))
        })
    }

    /// One decision for each request, in order. If any cannot be had in time, all are refusals.
    pub fn authorize_all(&self, requests: &[Request]) -> Vec<Result<Permit, Refusal>> {
        let source = self.source_with(TimeLimit::Until(Instant::now() + self.deadline));
        source.authorize_all(requests).unwrap_or_else(|error| {
            requests.iter().map(|request| Err(Refusal::undecided(request, error.clone()))).collect()
        })
    }

    /// For a signer, which keeps it for many calls.
    pub(super) fn source(&self) -> Source {
        self.source_with(TimeLimit::EachRequest(self.deadline))
    }

    fn source_with(&self, limit: TimeLimit) -> Source {
        match &self.server {
            Server::AtFolder(client) => Source::of(FolderClient {
                connection: client.connection.with_time_limit(limit),
                folder: client.folder.clone(),
            }),
            Server::AtUrl(client) => Source::of(UrlClient {
                connection: client.connection.with_time_limit(limit),
                trust: client.trust,
            }),
        }
    }
}
