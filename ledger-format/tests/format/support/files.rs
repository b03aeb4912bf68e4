//! Writing and verifying exports in memory.

use lazaret_format::{
    export::{Export, Form, Piece, PieceWriter},
    internal::InMemory,
    *,
};

use super::fixtures::REPORT;

pub fn export(form: Form, first: u64, head: &Head, entries: &[Entry]) -> Vec<u8> {
    let (mut file, report) = (Vec::new(), Hash::of_content(REPORT));
    let mut writer = PieceWriter::start(&mut file, form, first, head).unwrap();
    for entry in entries {
        writer.entry(entry.bytes()).unwrap();
        if entry.body().content().any(|digest| digest == report) {
            writer.content(&report, REPORT).unwrap();
        }
    }
    writer.finish().unwrap();
    file
}

/// A file that cannot even be opened is unreadable at entry 0.
pub fn verify_files(files: &[&[u8]], trust: Hash, saved: &[Head]) -> Result<Verified<InMemory>, VerifyError> {
    fn open(file: &[u8]) -> Result<Piece<&[u8]>, VerifyError> {
        match Export::open(file) {
            Ok(Export::Piece(piece)) => Ok(*piece),
            Ok(Export::Bundle(_)) => Err(VerifyError::Bundle("an export was expected".into())),
            Err(error) => Err(VerifyError::Unreadable { index: 0, error }),
        }
    }
    verify(files.iter().map(|file| open(file)).collect::<Result<_, _>>()?, trust, saved)
}
