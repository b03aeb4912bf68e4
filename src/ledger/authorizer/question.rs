//! A request under every spelling of its names.

use std::time::Duration;

use lazaret_format::{
    Cause, Format, History, QuarantineId, Request, Subject, Timestamp, Unavailable, Verdict, decide, holding,
    internal::{Decision, range_keys},
    limits::REQUEST_SUBJECTS_MAX,
};

use crate::names::{Spellings, submitters};

pub(crate) struct Question<'a> {
    pub request: &'a Request,
    /// Each of its subjects that has other spellings.
    spelt: Vec<(&'a Subject, Spellings)>,
}

pub(crate) enum Answer {
    /// Nothing holds it, for as long as the exceptions that it relies on last.
    Free {
        until: Option<Timestamp>,
    },
    Held(Held),
}

/// What holds a request.
pub(crate) struct Held {
    /// Oldest first, and never empty.
    pub quarantines: Vec<QuarantineId>,
    /// If other spellings hold it: the request with those added, and what holds that.
    /// The rules know only matching keys, so this is the refusal that they can check.
    pub respelt: Option<Box<(Request, Cause)>>,
}

impl<'a> Question<'a> {
    pub fn of(request: &'a Request) -> Self {
        let spelt = request.subjects().iter().map(|subject| (subject, Spellings::of(subject)));
        Self { request, spelt: spelt.filter(|(_, spellings)| !spellings.is_empty()).collect() }
    }

    /// What holds the request at the history's size, by the clock `now`.
    pub fn answer(&self, history: &dyn History, now: Timestamp) -> Result<Answer, Unavailable> {
        let mut verdict = decide(history, history.size(), self.request, now)?;
        let mut quarantines = std::mem::take(&mut verdict.holding);
        let mut held_names = Vec::new();
        for (stated, other) in self.other_names(history)? {
            let is_ranged = history.governance().format() >= Format::Two
                && self.spelt.iter().any(|(_, spellings)| spellings.has_ranged(&other));
            let mut keys = if is_ranged { range_keys(history, history.size(), &other)? } else { Vec::new() };
            keys.extend(other.covering_keys());
            // An exception for the stated name frees it from that quarantine, in whichever spelling it is held.
            let mut decision = Decision::new(history, history.size(), self.request, now);
            decision.meet(stated, &keys)?;
            let Verdict { holding: mut found, until, .. } = decision.verdict();
            verdict.limit(until);
            found.retain(|id| quarantines.binary_search(id).is_err());
            if !found.is_empty() {
                held_names.push(other);
                quarantines.extend(found);
                quarantines.sort_unstable();
            }
        }
        if held_names.is_empty() {
            return Ok(match quarantines.is_empty() {
                true => Answer::Free { until: verdict.until },
                false => Answer::Held(Held { quarantines, respelt: None }),
            });
        }
        // The first name stays first, since feedback rules count by it. Only the record is cut to fit.
        let first = &self.request.subjects()[0];
        let rest = &self.request.subjects()[1..];
        let names = held_names.iter().chain(rest).take(REQUEST_SUBJECTS_MAX - 1);
        let respelt = renamed(self.request, first, names.cloned())?;
        let cause = Cause::quarantined(&holding(history, history.size(), &respelt, now)?);
        Ok(Answer::Held(Held { quarantines, respelt: Some((respelt, cause).into()) }))
    }

    /// The names that the request does not state and that hold it too, each after the subject that leads to it.
    fn other_names(&self, history: &dyn History) -> Result<Vec<(&'a Subject, Subject)>, Unavailable> {
        let mut names = Vec::new();
        for (subject, spellings) in &self.spelt {
            names.extend(spellings.sure.iter().map(|sure| (*subject, sure.clone())));
            for shared in &spellings.shared {
                names.extend(spellings.counts(history, subject, shared)?.then(|| (*subject, shared.clone())));
            }
        }
        for subject in self.request.subjects() {
            names.extend(submitters(history, subject)?.into_iter().map(|submitter| (subject, submitter)));
        }
        names.extend(unprefixed(self.request).map(|name| (&self.request.subjects()[0], name)));
        Ok(names)
    }
}

/// What a request means by an actor or a class that it writes as a subject is written, such as `actor:mallory`.
pub(crate) fn unprefixed(request: &Request) -> impl Iterator<Item = Subject> {
    let actor = request.actor().filter(|actor| actor.starts_with("actor:"));
    let classes = request.classes().iter().map(String::as_str).filter(|class| class.starts_with("class:"));
    actor.into_iter().chain(classes).filter_map(|name| name.parse().ok())
}

/// The same request about other names.
pub(crate) fn renamed(
    request: &Request,
    first: &Subject,
    rest: impl IntoIterator<Item = Subject>,
) -> Result<Request, Unavailable> {
    Request::to(request.action(), first.clone())
        .also_named(rest)
        .optional_actor(request.actor().map(String::from))
        .optional_consumer(request.consumer().map(String::from))
        .classes(request.classes().iter().cloned())
        .build()
        .map_err(|error| Unavailable::Damaged(format!("a name cannot be asked about: {error}")))
}

/// How long a permit may last: the head's `life`, and no longer than the exceptions that it relies on.
pub(crate) fn permit_life(life: Duration, until: Option<Timestamp>, now: Timestamp) -> Duration {
    // The clock is read in whole milliseconds, so nearly one more may have passed.
    until.map_or(life, |until| life.min(Duration::from_millis(until.since(now).saturating_sub(1))))
}
