//! Posting to a receiver, signed as the Standard Webhooks specification has it.

use std::time::Duration;

use hmac::{Hmac, KeyInit, Mac};
use reqwest::header::{CONTENT_TYPE, RETRY_AFTER};
use serde_json::Value;
use sha2::Sha256;

use super::Receiver;
use crate::{
    Error, Result,
    base::text::to_base64,
    client::{async_builder, unreachable},
    node::Node,
};

const PATIENCE: Duration = Duration::from_secs(15);
const RETRY_AFTER_MAX: Duration = Duration::from_secs(3_600);

/// It has a runtime of its own, so that a post can be given up when the node stops.
pub(super) struct Poster {
    runtime: tokio::runtime::Runtime,
    client: reqwest::Client,
}

pub(super) struct Failure {
    pub error: Error,
    /// How long the receiver asks to be left alone.
    pub pause: Duration,
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self { error, pause: Duration::ZERO }
    }
}

fn lost(error: reqwest::Error) -> Error {
    unreachable("the receiver", &error.without_url())
}

impl Poster {
    pub fn new(receiver: &Receiver) -> Result<Self> {
        let runtime =
            tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(Error::unavailable)?;
        let builder = async_builder(receiver.url.as_str(), None)?
            .user_agent(concat!("lazaret/", env!("CARGO_PKG_VERSION")));
        Ok(Self { runtime, client: builder.timeout(PATIENCE).build().map_err(lost)? })
    }

    /// `id` is the same each time that a message is sent.
    pub fn post(&self, node: &Node, receiver: &Receiver, id: &str, body: &Value) -> Result<(), Failure> {
        let (body, seconds) = (body.to_string(), node.ledger().clock().now().0 / 1_000);
        let sign = |secret: &Vec<u8>| {
            let code = Hmac::<Sha256>::new_from_slice(secret)
                .map_err(Error::input)?
                .chain_update(format!("{id}.{seconds}.{body}"));
            Ok(format!("v1,{}", to_base64(code.finalize().into_bytes())))
        };
        let signatures = receiver.secrets()?.iter().map(sign).collect::<Result<Vec<_>>>()?;
        let mut request = self
            .client
            .post(receiver.url.clone())
            .header(CONTENT_TYPE, "application/json")
            .header("webhook-id", id);
        if !signatures.is_empty() {
            request = request
                .header("webhook-timestamp", seconds)
                .header("webhook-signature", signatures.join(" "));
        }
        let mut changes = node.changes();
        let response = self.runtime.block_on(async {
            tokio::select! {
                sent = request.body(body).send() => sent.map_err(lost),
                _ = changes.wait_for(|()| node.is_stopping()) => Err(Error::unavailable("the server is stopping")),
            }
        })?;
        if response.status().is_success() {
            return Ok(());
        }
        let seconds = response.headers().get(RETRY_AFTER).and_then(|value| value.to_str().ok()?.parse().ok());
        let error = Error::unavailable(format!("the receiver answered {}; check it", response.status()));
        Err(Failure { error, pause: Duration::from_secs(seconds.unwrap_or(0)).min(RETRY_AFTER_MAX) })
    }
}
