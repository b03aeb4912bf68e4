//! A request under every spelling of its names.

use lazaret_format::{
    Cause, Format, History, QuarantineId, Request, Subject, Timestamp, Unavailable, holding,
    internal::{holding_by_keys, range_keys},
    limits::REQUEST_SUBJECTS_MAX,
};

use crate::names::{Spellings, submitters};

pub(crate) struct Question<'a> {
    pub request: &'a Request,
    /// Each of its subjects that has other spellings.
    spelt: Vec<(&'a Subject, Spellings)>,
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
    pub fn held(&self, history: &dyn History, now: Timestamp) -> Result<Option<Held>, Unavailable> {
        let mut quarantines = holding(history, history.size(), self.request, now)?;
        let mut held_names = Vec::new();
        for other in self.other_names(history)? {
            let is_ranged = history.governance().format() >= Format::Two
                && self.spelt.iter().any(|(_, spellings)| spellings.has_ranged(&other));
            let ranges = if is_ranged { range_keys(history, history.size(), &other)? } else { Vec::new() };
            let mut found = holding_by_keys(history, history.size(), &self.about(&other, [])?, &ranges, now)?;
            found.retain(|id| quarantines.binary_search(id).is_err());
            if !found.is_empty() {
                held_names.push(other);
                quarantines.extend(found);
                quarantines.sort_unstable();
            }
        }
        if held_names.is_empty() {
            return Ok((!quarantines.is_empty()).then_some(Held { quarantines, respelt: None }));
        }
        // The first name stays first, since feedback rules count by it. Only the record is cut to fit.
        let first = &self.request.subjects()[0];
        let rest = &self.request.subjects()[1..];
        let names = held_names.iter().chain(rest).take(REQUEST_SUBJECTS_MAX - 1);
        let respelt = self.about(first, names.cloned())?;
        let cause = Cause::quarantined(&holding(history, history.size(), &respelt, now)?);
        Ok(Some(Held { quarantines, respelt: Some((respelt, cause).into()) }))
    }

    /// The names that the request does not state and that hold it too.
    fn other_names(&self, history: &dyn History) -> Result<Vec<Subject>, Unavailable> {
        let mut names = Vec::new();
        for (subject, spellings) in &self.spelt {
            names.extend(spellings.sure.iter().cloned());
            for shared in &spellings.shared {
                names.extend(spellings.counts(history, subject, shared)?.then(|| shared.clone()));
            }
        }
        for subject in self.request.subjects() {
            names.extend(submitters(history, subject)?);
        }
        Ok(names)
    }

    /// The same request about other names.
    fn about(
        &self,
        first: &Subject,
        rest: impl IntoIterator<Item = Subject>,
    ) -> Result<Request, Unavailable> {
        let request = self.request;
        Request::to(request.action(), first.clone())
            .also_named(rest)
            .optional_actor(request.actor().map(String::from))
            .optional_consumer(request.consumer().map(String::from))
            .classes(request.classes().iter().cloned())
            .build()
            .map_err(|error| Unavailable::Damaged(format!("a spelling cannot be asked about: {error}")))
    }
}
