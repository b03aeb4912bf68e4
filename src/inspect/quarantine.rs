//! One quarantine in words.

use std::collections::BTreeMap;

use lazaret_format::{
    DECLARATION, History, Origin, Outcome, Quarantine, QuarantineId, Scope, Timestamp, missing,
};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{
    Approvals, EventView, Row, Stage,
    event::goal_text,
    exception::ExceptionView,
    range_in_words, strings,
    subject::{holds_at, lingering},
};
use crate::{Error, ErrorKind, Result};

/// The quarantines behind one refusal that are described.
pub(crate) const DESCRIBED_MAX: usize = 16;

/// A quarantine.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub(crate) struct QuarantineView {
    /// Its id.
    pub quarantine: String,
    /// The index of its issuance.
    pub index: u64,
    /// `standing`, `lifted`, or `rejected` for one that stands for good.
    pub state: String,
    pub subjects: Vec<String>,
    /// Each of those that is a range of versions, in words.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub ranges: Vec<String>,
    /// The parts of it that have been released, and are still free.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub exceptions: Vec<ExceptionView>,
    /// What it forbids, in words.
    pub scope: String,
    /// Forbidden actions and consumers. Both are empty if it forbids everything.
    pub actions: Vec<String>,
    pub consumers: Vec<String>,
    pub reason: String,
    /// The incident that it is filed under.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub case: Option<String>,
    pub issuer: String,
    /// `authority`, `intake`, `feedback` or `antecedent`.
    pub origin: String,
    pub issued_at: String,
    /// The name of the template that releases it.
    pub release: String,
    /// That template, and any procedure of its own, in words.
    pub procedure: String,
    /// What a lift still lacks.
    pub missing: Vec<String>,
    pub extended_until: Option<String>,
    pub lifted_at: Option<String>,
    /// Set while a lift or a narrowing by time is ahead of this clock. What it freed is refused until then.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub holds_until: Option<String>,
}

impl QuarantineView {
    pub fn of(history: &dyn History, quarantine: &Quarantine, now: Timestamp) -> Result<Self> {
        let quarantine = &*quarantine.swept(history);
        let governance = history.governance();
        let issuance = quarantine.issuance();
        let template = governance.template(&quarantine.template);
        let (actions, consumers) = match &quarantine.scope {
            Scope::Everything => Default::default(),
            Scope::Only { actions, consumers } => (strings(actions), strings(consumers)),
        };
        Ok(Self {
            quarantine: quarantine.id().to_string(),
            index: quarantine.event().index(),
            state: Stage::apart_from_release(quarantine).word().into(),
            subjects: strings(&issuance.subjects),
            ranges: issuance.subjects.iter().filter_map(range_in_words).collect(),
            exceptions: (quarantine.exceptions.iter().filter(|_| holds_at(quarantine, now)))
                .filter_map(|exception| ExceptionView::of(exception, now))
                .collect(),
            scope: quarantine.scope.to_string(),
            actions,
            consumers,
            reason: issuance.reason.clone(),
            case: super::case_of(issuance),
            issuer: governance.author_name(quarantine.event()).into(),
            origin: match issuance.origin {
                Origin::Authority => "authority",
                Origin::Intake { .. } => "intake",
                Origin::Feedback { .. } => "feedback",
                Origin::Antecedent { .. } => "antecedent",
                _ => "other",
            }
            .into(),
            issued_at: quarantine.event().time().to_string(),
            release: template.map(|template| template.name.clone()).unwrap_or_default(),
            procedure: strings(template.into_iter().chain(&quarantine.own_procedure())).join("; and also "),
            missing: if quarantine.is_standing() {
                strings(missing(history, quarantine, &Outcome::Lift, now)?)
            } else {
                Vec::new()
            },
            extended_until: quarantine.extended_until.map(|until| until.to_string()),
            lifted_at: quarantine.lifted.as_ref().map(|lifted| lifted.time().to_string()),
            holds_until: lingering(quarantine, now)
                .map(|(_, until)| *until)
                .max()
                .map(|until| until.to_string()),
        })
    }
}

impl QuarantineView {
    /// What to add to a line about it, if it has any.
    pub fn exceptions_in_brief(&self) -> String {
        match self.exceptions.as_slice() {
            [] => String::new(),
            [only] => format!("; except {}", only.frees),
            several => format!("; with {} exceptions", several.len()),
        }
    }
}

impl Row for QuarantineView {
    const COLUMNS: &[&str] = &[
        "quarantine",
        "state",
        "subjects",
        "scope",
        "reason",
        "issuer",
        "issued_at",
        "release",
        "lifted_at",
        "case",
    ];

    fn cells(&self) -> Vec<String> {
        let Self { quarantine, state, subjects, reason, issuer, issued_at, release, lifted_at, .. } =
            self.clone();
        let scope = self.scope.clone() + &self.exceptions_in_brief();
        vec![
            quarantine,
            state,
            subjects.join(" "),
            scope,
            reason,
            issuer,
            issued_at,
            release,
            lifted_at.unwrap_or_default(),
            self.case.clone().unwrap_or_default(),
        ]
    }
}

/// A quarantine with its approvals, evidence and history.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub(crate) struct QuarantineDetail {
    #[serde(flatten)]
    pub summary: QuarantineView,
    /// Those that count: given since its last violation or change, by someone who may still approve.
    pub approvals: Vec<ApprovalView>,
    pub evidence: Vec<EvidenceView>,
    pub events: Vec<EventView>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub(crate) struct ApprovalView {
    pub index: u64,
    pub by: String,
    pub outcome: String,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub(crate) struct EvidenceView {
    pub index: u64,
    pub kind: String,
    pub note: String,
    pub fields: BTreeMap<String, String>,
    /// An attached file's name and BLAKE3 digest.
    pub file: Option<String>,
    pub digest: Option<String>,
}

impl QuarantineDetail {
    pub fn of(history: &dyn History, quarantine: &Quarantine, now: Timestamp) -> Result<Self> {
        let quarantine = &*quarantine.swept(history);
        let governance = history.governance();
        let own = quarantine.citation();
        let declaration = EvidenceView {
            index: own.index,
            kind: DECLARATION.into(),
            note: quarantine.issuance().reason.clone(),
            fields: BTreeMap::new(),
            file: None,
            digest: None,
        };
        let mut evidence = vec![declaration];
        let mut events = Vec::new();
        let approvals = Approvals::of(history, quarantine)?;
        let mut cited = history.lineage(&quarantine.keys()[0])?.events_of(quarantine);
        cited.extend(quarantine.sweeps(history).map(|(enacted, _)| *enacted));
        cited.sort_unstable();
        for cited in cited {
            let event = history.cited(&cited)?;
            evidence.extend(event.body().evidence().iter().cloned().map(|piece| EvidenceView {
                index: cited.index,
                kind: piece.kind,
                note: piece.note,
                fields: piece.fields,
                digest: piece.file.as_ref().map(|file| file.digest.to_string()),
                file: piece.file.map(|file| file.name),
            }));
            let mut view = EventView::of(governance, &event);
            if approvals.is_void(&event) {
                view.mark_void();
            }
            events.push(view);
        }
        let counting =
            quarantine.approvals.iter().filter(|event| !approvals.is_void(event)).map(|event| ApprovalView {
                index: event.index(),
                by: EventView::of(governance, event).by(),
                outcome: goal_text(event.body()),
            });
        Ok(Self {
            summary: QuarantineView::of(history, quarantine, now)?,
            approvals: counting.collect(),
            evidence,
            events,
        })
    }
}

/// The quarantine with this id, or an error that says how to find one.
pub(crate) fn find_quarantine(history: &dyn History, id: QuarantineId) -> Result<Quarantine> {
    history.quarantine(id)?.ok_or_else(|| {
        Error::new(
            ErrorKind::NotFound,
            format!("this ledger has no quarantine {id}; `lazaret list` shows the ids"),
        )
    })
}

/// The quarantine with this id, as of now.
pub(crate) fn describe(history: &dyn History, id: QuarantineId) -> Result<QuarantineView> {
    QuarantineView::of(history, &find_quarantine(history, id)?, crate::env::clock::now())
}

/// The first few of the quarantines behind a refusal.
pub(crate) fn describe_all(history: &dyn History, ids: &[QuarantineId]) -> Result<Vec<QuarantineView>> {
    ids.iter().take(DESCRIBED_MAX).map(|id| describe(history, *id)).collect()
}
