//! Section 17, "Exceptions": a part of a standing quarantine that has been released.

use std::{collections::BTreeSet, fmt};

use serde::{Deserialize, Serialize};

use crate::{Citation, Key, Scope, Subject, Timestamp, scope::listed};

/// What an exception frees. An empty list does not limit it, and one of the three must have something.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Terms {
    pub subjects: BTreeSet<Subject>,
    pub actors: BTreeSet<String>,
    pub actions: BTreeSet<String>,
    /// An exception for actors must end.
    pub until: Option<Timestamp>,
}

impl Terms {
    /// The keys of its subjects and actors, by which a violation finds it.
    pub(crate) fn keys(&self) -> impl Iterator<Item = Key> {
        let actors = self.actors.iter().map(|actor| Key::of_name("actor:", actor));
        self.subjects.iter().flat_map(Subject::keys).chain(actors)
    }

    /// Whether it lists the subject of `violation`, or that subject's whole package.
    pub(crate) fn lists(&self, violation: &Violation) -> bool {
        self.keys().any(|key| violation.covering.contains(&key))
    }

    /// Whether it frees the subject of `violation` from a quarantine that names `held`, and that the violation affects.
    pub(crate) fn frees(&self, violation: &Violation, held: &[Subject]) -> bool {
        let subject = violation.subject;
        let is_left_out = |list: &BTreeSet<String>, word: &str| !list.is_empty() && !list.contains(word);
        let is_for_others = match subject {
            Subject::Actor(actor) => is_left_out(&self.actors, actor),
            Subject::Action(action) => is_left_out(&self.actions, action),
            _ => false,
        };
        let files: Vec<_> = held
            .iter()
            .filter(|file| matches!(file, Subject::File { .. }) && file.overlaps(subject))
            .collect();
        let shares_something = |freed: &Subject| {
            freed.keys().any(|key| violation.classes.contains(&key))
                || freed.is_range_with(subject)
                || subject.is_range_with(freed)
                || freed.package_key().is_some_and(|package| subject.keys().any(|key| key == package))
                || files.iter().any(|file| file.overlaps(freed))
                || subject.is_group() && freed.is_artifact()
        };
        self.lists(violation)
            || !is_for_others && (self.subjects.is_empty() || self.subjects.iter().any(shares_something))
    }
}

/// A violation's subject, with the keys by which it meets quarantines.
pub(crate) struct Violation<'a> {
    pub subject: &'a Subject,
    pub covering: Vec<Key>,
    /// The keys of its held classes. In format 1 a violation has none.
    pub classes: &'a [Key],
}

impl<'a> Violation<'a> {
    pub fn new(subject: &'a Subject, classes: &'a [Key]) -> Self {
        Self { subject, covering: subject.covering_keys().collect(), classes }
    }
}

/// An exception that was granted.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Exception {
    /// The entry that granted it.
    pub granted: Citation,
    pub terms: Terms,
    /// For one granted by time: an authorizer honours it once its own clock has reached this.
    pub not_before: Option<Timestamp>,
    /// What the quarantine forbade then. It frees nothing that was forbidden later.
    pub scope: Scope,
    /// The entry that ended it early.
    pub ended: Option<Citation>,
    /// The keys of its subjects, ascending.
    keys: BTreeSet<Key>,
}

/// How a quarantine comes to bear on a request.
#[derive(Clone, Copy)]
pub(crate) enum Via {
    /// By the key of a subject, or of its package or range.
    Name(Key),
    /// By the key of a class, an action or an actor.
    Group(Key),
}

impl Exception {
    pub(crate) fn new(
        granted: Citation,
        terms: &Terms,
        not_before: Option<Timestamp>,
        scope: &Scope,
    ) -> Self {
        let keys = terms.subjects.iter().flat_map(Subject::keys).collect();
        Self { granted, terms: terms.clone(), not_before, scope: scope.clone(), ended: None, keys }
    }

    /// Whether it frees anything by the clock `now`.
    pub fn is_in_force(&self, now: Timestamp) -> bool {
        self.ended.is_none()
            && self.not_before.is_none_or(|start| start <= now)
            && self.terms.until.is_none_or(|until| now < until)
    }

    /// Whether it takes in a request that `held` forbids. `None` is a word that is missing or outside the vocabulary.
    pub(crate) fn admits(
        &self,
        held: &Scope,
        actor: Option<&str>,
        action: Option<&str>,
        consumer: Option<&str>,
    ) -> bool {
        let Terms { actors, actions, .. } = &self.terms;
        let allows = |list: &BTreeSet<String>, word: Option<&str>| {
            list.is_empty() || action.is_some() && word.is_some_and(|word| list.contains(word))
        };
        // An unknown word may stand for one that was forbidden only after the grant.
        let was_forbidden = self.scope.covers(held) || self.scope.lists(action, consumer);
        allows(actors, actor) && allows(actions, action) && was_forbidden
    }

    /// Whether its subjects take in `subject`, where the quarantine bears on it `via` that key.
    pub(crate) fn names(&self, subject: &Subject, via: Via) -> bool {
        let is_listed = |key: Key| self.keys.contains(&key);
        // Half of a listed file is some other content, unless that half was listed by itself.
        let is_itself =
            || {
                subject.keys().all(is_listed)
                    || matches!(subject, Subject::File { .. })
                        && self.terms.subjects.iter().any(|listed| {
                            matches!(listed, Subject::Digest { .. }) && listed.overlaps(subject)
                        })
            };
        self.keys.is_empty()
            || match via {
                Via::Name(key) => is_listed(key) || is_itself(),
                Via::Group(key) => {
                    is_listed(key) || is_itself() || subject.package_key().is_some_and(is_listed)
                }
            }
    }
}

impl fmt::Display for Terms {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let or = |list: String, all: &str| if list.is_empty() { all.into() } else { list };
        let subjects: Vec<_> = self.subjects.iter().map(Subject::to_string).collect();
        write!(
            f,
            "{} on {}, by {}",
            or(listed(&self.actions), "every action"),
            or(listed(&subjects), "all that it holds"),
            or(listed(&self.actors), "anyone"),
        )?;
        self.until.map_or(Ok(()), |until| write!(f, ", until {until}"))
    }
}
