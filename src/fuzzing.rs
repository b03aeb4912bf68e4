//! The private parsers, as the targets in `fuzz/` call them. No part of the public interface.

use std::path::Path;

use lazaret_format::{Checkpoint, Subject, VerifierKey, Witness};

use crate::{
    Result,
    enforce::{layout::Layout, proxy},
    lists, names,
    protocol::note,
};

/// A signed note's checkpoint, whether `log` signed it, and whether `witness` cosigned it.
pub fn signed_note(text: &str, log: &VerifierKey, witness: &Witness) -> Option<(Checkpoint, bool, bool)> {
    let (checkpoint, lines) = note::parse_checkpoint(text)?;
    let is_signed = lines.iter().any(|line| line.is_by(log) && line.signs(log, &checkpoint.text()));
    let is_cosigned =
        lines.iter().any(|line| line.cosignature(witness, &Default::default(), &checkpoint).is_some());
    Some((checkpoint, is_signed, is_cosigned))
}

/// The packages that `target` means in each layout.
pub fn gate_subjects(prefix: &str, target: &str) -> [Result<Vec<Subject>>; 5] {
    Layout::ALL.map(|layout| layout.subjects(prefix, target))
}

/// `listing` as each layout's proxy would serve it if the version `held` were held, and the versions that it shows.
pub fn filtered_listings(listing: &[u8], held: &str) -> [Result<(Vec<u8>, Vec<String>)>; 5] {
    Layout::ALL.map(|layout| proxy::filter_for_fuzzing(layout, listing, held))
}

/// The names in each row of a list.
pub fn list_rows(path: &Path, skip_invalid: bool, whole_package: bool) -> Result<Vec<Vec<Subject>>> {
    // A list of bare names is read only with an ecosystem.
    let ecosystem = whole_package.then(|| "npm".into());
    let options = lists::ReadOptions {
        skip_invalid,
        whole_package,
        ecosystem,
        ranges: lists::Ranges::Held,
        ..Default::default()
    };
    Ok(lists::read(path, &options)?.rows().map(|row| row.names).collect())
}

/// The versions of `package` that `text` describes.
pub fn range(package: &Subject, text: &str) -> Result<Subject> {
    names::ranges::read(package, text)
}

/// The names that `scan` finds in a package's file.
pub fn package_file(path: &Path) -> Result<Vec<Subject>> {
    let mut list = lists::List::default();
    lists::scan::package_file::read(path, &mut list)?;
    Ok(list.rows().flat_map(|row| row.names).collect())
}
