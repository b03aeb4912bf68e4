//! A question for the authorizer, and the record of its refusal.
//!
//! See section 5 of the specification.

use std::{collections::BTreeSet, sync::Arc};

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::{
    Key, NameError, Subject, Timestamp, fold_actor, fold_word,
    limits::{REQUEST_CLASSES_MAX, REQUEST_SUBJECTS_MAX},
};

/// May this actor take this action on this artifact? Normalised, and cheap to clone.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Request(Arc<Prepared>);

#[derive(Debug, PartialEq, Eq)]
struct Prepared {
    stated: RequestBuilder,
    keys: Vec<Key>,
    /// How many of `keys` each subject has.
    key_counts: [u8; REQUEST_SUBJECTS_MAX],
}

/// A request as its caller states it.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[must_use]
pub struct RequestBuilder {
    subjects: Vec<Subject>,
    action: String,
    actor: Option<String>,
    consumer: Option<String>,
    classes: BTreeSet<String>,
}

impl Request {
    /// Starts a request to take `action` on `subject`.
    pub fn to(action: impl Into<String>, subject: Subject) -> RequestBuilder {
        RequestBuilder {
            subjects: vec![subject],
            action: action.into(),
            actor: None,
            consumer: None,
            classes: BTreeSet::new(),
        }
    }

    /// The artifact's names; never empty.
    pub fn subjects(&self) -> &[Subject] {
        &self.0.stated.subjects
    }

    pub fn action(&self) -> &str {
        &self.0.stated.action
    }

    pub fn actor(&self) -> Option<&str> {
        self.0.stated.actor.as_deref()
    }

    pub fn consumer(&self) -> Option<&str> {
        self.0.stated.consumer.as_deref()
    }

    pub fn classes(&self) -> &BTreeSet<String> {
        &self.0.stated.classes
    }

    /// The keys of everything it names: artifact, package, stated classes, action and actor.
    pub fn keys(&self) -> &[Key] {
        &self.0.keys
    }

    /// Each subject, with its covering keys.
    pub(crate) fn keys_by_subject(&self) -> impl Iterator<Item = (&Subject, &[Key])> {
        let mut rest = self.keys();
        self.subjects()
            .iter()
            .zip(self.0.key_counts)
            .map(move |(subject, count)| (subject, rest.split_off(..usize::from(count)).unwrap_or_default()))
    }

    /// The keys of its stated classes, action and actor.
    pub(crate) fn group_keys(&self) -> &[Key] {
        &self.keys()[self.0.key_counts.iter().copied().map(usize::from).sum()..]
    }

    /// The same request by another actor, or by none.
    pub fn by(&self, actor: Option<String>) -> Result<Self, NameError> {
        self.0.stated.clone().optional_actor(actor).build()
    }
}

impl RequestBuilder {
    /// Adds other names of the same artifact.
    pub fn also_named(mut self, subjects: impl IntoIterator<Item = Subject>) -> Self {
        self.subjects.extend(subjects);
        self
    }

    /// Says who asks.
    pub fn actor(self, actor: impl Into<String>) -> Self {
        self.optional_actor(Some(actor.into()))
    }

    pub fn optional_actor(self, actor: Option<String>) -> Self {
        Self { actor, ..self }
    }

    /// Says where the artifact is to be used.
    pub fn consumer(self, consumer: impl Into<String>) -> Self {
        self.optional_consumer(Some(consumer.into()))
    }

    pub fn optional_consumer(self, consumer: Option<String>) -> Self {
        Self { consumer, ..self }
    }

    /// States classes, besides those that the ledger records.
    pub fn classes(mut self, classes: impl IntoIterator<Item = String>) -> Self {
        self.classes.extend(classes);
        self
    }

    /// Normalises the names, and refuses any that is malformed.
    pub fn build(self) -> Result<Request, NameError> {
        if !(1..=REQUEST_SUBJECTS_MAX).contains(&self.subjects.len())
            || self.classes.len() > REQUEST_CLASSES_MAX
        {
            return Err(NameError::plain(format!(
                "a request takes 1 to {REQUEST_SUBJECTS_MAX} names and at most {REQUEST_CLASSES_MAX} classes; ask about each artifact separately"
            )));
        }
        self.subjects.iter().try_for_each(Subject::check_normal)?;
        if let Some(range) = self.subjects.iter().find(|subject| matches!(subject, Subject::Range(_))) {
            return Err(NameError::new(
                &range.to_string(),
                "is a range, and a decision is about one version; give that",
            ));
        }
        let stated = Self {
            subjects: self.subjects,
            action: fold_word(&self.action)?,
            actor: self.actor.as_deref().map(fold_actor).transpose()?,
            consumer: self.consumer.as_deref().map(fold_word).transpose()?,
            classes: self.classes.iter().map(|class| fold_word(class)).collect::<Result<_, _>>()?,
        };
        let mut keys = Vec::with_capacity(4);
        let mut key_counts = [0; REQUEST_SUBJECTS_MAX];
        for (subject, count) in stated.subjects.iter().zip(&mut key_counts) {
            keys.extend(subject.covering_keys().inspect(|_| *count += 1));
        }
        keys.extend(stated.classes.iter().map(|class| Key::of_name("class:", class)));
        keys.push(Key::of_name("action:", &stated.action));
        keys.extend(stated.actor.iter().map(|actor| Key::of_name("actor:", actor)));
        Ok(Request(Arc::new(Prepared { stated, keys, key_counts })))
    }
}

impl std::hash::Hash for Request {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.0.stated.hash(state);
    }
}

impl Serialize for Request {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.stated.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Request {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        RequestBuilder::deserialize(deserializer)?.build().map_err(serde::de::Error::custom)
    }
}

/// One refusal as the chain records it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RefusalRecord {
    /// The deciding authorizer's clock.
    pub time: Timestamp,
    /// The size of the head that it decided under.
    pub size: u64,
    pub request: Request,
    pub cause: Cause,
    /// How many times the same request was refused for the same cause.
    pub count: u32,
}

/// Why a request was refused.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Cause {
    /// The indexes of the issuances that hold it, ascending.
    Quarantined(Vec<u64>),
    StaleHead,
}
