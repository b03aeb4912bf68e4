//! What `--out` may replace: never a key, a ledger's own file, or a record that the new file lacks.

use std::{fs::File, path::Path};

use lazaret_format::{
    DecodeError, Head,
    export::{Export, ExportError, Item, Piece},
};

use crate::{
    Error, ErrorKind, ExportOptions, Result,
    env::{files, keys},
    ledger::audit::{self, Reader},
    protocol::small_files,
    store::Folder,
};

/// What is about to be written.
pub(super) enum Newcomer<'a> {
    Export(&'a Head, ExportOptions),
    Head(&'a Head),
    /// A bundle or a report.
    Extract,
}

pub(super) fn check(out: &Path, new: &Newcomer) -> Result<()> {
    if !files::parent_of(out).is_dir() {
        return Err(Error::input(format!("the folder of {} does not exist; make it first", out.display())));
    }
    match out.is_file().then(|| what_would_be_lost(out, new)).flatten() {
        Some(lost) => Err(Error::input(format!(
            "{} is {lost}, which would be lost; give --out another name",
            out.display()
        ))),
        None => Ok(()),
    }
}

fn what_would_be_lost(out: &Path, new: &Newcomer) -> Option<String> {
    match File::open(out).map(audit::open) {
        Err(error) => return Some(format!("a file that cannot be read ({error})")),
        Ok(Ok(Export::Piece(old))) => return lost_of_export(*old, new),
        Ok(Err(ExportError::Decode(DecodeError::Newer { .. }))) => {
            return Some("an export that only a newer release can read".into());
        }
        _ => {}
    }
    match small_files::read_head(out) {
        Ok(old) => {
            let is_kept = matches!(new, Newcomer::Head(head) if reaches(head, &old));
            return (!is_kept).then(|| format!("a saved head of {}", describe(&old)));
        }
        Err(error) if error.kind() == ErrorKind::NewerRelease => {
            return Some("a head that only a newer release can read".into());
        }
        Err(_) => {}
    }
    if keys::is_key_file(out) {
        return Some("a key".into());
    }
    let folder = files::parent_of(out).canonicalize().ok()?;
    let ledger = folder.ancestors().find(|above| Folder::new(above).holds_store())?;
    Some(format!("a file in the folder of the ledger at {}", ledger.display()))
}

fn lost_of_export(mut old: Piece<Reader>, new: &Newcomer) -> Option<String> {
    match new {
        Newcomer::Export(head, options) if options.since <= old.first && reaches(head, &old.head) => {
            let mut items = std::iter::from_fn(|| old.next_item().ok().flatten());
            (!options.with_content && items.any(|item| matches!(item, Item::Content(..))))
                .then(|| "an export made --with-content".into())
        }
        _ => Some(format!("an export from entry {} of {}", old.first, describe(&old.head))),
    }
}

/// Only `verify --head` tells a longer fork from a longer chain.
fn reaches(new: &Head, old: &Head) -> bool {
    new.position.ledger == old.position.ledger && (new.size() > old.size() || new.position == old.position)
}

fn describe(head: &Head) -> String {
    format!("the ledger {:.16} at size {}", head.position.ledger, head.size())
}
