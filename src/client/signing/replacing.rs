//! Recording a replacement.

use std::collections::BTreeSet;

use lazaret_format::{Body, Citation, History, Subject, Supersession, internal::remedied_by};

use super::{Act, Examined, Signer};
use crate::{
    Error, Result,
    names::{self, Reach},
};

impl Signer {
    /// Records that `new` replaces `old`. It counts towards the quarantines on `old`, and towards `also`,
    /// which is one on an actor or an action. It lifts nothing by itself.
    pub fn supersede(
        &self,
        old: &Subject,
        new: &Subject,
        also: Option<&Examined>,
        note: &str,
    ) -> Result<Act> {
        let (mut originals, seen) = self.source.read(&[old.clone(), new.clone()], None, |history| {
            check_distinct(history, old, new)?;
            Ok((originals(history, old)?, history.size()))
        })?;
        originals[0].1.extend(also.map(|quarantine| quarantine.citation()));
        let note = self.redact(note)?;
        let supersession = |(old, remedies): (Subject, BTreeSet<Citation>)| {
            let remedies = Vec::from_iter(remedies);
            Body::Superseded(Supersession { old, new: new.clone(), seen, remedies, note: note.clone() })
        };
        self.sign_all(originals.into_iter().map(supersession), &[])
    }
}

/// The rules compare keys. To them another spelling of the original is a replacement, which a quarantine would
/// then be lifted for.
fn check_distinct(history: &dyn History, old: &Subject, new: &Subject) -> Result<()> {
    let is_a_form_of_old = |name: &Subject| name != new && names::is_same(name, old);
    if !old.overlaps(new)
        && (names::is_same(old, new) || Reach::of(history, new)?.names.iter().any(is_a_form_of_old))
    {
        return Err(Error::rule_broken(
            "same-artifact",
            format!("{new} is {old} in another spelling, or a build of it; give a different version"),
        ));
    }
    if names::replacements(history, new)?.iter().any(|(_, later)| names::is_same(later, old)) {
        return Err(Error::rule_broken(
            "supersession-cycle",
            format!("{new} is itself replaced by {old}, directly or not; give a replacement that is not"),
        ));
    }
    Ok(())
}

/// `old`, and each equal spelling that a standing quarantine names, with the quarantines that replacing it remedies.
///
/// A quarantine needs a replacement for every name that it has.
fn originals(history: &dyn History, old: &Subject) -> Result<Vec<(Subject, BTreeSet<Citation>)>> {
    let mut spellings = vec![old.clone()];
    for quarantine in names::quarantines_naming(history, old)?.iter().filter(|found| found.is_standing()) {
        for named in quarantine.issuance().subjects.iter().filter(|named| names::is_same(named, old)) {
            if !spellings.iter().any(|known| known.overlaps(named)) {
                spellings.push(named.clone());
            }
        }
    }
    let with_remedies = |name: Subject| Ok((name.clone(), BTreeSet::from_iter(remedied_by(history, &name)?)));
    spellings.into_iter().map(with_remedies).collect()
}
