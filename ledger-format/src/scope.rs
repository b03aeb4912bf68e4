//! What a quarantine forbids.
//!
//! See section 10 of the specification.

use std::{collections::BTreeSet, fmt};

use serde::{Deserialize, Serialize};

/// Everything, or lists of forbidden actions and consumers; matching either list refuses.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Scope {
    Everything,
    Only { actions: BTreeSet<String>, consumers: BTreeSet<String> },
}

impl Scope {
    /// The scope of the two lists, or everything if both are empty.
    pub fn from_lists(actions: BTreeSet<String>, consumers: BTreeSet<String>) -> Self {
        if actions.is_empty() && consumers.is_empty() {
            Self::Everything
        } else {
            Self::Only { actions, consumers }
        }
    }

    /// Whether this forbids all that `other` does.
    pub fn covers(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Everything, _) => true,
            (Self::Only { .. }, Self::Everything) => false,
            (
                Self::Only { actions, consumers },
                Self::Only { actions: other_actions, consumers: other_consumers },
            ) => actions.is_superset(other_actions) && consumers.is_superset(other_consumers),
        }
    }

    /// All that either forbids.
    #[must_use]
    pub fn union(&self, other: &Self) -> Self {
        match (self, other) {
            (
                Self::Only { actions, consumers },
                Self::Only { actions: other_actions, consumers: other_consumers },
            ) => Self::Only { actions: actions | other_actions, consumers: consumers | other_consumers },
            _ => Self::Everything,
        }
    }

    /// Whether it lists one of these very words. `None` is a word that is missing or outside the vocabulary.
    pub(crate) fn lists(&self, action: Option<&str>, consumer: Option<&str>) -> bool {
        let Self::Only { actions, consumers } = self else { return false };
        action.is_some_and(|action| actions.contains(action))
            || consumer.is_some_and(|consumer| consumers.contains(consumer))
    }

    /// `None` is a word that is missing or outside the vocabulary. It matches any list of its kind.
    pub(crate) fn forbids(&self, action: Option<&str>, consumer: Option<&str>) -> bool {
        let listed = |list: &BTreeSet<String>, word: Option<&str>| {
            word.map_or(!list.is_empty(), |word| list.contains(word))
        };
        match self {
            Self::Everything => true,
            Self::Only { actions, consumers } => listed(actions, action) || listed(consumers, consumer),
        }
    }
}

/// Words joined by commas.
pub(crate) fn listed<'a>(words: impl IntoIterator<Item = &'a String>) -> String {
    words.into_iter().map(String::as_str).collect::<Vec<_>>().join(", ")
}

impl fmt::Display for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Everything => f.write_str("every action, for every consumer"),
            Self::Only { actions, consumers } if consumers.is_empty() => {
                write!(f, "{}, for every consumer", listed(actions))
            }
            Self::Only { actions, consumers } if actions.is_empty() => {
                write!(f, "every action for {}", listed(consumers))
            }
            Self::Only { actions, consumers } => write!(
                f,
                "{} for every consumer, and every action for {}",
                listed(actions),
                listed(consumers)
            ),
        }
    }
}
