//! Section 12, the decision: which quarantines hold a request.

use std::sync::Arc;

use crate::{
    Cause, History, Key, Lineage, PackageRange, QuarantineId, Request, Scope, Timestamp, Unavailable,
    limits::REFUSAL_CAUSES_MAX, range_keys,
};

/// The quarantines that refuse `request` once the ledger held `size` entries, by the decider's clock
/// `now`, oldest first. Any one of them is enough.
pub fn holding<H: History + ?Sized>(
    history: &H,
    size: u64,
    request: &Request,
    now: Timestamp,
) -> Result<Vec<QuarantineId>, Unavailable> {
    let mut ranges = Vec::new();
    for subject in request.subjects() {
        ranges.extend(range_keys(history, size, subject)?);
    }
    holding_by_keys(history, size, request, &ranges, now)
}

/// Like [`holding`], with the keys of those `ranges` that are to count.
pub fn holding_by_keys<H: History + ?Sized>(
    history: &H,
    size: u64,
    request: &Request,
    ranges: &[Key],
    now: Timestamp,
) -> Result<Vec<QuarantineId>, Unavailable> {
    let term = history.governance().term_at(size);
    let action = Some(request.action()).filter(|action| term.policy.actions.contains(*action));
    let consumer = request.consumer().filter(|consumer| term.policy.consumers.contains(*consumer));
    // An unknown action may be a misspelling of any, so it meets every action's quarantines.
    let any_action = if action.is_none() { term.action_keys.as_slice() } else { &[] };

    let mut found = Vec::new();
    let mut collect = |summary: &LineageSummary| match &summary.0 {
        Shape::Clear => {}
        Shape::Sole { index, check } => found.push(QuarantineId { index: *index, check: *check }),
        Shape::Detailed(detail) => {
            let binding = detail.holds.iter().filter(|hold| hold.until.is_none_or(|until| now < until));
            found.extend(binding.filter(|hold| hold.scope.forbids(action, consumer)).map(|hold| hold.id));
        }
    };
    for key in request.keys().iter().chain(any_action).chain(ranges) {
        let summary = history.lineage_summary(key, size)?;
        collect(&summary);
        for class in summary.class_keys() {
            collect(&history.lineage_summary(class, size)?);
        }
    }
    found.sort_unstable();
    found.dedup();
    Ok(found)
}

impl Cause {
    /// How the chain records a refusal by these quarantines.
    pub fn quarantined(holding: &[QuarantineId]) -> Self {
        Self::Quarantined(holding.iter().take(REFUSAL_CAUSES_MAX).map(|id| id.index()).collect())
    }
}

/// All that a decision needs of a replayed lineage. The usual cases take no allocation.
#[derive(Clone, Debug)]
pub struct LineageSummary(Shape);

#[derive(Clone, Debug)]
enum Shape {
    Clear,
    /// One quarantine of everything, and no class.
    Sole {
        index: u64,
        check: [u8; 4],
    },
    Detailed(Arc<Detail>),
}

#[derive(Debug)]
struct Detail {
    holds: Vec<Hold>,
    class_keys: Vec<Key>,
    ranges: Vec<(Key, Arc<PackageRange>)>,
}

#[derive(Debug)]
struct Hold {
    id: QuarantineId,
    scope: Scope,
    until: Option<Timestamp>,
}

impl LineageSummary {
    pub const CLEAR: Self = Self(Shape::Clear);

    pub fn of(lineage: &Lineage) -> Self {
        Self::of_issued_before(lineage, u64::MAX)
    }

    /// Leaves out the quarantines that were issued once the ledger held `size` entries.
    pub fn of_issued_before(lineage: &Lineage, size: u64) -> Self {
        let mut holds = Vec::new();
        for quarantine in
            lineage.quarantines().iter().take_while(|quarantine| quarantine.event().index() < size)
        {
            let id = quarantine.id();
            if quarantine.is_standing() {
                holds.push(Hold { id, scope: quarantine.scope.clone(), until: None });
            }
            holds.extend(quarantine.lingering.iter().map(|(scope, until)| Hold {
                id,
                scope: scope.clone(),
                until: Some(*until),
            }));
        }
        let class_keys: Vec<_> =
            lineage.classes().iter().map(|class| Key::of_name("class:", class)).collect();
        let ranges =
            Vec::from_iter(lineage.listing().ranges.iter().map(|(key, range)| (*key, range.clone())));
        Self(match (holds.as_slice(), class_keys.is_empty() && ranges.is_empty()) {
            ([], true) => Shape::Clear,
            ([Hold { id, scope: Scope::Everything, until: None }], true) => {
                Shape::Sole { index: id.index, check: id.check }
            }
            _ => Shape::Detailed(Arc::new(Detail { holds, class_keys, ranges })),
        })
    }

    /// For a listing, its ranges and their keys.
    pub(crate) fn ranges(&self) -> &[(Key, Arc<PackageRange>)] {
        match &self.0 {
            Shape::Detailed(detail) => &detail.ranges,
            _ => &[],
        }
    }

    fn class_keys(&self) -> &[Key] {
        match &self.0 {
            Shape::Detailed(detail) => &detail.class_keys,
            _ => &[],
        }
    }
}
