//! What the rules and the decision read: a ledger, an export or a bundle, as of one size.

use std::sync::Arc;

use crate::{
    Citation, Event, Governance, Key, Lineage, LineageSummary, Quarantine, QuarantineId, Subject, range_keys,
};

/// Something needed could not be read. Whoever meets this must refuse.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Unavailable {
    #[error("{0}")]
    Damaged(String),
    #[error("the lineage of the key {0} is needed and is not here")]
    Lineage(Key),
    #[error("entry {0} is needed and is not here")]
    Entry(u64),
    /// Reading failed for a reason that says nothing against what is stored, such as a limit on open files.
    #[error("{0}")]
    ReadFailed(String),
}

/// A chain's state after some number of entries.
pub trait History {
    /// The number of entries.
    fn size(&self) -> u64;

    fn governance(&self) -> &Governance;

    /// The complete, replayed lineage of `key`.
    fn lineage(&self, key: &Key) -> Result<Arc<Lineage>, Unavailable>;

    fn event(&self, index: u64) -> Result<Arc<Event>, Unavailable>;

    /// What a decision needs of `key`'s lineage, as it stood once the ledger held `size` entries.
    #[doc(hidden)]
    fn lineage_summary(&self, key: &Key, size: u64) -> Result<LineageSummary, Unavailable> {
        Ok(LineageSummary::of(&*self.lineage_at(key, size)?))
    }

    /// The lineage of `key` once the ledger held `size` entries.
    fn lineage_at(&self, key: &Key, size: u64) -> Result<Arc<Lineage>, Unavailable> {
        let whole = self.lineage(key)?;
        if size < whole.known_from() {
            return Err(Unavailable::Lineage(*key));
        }
        if whole.events().last().is_none_or(|last| last.index < size) {
            return Ok(whole);
        }
        let mut earlier = whole.rewound();
        for cited in whole.events().iter().take_while(|cited| cited.index < size) {
            earlier.apply(&self.cited(cited)?);
        }
        Ok(Arc::new(earlier))
    }

    /// An event that a verified lineage cites.
    fn cited(&self, citation: &Citation) -> Result<Arc<Event>, Unavailable> {
        let event = self.event(citation.index)?;
        if event.citation() != *citation {
            return Err(Unavailable::Damaged(format!(
                "entry {} is not the one that its lineage holds",
                citation.index
            )));
        }
        Ok(event)
    }

    /// The quarantine with this id, lifted or not.
    fn quarantine(&self, id: QuarantineId) -> Result<Option<Quarantine>, Unavailable> {
        if id.index() >= self.size() {
            return Ok(None);
        }
        let Some(key) = self.event(id.index())?.named_keys().first().copied() else {
            return Ok(None);
        };
        let lineage = self.lineage(&key)?;
        let found = lineage.quarantine(id.index()).filter(|found| found.id() == id);
        // A snapshot leaves out lifted quarantines, so it cannot show that there never was one.
        if found.is_none() && id.index() < lineage.known_from() {
            return Err(Unavailable::Lineage(key));
        }
        Ok(found.map(|found| found.swept(self).into_owned()))
    }

    /// The lineages of the bearing keys of `subject` (section 10): its own, its package's, its recorded classes'
    /// and, in format 2, those of the ranges that contain it.
    fn bearing_lineages(&self, subject: &Subject) -> Result<Vec<Arc<Lineage>>, Unavailable> {
        let mut lineages =
            subject.covering_keys().map(|key| self.lineage(&key)).collect::<Result<Vec<_>, _>>()?;
        let classes: std::collections::BTreeSet<_> = lineages
            .iter()
            .flat_map(|lineage| lineage.classes())
            .map(|class| Key::of_name("class:", class))
            .collect();
        for key in classes.into_iter().chain(range_keys(self, self.size(), subject)?) {
            lineages.push(self.lineage(&key)?);
        }
        Ok(lineages)
    }

    /// Another name for [`bearing_lineages`](Self::bearing_lineages). These are more than the lineages of
    /// [`Subject::covering_keys`], which leave out the classes and ranges.
    fn covering_lineages(&self, subject: &Subject) -> Result<Vec<Arc<Lineage>>, Unavailable> {
        self.bearing_lineages(subject)
    }

    /// The latest replacement recorded for `subject` under any of its names.
    fn replacement(&self, subject: &Subject) -> Result<Option<(u64, Subject)>, Unavailable> {
        subject
            .keys()
            .try_fold(None, |latest, key| Ok(latest.max(self.lineage(&key)?.replacement().cloned())))
    }
}
