//! The private parsers, as the targets in `fuzz/` call them. No part of the public interface.

use std::path::Path;

use lazaret_format::{Checkpoint, Subject, VerifierKey, Witness};

use crate::{Result, enforce::gate::layout::Layout, lists, names, protocol::note};

/// A signed note's checkpoint, whether `log` signed it, and whether `witness` cosigned it.
pub fn signed_note(text: &str, log: &VerifierKey, witness: &Witness) -> Option<(Checkpoint, bool, bool)> {
    let (checkpoint, lines) = note::parse_checkpoint(text)?;
    let is_signed = lines.iter().any(|line| line.is_by(log) && line.signs(log, &checkpoint.text()));
    let is_cosigned =
        lines.iter().any(|line| line.cosignature(witness, &Default::default(), &checkpoint).is_some());
    Some((checkpoint, is_signed, is_cosigned))
}

/// The packages that `target` means to an npm, a PyPI and a Cargo gate.
pub fn gate_subjects(prefix: &str, target: &str) -> [Result<Vec<Subject>>; 3] {
    [Layout::Npm, Layout::Pypi, Layout::Cargo].map(|layout| layout.subjects(prefix, target))
}

/// The names in each row of a list.
pub fn list_rows(path: &Path, skip_invalid: bool, whole_package: bool) -> Result<Vec<Vec<Subject>>> {
    let options =
        lists::ReadOptions { skip_invalid, whole_package, ranges: lists::Ranges::Held, ..Default::default() };
    Ok(lists::read(path, &options)?.rows().map(|row| row.names).collect())
}

/// The versions of `package` that `text` describes.
pub fn range(package: &Subject, text: &str) -> Result<Subject> {
    names::ranges::read(package, text)
}
