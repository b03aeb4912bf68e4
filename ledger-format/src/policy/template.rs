//! Release templates, and the hash by which a quarantine declares one for good.
//!
//! See section 6 of the specification.

use std::{collections::BTreeSet, fmt, sync::Arc};

use serde::{Deserialize, Serialize};

use super::Policy;
use crate::{Hash, codec, hash, limits::TEMPLATE_PARTS_MAX, period_text};

/// A named way out of quarantine.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Template {
    pub procedure: Procedure<String>,
    /// Kinds of evidence that an issuance must cite.
    pub evidence: BTreeSet<String>,
}

/// What must happen before a release. `T` is how it refers to other templates.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Procedure<T> {
    /// `members` is how many member organisations the approvers must span; 0 for no demand.
    Quorum {
        role: String,
        threshold: u32,
        members: u32,
    },
    Quiet {
        period_ms: u64,
    },
    Remediation {
        role: String,
        antecedent: Option<T>,
    },
    Review {
        threshold: u32,
    },
    All(Vec<T>),
    Any(Vec<T>),
}

impl<T> Procedure<T> {
    /// The templates that it lists under `all` or `any`.
    pub fn parts(&self) -> &[T] {
        match self {
            Self::All(parts) | Self::Any(parts) => parts,
            _ => &[],
        }
    }

    /// Its parts, or its antecedent.
    pub(crate) fn references(&self) -> &[T] {
        match self {
            Self::Remediation { antecedent, .. } => antecedent.as_slice(),
            _ => self.parts(),
        }
    }
}

/// A template with everything that it refers to, as one policy defined them.
#[derive(Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Declared {
    pub name: String,
    /// Covers the name, the template and every template that it reaches.
    pub hash: Hash,
    pub procedure: Procedure<Arc<Declared>>,
    /// The kinds of evidence that it or any of its parts demands.
    pub evidence: BTreeSet<String>,
}

impl Declared {
    /// The procedure that an issuance states for itself. The rules allow it only quorums and quiet periods.
    pub(crate) fn own(parts: &[Procedure<String>]) -> Arc<Self> {
        let declared = |procedure| {
            Arc::new(Self {
                name: "its own procedure".into(),
                hash: Hash::ZERO,
                procedure,
                evidence: BTreeSet::new(),
            })
        };
        let parts = parts.iter().filter_map(|part| match part.clone() {
            Procedure::Quorum { role, threshold, members } => {
                Some(Procedure::Quorum { role, threshold, members })
            }
            Procedure::Quiet { period_ms } => Some(Procedure::Quiet { period_ms }),
            _ => None,
        });
        declared(Procedure::All(parts.map(declared).collect()))
    }

    pub fn is_review(&self) -> bool {
        matches!(self.procedure, Procedure::Review { .. })
    }

    /// Whether `test` holds for its procedure or that of any part.
    pub fn has(&self, test: &impl Fn(&Procedure<Arc<Self>>) -> bool) -> bool {
        test(&self.procedure) || self.procedure.parts().iter().any(|part| part.has(test))
    }
}

impl Policy {
    /// Resolves the template `name`.
    pub(crate) fn declare(&self, name: &str) -> Result<Arc<Declared>, String> {
        self.resolve(name, &mut Vec::new(), &mut 0)
    }

    fn resolve<'a>(
        &'a self,
        name: &'a str,
        path: &mut Vec<&'a str>,
        reached: &mut usize,
    ) -> Result<Arc<Declared>, String> {
        if path.contains(&name) {
            return Err(format!(
                "it is cyclic ({} -> {name}); remove one of those references",
                path.join(" -> ")
            ));
        }
        *reached += 1;
        if *reached > TEMPLATE_PARTS_MAX {
            return Err(format!("it reaches more than {TEMPLATE_PARTS_MAX} templates; simplify it"));
        }
        let template = self
            .templates
            .get(name)
            .ok_or_else(|| format!("there is no template {name:?}; define it, or correct the name"))?;
        path.push(name);
        let references = template
            .procedure
            .references()
            .iter()
            .map(|part| self.resolve(part, path, reached))
            .collect::<Result<Vec<_>, _>>()?;
        path.pop();
        let hashes: Vec<_> = references.iter().map(|part| part.hash).collect();
        let procedure = match template.procedure.clone() {
            Procedure::Quorum { role, threshold, members } => Procedure::Quorum { role, threshold, members },
            Procedure::Quiet { period_ms } => Procedure::Quiet { period_ms },
            Procedure::Remediation { role, .. } => {
                Procedure::Remediation { role, antecedent: references.into_iter().next() }
            }
            Procedure::Review { threshold } => Procedure::Review { threshold },
            Procedure::All(_) => Procedure::All(references),
            Procedure::Any(_) => Procedure::Any(references),
        };
        let evidence = template
            .evidence
            .iter()
            .chain(procedure.parts().iter().flat_map(|part| &part.evidence))
            .cloned()
            .collect();
        let hash = hash::TEMPLATE.hash(&codec::encode(&(name, template, hashes)));
        Ok(Arc::new(Declared { name: name.into(), hash, procedure, evidence }))
    }
}

/// The way out, in words.
impl fmt::Display for Declared {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let joined = |parts: &[Arc<Self>], word| {
            parts.iter().map(|part| format!("({part})")).collect::<Vec<_>>().join(word)
        };
        match &self.procedure {
            Procedure::Quorum { role, threshold, members } => {
                let noun = if *threshold == 1 { "authority" } else { "authorities" };
                write!(f, "approval by {threshold} {noun} with the role {role}")?;
                if *members > 1 { write!(f, ", from {members} member organisations") } else { Ok(()) }
            }
            Procedure::Quiet { period_ms } => write!(f, "{} without a violation", period_text(*period_ms)),
            Procedure::Remediation { role, antecedent } => {
                write!(f, "a clean replacement, confirmed by another authority with the role {role}")?;
                antecedent.iter().try_for_each(|antecedent| {
                    write!(f, "; the original stays held under {}", antecedent.name)
                })
            }
            Procedure::Review { threshold: 1 } => {
                f.write_str("acceptance by a moderator other than the submitter")
            }
            Procedure::Review { threshold } => {
                write!(f, "acceptance by {threshold} moderators other than the submitter")
            }
            Procedure::All(parts) => f.write_str(&joined(parts, " and ")),
            Procedure::Any(parts) => f.write_str(&joined(parts, " or ")),
        }
    }
}
