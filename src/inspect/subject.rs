//! What holds one subject, now or in the past, and what replaces it.

use std::{collections::BTreeMap, ops::RangeInclusive, sync::Arc};

use lazaret_format::{
    Event, Governance, History, Key, Lineage, Quarantine, Subject, Timestamp, Unavailable, replacements,
};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{QuarantineView, strings};
use crate::Result;

/// The quarantines that hold `subject`, its package or its recorded classes at `time`, oldest first.
pub(crate) fn standing_on(
    history: &dyn History,
    subject: &Subject,
    time: Timestamp,
) -> Result<Vec<Quarantine>> {
    let lineages = history.covering_lineages(subject)?;
    let holds = |quarantine: &&Quarantine| {
        quarantine.is_standing() || quarantine.lingering.iter().any(|(_, until)| time < *until)
    };
    let standing: BTreeMap<_, _> = lineages
        .iter()
        .flat_map(|lineage| lineage.quarantines())
        .filter(holds)
        .map(|found| (found.id(), found.clone()))
        .collect();
    Ok(standing.into_values().collect())
}

/// The quarantines that held `subject` at any moment of `span`, each as it last stood within it.
pub(crate) fn held_during(
    history: &dyn History,
    subject: &Subject,
    span: &RangeInclusive<Timestamp>,
) -> Result<Vec<QuarantineView>> {
    let mut times = BTreeMap::new();
    for cited in history.covering_lineages(subject)?.iter().flat_map(|lineage| lineage.events()) {
        times.insert(cited.index, history.cited(cited)?.time());
    }
    let at_start = times
        .iter()
        .take_while(|(_, time)| *time <= span.start())
        .last()
        .map(|(index, _)| (*index, *span.start()));
    let within = times
        .iter()
        .filter(|(_, time)| *time > span.start() && span.contains(time))
        .map(|(index, time)| (*index, *time));
    let mut held = BTreeMap::new();
    for (last, time) in at_start.into_iter().chain(within) {
        let then = Earlier { history, size: last + 1 };
        held.extend(
            standing_on(&then, subject, time)?.into_iter().map(|quarantine| (quarantine.id(), quarantine)),
        );
    }
    // What it lacked would be judged by today's policy, so that is left out; when it was lifted is added.
    let describe = |then: Quarantine| {
        let now = QuarantineView::of(history, &super::find_quarantine(history, then.id())?, *span.end())?;
        Ok(QuarantineView {
            missing: Vec::new(),
            lifted_at: now.lifted_at,
            ..QuarantineView::of(history, &then, *span.end())?
        })
    };
    held.into_values().map(describe).collect()
}

/// The lineages of a history as they stood at a smaller size.
struct Earlier<'a> {
    history: &'a dyn History,
    size: u64,
}

impl History for Earlier<'_> {
    fn size(&self) -> u64 {
        self.size
    }

    fn governance(&self) -> &Governance {
        self.history.governance()
    }

    fn lineage(&self, key: &Key) -> Result<Arc<Lineage>, Unavailable> {
        self.history.lineage_at(key, self.size)
    }

    fn event(&self, index: u64) -> Result<Arc<Event>, Unavailable> {
        self.history.event(index)
    }
}

/// What to use in place of a subject.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub(crate) struct Resolution {
    pub subject: String,
    /// Whether the subject asked about is under any quarantine.
    pub quarantined: bool,
    /// Its latest replacement, or itself.
    pub current: String,
    /// Whether that is under any quarantine.
    pub current_quarantined: bool,
    /// The subject, then each replacement in turn.
    pub hops: Vec<Hop>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub(crate) struct Hop {
    pub subject: String,
    /// The entry that made it a replacement.
    pub index: Option<u64>,
    pub quarantines: Vec<String>,
}

impl Resolution {
    pub fn of(history: &dyn History, subject: &Subject, now: Timestamp) -> Result<Self> {
        let hop = |index, subject: &Subject| -> Result<Hop> {
            Ok(Hop {
                subject: subject.to_string(),
                index,
                quarantines: strings(standing_on(history, subject, now)?.iter().map(Quarantine::id)),
            })
        };
        let mut hops = vec![hop(None, subject)?];
        for (index, replacement) in replacements(history, subject)? {
            hops.push(hop(Some(index), &replacement)?);
        }
        let (first, last) = (hops[0].clone(), hops[hops.len() - 1].clone());
        Ok(Self {
            subject: first.subject,
            quarantined: !first.quarantines.is_empty(),
            current: last.subject,
            current_quarantined: !last.quarantines.is_empty(),
            hops,
        })
    }
}
