//! The `[intake]` and `[gardens]` sections of the server's configuration.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use lazaret_format::{DECLARATION, Declared, History};
use serde::{Deserialize, Deserializer, de::Error as _};

use super::stigmem;
use crate::{Error, Result, base::text};

const DEFAULT_RELEASE: &str = "moderated";
const DEFAULT_TRUST: f64 = 0.5;

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct IntakeSettings {
    /// The template that new holds declare.
    release: Option<String>,
    /// For memory entries and world diffs that name no project.
    pub(super) project: String,
    /// Whether accepting or rejecting an item needs a reason.
    pub(super) require_reason: bool,
}

impl Default for IntakeSettings {
    fn default() -> Self {
        Self { release: None, project: "default".into(), require_reason: false }
    }
}

impl IntakeSettings {
    /// Only a template that was asked for must exist: a ledger that holds nothing for review needs none.
    pub fn check(&self, history: &dyn History) -> Result<()> {
        match self.release {
            Some(_) => self.template(history).map(drop).map_err(Error::input),
            None => Ok(()),
        }
    }

    pub(super) fn template(&self, history: &dyn History) -> Result<Arc<Declared>> {
        let templates = &history.governance().term().templates;
        let name = self.release.as_deref().unwrap_or(DEFAULT_RELEASE).trim().to_lowercase();
        let is_usable = |template: &&Arc<Declared>| template.evidence.iter().all(|kind| kind == DECLARATION);
        templates.get(&name).filter(is_usable).cloned().ok_or_else(|| {
            Error::unavailable(format!(
                "nothing can be held for review: the template {name:?} is not in the policy, or demands evidence; set release under [intake] to one of {}",
                text::joined(templates.values().filter(is_usable).map(|template| &template.name))
            ))
        })
    }
}

/// What becomes of a fact that the sanitizer matches.
#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum SanitizerMode {
    Off,
    Warn,
    Block,
    Quarantine,
}

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct GardenSettings {
    #[serde(deserialize_with = "slug")]
    pub(super) hold_in: String,
    pub(super) trust_threshold: f64,
    pub(super) require_attestation: bool,
    pub(super) sanitizer: SanitizerMode,
    #[serde(deserialize_with = "sources")]
    hold_sources: BTreeSet<String>,
    #[serde(deserialize_with = "scores")]
    trust: BTreeMap<String, f64>,
}

impl Default for GardenSettings {
    fn default() -> Self {
        Self {
            hold_in: "quarantine".into(),
            trust_threshold: 0.2,
            require_attestation: false,
            sanitizer: SanitizerMode::Quarantine,
            hold_sources: BTreeSet::new(),
            trust: BTreeMap::new(),
        }
    }
}

impl GardenSettings {
    pub(super) fn check(&self) -> Result<()> {
        let scores = self.trust.iter().map(|(source, score)| (source.as_str(), score));
        match scores
            .chain([("trust_threshold", &self.trust_threshold)])
            .find(|(_, score)| !(0.0..=1.0).contains(*score))
        {
            Some((name, score)) => {
                Err(Error::input(format!("{name:?} is {score}; give a number from 0 to 1")))
            }
            None => Ok(()),
        }
    }

    pub(super) fn trust_in(&self, name: &str) -> f64 {
        let listed = stigmem::identity(name).ok().and_then(|name| self.trust.get(&name));
        listed.or(self.trust.get("default")).copied().unwrap_or(DEFAULT_TRUST)
    }

    pub(super) fn holds_all_from(&self, name: &str) -> bool {
        stigmem::identity(name).is_ok_and(|name| self.hold_sources.contains(&name))
    }
}

fn slug<'de, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    stigmem::slug(&String::deserialize(deserializer)?).map_err(D::Error::custom)
}

fn sources<'de, D: Deserializer<'de>>(deserializer: D) -> Result<BTreeSet<String>, D::Error> {
    let names = Vec::<String>::deserialize(deserializer)?;
    names.iter().map(|name| stigmem::identity(name).map_err(D::Error::custom)).collect()
}

fn scores<'de, D: Deserializer<'de>>(deserializer: D) -> Result<BTreeMap<String, f64>, D::Error> {
    let mut scores = BTreeMap::new();
    for (name, score) in BTreeMap::<String, f64>::deserialize(deserializer)? {
        if scores.insert(stigmem::identity(&name).map_err(D::Error::custom)?, score).is_some() {
            return Err(D::Error::custom(format!("{name:?} is listed under two spellings; keep one")));
        }
    }
    Ok(scores)
}
