//! Reaching a ledger from outside its node, and signing governing acts.
//!
//! There are two clients of a server. A [`FolderClient`] believes the server at a folder's socket.
//! A [`UrlClient`] checks the proofs of a server at a URL.

mod connection;
pub(crate) mod cosigning;
mod deciding;
mod folder;
pub(crate) mod marks;
pub(crate) mod published;
pub(crate) mod publisher;
mod reading;
mod relaying;
mod service;
pub mod signing;
mod socket;
pub(crate) mod source;
mod url;
mod writing;

pub(crate) use connection::{
    ANSWER_BYTES_MAX, CA_VARIABLE, Connection, async_builder, authorities_from_environment, body_of,
    http_builder, is_loopback, is_url, trust_authorities_for, unreachable,
};
pub(crate) use folder::FolderClient;
pub use service::Client;
pub(crate) use socket::{Chunks, OpenStandIn, StandIn, for_follower};
pub(crate) use url::UrlClient;
pub(crate) use writing::Recording;
