//! An append-only, hash-chained quarantine ledger, and an authorizer that obeys it.
//!
//! ```no_run
//! use lazaret::{Authorizer, Ledger, Request};
//!
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let authorizer = Authorizer::new(Ledger::open(".lazaret")?);
//! let request = Request::to("install", "pkg:npm/left-pad@1.3.0".parse()?).actor("ci-runner").build()?;
//! match authorizer.authorize(&request) {
//!     Ok(permit) => println!("allowed under a head of {} entries", permit.size()),
//!     Err(refusal) => println!("refused: {refusal}"),
//! }
//! # Ok(())
//! # }
//! ```
//!
//! With `default-features = false` this is the ledger and the authorizer alone. The feature `client`
//! adds asking a running node, and signing governing acts. `server` adds following a remote ledger and a tower
//! layer, and `cli` adds the binary.
//!
//! What is documented here keeps working in every later release. What is hidden may change.

// The smaller feature sets leave out the only callers of some crate-private items.
#![cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]

// The layers, lowest first. Each imports only from those before it, and a test holds them to that.
mod base;

mod env;

mod names;

mod store;

mod ledger;

#[cfg(feature = "client")]
mod inspect;

#[cfg(feature = "client")]
mod protocol;

#[cfg(feature = "client")]
mod client;

#[cfg(feature = "server")]
mod node;

// The features take a node or a client. None of them imports another.
#[cfg(feature = "cli")]
mod backup;
#[cfg(feature = "server")]
mod enforce;
#[cfg(feature = "server")]
mod intake;
#[cfg(feature = "server")]
mod lists;

#[cfg(feature = "server")]
mod web;

#[cfg(feature = "server")]
mod console;

#[cfg(feature = "server")]
mod http;

#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;

#[cfg(all(test, feature = "server"))]
mod simulation;

#[cfg(feature = "unstable-fuzzing")]
#[doc(hidden)]
pub mod fuzzing;

pub use base::error::{Error, ErrorKind, Result};
#[cfg(feature = "client")]
pub use client::{Client, signing};
#[doc(hidden)]
pub use env::disk::Disk;
pub use env::{
    clock::Clock,
    files::{subject_of, subject_of_file},
    keys,
    options::Options,
};
pub use lazaret_format::{self as format, Request, Subject};
pub use ledger::{
    ExportOptions, Exporter, Ledger, Pending, Receipt, View, audit,
    authorizer::{Authorizer, Permit, Reason, Refusal},
    log::{Log, Order, Visitor},
    policy_file,
};
#[cfg(feature = "server")]
pub use node::Follower;
pub use store::content::ContentStore;
#[cfg(feature = "server")]
pub use web::layer::{PermitLayer, RequirePermit};
