//! Everything around the ledger fails. Each test is seeded, and runs a quick share of its cases
//! unless `LAZARET_FAULTS=full`.

mod clock;
mod damage;
mod disk;
mod kills;
mod migration;
mod soak;

use lazaret::{
    Authorizer, ExportOptions, Ledger, Log,
    audit::{self, Audited},
    format::{Citation, History, export::Export},
};

use crate::support::request;

fn cases(quick: usize, full: usize) -> usize {
    if std::env::var("LAZARET_FAULTS").as_deref() == Ok("full") { full } else { quick }
}

fn export(ledger: &Ledger) -> Vec<u8> {
    let mut bytes = Vec::new();
    let exporter = ledger.exporter(ledger.view().unwrap().head().clone()).unwrap();
    exporter.write(&mut bytes, ExportOptions::default(), |_| ()).unwrap();
    bytes
}

/// The chain verifies offline, holds each acknowledged issuance, and refuses its artifact.
#[track_caller]
fn assert_holds(ledger: &Ledger, acknowledged: &[(u64, Citation)]) -> Audited {
    ledger.scrub().unwrap();
    let Ok(Export::Piece(piece)) = audit::open(std::io::Cursor::new(export(ledger))) else {
        panic!("unreadable export")
    };
    let audited = Audited::verify(vec![*piece], ledger.view().unwrap().ledger(), &[]).unwrap();
    let authorizer = Authorizer::new(ledger.clone());
    for (number, entry) in acknowledged {
        assert_eq!(audited.event(entry.index).unwrap().citation(), *entry);
        assert_eq!(authorizer.preview(&request(*number)).unwrap().quarantines(), [(*entry).into()]);
    }
    audited
}
