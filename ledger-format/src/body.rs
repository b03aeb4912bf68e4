//! What a statement can say. The order of variants and fields is part of the format.
//!
//! See section 5 of the specification.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{
    Bytes, Citation, Correction, Format, Hash, Kind, Policy, RefusalRecord, Scope, Settings, Subject, Terms,
    Timestamp,
};

/// The content of a statement.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Body {
    /// Entry 0: the first policy.
    Founded {
        policy: Box<Policy>,
    },
    /// `amends` is the id of the policy in force.
    Proposed {
        amends: Hash,
        change: Change,
    },
    /// `proposal` is the digest of the proposing statement.
    ProposalApproved {
        proposal: Hash,
    },
    /// A procedure change is repeated here, so that the quarantine's lineage replays by itself.
    Enacted {
        proposal: Hash,
        procedure: Option<ProcedureChange>,
    },
    Issued(Issuance),
    Widened {
        quarantine: Citation,
        added: Scope,
    },
    Extended {
        quarantine: Citation,
        until: Timestamp,
    },
    /// `seen` is the size of the ledger that the author saw.
    EvidenceAdded {
        quarantine: Citation,
        seen: u64,
        evidence: Evidence,
    },
    /// `vouched_for` names the token holder whose report a node passes on.
    Violation {
        subject: Subject,
        reason: String,
        evidence: Vec<Evidence>,
        vouched_for: Option<String>,
    },
    Classified {
        subject: Subject,
        class: String,
    },
    /// `basis` is the latest issuance, scope change, procedure change or violation that the author saw.
    Approved {
        quarantine: Citation,
        basis: Citation,
        outcome: Outcome,
        note: String,
    },
    /// A node vouches that a moderator accepted an intake hold.
    Accepted {
        quarantine: Citation,
        basis: Citation,
        moderator: Moderator,
    },
    /// A node vouches that a moderator rejected an intake hold, for good.
    Rejected {
        quarantine: Citation,
        moderator: Moderator,
    },
    ReleaseAttempted {
        quarantine: Citation,
        outcome: Outcome,
    },
    /// Derived by the rules from a successful attempt.
    Released(Release),
    Superseded(Supersession),
    Refused(Refusals),
    /// An audit event or intake state, which changes no decision.
    Noted {
        topic: String,
        content: Hash,
    },
    /// The first entry of format 2. A node signs it directly after the enactment that asks for it.
    Upgraded,
    /// Like `Approved`, for an exception on exactly these terms.
    ExceptionApproved {
        quarantine: Citation,
        basis: Citation,
        terms: Terms,
        note: String,
    },
    ExceptionAttempted {
        quarantine: Citation,
        terms: Terms,
    },
    /// Derived by the rules from a successful attempt. `grounds` and `not_before` are as in a [`Release`].
    Excepted {
        quarantine: Citation,
        terms: Terms,
        grounds: Vec<u64>,
        not_before: Option<Timestamp>,
    },
    /// `exception` cites the entry that granted it.
    ExceptionEnded {
        quarantine: Citation,
        exception: Citation,
        reason: String,
    },
    /// Enacts a correction. It is repeated here, so that the lineages that it changes replay by themselves.
    Corrected {
        proposal: Hash,
        correction: Correction,
    },
}

/// What a proposal would change.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Change {
    /// In format 2 it leaves the [`Settings`] as they are.
    Policy(Box<Policy>),
    Procedure(ProcedureChange),
    PolicyWithSettings {
        policy: Box<Policy>,
        settings: Box<Settings>,
    },
    Correction(Correction),
    /// A move to the format with this version, which alone says what `terms` mean.
    Format {
        version: u16,
        terms: Bytes,
    },
}

impl Change {
    /// The policy that it would put in force.
    pub fn policy(&self) -> Option<&Policy> {
        match self {
            Self::Policy(policy) | Self::PolicyWithSettings { policy, .. } => Some(policy),
            _ => None,
        }
    }

    /// What a governor signs to enact it. `proposal` is the digest of the proposing statement.
    pub fn enactment(&self, proposal: Hash) -> Body {
        match self {
            Self::Procedure(change) => Body::Enacted { proposal, procedure: Some(*change) },
            Self::Correction(correction) => Body::Corrected { proposal, correction: correction.clone() },
            _ => Body::Enacted { proposal, procedure: None },
        }
    }
}

/// A standing quarantine's new template.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ProcedureChange {
    pub quarantine: Citation,
    pub template: Hash,
}

/// A new quarantine.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Issuance {
    pub subjects: Vec<Subject>,
    pub scope: Scope,
    /// The id of the policy that its author saw.
    pub policy: Hash,
    /// The hash of the template that releases it.
    pub template: Hash,
    /// Counts as evidence of the kind `declaration`.
    pub reason: String,
    pub evidence: Vec<Evidence>,
    pub origin: Origin,
}

/// On what grounds a quarantine was issued.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Origin {
    Authority,
    /// A node holds a submitted item for review.
    Intake {
        submitter: String,
    },
    /// A feedback rule, by its position in the policy, and what it counted.
    Feedback {
        rule: u32,
        counted: Vec<Counted>,
    },
    /// The superseded original of the quarantine cited.
    Antecedent {
        of: Citation,
    },
}

/// A violation (position 0), or one of the refusals in an entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Counted {
    pub index: u64,
    pub position: u32,
}

/// A piece of evidence of a kind that the policy lists.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Evidence {
    pub kind: String,
    pub note: String,
    pub fields: BTreeMap<String, String>,
    pub file: Option<Attachment>,
}

/// A file kept beside the chain under its plain BLAKE3 digest.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Attachment {
    pub name: String,
    pub digest: Hash,
}

/// What a release does.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Outcome {
    Lift,
    /// Keeps only this scope.
    Narrow(Scope),
}

/// A token holder for whom a node vouches.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Moderator {
    /// The authenticated name, in an actor's normal form.
    pub name: String,
    /// Any other name that the caller claimed.
    pub claimed: Option<String>,
    pub note: String,
}

/// A lift or a narrowing.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Release {
    pub quarantine: Citation,
    pub outcome: Outcome,
    /// The indexes of the entries that met the procedure, ascending.
    pub grounds: Vec<u64>,
    /// For a release by time: an authorizer honours it once its own clock has reached this.
    pub not_before: Option<Timestamp>,
}

/// An artifact's replacement.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Supersession {
    pub old: Subject,
    pub new: Subject,
    /// The size of the ledger that the author saw.
    pub seen: u64,
    /// The quarantines towards whose remediation this counts.
    pub remedies: Vec<Citation>,
    pub note: String,
}

/// A batch of refusals.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Refusals {
    /// Set when the batch waited in a spool, so that it is recorded once.
    pub delivery: Option<Delivery>,
    pub refusals: Vec<RefusalRecord>,
    /// Refusals whose details a full spool could not keep.
    pub unlisted: u64,
}

/// A batch's place in its spool. Each source's numbers must rise.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Delivery {
    pub source: Hash,
    pub sequence: u64,
}

impl Body {
    /// The kind of entry that this makes.
    pub fn kind(&self) -> Kind {
        match self {
            Self::Founded { .. } | Self::Enacted { .. } | Self::Corrected { .. } => Kind::PolicyEnacted,
            Self::Proposed { .. } => Kind::PolicyProposed,
            Self::ProposalApproved { .. } => Kind::PolicyApproved,
            Self::Issued(_) => Kind::Issued,
            Self::Widened { .. } | Self::Released(Release { outcome: Outcome::Narrow(_), .. }) => {
                Kind::ScopeChanged
            }
            Self::Extended { .. } => Kind::Extended,
            Self::EvidenceAdded { .. } => Kind::EvidenceAdded,
            Self::Violation { .. } => Kind::Violation,
            Self::Classified { .. } => Kind::Classified,
            Self::Approved { .. } | Self::Accepted { .. } | Self::ExceptionApproved { .. } => Kind::Approved,
            Self::Rejected { .. } => Kind::Rejected,
            Self::ReleaseAttempted { .. } | Self::ExceptionAttempted { .. } => Kind::ReleaseAttempted,
            Self::Released(_) => Kind::Lifted,
            Self::Superseded(_) => Kind::Superseded,
            Self::Refused(_) => Kind::Refused,
            Self::Noted { .. } => Kind::Noted,
            Self::Upgraded => Kind::Upgraded,
            Self::Excepted { .. } => Kind::Excepted,
            Self::ExceptionEnded { .. } => Kind::ExceptionEnded,
        }
    }

    /// The earliest format that can say this.
    pub fn format(&self) -> Format {
        let is_range = |subject: &Subject| matches!(subject, Subject::Range(_));
        match self {
            Self::Proposed { change: Change::Policy(_) | Change::Procedure(_), .. } => Format::One,
            Self::Upgraded
            | Self::Proposed { .. }
            | Self::ExceptionApproved { .. }
            | Self::ExceptionAttempted { .. }
            | Self::Excepted { .. }
            | Self::ExceptionEnded { .. }
            | Self::Corrected { .. } => Format::Two,
            Self::Superseded(supersession) if is_range(&supersession.new) => Format::Two,
            _ if self.subjects().iter().any(is_range) => Format::Two,
            _ => Format::One,
        }
    }

    /// The one quarantine that this acts on, if there is one.
    pub fn quarantine(&self) -> Option<&Citation> {
        match self {
            Self::Widened { quarantine, .. }
            | Self::Extended { quarantine, .. }
            | Self::EvidenceAdded { quarantine, .. }
            | Self::Approved { quarantine, .. }
            | Self::Accepted { quarantine, .. }
            | Self::Rejected { quarantine, .. }
            | Self::ReleaseAttempted { quarantine, .. }
            | Self::Released(Release { quarantine, .. })
            | Self::ExceptionApproved { quarantine, .. }
            | Self::ExceptionAttempted { quarantine, .. }
            | Self::Excepted { quarantine, .. }
            | Self::ExceptionEnded { quarantine, .. }
            | Self::Corrected {
                correction:
                    Correction::EndExtension { quarantine, .. } | Correction::EndLingering { quarantine, .. },
                ..
            }
            | Self::Enacted { procedure: Some(ProcedureChange { quarantine, .. }), .. } => Some(quarantine),
            _ => None,
        }
    }

    /// Whether only a successful attempt can give rise to this.
    pub(crate) fn is_derived(&self) -> bool {
        matches!(
            self,
            Self::Released(_)
                | Self::Excepted { .. }
                | Self::Issued(Issuance { origin: Origin::Antecedent { .. }, .. })
        )
    }

    /// The digest of the proposal that this approves or enacts.
    pub fn proposal(&self) -> Option<&Hash> {
        match self {
            Self::ProposalApproved { proposal }
            | Self::Enacted { proposal, .. }
            | Self::Corrected { proposal, .. } => Some(proposal),
            _ => None,
        }
    }

    /// The terms of the exception that this approves, attempts or grants.
    pub fn terms(&self) -> Option<&Terms> {
        match self {
            Self::ExceptionApproved { terms, .. }
            | Self::ExceptionAttempted { terms, .. }
            | Self::Excepted { terms, .. } => Some(terms),
            _ => None,
        }
    }

    /// The subjects that this is about by name.
    pub fn subjects(&self) -> &[Subject] {
        match self {
            Self::Issued(issuance) => &issuance.subjects,
            Self::Violation { subject, .. }
            | Self::Classified { subject, .. }
            | Self::Superseded(Supersession { old: subject, .. }) => std::slice::from_ref(subject),
            _ => &[],
        }
    }

    /// The evidence that this carries.
    pub fn evidence(&self) -> &[Evidence] {
        match self {
            Self::Issued(Issuance { evidence, .. }) | Self::Violation { evidence, .. } => evidence,
            Self::EvidenceAdded { evidence, .. } => std::slice::from_ref(evidence),
            _ => &[],
        }
    }

    /// The digests of the content that this cites.
    pub fn content(&self) -> impl Iterator<Item = Hash> {
        let noted = if let Self::Noted { content, .. } = self { Some(*content) } else { None };
        self.evidence().iter().filter_map(|evidence| Some(evidence.file.as_ref()?.digest)).chain(noted)
    }

    /// The token holder for whom a node vouches with this.
    pub fn vouched_for(&self) -> Option<&str> {
        match self {
            Self::Accepted { moderator, .. } | Self::Rejected { moderator, .. } => Some(&moderator.name),
            Self::Violation { vouched_for, .. } => vouched_for.as_deref(),
            _ => None,
        }
    }
}
