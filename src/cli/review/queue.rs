//! Reaches the memory queue, in a ledger's folder or on a server.

use std::sync::Arc;

use reqwest::{Method, blocking::RequestBuilder, header::HeaderMap};
use serde_json::Value;

use super::entry::Entry;
use crate::{
    Error, Result,
    cli::Context,
    client::{self, Client},
    http::{App, Node, config::Config},
    intake::{
        WELL_KNOWN_PATH,
        arw::{self, DecisionBody, Page, Selection},
    },
    source::{self, Source},
    tokens::Holder,
};

pub(super) enum Queue {
    /// No server runs, so this process stands in for one.
    Local(Arc<App>, Arc<Holder>),
    /// With the token to send through a folder's socket, if the caller is not to be its owner.
    Served(Client, Option<String>),
}

impl Queue {
    pub(super) fn open(context: &Context) -> Result<Self> {
        let source = context.source()?;
        match &source {
            Source::Local(ledger) => {
                ledger.folder().refuse_copy()?;
                let redactor = Arc::new(context.redactor(&source)?);
                let mut app =
                    App::new(Node::alone(ledger.clone()), Config::default(), redactor, false, false)?;
                if let Some(app) = Arc::get_mut(&mut app) {
                    app.authorizer = source::local_authorizer(ledger);
                }
                let holder = match &context.token {
                    Some(token) => app.tokens.holder_of(token).ok_or_else(bad_token)?,
                    None => Arc::new(Holder::folder_owner()),
                };
                Ok(Self::Local(app, holder))
            }
            Source::Remote(client) => {
                let Some(trust) = client.trust() else {
                    return Ok(Self::Served(client.clone(), context.token.clone()));
                };
                if client.get::<Value>(WELL_KNOWN_PATH, &())?["ledger"] != trust.to_string() {
                    return Err(Error::unavailable(format!(
                        "{} does not hold the trusted ledger {trust}; check --ledger and --trust",
                        client.place()
                    )));
                }
                Ok(Self::Served(client.clone(), None))
            }
            _ => Err(Error::input(
                "an export has no review queue; point --ledger at the ledger's folder or its server",
            )),
        }
    }

    /// The newest `count` entries of the selection, newest first.
    pub(super) fn entries(&self, mut selection: Selection, count: usize) -> Result<Vec<Entry>> {
        let mut entries = Vec::new();
        loop {
            selection.limit = Some((count - entries.len()).min(arw::PAGE_ENTRIES_MAX));
            let page = self.page(&selection)?;
            // A server of the first release ignores the selection, and sends the whole queue.
            let newest_first =
                page.entries.into_iter().rev().map(Entry).filter(|entry| entry.is_in(&selection));
            entries.extend(newest_first.take(count - entries.len()));
            // A cursor that does not move back would never end.
            let before = page.before.filter(|next| selection.before.is_none_or(|last| *next < last));
            if before.is_none() || entries.len() == count {
                return Ok(entries);
            }
            selection.before = before;
        }
    }

    fn page(&self, selection: &Selection) -> Result<Page> {
        match self {
            Self::Local(app, holder) => app.memory_entries(holder, selection),
            Self::Served(client, token) => {
                let request = client.request(Method::GET, arw::MEMORY_PATH).query(selection);
                let (headers, entries) = ask(client, token.as_deref(), request)?;
                let before =
                    headers.get(arw::BEFORE_HEADER).and_then(|before| before.to_str().ok()?.parse().ok());
                Ok(Page { entries, before })
            }
        }
    }

    pub(super) fn decide(&self, body: &DecisionBody) -> Result<Value> {
        match self {
            Self::Local(app, holder) => app.admit_memory(holder, body),
            Self::Served(client, token) => {
                let request = client.request(Method::POST, arw::ADMIT_PATH).json(body);
                ask(client, token.as_deref(), request).map(|(_, answer)| answer)
            }
        }
    }
}

fn bad_token() -> Error {
    Error::unavailable("the token is missing, unknown or revoked; pass one with --token")
}

/// Sends a request to a route that words its errors as ARW does.
fn ask<T: serde::de::DeserializeOwned>(
    client: &Client,
    token: Option<&str>,
    mut request: RequestBuilder,
) -> Result<(HeaderMap, T)> {
    if let Some(token) = token {
        request = request.bearer_auth(token.trim());
    }
    let response = client.exchange(request)?;
    let headers = response.headers().clone();
    let (status, body) = (response.status(), client::body_of(response, client::ANSWER_BYTES_MAX)?);
    let foreign = || {
        Error::unavailable(format!("{} answered {status}; check that it is a Lazaret server", client.place()))
    };
    if status.is_success() {
        return Ok((headers, serde_json::from_slice(&body).map_err(|_| foreign())?));
    }
    Err(match serde_json::from_slice::<Value>(&body).unwrap_or_default()["detail"].as_str() {
        Some(detail) => Error::new(arw::kind_of(status), detail),
        None if status == reqwest::StatusCode::UNAUTHORIZED => bad_token(),
        None => foreign(),
    })
}
