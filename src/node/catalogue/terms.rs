//! Who issued each quarantine, and which procedure releases it now.

use std::collections::{BTreeSet, HashMap};

use lazaret_format::{Body, Correction, Event, Hash, History};

use super::Holds;
use crate::{
    Result,
    inspect::{Stage, find_quarantine},
};

/// An issuer's name, and a procedure's.
pub(super) type Pair = (String, String);

#[derive(Default)]
pub(crate) struct Terms {
    pairs: Vec<Pair>,
    numbers: HashMap<Pair, u32>,
    /// For each quarantine, oldest first, the number of its pair. A run of equal ones is kept as its first.
    runs: Vec<(usize, u32)>,
    /// The few whose procedure was amended, by the index of their issuance.
    amended: HashMap<u64, u32>,
}

/// The quarantines whose terms `event` sets, each by its index.
pub(super) fn terms_after(
    history: &dyn History,
    event: &Event,
    issued_among: impl FnOnce(u64, u64) -> Vec<u64>,
) -> Result<Vec<(u64, Pair)>> {
    let governance = history.governance();
    let pair = |issued: &Event, template: &Hash| {
        let procedure = governance.template(template).map(|template| template.name.clone());
        (issued.index(), (governance.author_name(issued).into(), procedure.unwrap_or_default()))
    };
    let amended = match event.body() {
        Body::Issued(issuance) => return Ok(vec![pair(event, &issuance.template)]),
        Body::Enacted { procedure: Some(change), .. } => vec![change.quarantine.index],
        Body::Corrected { correction: Correction::Sweep(sweep), .. } => issued_among(sweep.first, sweep.last),
        _ => Vec::new(),
    };
    let reread = |index| {
        let quarantine = find_quarantine(history, history.event(index)?.citation().into())?;
        Ok(pair(quarantine.event(), &quarantine.swept(history).template))
    };
    amended.into_iter().map(reread).collect()
}

impl Terms {
    /// Takes what [`terms_after`] found for `event`, before `holds` takes that.
    pub(super) fn take(&mut self, event: &Event, found: Vec<(u64, Pair)>, holds: &Holds) {
        for (index, pair) in found {
            let number = *self.numbers.entry(pair).or_insert_with_key(|pair| {
                self.pairs.push(pair.clone());
                self.pairs.len() as u32 - 1
            });
            if index != event.index() {
                self.amended.insert(index, number);
            } else if self.runs.last().is_none_or(|(_, last)| *last != number) {
                self.runs.push((holds.count(Stage::ALL) as usize, number));
            }
        }
    }

    /// Every issuer, and then every procedure, that a quarantine has had.
    pub fn names(&self) -> [BTreeSet<String>; 2] {
        let (issuers, procedures) = self.pairs.iter().cloned().unzip();
        [issuers, procedures]
    }

    /// Tells whether the quarantine at a position, with an index, has these terms. Positions must only fall.
    pub(super) fn filter(
        &self,
        issuer: Option<&str>,
        procedure: Option<&str>,
    ) -> impl FnMut(usize, u64) -> bool + use<'_> {
        let fits = |wanted: Option<&str>, own: &str| {
            wanted.is_none_or(|wanted| wanted.to_lowercase() == own.to_lowercase())
        };
        let is_wanted =
            Vec::from_iter(self.pairs.iter().map(|pair| fits(issuer, &pair.0) && fits(procedure, &pair.1)));
        let takes_all = is_wanted.iter().all(|is_wanted| *is_wanted);
        let mut runs = self.runs.iter().rev().peekable();
        move |position, index| {
            takes_all || {
                while runs.next_if(|(first, _)| *first > position).is_some() {}
                let number = self.amended.get(&index).or(runs.peek().map(|(_, number)| number));
                number.is_some_and(|number| is_wanted[*number as usize])
            }
        }
    }
}
