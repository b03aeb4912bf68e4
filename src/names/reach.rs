//! The lineages that bear on a subject, under all of its spellings.

use std::{
    collections::{BTreeMap, HashSet},
    sync::Arc,
};

use lazaret_format::{History, Lineage, Quarantine, Subject, Unavailable, internal::range_keys};

use super::spellings::{Spellings, is_same, is_written_for, with_spellings};

/// The names under which one history can hold a subject.
pub(crate) struct Reach {
    /// The subject, then its other spellings.
    pub names: Vec<Subject>,
    /// Spellings that the history cannot speak for: a bundle may be older than the rule that adds them.
    pub unproven: Vec<Subject>,
    /// Those of `names` for which the package's ranges do not count.
    unranged: Vec<Subject>,
}

impl Reach {
    pub fn of(history: &dyn History, subject: &Subject) -> Result<Self, Unavailable> {
        let spellings = Spellings::of(subject);
        let mut reach = Self { names: vec![subject.clone()], unproven: Vec::new(), unranged: Vec::new() };
        for other in spellings.iter() {
            match history.bearing_lineages(other) {
                Err(Unavailable::Lineage(_)) => reach.unproven.push(other.clone()),
                Err(damage) => return Err(damage),
                Ok(_) if spellings.sure.contains(other) || spellings.counts(history, subject, other)? => {
                    reach.names.push(other.clone());
                    reach.unranged.extend((!spellings.has_ranged(other)).then(|| other.clone()));
                }
                Ok(_) => {}
            }
        }
        Ok(reach)
    }

    /// The keys of the ranges that contain `name`, if they count for it.
    #[cfg(feature = "client")]
    pub fn range_keys(
        &self,
        history: &dyn History,
        name: &Subject,
    ) -> Result<Vec<lazaret_format::Key>, Unavailable> {
        if self.unranged.contains(name) { Ok(Vec::new()) } else { range_keys(history, history.size(), name) }
    }

    /// The lineages of every name, of their packages, ranges and recorded classes, each once.
    pub fn lineages(&self, history: &dyn History) -> Result<Vec<Arc<Lineage>>, Unavailable> {
        let mut lineages = Vec::new();
        for name in &self.names {
            let left_out = if self.unranged.contains(name) {
                range_keys(history, history.size(), name)?
            } else {
                Vec::new()
            };
            lineages.extend(
                history.bearing_lineages(name)?.into_iter().filter(|found| !left_out.contains(&found.key())),
            );
        }
        let mut seen = HashSet::new();
        lineages.retain(|lineage| seen.insert(lineage.key()));
        Ok(lineages)
    }
}

impl Spellings {
    /// Whether any quarantine under the keys of the `shared` spelling was written for `subject`.
    pub fn counts(
        &self,
        history: &dyn History,
        subject: &Subject,
        shared: &Subject,
    ) -> Result<bool, Unavailable> {
        let mut own_keys = None;
        for key in shared.covering_keys() {
            for quarantine in history.lineage(&key)?.quarantines() {
                let own_keys = own_keys.get_or_insert_with(|| {
                    self.sure.iter().chain([subject]).flat_map(Subject::covering_keys).collect()
                });
                let is_under_key = |named: &&Subject| named.keys().any(|own| own == key);
                let mut named = quarantine.issuance().subjects.iter().filter(is_under_key);
                if named.any(|named| is_written_for(named, own_keys)) {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }
}

/// The quarantines that name `subject` itself in any spelling, lifted or not, oldest first.
pub(crate) fn quarantines_naming(
    history: &dyn History,
    subject: &Subject,
) -> Result<Vec<Quarantine>, Unavailable> {
    let mut found = BTreeMap::new();
    for (position, name) in Reach::of(history, subject)?.names.iter().enumerate() {
        let names_it = |quarantine: &&Quarantine| {
            position == 0 || quarantine.issuance().subjects.iter().any(|named| is_same(named, subject))
        };
        for key in name.keys() {
            let lineage = history.lineage(&key)?;
            found.extend(
                lineage.quarantines().iter().filter(names_it).map(|found| (found.id(), found.clone())),
            );
        }
    }
    Ok(found.into_values().collect())
}

/// The lineages of `subject` in every spelling, of its package and of its recorded classes.
pub(crate) fn bearing_lineages(
    history: &dyn History,
    subject: &Subject,
) -> Result<Vec<Arc<Lineage>>, Unavailable> {
    Reach::of(history, subject)?.lineages(history)
}

/// Each replacement in turn, under whichever spelling it was recorded, with the index of that entry.
pub(crate) fn replacements(
    history: &dyn History,
    subject: &Subject,
) -> Result<Vec<(u64, Subject)>, Unavailable> {
    let mut hops: Vec<(u64, Subject)> = Vec::new();
    let mut taken = HashSet::new();
    loop {
        let current = hops.last().map_or(subject, |(_, replacement)| replacement);
        let mut latest = None;
        for name in Reach::of(history, current)?.names.iter().filter(|name| is_same(name, current)) {
            latest = latest.max(history.replacement(name)?);
        }
        // The rules refuse a cycle of keys, and cannot see one that passes through two spellings.
        match latest.filter(|(index, _)| taken.insert(*index)) {
            Some(next) => hops.push(next),
            None => return Ok(hops),
        }
    }
}

/// For an intake item, whoever submitted it. A caller who asks by its name cannot know that.
pub(crate) fn submitters(history: &dyn History, subject: &Subject) -> Result<Vec<Subject>, Unavailable> {
    let mut actors = Vec::new();
    if subject.is_intake() {
        for lineage in bearing_lineages(history, subject)? {
            // A snapshot leaves out a hold that was lifted, and its submitter with it.
            if lineage.known_from() > 0 && subject.keys().any(|key| key == lineage.key()) {
                return Err(Unavailable::Lineage(lineage.key()));
            }
            let names = lineage.quarantines().iter().filter_map(Quarantine::submitter);
            actors.extend(names.map(|name| Subject::Actor(name.into())));
        }
    }
    actors.dedup();
    Ok(actors)
}

/// The subjects with their submitters and replacements, in every spelling: all that a bundle for them must prove.
pub(crate) fn needed_by(history: &dyn History, subjects: &[Subject]) -> Result<Vec<Subject>, Unavailable> {
    let mut needed = subjects.to_vec();
    for subject in subjects {
        needed.extend(submitters(history, subject)?);
        needed.extend(replacements(history, subject)?.into_iter().map(|(_, replacement)| replacement));
    }
    Ok(with_spellings(&needed))
}
