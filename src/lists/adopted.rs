//! Another ledger's standing quarantines as a list, from its bundle or its export.

use std::{collections::BTreeMap, fs::File, io::Read, path::Path};

use lazaret_format::{
    Attachment, DECLARATION, Evidence, Format, Hash, Head, Kind, Quarantine, Scope, Subject, export::Export,
    limits::CONTENT_BYTES_MAX, listed_versions,
};

use super::{
    List, Notice, NoticeKind, Place,
    list::{ROW_REASON_BYTES_MAX, Row},
};
use crate::{
    Log, Result,
    base::at_path::AtPath,
    client::marks::MARK_BYTES_MAX,
    env::files,
    inspect::find_quarantine,
    ledger::audit::{self, Audited},
    protocol::small_files::head_file,
    subject_of_file,
};

/// The quarantines that a file proves to stand, and that proof.
pub(crate) struct Adopted {
    quarantines: Vec<Quarantine>,
    pub evidence: Evidence,
    /// The file that the evidence cites.
    pub content: Vec<u8>,
}

/// If `path` is an export or a bundle, the ledger that it claims to be of. Only its start is read.
pub(crate) fn claimed_ledger(path: &Path) -> Option<Hash> {
    let start = File::open(Some(path).filter(|path| path.is_file())?).ok()?.take(MARK_BYTES_MAX as u64);
    let head = match audit::open(start).ok()? {
        Export::Piece(piece) => piece.head,
        Export::Bundle(bundle) => bundle.claimed_head().ok()?,
    };
    Some(head.position.ledger)
}

impl Adopted {
    /// Verifies the file at `path` as the ledger `trust`.
    pub fn read(path: &Path, trust: Hash) -> Result<Self> {
        let mut standing = BTreeMap::new();
        let mut take = |found: &Quarantine| {
            standing.extend(found.is_standing().then(|| (found.id().index(), found.clone())))
        };
        let head: Head = match audit::open(File::open(path).reading(path)?)? {
            Export::Piece(piece) => {
                let audited = Audited::verify(vec![*piece], trust, &[])?;
                (&audited as &dyn Log).each(0, &[Kind::Issued], |entry| {
                    find_quarantine(&audited, entry.citation().into()).map(|found| take(&found))
                })?;
                audited.head().clone()
            }
            Export::Bundle(bundle) => {
                let proven = bundle.verify(trust)?;
                for subject in &bundle.subjects {
                    // A bundle for a whole package also proves its held versions and ranges.
                    for name in listed_versions(proven.history(), subject)?.iter().chain([subject]) {
                        let lineages = proven.history().bearing_lineages(name)?;
                        lineages.iter().flat_map(|lineage| lineage.quarantines()).for_each(&mut take);
                    }
                }
                proven.head().clone()
            }
        };
        // A larger export is named by its digest, and its signed head stands in for it.
        let (name, content) = match path.metadata().reading(path)?.len() <= CONTENT_BYTES_MAX as u64 {
            true => ("proof.lazaret", files::read(path, CONTENT_BYTES_MAX)?),
            false => ("proof.head", head_file(&head).into_bytes()),
        };
        let fields = [
            ("ledger", trust.to_string()),
            ("size", head.size().to_string()),
            ("proof", subject_of_file(path)?.to_string()),
        ];
        let evidence = Evidence {
            kind: DECLARATION.into(),
            note: "adopted from another ledger".into(),
            fields: fields.into_iter().map(|(name, value)| (name.into(), value)).collect(),
            file: Some(Attachment { name: name.into(), digest: Hash::of_content(&content) }),
        };
        Ok(Self { quarantines: standing.into_values().collect(), evidence, content })
    }

    /// Those that can be issued here with `scope`, without holding more than they did there.
    pub fn list(&self, scope: &Scope, format: Format) -> Result<List> {
        let mut list = List::new(true);
        for quarantine in &self.quarantines {
            let (id, issuance) = (quarantine.id(), quarantine.issuance());
            let is_range = |name: &Subject| matches!(name, Subject::Range(_));
            let is_shared = |name: &Subject| {
                name.is_artifact() && !name.is_intake() || is_range(name) && format >= Format::Two
            };
            let (names, local): (Vec<_>, Vec<_>) = issuance.subjects.iter().cloned().partition(is_shared);
            let mut leave = |subjects, message| {
                list.notices.push(Notice {
                    kind: NoticeKind::Unresolved,
                    place: Place::part(id.to_string()),
                    message,
                    subjects,
                    unpinned: None,
                })
            };
            if let Some(first) = local.first() {
                let message = match is_range(first) {
                    true => {
                        format!("{first} needs format 2; upgrade this ledger, or issue each version yourself")
                    }
                    false => format!(
                        "{first} means something only in that ledger; if it does here too, issue it yourself"
                    ),
                };
                leave(local, message);
            }
            if quarantine.scope != Scope::Everything && quarantine.scope != *scope && !names.is_empty() {
                let own = &quarantine.scope;
                leave(
                    names,
                    format!("it forbids only {own}; to adopt it, give just those --actions and --consumers"),
                );
                continue;
            }
            if !quarantine.exceptions.is_empty() {
                list.remarks.push(format!("{id} has had exceptions there, and has none here"));
            }
            let mut reason = format!("{id} there: {}", issuance.reason);
            reason.truncate(reason.floor_char_boundary(ROW_REASON_BYTES_MAX));
            list.push(Row { place: Place::part(id.to_string()), names, reason, record: None })?;
        }
        Ok(list)
    }
}
