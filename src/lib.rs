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
//! With `default-features = false` this is the ledger and the authorizer alone. The feature `server`
//! adds following a remote ledger and a tower layer; `cli` adds the binary.
//!
//! What is documented here keeps working in every later release. What is hidden may change.

// The smaller feature sets leave out the only callers of some crate-private items.
#![cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]

pub mod audit;
mod authorizer;
mod clock;
mod dates;
mod error;
mod files;
pub mod keys;
mod ledger;
mod log;
mod names;
mod owner;
pub mod policy_file;
mod scratch;
mod shortage;

#[cfg(feature = "cli")]
mod backup;
#[cfg(feature = "server")]
mod catalogue;
#[cfg(feature = "server")]
mod client;
#[cfg(feature = "server")]
mod cluster;
#[cfg(feature = "server")]
mod console;
#[cfg(feature = "server")]
mod due;
#[cfg(feature = "server")]
mod guard;
#[cfg(feature = "server")]
mod http;
#[cfg(feature = "server")]
mod inspect;
#[cfg(feature = "server")]
mod intake;
#[cfg(feature = "server")]
mod json;
#[cfg(feature = "server")]
mod lists;
#[cfg(feature = "server")]
mod portable;
#[cfg(feature = "server")]
mod source;
#[cfg(feature = "server")]
mod text;
#[cfg(feature = "server")]
mod tokens;
#[cfg(feature = "server")]
mod wire;

#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
#[cfg(feature = "unstable-fuzzing")]
#[doc(hidden)]
pub mod fuzzing;

pub use authorizer::{Authorizer, Permit, Reason, Refusal};
pub use clock::Clock;
#[cfg(feature = "server")]
pub use cluster::Follower;
pub use error::{Error, ErrorKind, Result};
pub use files::{subject_of, subject_of_file};
#[cfg(feature = "server")]
pub use http::layer::{PermitLayer, RequirePermit};
pub use lazaret_format::{self as format, Request, Subject};
#[doc(hidden)]
pub use ledger::Disk;
pub use ledger::{ContentStore, ExportOptions, Exporter, Ledger, Options, Pending, Receipt, View};
pub use log::{Log, Order, Visitor};
