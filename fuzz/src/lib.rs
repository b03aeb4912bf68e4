//! What the fuzz targets share with the format's tests: fixed keys, the published chain and the naive model.

pub mod lists;
#[path = "../../ledger-format/tests/format/support/mod.rs"]
#[allow(clippy::new_without_default)]
mod support;

use lazaret_format::{Verified, export::Export, verify};
pub use support::*;

/// The published chain that has every kind of seal and cosignature. Nothing here can sign with those keys.
pub const SEALED: &[u8] = include_bytes!("../../ledger-format/vectors/format-2/sealed.bin");

pub fn sealed() -> Verified {
    let Ok(Export::Piece(piece)) = Export::open(SEALED) else { panic!("the published chain is an export") };
    let ledger = piece.head.position.ledger;
    verify(vec![*piece], ledger, &[]).unwrap()
}

/// The published histories of both formats.
pub fn stories() -> [World; 2] {
    [story::story(), story_2::story_2().world]
}

/// What precedes an encoded bundle in its file: the preamble, a frame's header and the checksum.
pub const BUNDLE_HEADER_BYTES: usize = 8 + 2 + 1 + 4 + 32;
