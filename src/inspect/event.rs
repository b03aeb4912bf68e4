//! One entry in words.

use std::collections::BTreeMap;

use lazaret_format::{
    Body, Change, Event, Format, Governance, Hash, History, Outcome, QuarantineId, Subject, Unavailable,
};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Row;
use crate::{
    Result,
    base::text::{counted, joined},
};

/// An entry of the chain.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub(crate) struct EventView {
    pub index: u64,
    pub time: String,
    pub kind: String,
    /// An authority's name, or `node`.
    pub author: String,
    /// The token holder for whom the node vouches, if it does.
    pub vouched_for: Option<String>,
    pub quarantine: Option<String>,
    pub summary: String,
    /// Set on an approval that does not count, where its quarantine is shown.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub void: bool,
}

/// How people refer to the proposal with this statement digest.
pub(crate) fn proposal_id(digest: &Hash) -> String {
    format!("p-{digest:.20}")
}

impl EventView {
    pub fn of(governance: &Governance, event: &Event) -> Self {
        let body = event.body();
        let quarantine =
            if matches!(body, Body::Issued(_)) { Some(event.citation()) } else { body.quarantine().copied() };
        Self {
            index: event.index(),
            time: event.time().to_string(),
            kind: event.kind().to_string(),
            author: governance.author_name(event).into(),
            vouched_for: body.vouched_for().map(String::from),
            quarantine: quarantine.map(|cited| QuarantineId::from(cited).to_string()),
            summary: summary(governance, event),
            void: false,
        }
    }

    pub(super) fn mark_void(&mut self) {
        self.void = true;
        self.summary.insert_str(0, "(now void) ");
    }

    /// Its author, marked if the node only vouches for them.
    pub fn by(&self) -> String {
        self.vouched_for
            .as_ref()
            .map_or_else(|| self.author.clone(), |name| format!("{name} (vouched by the node)"))
    }
}

impl Row for EventView {
    const COLUMNS: &[&str] = &["index", "time", "kind", "author", "quarantine", "summary"];

    fn cells(&self) -> Vec<String> {
        vec![
            self.index.to_string(),
            self.time.clone(),
            self.kind.clone(),
            self.by(),
            self.quarantine.clone().unwrap_or_default(),
            self.summary.clone(),
        ]
    }
}

/// What an approval or an attempt is for.
pub(crate) fn goal_text(body: &Body) -> String {
    match (body, body.terms()) {
        (_, Some(terms)) => format!("an exception for {terms}"),
        (Body::Approved { outcome, .. } | Body::ReleaseAttempted { outcome, .. }, _) => outcome_text(outcome),
        _ => outcome_text(&Outcome::Lift),
    }
}

fn outcome_text(outcome: &Outcome) -> String {
    match outcome {
        Outcome::Lift => "the lift".into(),
        Outcome::Narrow(kept) => format!("narrowing to {kept}"),
    }
}

fn summary(governance: &Governance, event: &Event) -> String {
    let template =
        |hash| governance.template(hash).map_or("an unknown template", |template| template.name.as_str());
    let noted = |text: String, note: &str| if note.is_empty() { text } else { format!("{text}: {note}") };
    match event.body() {
        Body::Founded { policy } => {
            format!("founded {} with the authorities {}", policy.origin, joined(policy.authorities.keys()))
        }
        Body::Proposed { change, .. } => {
            let id = proposal_id(&event.statement().digest());
            match change {
                Change::Policy(_) | Change::PolicyWithSettings { .. } => {
                    format!("proposed a new policy, {id}")
                }
                Change::Procedure(change) => format!(
                    "proposed releasing {} by {}, {id}",
                    QuarantineId::from(change.quarantine),
                    template(&change.template)
                ),
                Change::Correction(correction) => format!("proposed to {correction}, {id}"),
                _ => format!("proposed a change, {id}"),
            }
        }
        Body::ProposalApproved { proposal } => format!("approved the proposal {}", proposal_id(proposal)),
        Body::Enacted { proposal, procedure: None } => {
            format!("enacted the policy of {}", proposal_id(proposal))
        }
        Body::Enacted { proposal, procedure: Some(change) } => {
            format!("amended its procedure to {}, by {}", template(&change.template), proposal_id(proposal))
        }
        Body::Issued(issuance) => noted(
            format!("forbade {}, until released by {}", issuance.scope, template(&issuance.template)),
            &issuance.reason,
        ),
        Body::Widened { added, .. } => format!("widened to forbid {added}"),
        Body::Extended { until, .. } => format!("extended until {until}"),
        Body::EvidenceAdded { evidence, .. } => {
            let file =
                evidence.file.as_ref().map(|file| format!(", the file {}", file.name)).unwrap_or_default();
            noted(format!("added {} evidence{file}", evidence.kind), &evidence.note)
        }
        Body::Violation { subject, reason, .. } => {
            noted(format!("reported a violation by {subject}"), reason)
        }
        Body::Classified { subject, class } => format!("classified {subject} as {class}"),
        body @ (Body::Approved { note, .. } | Body::ExceptionApproved { note, .. }) => {
            noted(format!("approved {}", goal_text(body)), note)
        }
        Body::Accepted { moderator, .. } => noted("accepted it in review".into(), &moderator.note),
        Body::Rejected { moderator, .. } => noted("rejected it for good".into(), &moderator.note),
        body @ (Body::ReleaseAttempted { .. } | Body::ExceptionAttempted { .. }) => {
            match event.finding().map(|finding| finding.missing.as_slice()).unwrap_or_default() {
                [] => format!("asked for {}: the procedure was met", goal_text(body)),
                missing => format!(
                    "asked for {}: not granted, lacking {}",
                    goal_text(body),
                    super::strings(missing).join("; ")
                ),
            }
        }
        Body::Released(release) => match &release.outcome {
            Outcome::Lift => format!("lifted, on the grounds of entries {}", joined(&release.grounds)),
            Outcome::Narrow(kept) => {
                format!("narrowed to {kept}, on the grounds of entries {}", joined(&release.grounds))
            }
        },
        Body::Excepted { terms, grounds, .. } => {
            format!("granted an exception for {terms}, on the grounds of entries {}", joined(grounds))
        }
        Body::ExceptionEnded { exception, reason, .. } => {
            noted(format!("ended the exception of entry {}", exception.index), reason)
        }
        Body::Corrected { proposal, correction } => {
            format!("enacted {}, to {correction}", proposal_id(proposal))
        }
        Body::Superseded(supersession) => {
            noted(format!("replaced {} with {}", supersession.old, supersession.new), &supersession.note)
        }
        Body::Refused(batch) => {
            let total = batch
                .refusals
                .iter()
                .fold(batch.unlisted, |total, refusal| total.saturating_add(refusal.count.into()));
            let unlisted = if batch.unlisted > 0 {
                format!(", {} of them known only by their number", batch.unlisted)
            } else {
                String::new()
            };
            format!("recorded {}{unlisted}", counted(total, "refusal"))
        }
        Body::Noted { topic, .. } => format!("noted {topic}"),
        Body::Upgraded => format!("moved the ledger to format {}", event.format()),
        other => other.kind().to_string(),
    }
}

/// The entries about `subjects` in any spelling, their packages and their recorded classes, oldest first.
pub(crate) fn lineage_events(history: &dyn History, subjects: &[Subject]) -> Result<Vec<EventView>> {
    let mut lineages = super::subject::lineages_of(history, subjects)?;
    if let Some(size) = lineages.iter().map(|lineage| lineage.known_from()).max().filter(|size| *size > 0) {
        tracing::warn!(
            "this proof starts from a snapshot, so entries before {size} are left out; a whole export has them"
        );
    }
    let is_format_2 = history.governance().format() > Format::One;
    for key in subjects.iter().filter(|subject| is_format_2 && subject.is_group()).flat_map(Subject::keys) {
        match history.lineage(&key.violations()) {
            Err(Unavailable::Lineage(_)) => {
                tracing::warn!(
                    "a proof leaves out the violations that touched no quarantine; a whole export has them"
                );
            }
            found => lineages.push(found?),
        }
    }
    let cited: BTreeMap<_, _> =
        lineages.iter().flat_map(|lineage| lineage.events()).map(|cited| (cited.index, cited)).collect();
    cited
        .into_values()
        .map(|cited| Ok(EventView::of(history.governance(), &*history.cited(cited)?)))
        .collect()
}
