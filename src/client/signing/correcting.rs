//! Proposing the amendments of format 2 that undo what one key did.

use std::{collections::BTreeSet, ops::RangeInclusive};

use lazaret_format::{
    Body, Change, Correction, History, ListingKind, PublicKey, Snapshot, Subject, Sweep, fold_word,
};

use super::{Act, CORRECTION_NEEDS, Examined, Signer, template};
use crate::{
    Error, Result,
    env::clock,
    names::{self, Reach},
};

impl Signer {
    pub fn propose_correction(&self, correction: Correction) -> Result<Act> {
        self.propose_corrections(vec![correction])
    }

    fn propose_corrections(&self, corrections: Vec<Correction>) -> Result<Act> {
        let amends = self.source.read(&[], None, |history| Ok(history.governance().term().id))?;
        self.sign_all(
            corrections.into_iter().map(|each| Body::Proposed { amends, change: Change::Correction(each) }),
            &[],
        )
    }

    /// Proposes to end the extension that `quarantine` had when it was examined.
    pub fn propose_end_extension(&self, quarantine: &Examined) -> Result<Act> {
        self.propose_correction(Correction::EndExtension {
            quarantine: quarantine.citation(),
            seen: quarantine.seen,
        })
    }

    /// Proposes that the releases which `quarantine` had when it was examined wait no longer for their time.
    pub fn propose_end_lingering(&self, quarantine: &Examined) -> Result<Act> {
        let scopes = quarantine.lingering.len() as u64;
        self.propose_correction(Correction::EndLingering { quarantine: quarantine.citation(), scopes })
    }

    /// Proposes to take `subject` out of `class`. Each spelling that was classified takes a proposal of its own.
    pub fn propose_declassify(&self, subject: &Subject, class: &str) -> Result<Act> {
        let class = fold_word(class)?;
        let classified = self
            .source
            .read(std::slice::from_ref(subject), None, |history| classified(history, subject, &class))?;
        let declassify = |subject| Correction::Declassify { subject, class: class.clone() };
        self.propose_corrections(classified.into_iter().map(declassify).collect())
    }

    /// Proposes to annul the latest supersession of `old`. Each spelling that it was recorded for takes a proposal of its own.
    pub fn propose_annul_supersession(&self, old: &Subject) -> Result<Act> {
        self.require_format_2(CORRECTION_NEEDS)?;
        let latest = self.source.read(std::slice::from_ref(old), None, |history| {
            let mut latest = BTreeSet::new();
            for name in spellings(history, old)? {
                latest.extend(history.replacement(&name)?);
            }
            let newest = latest.last().map(|(_, new)| new.clone());
            let is_newest = |(_, new): &&(u64, Subject)| Some(new) == newest.as_ref();
            latest
                .iter()
                .filter(is_newest)
                .map(|(index, _)| Ok(history.event(*index)?.citation()))
                .collect::<Result<Vec<_>>>()
        })?;
        if latest.is_empty() {
            return Err(Error::input(format!(
                "{old} has no replacement; give the original, which `lazaret resolve` starts from"
            )));
        }
        self.propose_corrections(
            latest.into_iter().map(|supersession| Correction::AnnulSupersession { supersession }).collect(),
        )
    }

    /// Proposes that all that `key` issued in these `entries` have the template `release`, and no extension.
    /// The range ends at the latest with the ledger's last entry.
    pub fn propose_sweep(&self, key: PublicKey, entries: RangeInclusive<u64>, release: &str) -> Result<Act> {
        let sweep = self.source.read(&[], None, |history| {
            let (seen, template) =
                (history.size(), template(history.governance().term(), Some(release))?.hash);
            Ok(Sweep { key, first: *entries.start(), last: (seen - 1).min(*entries.end()), seen, template })
        })?;
        self.propose_correction(Correction::Sweep(sweep))
    }

    /// Proposes that proofs about `subject` start from its present state, or from that of one of its listings.
    /// By URL this verifies the whole chain.
    pub fn propose_snapshot(&self, subject: &Subject, listing: Option<ListingKind>) -> Result<Act> {
        self.require_format_2(CORRECTION_NEEDS)?;
        if subject.is_intake() {
            return Err(Error::input(
                "a decision on an intake item needs its whole history, so it can have no snapshot",
            ));
        }
        let correction = self.source.read_whole(|history| {
            let (subject, size, time) = (subject.clone(), history.size(), clock::now());
            Ok(match listing {
                None => Correction::Snapshot(Snapshot::of(history, subject, size, time)?),
                Some(listing) => Correction::ListingSnapshot {
                    listing,
                    snapshot: Snapshot::of_listing(history, listing, subject, size, time)?,
                },
            })
        })?;
        self.propose_correction(correction)
    }
}

fn spellings(history: &dyn History, subject: &Subject) -> Result<Vec<Subject>> {
    Ok(Reach::of(history, subject)?.names.into_iter().filter(|name| names::is_same(name, subject)).collect())
}

/// The names under which `subject` is in `class`, or else itself, which the rules then turn down.
fn classified(history: &dyn History, subject: &Subject, class: &str) -> Result<BTreeSet<Subject>> {
    let mut found = BTreeSet::new();
    for name in spellings(history, subject)? {
        for key in name.keys() {
            let lineage = history.lineage(&key)?;
            if !lineage.classes().contains(class) {
                continue;
            }
            // A file that was classified has the class under both digests, whichever was typed.
            let mut widest = name.clone();
            for cited in lineage.events() {
                if let Body::Classified { subject: file @ Subject::File { .. }, class: given } =
                    history.cited(cited)?.body()
                    && given == class
                {
                    widest = file.clone();
                }
            }
            found.insert(widest);
        }
    }
    Ok(if found.is_empty() { [subject.clone()].into() } else { found })
}
