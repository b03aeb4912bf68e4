//! An export or a bundle, verified as it is opened.

use std::{fs::File, path::Path};

use lazaret_format::{Format, Hash, Head, Proven, QuarantineId, Subject, export::Export};

use super::{Access, HeldVersions, Source, VisitHistory, VisitLog};
use crate::{
    Error, ErrorKind, Log, Result,
    base::at_path::AtPath,
    ledger::audit::{self, Audited},
    store::signatures::authenticate_statements,
};

pub(super) fn open(path: &Path, trust: Hash) -> Result<Source> {
    Ok(match audit::open(File::open(path).reading(path)?)? {
        Export::Piece(piece) => Source::of(ExportFile(Audited::verify(vec![*piece], trust, &[])?)),
        Export::Bundle(bundle) => {
            Source::of(BundleFile(bundle.check(trust, authenticate_statements)?.check_threshold()?))
        }
    })
}

struct ExportFile(Audited);

impl Access for ExportFile {
    fn head(&self) -> Result<Head> {
        Ok(self.0.head().clone())
    }

    fn visit(&self, _: &[Subject], _: Option<QuarantineId>, visit: VisitHistory) -> Result<()> {
        visit(&self.0)
    }

    fn visit_log(&self, visit: VisitLog) -> Result<()> {
        visit(&self.0)
    }
}

/// It speaks only for its own subjects.
struct BundleFile(Proven);

impl Access for BundleFile {
    fn head(&self) -> Result<Head> {
        Ok(self.0.head().clone())
    }

    fn visit(&self, _: &[Subject], _: Option<QuarantineId>, visit: VisitHistory) -> Result<()> {
        visit(self.0.history()).map_err(|error| match error.kind() {
            ErrorKind::Unavailable => Error::rejected(format!(
                "the bundle does not speak for that ({error}); export one for it with --subject"
            )),
            _ => error,
        })
    }

    fn visit_proposals(&self, _: Option<&str>, visit: VisitHistory) -> Result<()> {
        if self.0.history().governance().format() > Format::One {
            return Err(Error::input(
                "in format 2 a bundle holds no proposals; use a whole export, or approve the file that `policy propose --out` wrote",
            ));
        }
        self.visit(&[], None, visit)
    }

    fn visit_log(&self, _: VisitLog) -> Result<()> {
        Err(Error::input("a bundle holds only some lineages; use a whole export for this"))
    }

    fn held_versions(&self, packages: &[Subject], _: usize) -> Result<Vec<Option<HeldVersions>>> {
        Ok(packages.iter().map(|_| None).collect())
    }
}
