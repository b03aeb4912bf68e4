//! Who may do what, and how quarantines end.
//!
//! See section 6 of the specification.

mod settings;
mod template;
mod validate;

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

pub use settings::{Mandate, Settings};
pub use template::{Declared, Procedure, Template};
pub use validate::PolicyError;

use crate::PublicKey;

/// The version of the rules that this release applies.
pub const RULES_VERSION: u16 = 1;

/// The roles that the rules know. A template may name others.
pub mod role {
    pub const ISSUER: &str = "issuer";
    pub const APPROVER: &str = "approver";
    pub const VERIFIER: &str = "verifier";
    pub const REPORTER: &str = "reporter";
    pub const GOVERNOR: &str = "governor";
    pub const BUILT_IN: [&str; 5] = [ISSUER, APPROVER, VERIFIER, REPORTER, GOVERNOR];
}

/// The kind of evidence that an issuance's reason is.
pub const DECLARATION: &str = "declaration";
/// The kind of evidence that verifies a remediation.
pub const REMEDIATION: &str = "remediation";

/// A complete policy.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Policy {
    /// The version of the rules; it changes only by amendment.
    pub rules: u16,
    /// The log's name in checkpoints; fixed for good.
    pub origin: String,
    pub authorities: BTreeMap<String, Authority>,
    /// The keys that may sign heads.
    pub nodes: BTreeSet<PublicKey>,
    pub witnesses: Witnesses,
    pub actions: BTreeSet<String>,
    pub consumers: BTreeSet<String>,
    /// Each kind of evidence, with its required fields.
    pub evidence: BTreeMap<String, BTreeSet<String>>,
    pub templates: BTreeMap<String, Template>,
    pub freshness: Freshness,
    pub amendment: Amendment,
    pub feedback: Vec<FeedbackRule>,
}

/// A person or body that signs. It counts once, however many keys it has.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Authority {
    pub keys: BTreeSet<PublicKey>,
    pub roles: BTreeSet<String>,
    /// Its member organisation.
    pub member: Option<String>,
}

/// Who cosigns heads, and how many must.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Witnesses {
    pub threshold: u32,
    pub list: Vec<Witness>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Witness {
    pub name: String,
    pub key: PublicKey,
    /// The prefix of its `add-checkpoint` route.
    pub url: Option<String>,
}

/// How old a head may be when it permits an action.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Freshness {
    pub default_ms: u64,
    pub action_ms: BTreeMap<String, u64>,
}

/// How many governors amend the policy, and how long they then wait.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Amendment {
    pub threshold: u32,
    pub delay_ms: u64,
}

/// Quarantines an actor or artifact once enough events fall within a window.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct FeedbackRule {
    pub count: Counting,
    pub per: Per,
    pub threshold: u32,
    pub window_ms: u64,
    /// The name of the template that releases it.
    pub release: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Counting {
    Refusals,
    Violations,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Per {
    Actor,
    Artifact,
}

impl Policy {
    /// The authority that `key` belongs to, with its name.
    pub fn authority_of(&self, key: &PublicKey) -> Option<(&str, &Authority)> {
        self.authorities
            .iter()
            .find(|(_, authority)| authority.keys.contains(key))
            .map(|(name, authority)| (name.as_str(), authority))
    }

    /// The names of the authorities that have `role`.
    pub fn holders<'a>(&'a self, role: &'a str) -> impl Iterator<Item = &'a str> {
        self.authorities
            .iter()
            .filter(move |(_, authority)| authority.roles.contains(role))
            .map(|(name, _)| name.as_str())
    }

    /// The age that a head may have for `action`. An unknown action gets the strictest bound.
    pub fn freshness_ms(&self, action: &str) -> u64 {
        let Freshness { default_ms, action_ms } = &self.freshness;
        if action_ms.is_empty() || self.actions.contains(action) {
            *action_ms.get(action).unwrap_or(default_ms)
        } else {
            self.strictest_freshness_ms()
        }
    }

    /// The smallest age bound of any action.
    pub fn strictest_freshness_ms(&self) -> u64 {
        self.freshness.action_ms.values().fold(self.freshness.default_ms, |least, &bound| least.min(bound))
    }
}

impl Witnesses {
    pub fn by_key(&self, key: &PublicKey) -> Option<&Witness> {
        self.list.iter().find(|witness| witness.key == *key)
    }
}
