//! Catching a node that contradicts itself, and keeping what it signed.

use std::path::PathBuf;

use lazaret_format::{Entry, Head, History, export::head_json};
use serde_json::{Value, json};

use crate::{Error, Ledger, Result, View, base::text::to_base64, env::files, protocol::feed::Update};

/// Files kept of each offence, so that a source can neither fill the disk nor crowd one out with another.
const EVIDENCE_FILES_MAX: usize = 100;
const EVIDENCE_ENTRIES_MAX: usize = 256;

#[derive(Clone, Copy)]
pub(super) enum Offence {
    Rollback,
    Fork,
    /// A wrong signature, link or root, or a broken rule.
    Invalid,
    /// A checkpoint, offered to a witness, that is not on its chain.
    Checkpoint,
}

impl Offence {
    fn name(self) -> &'static str {
        ["rollback", "fork", "invalid", "checkpoint"][self as usize]
    }
}

/// What is wrong with `update`, as far as that shows without replaying it.
pub(super) fn offence_in(view: &View, update: &Update) -> Result<Option<(Offence, String)>> {
    let heads = [&update.newest, &update.head];
    if let Some(other) = heads.iter().find(|head| head.position.ledger != view.ledger()) {
        return Ok(Some((Offence::Invalid, format!("it serves another ledger, {}", other.position.ledger))));
    }
    if !heads.into_iter().all(Head::is_self_consistent) {
        return Ok(Some((Offence::Invalid, "its head's signature is wrong".into())));
    }
    let unseen = update.entries.get(view.size().saturating_sub(update.first) as usize);
    // A newer entry may keep its link elsewhere. Replaying it says that a newer release is needed.
    let unseen = unseen.filter(|entry| Entry::check_not_newer(entry).is_ok());
    let mut has_forked =
        unseen.is_some_and(|entry| Entry::previous_of(entry) != Some(view.chain().last().hash()));
    for head in heads {
        has_forked |= head.size() <= view.size() && !view.extends(head)?;
    }
    Ok(if has_forked {
        Some((Offence::Fork, "it has forked: its head is not on the chain that it sent before".into()))
    } else if update.newest.size() < update.first {
        let problem = format!(
            "it has rolled back: it had {} entries and now shows fewer; restore it with `lazaret repair --from` this follower",
            update.first
        );
        Some((Offence::Rollback, problem))
    } else {
        None
    })
}

/// Keeps `update` as evidence, and words the accusation.
pub(super) fn accuse(
    ledger: &Ledger,
    view: &View,
    update: &Update,
    offence: Offence,
    problem: &str,
) -> Error {
    let entries: Vec<_> = update.entries.iter().take(EVIDENCE_ENTRIES_MAX).map(to_base64).collect();
    let evidence = json!({
        "problem": problem, "theirs": head_json(&update.newest), "sent": head_json(&update.head),
        "first": update.first, "entries": entries,
    });
    Error::rejected(format!("{problem}; {}", keep_evidence(ledger, view, offence, evidence)))
}

/// Keeps what another node signed beside our own head, and says where.
/// Our chain stands still while its source is refused, so one incident makes one file.
pub(super) fn keep_evidence(ledger: &Ledger, view: &View, offence: Offence, mut theirs: Value) -> String {
    let folder = ledger.folder().join("evidence");
    let mut keep = || -> Result<PathBuf> {
        let path = folder.join(format!("{}-at-{}.json", offence.name(), view.size()));
        if path.exists() {
            return Ok(path);
        }
        files::create_private_dir(&folder)?;
        let kept = std::fs::read_dir(&folder).into_iter().flatten().flatten();
        let alike = kept.filter(|file| file.file_name().to_string_lossy().starts_with(offence.name()));
        if alike.count() >= EVIDENCE_FILES_MAX {
            return Err(Error::unavailable(format!("{} is full; move its files away", folder.display())));
        }
        theirs["ours"] = head_json(view.committed_head());
        files::write(&path, files::SHARED, format!("{theirs:#}\n").as_bytes()).map(|()| path)
    };
    match keep() {
        Ok(path) => format!("the evidence is in {}", path.display()),
        Err(error) => format!("the evidence could not be kept: {error}"),
    }
}
