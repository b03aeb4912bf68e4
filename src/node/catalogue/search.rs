//! Finding and counting quarantines by several things at once, without reading them.

use std::{collections::BTreeSet, ops::RangeInclusive};

use lazaret_format::{Body, History, Subject, Timestamp};
use rayon::prelude::*;

use super::{
    Catalogue,
    texts::{Lines, Sheet, Words},
};
use crate::{
    Result, View,
    base::paging::Pager,
    inspect::{Stage, first_after, lineages_of},
};

pub(crate) struct Search<'a> {
    pub stages: &'a [Stage],
    /// In its normal form.
    pub case: Option<&'a str>,
    /// Words that its reason and its names must all have between them.
    pub text: Option<&'a str>,
    /// It must bear on one of these, or on a version of it.
    pub subjects: Option<Vec<Subject>>,
    pub issuer: Option<&'a str>,
    pub procedure: Option<&'a str>,
    pub issued: RangeInclusive<Timestamp>,
}

impl<'a> Search<'a> {
    pub fn in_stages(stages: &'a [Stage]) -> Self {
        let issued = Timestamp(0)..=Timestamp::MAX;
        Self { stages, case: None, text: None, subjects: None, issuer: None, procedure: None, issued }
    }
}

/// How many would match in each stage.
#[derive(Default)]
pub(crate) struct StageCounts([u64; Stage::ALL.len()]);

impl StageCounts {
    pub fn sum(&self, stages: &[Stage]) -> u64 {
        stages.iter().map(|stage| self.0[*stage as usize]).sum()
    }
}

const SHEETS_AT_ONCE: usize = 16;

/// A bit for each quarantine, oldest first: whether it has the words.
#[derive(Default)]
struct Worded(Vec<u64>);

impl Worded {
    fn has(&self, position: usize) -> bool {
        self.0.get(position / 64).is_some_and(|word| word >> (position % 64) & 1 == 1)
    }
}

impl Catalogue {
    /// Offers `pager` the index of each match.
    pub fn search(&self, view: &View, search: &Search, pager: &mut Pager<u64>) -> Result<StageCounts> {
        // Whatever reads the disk comes first, without the lock.
        let first = first_after(view, Timestamp(search.issued.start().0 - 1))?;
        let end = first_after(view, *search.issued.end())?;
        let bearing = search.subjects.as_ref().map(|subjects| self.bearing_on(view, subjects)).transpose()?;
        let worded = search.text.map(|text| self.with_words(view, &Words::of(text))).transpose()?;

        let contents = self.read();
        let is_of_case = contents.cases.filter(search.case);
        let mut has_terms = contents.terms.filter(search.issuer, search.procedure);
        let mut counts = StageCounts::default();
        let positions = (0..contents.holds.count(Stage::ALL) as usize).rev();
        for (position, hold) in positions.zip(contents.holds.before(u64::MAX, Stage::ALL).rev()) {
            if (first..end).contains(&hold.index)
                && worded.as_ref().is_none_or(|worded| worded.has(position))
                && bearing.as_ref().is_none_or(|bearing| bearing.contains(&hold.index))
                && has_terms(position, hold.index)
                && is_of_case(hold.index)
            {
                counts.0[hold.stage as usize] += 1;
                if search.stages.contains(&hold.stage) {
                    pager.offer(hold.index, || hold.index);
                }
            }
        }
        Ok(counts)
    }

    fn bearing_on(&self, view: &View, subjects: &[Subject]) -> Result<BTreeSet<u64>> {
        let lineages = lineages_of(view, &self.with_versions(view, subjects)?)?;
        Ok(lineages
            .iter()
            .flat_map(|lineage| lineage.quarantines())
            .map(|found| found.event().index())
            .collect())
    }

    fn with_words(&self, view: &View, words: &Words) -> Result<Worded> {
        let sheets = self.read().texts.sheets();
        let search =
            |sheet: &Sheet| sheet.lines.read().map(|lines| words.among(&lines, sheet.positions.len()));
        let mut worded = Worded::default();
        for sheets in sheets.chunks(SHEETS_AT_ONCE) {
            for (sheet, found) in sheets.iter().zip(sheets.par_iter().map(search).collect::<Vec<_>>()) {
                let found = match found {
                    Some(found) => found,
                    None => words.among(&self.rewrite(view, sheet)?, sheet.positions.len()),
                };
                worded.0.resize(sheet.positions.end.div_ceil(64), 0);
                for (position, has) in sheet.positions.clone().zip(found) {
                    worded.0[position / 64] |= u64::from(has) << (position % 64);
                }
            }
        }
        Ok(worded)
    }

    /// A sheet that the disk has lost, from the chain.
    fn rewrite(&self, view: &View, sheet: &Sheet) -> Result<Vec<u8>> {
        let (first, count) = (sheet.positions.start, sheet.positions.len());
        let holds = Vec::from_iter(self.read().holds.before(u64::MAX, Stage::ALL).skip(first).take(count));
        let mut lines = Lines::default();
        for hold in holds.iter().filter(|hold| hold.index < view.size()) {
            if let Body::Issued(issuance) = view.event(hold.index)?.body() {
                lines.push(issuance);
            }
        }
        Ok(lines.bytes)
    }
}
