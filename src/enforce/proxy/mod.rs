//! The registry proxy. Its listings pass over held versions, so that installs just work, and each download needs a
//! permit for its name and for its bytes. It keeps no packages.

pub(crate) mod clients;
mod dates;
mod download;
mod failure;
mod listing;
mod listings;
mod memo;
mod services;
mod settings;
mod sieve;
mod spool;
mod upstream;

use std::sync::Arc;

use axum::{
    body::Bytes,
    http::{HeaderMap, HeaderValue, Method, StatusCode},
};
use lazaret_format::{Hash, Request, RequestBuilder, Subject, Timestamp};

pub(crate) use failure::Failure;
pub(crate) use settings::{Proxy, ProxySettings};
pub(crate) use spool::Spool;

use super::{
    explain,
    layout::{Kind, Reading},
};
use crate::{Error, Permit, Reason, Result, ledger::permits::Door, node::Node};
use failure::Outcome;

/// The class that `new_for` states.
const NEW_RELEASE: &str = "new-release";

/// One client's request.
pub(crate) struct Visit {
    pub node: Arc<Node>,
    pub proxy: Arc<Proxy>,
    /// The proxy's name in the configuration.
    pub name: String,
    pub actor: Option<String>,
    /// The address at which the client reached the proxy.
    pub base: String,
    pub method: Method,
    /// As it was sent, from the slash after the proxy's name, with any query.
    pub target: String,
    pub headers: HeaderMap,
    pub body: Bytes,
}

/// What the client may have.
pub(crate) struct Answer {
    pub body: Spool,
    pub media_type: HeaderValue,
    /// The digest of the body, as it is served.
    pub tag: Hash,
    /// What a listing leaves out, for the person who installs.
    pub notice: Option<String>,
}

impl Answer {
    /// It blocks if the body is on disk.
    fn of(body: Spool, media_type: HeaderValue) -> Outcome<Self> {
        let tag = Hash(blake3::Hasher::new().update_reader(body.reader_from(0))?.finalize().into());
        Ok(Self { body, media_type, tag, notice: None })
    }
}

/// Runs what may wait for a disk, or take long, away from the async threads.
async fn blocking<T: Send + 'static>(work: impl FnOnce() -> Outcome<T> + Send + 'static) -> Outcome<T> {
    let failed = |_| Err(Error::unavailable("the server failed while answering; see its log").into());
    tokio::task::spawn_blocking(work).await.unwrap_or_else(failed)
}

/// The same, unless the work is on a body that is small enough to be in memory.
async fn with_body<T: Send + 'static>(
    body: Spool,
    work: impl FnOnce(Spool) -> Outcome<T> + Send + 'static,
) -> Outcome<T> {
    if body.is_on_disk() { blocking(move || work(body)).await } else { work(body) }
}

impl Visit {
    pub async fn answer(self: Arc<Self>) -> Result<Answer, Failure> {
        let unrecognised = |error| Failure::new(StatusCode::NOT_FOUND, "unrecognised", error);
        let target = self.proxy.layout.read("", &self.target).map_err(unrecognised)?;
        self.proxy.layout.subjects_of(&target.readings).map_err(unrecognised)?;
        match target.kind {
            Kind::Service => self.service(&target).await,
            _ if ![Method::GET, Method::HEAD].contains(&self.method) => Err(services::only_installs()),
            Kind::Account => Err(services::only_installs()),
            Kind::Listing => self.listing(&target).await,
            Kind::Download | Kind::Detail => self.download(&target).await,
        }
    }

    fn asking(&self, subject: Subject) -> RequestBuilder {
        Request::to(&self.proxy.action, subject)
            .optional_actor(self.actor.clone())
            .optional_consumer(self.proxy.consumer.clone())
    }

    fn by_name(&self, readings: &[Reading]) -> Result<Request> {
        let mut subjects = self.proxy.layout.subjects_of(readings)?.into_iter();
        let first = subjects.next().ok_or_else(|| Error::input("it names no package"))?;
        Ok(self.asking(first).also_named(subjects).build()?)
    }

    /// An exception frees a stated class only if it names every subject of the request, so this has just one.
    fn as_young(&self, reading: &Reading) -> Result<Request> {
        Ok(self.asking(self.proxy.layout.subject_of(reading)?).classes([NEW_RELEASE.into()]).build()?)
    }

    fn by_digest(&self, digest: Subject) -> Result<Request> {
        Ok(self.asking(digest).build()?)
    }

    /// A version of unknown age is young.
    fn is_young(&self, published: Option<Timestamp>, now: Timestamp) -> bool {
        self.proxy
            .new_for_ms
            .is_some_and(|period_ms| published.is_none_or(|published| now.since(published) < period_ms))
    }

    /// A refusal is recorded, and worded with `label` for what was asked for.
    async fn permit(&self, request: &Request, label: impl FnOnce() -> String) -> Outcome<Permit> {
        let door = Door { name: Some(&self.name), ..Door::of("proxy") };
        let refusal = match self.node.authorize(request, 0, Some(door)).await {
            Ok(permit) => return Ok(permit),
            Err(refusal) => refusal,
        };
        let is_held = matches!(refusal.reason, Reason::Quarantined(_));
        let status = if is_held { StatusCode::FORBIDDEN } else { StatusCode::SERVICE_UNAVAILABLE };
        let (node, label) = (self.node.clone(), label());
        blocking(move || {
            Err(Failure::new(status, refusal.reason.code(), explain::in_words(&node, &label, &refusal)))
        })
        .await
    }
}

/// Filters `listing` as that of a package whose version `held` is held. It also gives the versions that it shows.
#[cfg(feature = "unstable-fuzzing")]
pub(crate) fn filter_for_fuzzing(
    layout: super::layout::Layout,
    listing: &[u8],
    held: &str,
) -> Result<(Vec<u8>, Vec<String>)> {
    let source = "https://upstream.example/kit/".parse().map_err(Error::input)?;
    let rewrite = listing::Rewrite {
        layout,
        package: "kit".into(),
        source,
        base: "https://proxy.example".into(),
        shape: listing::Shape::Whole,
    };
    let (mut out, mut shown) = (Vec::new(), Vec::new());
    let mut judge = |file: listing::Listed| {
        let version = file.readings[0].1.clone().unwrap_or_default();
        let why = (version == held).then(|| "held".into());
        shown.extend(why.is_none().then_some(version));
        Ok(why)
    };
    rewrite.apply(listing, &mut out, &mut judge).map_err(|failure| Error::input(failure.message))?;
    Ok((out, shown))
}
