//! Section 12, the decision: which quarantines hold a request.

use std::sync::Arc;

use crate::{
    Cause, Exception, History, Key, Lineage, QuarantineId, Request, Scope, Subject, Timestamp, Unavailable,
    exception::Via, limits::REFUSAL_CAUSES_MAX, range::Shelf, range_keys,
};

/// The answer to a request.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Verdict {
    /// The quarantines that refuse it, oldest first. Any one of them is enough.
    pub holding: Vec<QuarantineId>,
    /// When the first exception that it relies on ends. No permit may outlast that.
    pub until: Option<Timestamp>,
}

/// The quarantines that refuse `request` once the ledger held `size` entries, by the decider's clock
/// `now`, oldest first. Any one of them is enough. In format 2, [`decide`] also says how long an empty answer is good.
pub fn holding<H: History + ?Sized>(
    history: &H,
    size: u64,
    request: &Request,
    now: Timestamp,
) -> Result<Vec<QuarantineId>, Unavailable> {
    Ok(decide(history, size, request, now)?.holding)
}

/// Decides `request` once the ledger held `size` entries, by the decider's clock `now`.
pub fn decide<H: History + ?Sized>(
    history: &H,
    size: u64,
    request: &Request,
    now: Timestamp,
) -> Result<Verdict, Unavailable> {
    let mut decision = Decision::new(history, size, request, now);
    decision.meet_request()?;
    Ok(decision.verdict())
}

/// A decision under way.
pub struct Decision<'a, H: ?Sized> {
    history: &'a H,
    size: u64,
    request: &'a Request,
    now: Timestamp,
    /// Each is `None` unless it is in the vocabulary.
    action: Option<&'a str>,
    consumer: Option<&'a str>,
    verdict: Verdict,
}

impl<'a, H: History + ?Sized> Decision<'a, H> {
    pub fn new(history: &'a H, size: u64, request: &'a Request, now: Timestamp) -> Self {
        let policy = &history.governance().term_at(size).policy;
        let action = Some(request.action()).filter(|action| policy.actions.contains(*action));
        let consumer = request.consumer().filter(|consumer| policy.consumers.contains(*consumer));
        Self { history, size, request, now, action, consumer, verdict: Verdict::default() }
    }

    /// Meets all that bears on the request as it is stated.
    fn meet_request(&mut self) -> Result<(), Unavailable> {
        let (history, request) = (self.history, self.request);
        for (subject, keys) in request.keys_by_subject() {
            self.meet(subject, keys)?;
            self.meet(subject, &range_keys(history, self.size, subject)?)?;
        }
        // An unknown action may be a misspelling of any, so it meets every action's quarantines.
        let term = history.governance().term_at(self.size);
        let any_action = if self.action.is_none() { term.action_keys.as_slice() } else { &[] };
        for key in request.group_keys().iter().chain(any_action) {
            self.collect(&history.lineage_summary(key, self.size)?, Via::Group(*key), request.subjects());
        }
        Ok(())
    }

    /// Meets the quarantines on `keys` and on their classes, as bearing on `subject`.
    pub fn meet(&mut self, subject: &Subject, keys: &[Key]) -> Result<(), Unavailable> {
        let subject = std::slice::from_ref(subject);
        for key in keys {
            let summary = self.history.lineage_summary(key, self.size)?;
            self.collect(&summary, Via::Name(*key), subject);
            for class in summary.class_keys() {
                self.collect(&self.history.lineage_summary(class, self.size)?, Via::Group(*class), subject);
            }
        }
        Ok(())
    }

    /// A quarantine holds unless its exceptions free every one of `subjects`.
    fn collect(&mut self, summary: &LineageSummary, via: Via, subjects: &[Subject]) {
        let holds = match &summary.0 {
            Shape::Clear => return,
            &Shape::Sole { index, check } => return self.verdict.holding.push(QuarantineId { index, check }),
            Shape::Detailed(detail) => &detail.holds,
        };
        for hold in holds {
            if hold.until.is_none_or(|until| self.now < until)
                && hold.scope.forbids(self.action, self.consumer)
            {
                for subject in subjects {
                    match self.longest_exception(hold, subject, via) {
                        Some(exception) => self.verdict.limit(exception.terms.until),
                        None => self.verdict.holding.push(hold.id),
                    }
                }
            }
        }
    }

    fn longest_exception<'h>(&self, hold: &'h Hold, subject: &Subject, via: Via) -> Option<&'h Exception> {
        let frees = |exception: &&Exception| {
            exception.is_in_force(self.now)
                && exception.admits(&hold.scope, self.request.actor(), self.action, self.consumer)
                && exception.names(subject, via)
        };
        let freeing = hold.exceptions.iter().map(Arc::as_ref).filter(frees);
        freeing.max_by_key(|exception| (exception.terms.until.is_none(), exception.terms.until))
    }

    pub fn verdict(mut self) -> Verdict {
        self.verdict.holding.sort_unstable();
        self.verdict.holding.dedup();
        self.verdict
    }
}

impl Verdict {
    /// Makes it end no later than `until`.
    #[doc(hidden)]
    pub fn limit(&mut self, until: Option<Timestamp>) {
        self.until = self.until.into_iter().chain(until).min();
    }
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
    ranges: Shelf,
}

#[derive(Debug)]
struct Hold {
    id: QuarantineId,
    scope: Scope,
    until: Option<Timestamp>,
    exceptions: Vec<Arc<Exception>>,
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
            let hold = |scope: &Scope, until| {
                let unended = quarantine.exceptions.iter().filter(|exception| exception.ended.is_none());
                Hold { id, scope: scope.clone(), until, exceptions: unended.cloned().collect() }
            };
            holds.extend(quarantine.is_standing().then(|| hold(&quarantine.scope, None)));
            holds.extend(quarantine.lingering.iter().map(|(scope, until)| hold(scope, Some(*until))));
        }
        let class_keys: Vec<_> =
            lineage.classes().iter().map(|class| Key::of_name("class:", class)).collect();
        let ranges =
            Vec::from_iter(lineage.listing().ranges.iter().map(|(key, range)| (*key, range.clone())));
        Self(match (holds.as_slice(), class_keys.is_empty() && ranges.is_empty()) {
            ([], true) => Shape::Clear,
            ([Hold { id, scope: Scope::Everything, until: None, exceptions }], true)
                if exceptions.is_empty() =>
            {
                Shape::Sole { index: id.index, check: id.check }
            }
            _ => Shape::Detailed(Arc::new(Detail { holds, class_keys, ranges: Shelf::of(ranges) })),
        })
    }

    /// That of a lineage with one standing quarantine of everything, which has this index and check, and no class.
    pub fn sole(index: u64, check: [u8; 4]) -> Self {
        Self(Shape::Sole { index, check })
    }

    /// The index and the check, if it is such a one.
    pub fn as_sole(&self) -> Option<(u64, [u8; 4])> {
        if let Shape::Sole { index, check } = self.0 { Some((index, check)) } else { None }
    }

    /// For a listing, the keys of its ranges that contain `version`.
    pub(crate) fn ranges_containing(&self, version: &str) -> Vec<Key> {
        match &self.0 {
            Shape::Detailed(detail) => detail.ranges.containing(version),
            _ => Vec::new(),
        }
    }

    /// How many holds, classes and ranges it keeps apart from itself.
    pub fn parts(&self) -> usize {
        match &self.0 {
            Shape::Detailed(detail) => detail.holds.len() + detail.class_keys.len() + detail.ranges.len(),
            _ => 0,
        }
    }

    fn class_keys(&self) -> &[Key] {
        match &self.0 {
            Shape::Detailed(detail) => &detail.class_keys,
            _ => &[],
        }
    }
}
