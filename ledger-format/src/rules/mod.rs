//! The rules. The writer, followers and the offline verifier all call [`judge`], and nothing else decides.

mod amendment;
mod feedback;
mod issuance;
mod procedure;
mod refusal;
mod release;
mod remediation;

pub use feedback::{Tallied, counted_since, tallied};
pub use procedure::missing;
pub use remediation::{remedied_by, replacements};

use crate::{
    Body, Citation, Evidence, Finding, Hash, History, Key, NameError, Policy, Quarantine, Statement, Subject,
    Timestamp, Unavailable, fold_actor, fold_word,
    limits::{STATEMENT_BYTES_MAX, STATEMENT_LEAD_MS_MAX, TEXT_BYTES_MAX},
    role,
    scope::listed,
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

type Judged<T = Vec<Key>> = Result<T, Rejection>;

/// A statement about to become the entry after `history`.
pub(crate) struct Case<'a> {
    pub history: &'a dyn History,
    pub ledger: Hash,
    pub statement: &'a Statement,
    /// The entry's time.
    pub time: Timestamp,
    /// The node's clock. Only release attempts use it, and they record it.
    pub clock: Timestamp,
    /// What an earlier attempt obliges this entry to be.
    pub owed: Option<&'a Body>,
}

/// What an accepted statement does.
#[derive(Default)]
pub(crate) struct Ruling {
    /// The lineages that it joins, ascending.
    pub keys: Vec<Key>,
    pub finding: Option<Finding>,
    /// The entries that must follow it at once.
    pub owed: Vec<Body>,
}

/// The one rule function.
pub(crate) fn judge(case: &Case) -> Judged<Ruling> {
    let statement = case.statement;
    require!(
        statement.ledger() == case.ledger,
        "wrong-ledger",
        "the statement was signed for the ledger {}; sign it again for this one",
        statement.ledger()
    );
    check_envelope(statement, case.time)?;
    case.check_new()?;
    if let Some(owed) = case.owed {
        require!(
            statement.body() == owed && case.is_by_node(),
            "release-incomplete",
            "a successful attempt must be followed at once by the entries that it derives"
        );
    }
    let mut ruling = Ruling::default();
    ruling.keys = match statement.body() {
        Body::Founded { .. } => return Err(broken("founding", "only entry 0 founds a ledger")),
        Body::Proposed { amends, change } => amendment::propose(case, amends, change)?,
        Body::ProposalApproved { proposal } => amendment::approve(case, proposal)?,
        Body::Enacted { proposal, procedure } => amendment::enact(case, proposal, procedure.as_ref())?,
        Body::Issued(issuance) => issuance::issue(case, issuance)?,
        Body::Widened { quarantine, added } => issuance::widen(case, quarantine, added)?,
        Body::Extended { quarantine, until } => issuance::extend(case, quarantine, *until)?,
        Body::EvidenceAdded { quarantine, seen, evidence } => {
            issuance::add_evidence(case, quarantine, *seen, evidence)?
        }
        Body::Violation { subject, reason, evidence, vouched_for } => {
            issuance::report(case, subject, reason, evidence, vouched_for.as_deref())?
        }
        Body::Classified { subject, class } => issuance::classify(case, subject, class)?,
        Body::Approved { quarantine, basis, outcome, note } => {
            release::approve(case, quarantine, basis, outcome, note)?
        }
        Body::Accepted { quarantine, basis, moderator } => {
            release::moderate(case, quarantine, Some(basis), moderator)?
        }
        Body::Rejected { quarantine, moderator } => release::moderate(case, quarantine, None, moderator)?,
        Body::ReleaseAttempted { quarantine, outcome } => {
            release::attempt(case, quarantine, outcome, &mut ruling)?
        }
        Body::Released(release) => release::complete(case, release)?,
        Body::Superseded(supersession) => remediation::supersede(case, supersession)?,
        Body::Refused(refusals) => refusal::record(case, refusals)?,
        Body::Noted { topic, .. } => {
            case.require_node().and(normal(topic, fold_word)).map(|()| Vec::new())?
        }
    };
    ruling.keys.sort_unstable();
    ruling.keys.dedup();
    Ok(ruling)
}

/// The rules for entry 0.
pub(crate) fn judge_founding(statement: &Statement, time: Timestamp) -> Judged<()> {
    let Body::Founded { policy } = statement.body() else {
        return Err(broken("founding", "entry 0 must hold the first policy"));
    };
    check_envelope(statement, time)?;
    policy.validate().map_err(|error| broken("policy", error))?;
    require!(
        statement.ledger() == Hash::ZERO && policy.nodes.contains(statement.author()),
        "founding",
        "entry 0 must carry a zero ledger id and be signed by a node key of its policy"
    );
    Ok(())
}

fn check_envelope(statement: &Statement, time: Timestamp) -> Judged<()> {
    let length = statement.bytes().len();
    require!(
        length <= STATEMENT_BYTES_MAX,
        "size",
        "the statement is {length} bytes and the limit is {STATEMENT_BYTES_MAX}; name fewer subjects, or attach long text as a file"
    );
    let in_range = statement.time() >= Timestamp(0) && statement.time() <= time.plus(STATEMENT_LEAD_MS_MAX);
    require!(
        in_range,
        "statement-time",
        "the statement is dated {}, over a day after the ledger's time, {time}; correct the clock that is wrong",
        statement.time()
    );
    Ok(())
}

impl Case<'_> {
    fn policy(&self) -> &Policy {
        self.history.governance().policy()
    }

    fn is_by_node(&self) -> bool {
        self.policy().nodes.contains(self.statement.author())
    }

    fn require_node(&self) -> Judged<()> {
        require!(
            self.is_by_node(),
            "node-only",
            "only a node signs this kind of {} entry",
            self.statement.body().kind()
        );
        Ok(())
    }

    /// The author must be an authority with one of `roles`.
    fn require_role(&self, roles: &[&str]) -> Judged<()> {
        let (policy, key) = (self.policy(), self.statement.author());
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

    /// A repeated statement would join the same lineages again, so one of them is enough to find it.
    fn check_new(&self) -> Judged<()> {
        let body = self.statement.body();
        let digest = self.statement.digest();
        let refuse = |first: Option<u64>| first.map_or(Ok(()), |index| Err(Rejection::Duplicate(index)));
        if matches!(body, Body::Proposed { .. } | Body::ProposalApproved { .. } | Body::Enacted { .. }) {
            return refuse(self.history.governance().index_of(&digest));
        }
        let key = match body.quarantine() {
            Some(cited) => self.quarantine(cited)?.keys().first().copied(),
            None => body.subjects().first().and_then(|subject| subject.keys().next()),
        };
        key.map_or(Ok(()), |key| refuse(self.history.lineage(&key)?.index_of(&digest)))
    }

    fn quarantine(&self, cited: &Citation) -> Judged<Quarantine> {
        let found = self.history.quarantine((*cited).into())?.filter(|found| found.citation() == *cited);
        found.ok_or_else(|| {
            broken(
                "unknown-quarantine",
                format!("entry {} is not the quarantine that the statement cites", cited.index),
            )
        })
    }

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

    fn check_seen(&self, seen: u64) -> Judged<()> {
        require!(
            seen <= self.history.size(),
            "seen",
            "the statement claims to have seen {seen} entries, more than the ledger holds"
        );
        Ok(())
    }

    fn check_evidence(&self, evidence: &Evidence) -> Judged<()> {
        let (kinds, kind) = (&self.policy().evidence, &evidence.kind);
        let Some(required) = kinds.get(kind) else {
            return Err(broken(
                "evidence-kind",
                format!("{kind:?} is not a kind of evidence; use one of {}", listed(kinds.keys())),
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

fn check_text(text: &str) -> Judged<()> {
    require!(
        text.len() <= TEXT_BYTES_MAX,
        "size",
        "a reason or note may be at most {TEXT_BYTES_MAX} bytes; attach longer text as a file"
    );
    Ok(())
}

fn check_reason(reason: &str) -> Judged<()> {
    require!(!reason.trim().is_empty(), "reason", "the reason is empty; say why");
    check_text(reason)
}

fn normal(name: &str, fold: fn(&str) -> Result<String, NameError>) -> Judged<()> {
    require!(fold(name)? == name, "name", "{name:?} is not in normal form");
    Ok(())
}

fn normal_actor(name: &str) -> Judged<()> {
    normal(name, fold_actor)
}

fn require_artifact(subject: &Subject) -> Judged<()> {
    subject.check_normal()?;
    require!(
        subject.is_artifact(),
        "artifact-only",
        "{subject} is not an artifact; give a file, a digest, a package or an id"
    );
    Ok(())
}
