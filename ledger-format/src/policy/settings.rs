//! Section 17, "Settings": the part of a policy that format 1 has no room for.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::{Format, LongKey, Policy, PublicKey, Subject, codec, hash};

/// What a policy says in format 2 beyond a [`Policy`]. By default that is nothing.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Settings {
    /// The keys for which the policy has ids.
    pub keys: BTreeSet<LongKey>,
    /// By the authority's name. One that has none is limited only by its roles.
    pub mandates: BTreeMap<String, Mandate>,
    /// How long after its last head a host may go on allowing the files that it had cleared.
    pub known_ms: Option<u64>,
    /// Whether the actors of refusals are kept beside the chain.
    pub hides_actors: bool,
}

/// The limits on what one authority may sign.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Mandate {
    /// Each is one of [`KINDS`](Self::KINDS), or `pkg:TYPE`. `None` allows any subject.
    pub subjects: Option<BTreeSet<String>>,
    /// The names of the templates that it may issue under. `None` allows any.
    pub templates: Option<BTreeSet<String>>,
    pub extend: bool,
    pub classify: bool,
    pub supersede: bool,
    /// Whether its issuances may state procedures of their own.
    pub procedure: bool,
}

impl Mandate {
    pub const KINDS: [&str; 6] = ["digest", "pkg", "id", "class", "action", "actor"];

    pub fn covers(&self, subject: &Subject) -> bool {
        let Some(kinds) = &self.subjects else { return true };
        match subject {
            Subject::File { .. } | Subject::Digest { .. } => kinds.contains("digest"),
            Subject::Package(url) | Subject::Range(url) => {
                kinds.contains("pkg") || url.split_once('/').is_some_and(|(kind, _)| kinds.contains(kind))
            }
            Subject::Id(_) => kinds.contains("id"),
            Subject::Class(_) => kinds.contains("class"),
            Subject::Action(_) => kinds.contains("action"),
            Subject::Actor(_) => kinds.contains("actor"),
        }
    }
}

impl Settings {
    /// The key that `id` stands for, if it is not an Ed25519 key.
    pub fn key(&self, id: &PublicKey) -> Option<&LongKey> {
        self.keys.iter().find(|key| key.id() == *id)
    }

    /// The fields of the marker in a founding policy whose ledger starts with these settings.
    #[doc(hidden)]
    pub fn marker_fields(&self) -> BTreeSet<String> {
        let commitment = hash::SETTINGS.hash(&codec::encode(self)).to_string();
        (*self != Self::default()).then_some(commitment).into_iter().collect()
    }

    /// Whether the founding `policy` commits to these.
    pub(crate) fn is_founded_by(&self, policy: &Policy) -> bool {
        policy.evidence.get(Format::UPGRADE_MARKER) == Some(&self.marker_fields())
    }
}
