//! A case is the quarantines of one incident. Each names it in a field of its issuance's evidence, so nothing can join
//! or leave a case later.

use std::{collections::BTreeMap, ops::Range};

use lazaret_format::{Body, Cause, Event, Issuance, Kind, fold_word};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub(crate) const CASE_FIELD: &str = "case";

pub(crate) fn case_of(issuance: &Issuance) -> Option<String> {
    issuance.evidence.iter().find_map(|evidence| fold_word(evidence.fields.get(CASE_FIELD)?).ok())
}

/// A case's totals.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
pub(crate) struct CaseView {
    pub case: String,
    pub issued: u64,
    pub standing: u64,
    pub lifted: u64,
    /// The requests that its quarantines have refused.
    pub refusals: u64,
}

/// Every case, as it follows from the entries in their order.
#[derive(Default)]
pub(crate) struct Cases {
    /// Oldest first.
    totals: Vec<CaseView>,
    numbers: BTreeMap<String, usize>,
    /// Stretches of the chain in which every issuance is of one case, and the number of that.
    stretches: Vec<(Range<u64>, usize)>,
    /// Whether the last issuance was of the last stretch.
    is_open: bool,
}

impl Cases {
    pub fn take(&mut self, event: &Event) {
        match event.body() {
            Body::Issued(issuance) => self.take_issuance(event.index(), case_of(issuance)),
            Body::Released(release) if event.kind() == Kind::Lifted => {
                if let Some(number) = self.number_at(release.quarantine.index) {
                    let totals = &mut self.totals[number];
                    (totals.standing, totals.lifted) = (totals.standing.saturating_sub(1), totals.lifted + 1);
                }
            }
            Body::Refused(batch) if !self.totals.is_empty() => {
                for refusal in &batch.refusals {
                    let Cause::Quarantined(issuances) = &refusal.cause else { continue };
                    let mut numbers =
                        Vec::from_iter(issuances.iter().filter_map(|index| self.number_at(*index)));
                    numbers.sort_unstable();
                    numbers.dedup();
                    numbers
                        .into_iter()
                        .for_each(|number| self.totals[number].refusals += u64::from(refusal.count));
                }
            }
            _ => {}
        }
    }

    fn take_issuance(&mut self, index: u64, case: Option<String>) {
        let was_open = std::mem::replace(&mut self.is_open, case.is_some());
        let Some(case) = case else { return };
        let number = *self.numbers.entry(case.clone()).or_insert(self.totals.len());
        self.totals.extend((number == self.totals.len()).then(|| CaseView { case, ..CaseView::default() }));
        self.totals[number].issued += 1;
        self.totals[number].standing += 1;
        match self.stretches.last_mut() {
            Some((stretch, last)) if was_open && *last == number => stretch.end = index + 1,
            _ => self.stretches.push((index..index + 1, number)),
        }
    }

    fn number_at(&self, issuance: u64) -> Option<usize> {
        let (stretch, number) =
            self.stretches.get(self.stretches.partition_point(|(stretch, _)| stretch.end <= issuance))?;
        stretch.contains(&issuance).then_some(*number)
    }

    /// The case of the quarantine that was issued at this index.
    pub fn name_at(&self, issuance: u64) -> Option<&str> {
        self.number_at(issuance).map(|number| self.totals[number].case.as_str())
    }

    /// Newest first.
    pub fn all(&self) -> impl ExactSizeIterator<Item = &CaseView> {
        self.totals.iter().rev()
    }

    pub fn get(&self, case: &str) -> Option<&CaseView> {
        self.numbers.get(case).map(|number| &self.totals[*number])
    }

    /// Tells, of the index of an issuance, whether it is of `case`. With no case, all are.
    pub fn filter(&self, case: Option<&str>) -> impl Fn(u64) -> bool + use<'_> {
        let wanted = case.map(|case| self.numbers.get(case).copied());
        move |issuance| wanted.is_none_or(|wanted| wanted.is_some() && self.number_at(issuance) == wanted)
    }
}
