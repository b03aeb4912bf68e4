//! What already holds a row, or held it.

use lazaret_format::{Body, History, Key, Kind, Quarantine, Subject};

use super::{Import, RECORD_FIELD};
use crate::{
    Result,
    inspect::case_of,
    ledger::unless_held::{is_whole, stands_for},
    lists::list::{ROW_NAMES_MAX, Row},
    names::{Spellings, canonical, quarantines_naming},
    protocol::bodies::BATCH_ITEMS_MAX,
};

#[derive(PartialEq, Eq)]
pub(super) enum Cover {
    Standing,
    /// It stands, and goes if the governors undo what another key issued.
    ByOthers,
    /// People released what this import would hold, or a part of it.
    Released,
    /// Some other quarantine on it has ended.
    Lifted,
    Absent,
}

impl Cover {
    pub fn stands(&self) -> bool {
        matches!(self, Self::Standing | Self::ByOthers)
    }
}

impl Import<'_> {
    /// For each row, what covers each key of its names.
    pub(super) fn look_up(&self, rows: &[&Row]) -> Result<Vec<Vec<(Key, Cover)>>> {
        let mut covers = Vec::with_capacity(rows.len());
        let mut rest = rows;
        while !rest.is_empty() {
            let mut names = Vec::new();
            let fitting = rest.iter().take_while(|row| {
                names.len() + ROW_NAMES_MAX <= BATCH_ITEMS_MAX && {
                    names.extend_from_slice(&row.names);
                    true
                }
            });
            let group;
            (group, rest) = rest.split_at(fitting.count());
            covers.extend(self.source.read(&names, None, |history| {
                let of_row = |row: &Row| -> Result<Vec<_>> {
                    let mut covers = Vec::new();
                    for name in &row.names {
                        covers.extend(self.covers(history, name, row)?);
                    }
                    Ok(covers)
                };
                group.iter().copied().map(of_row).collect::<Result<Vec<_>>>()
            })?);
        }
        Ok(covers)
    }

    /// How each key of `name` is covered. Equal spellings share the key of the canonical one.
    ///
    /// A quarantine of the whole package does not count: it may be lifted while this version stays bad.
    fn covers(&self, history: &dyn History, name: &Subject, row: &Row) -> Result<Vec<(Key, Cover)>> {
        if Spellings::of(name).is_empty() {
            return name
                .keys()
                .map(|key| Ok((key, self.cover(history, history.lineage(&key)?.quarantines(), row))))
                .collect();
        }
        let naming = quarantines_naming(history, name)?;
        Ok(canonical(name).keys().map(|key| (key, self.cover(history, &naming, row))).collect())
    }

    fn cover(&self, history: &dyn History, quarantines: &[Quarantine], row: &Row) -> Cover {
        let (standing, lifted): (Vec<_>, Vec<_>) = quarantines.iter().partition(|found| is_whole(found));
        let covering = || quarantines.iter().filter(|found| stands_for(found, &self.model));
        if covering().any(|found| *found.event().statement().author() == self.signer.author()) {
            return Cover::Standing;
        }
        match (covering().next().is_some(), standing.is_empty() && !lifted.is_empty()) {
            (true, _) if !self.confirms => Cover::ByOthers,
            _ if self.keeps_releases
                && quarantines.iter().any(|found| self.was_released(history, found, row)) =>
            {
                Cover::Released
            }
            (_, true) => Cover::Lifted,
            (_, false) => Cover::Absent,
        }
    }

    /// Whether `found` came from this same list, forbade as much, and was then released by people. A drill on the same
    /// package says nothing of this row, and nor does a period that ran out, or a release from before its record was known.
    fn was_released(&self, history: &dyn History, found: &Quarantine, row: &Row) -> bool {
        let issuance = found.issuance();
        let case = case_of(&self.model);
        let is_of_this_list =
            issuance.reason.starts_with(&self.model.reason) || case.is_some() && case_of(issuance) == case;
        let knew_row = row.record.as_ref().map_or(is_of_this_list, |record| {
            issuance.evidence.iter().any(|evidence| evidence.fields.get(RECORD_FIELD) == Some(&record.id))
                // Of two records that name one package, only the first is cited.
                || is_of_this_list && record.modified <= found.event().time()
        });
        let is_an_act = |index: &u64| {
            history
                .event(*index)
                .is_ok_and(|ground| ![Kind::Issued, Kind::Violation].contains(&ground.kind()))
        };
        let is_by_people = found.lifted.as_ref().is_none_or(
            |lift| matches!(lift.body(), Body::Released(release) if release.grounds.iter().any(is_an_act)),
        );
        issuance.template == self.model.template
            && issuance.scope.covers(&self.model.scope)
            && knew_row
            && is_by_people
    }
}
