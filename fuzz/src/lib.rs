//! What the fuzz targets share with the format's tests: fixed keys, the published chain and the naive model.

pub mod lists;
#[path = "../../ledger-format/tests/format/support/mod.rs"]
#[allow(clippy::new_without_default)]
mod support;

pub use support::*;

/// What precedes an encoded bundle in its file: the preamble, a frame's header and the checksum.
pub const BUNDLE_HEADER_BYTES: usize = 8 + 2 + 1 + 4 + 32;
