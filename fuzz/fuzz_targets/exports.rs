//! No file panics the reader or the verifier, and none passes for another history.

#![no_main]

use lazaret_format::{
    export::{Export, Form},
    verify,
};
use lazaret_fuzz::{export, verify_files};

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    let Ok(Export::Piece(piece)) = Export::open(file) else { return };
    let claimed = piece.head.position;
    let Ok(verified) = verify(vec![*piece], claimed.ledger, &[]) else { return };
    assert_eq!(verified.chain.position(), claimed);
    for form in [Form::Binary, Form::Jsonl] {
        verify_files(&[&export(form, 0, &verified.head, &verified.kept.0)], claimed.ledger, &[]).unwrap();
    }
});
