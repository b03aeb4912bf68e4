//! Reaches the memory queue, in a ledger's folder or on a server.

use std::sync::Arc;

use reqwest::{Method, blocking::RequestBuilder, header::HeaderMap};
use serde_json::Value;

use super::entry::Entry;
use crate::{
    Error, Result,
    cli::Context,
    client::{self, Connection},
    intake::{
        Intake, WELL_KNOWN_PATH,
        arw::{self, DecisionBody, Page, Selection},
    },
    node::{Node, tokens::Holder},
};

pub(super) enum Queue {
    /// No server runs, so this process is the node.
    Local(Box<Intake>, Arc<Holder>),
    Served(Connection),
}

impl Queue {
    pub(super) fn open(context: &Context) -> Result<Self> {
        let source = context.source()?;
        if let Some(ledger) = source.open_ledger() {
            ledger.folder().refuse_copy()?;
            let node = Node::alone(ledger.clone())?;
            let holder = match &context.token {
                Some(token) => node.tokens().holder_of(token).ok_or_else(bad_token)?,
                None => Arc::new(Holder::folder_owner()),
            };
            return Ok(Self::Local(Intake::new(node, Arc::default(), Arc::default())?.into(), holder));
        }
        let server = source.server().ok_or_else(|| {
            Error::input("an export has no review queue; point --ledger at the ledger's folder or its server")
        })?;
        if let Some(trust) = context.trust
            && server.get::<Value>(WELL_KNOWN_PATH, &())?["ledger"] != trust.to_string()
        {
            return Err(Error::unavailable(format!(
                "{} does not hold the trusted ledger {trust}; check --ledger and --trust",
                server.place()
            )));
        }
        Ok(Self::Served(server.with_token(context.token.clone())))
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
            Self::Local(intake, holder) => intake.memory_entries(holder, selection),
            Self::Served(server) => {
                let request = server.request(Method::GET, arw::MEMORY_PATH).query(selection);
                let (headers, entries) = ask(server, request)?;
                let before =
                    headers.get(arw::BEFORE_HEADER).and_then(|before| before.to_str().ok()?.parse().ok());
                Ok(Page { entries, before })
            }
        }
    }

    pub(super) fn decide(&self, body: &DecisionBody) -> Result<Value> {
        match self {
            Self::Local(intake, holder) => intake.admit_memory(holder, body),
            Self::Served(server) => {
                let request = server.request(Method::POST, arw::ADMIT_PATH).json(body);
                ask(server, request).map(|(_, answer)| answer)
            }
        }
    }
}

fn bad_token() -> Error {
    Error::unavailable("the token is missing, unknown or revoked; pass one with --token")
}

/// Sends a request to a route that words its errors as ARW does.
fn ask<T: serde::de::DeserializeOwned>(
    server: &Connection,
    request: RequestBuilder,
) -> Result<(HeaderMap, T)> {
    let response = server.exchange(request)?;
    let headers = response.headers().clone();
    let status = response.status();
    let body = client::body_of(response, client::ANSWER_BYTES_MAX)?;
    let foreign = || {
        Error::unavailable(format!("{} answered {status}; check that it is a Lazaret server", server.place()))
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
