//! Section 11: the rules. The writer, followers and the offline verifier all call [`judge`], and nothing
//! else decides. Start reading at [`check_entry`]. This file has the conditions that many bodies share.

mod amendment;
mod annex;
mod correction;
mod entry;
mod exception;
mod feedback;
mod founding;
mod issuance;
mod mandate;
mod procedure;
mod refusal;
mod release;
mod remediation;
mod upgrade;
mod violation;

pub(crate) use entry::{check_entry, check_finding, check_head, judge, wrong_signature, wrong_state_root};
pub use feedback::{Tally, counted_since, is_countable, tallies};
pub(crate) use founding::{check_first_entry, judge_founding};
pub use procedure::{missing, missing_for_exception};
pub use remediation::{is_verified, remedied_by, replacements};
pub(crate) use upgrade::{check_entry_format, check_head_format};

use crate::{
    Body, Citation, Deliveries, Evidence, Finding, Format, Hash, History, Key, NameError, Policy, Quarantine,
    Statement, Subject, Timestamp, Unavailable, fold_actor, limits::TEXT_BYTES_MAX, role, scope::listed,
};

/// Why a statement cannot be the next entry.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Rejection {
    #[error("{message} [rule {rule}]")]
    Rule { rule: &'static str, message: String },
    #[error("the statement is already entry {0} [rule duplicate]")]
    Duplicate(u64),
    #[error(transparent)]
    Unavailable(#[from] Unavailable),
}

impl Rejection {
    /// The name of the rule that was broken.
    pub fn rule(&self) -> Option<&'static str> {
        match self {
            Self::Rule { rule, .. } => Some(rule),
            Self::Duplicate(_) => Some("duplicate"),
            Self::Unavailable(_) => None,
        }
    }
}

impl From<NameError> for Rejection {
    /// Section 11: every subject is normal.
    fn from(error: NameError) -> Self {
        broken("name", error)
    }
}

pub(crate) fn broken(rule: &'static str, message: impl ToString) -> Rejection {
    Rejection::Rule { rule, message: message.to_string() }
}

macro_rules! require {
    ($condition:expr, $rule:literal, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::rules::broken($rule, format!($($message)+)));
        }
    };
}
pub(crate) use require;

/// By default, the keys of the lineages that an accepted statement joins.
type Judged<T = Vec<Key>> = Result<T, Rejection>;

/// A statement about to become the entry after `history`.
pub(crate) struct Case<'a> {
    pub history: &'a dyn History,
    pub ledger: Hash,
    /// The time of the entry before it.
    pub last_time: Timestamp,
    pub deliveries: &'a Deliveries,
    /// What an earlier attempt obliges this entry to be.
    pub owed: Option<&'a Body>,
    pub statement: &'a Statement,
    /// The entry's time.
    pub time: Timestamp,
    /// The node's clock. Only release attempts use it, and they record it.
    pub clock: Timestamp,
}

/// What an accepted statement does.
pub(crate) struct Ruling {
    /// The format of its entry.
    pub format: Format,
    /// The keys of the lineages that it joins, ascending.
    pub joins: Vec<Key>,
    pub finding: Option<Finding>,
    /// For a violation in format 2, the keys of the held classes of its subject.
    pub classes: Vec<Key>,
    /// The entries that must follow it at once.
    pub owed: Vec<Body>,
}

impl Case<'_> {
    fn policy(&self) -> &Policy {
        self.history.governance().policy()
    }

    fn is_by_node(&self) -> bool {
        self.policy().nodes.contains(self.statement.author())
    }

    /// Section 11: "node only".
    fn require_node(&self) -> Judged<()> {
        require!(
            self.is_by_node(),
            "node-only",
            "only a node signs this kind of {} entry",
            self.statement.body().kind()
        );
        Ok(())
    }

    /// Section 11: "needs a role". Any one of `roles` will do.
    fn require_role(&self, roles: &[&str]) -> Judged<()> {
        let policy = self.policy();
        let key = self.statement.author();
        let holders = || {
            roles
                .iter()
                .flat_map(|role| policy.holders(role))
                .collect::<std::collections::BTreeSet<_>>()
                .into_iter()
                .collect::<Vec<_>>()
                .join(", ")
        };
        let Some((name, authority)) = policy.authority_of(key) else {
            return Err(broken(
                "unknown-key",
                format!(
                    "the key {key} belongs to no authority of this ledger, or has been revoked; sign with a current key of one of: {}",
                    holders()
                ),
            ));
        };
        let permitted = roles.iter().any(|role| authority.roles.contains(*role));
        require!(
            permitted,
            "role",
            "{name} lacks the role {}; sign with the key of one of: {}",
            roles.join(" or "),
            holders()
        );
        Ok(())
    }

    /// The first half of "standing" in Section 11, and Section 11, "Every later entry", step 7.
    fn quarantine(&self, cited: &Citation) -> Judged<Quarantine> {
        let found = self.history.quarantine((*cited).into())?.filter(|found| found.citation() == *cited);
        found.ok_or_else(|| {
            broken(
                "unknown-quarantine",
                format!("entry {} is not the quarantine that the statement cites", cited.index),
            )
        })
    }

    /// Section 11: "standing".
    fn standing(&self, cited: &Citation) -> Judged<Quarantine> {
        let quarantine = self.quarantine(cited)?;
        require!(
            quarantine.is_standing(),
            "already-lifted",
            "quarantine {} has been lifted; issue a new one if it is still needed",
            quarantine.id()
        );
        Ok(quarantine)
    }

    /// Section 11, "Issuing and strengthening", and Section 11, "Supersession and remediation".
    fn check_seen(&self, seen: u64) -> Judged<()> {
        require!(
            seen <= self.history.size(),
            "seen",
            "the statement claims to have seen {seen} entries, more than the ledger holds"
        );
        Ok(())
    }

    /// Section 11, "Issuing and strengthening": evidence is well formed.
    fn check_evidence(&self, evidence: &Evidence) -> Judged<()> {
        let kinds = &self.policy().evidence;
        let kind = &evidence.kind;
        let Some(required) = kinds.get(kind) else {
            let offered = kinds.keys().filter(|kind| *kind != Format::UPGRADE_MARKER);
            return Err(broken(
                "evidence-kind",
                format!("{kind:?} is not a kind of evidence; use one of {}", listed(offered)),
            ));
        };
        let absent: Vec<_> = required
            .iter()
            .filter(|field| evidence.fields.get(*field).is_none_or(|value| value.trim().is_empty()))
            .collect();
        require!(
            absent.is_empty(),
            "evidence-fields",
            "evidence of the kind {kind} needs a value for: {}",
            listed(absent)
        );
        let is_empty =
            evidence.note.trim().is_empty() && evidence.fields.is_empty() && evidence.file.is_none();
        require!(!is_empty, "evidence-fields", "the evidence is empty; give a file, a note or a field");
        check_text(&evidence.note)
    }

    /// Any authority, whichever roles it has.
    fn require_authority(&self) -> Judged<()> {
        match self.policy().authority_of(self.statement.author()) {
            Some((_, authority)) if !authority.roles.is_empty() => Ok(()),
            _ => self.require_role(&role::BUILT_IN),
        }
    }
}

/// Section 11: the limit on every reason and note.
fn check_text(text: &str) -> Judged<()> {
    require!(
        text.len() <= TEXT_BYTES_MAX,
        "size",
        "a reason or note may be at most {TEXT_BYTES_MAX} bytes; attach longer text as a file"
    );
    Ok(())
}

/// Section 11: "a reason".
fn check_reason(reason: &str) -> Judged<()> {
    require!(!reason.trim().is_empty(), "reason", "the reason is empty; say why");
    check_text(reason)
}

/// Section 11: a name that a condition calls normal.
fn check_normal(name: &str, fold: fn(&str) -> Result<String, NameError>) -> Judged<()> {
    require!(fold(name)? == name, "name", "{name:?} is not in normal form");
    Ok(())
}

fn check_normal_actor(name: &str) -> Judged<()> {
    check_normal(name, fold_actor)
}

/// "An artifact" in Section 11, in Section 11, "Issuing and strengthening", and in Section 11, "Supersession and remediation".
fn require_artifact(subject: &Subject) -> Judged<()> {
    subject.check_normal()?;
    require!(
        subject.is_artifact(),
        "artifact-only",
        "{subject} is not an artifact; give a file, a digest, a package or an id"
    );
    Ok(())
}
