//! One entry in words.

use std::collections::BTreeMap;

use lazaret_format::{Body, Change, Event, Governance, Hash, History, Outcome, QuarantineId, Subject};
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

pub(super) fn outcome_text(outcome: &Outcome) -> String {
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
                Change::Policy(_) => format!("proposed a new policy, {id}"),
                Change::Procedure(change) => format!(
                    "proposed releasing {} by {}, {id}",
                    QuarantineId::from(change.quarantine),
                    template(&change.template)
                ),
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
        Body::Approved { outcome, note, .. } => noted(format!("approved {}", outcome_text(outcome)), note),
        Body::Accepted { moderator, .. } => noted("accepted it in review".into(), &moderator.note),
        Body::Rejected { moderator, .. } => noted("rejected it for good".into(), &moderator.note),
        Body::ReleaseAttempted { outcome, .. } => {
            match event.finding().map(|finding| finding.missing.as_slice()).unwrap_or_default() {
                [] => format!("asked for {}: the procedure was met", outcome_text(outcome)),
                missing => format!(
                    "asked for {}: not granted, lacking {}",
                    outcome_text(outcome),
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
    let lineages = super::subject::lineages_of(history, subjects)?;
    let cited: BTreeMap<_, _> =
        lineages.iter().flat_map(|lineage| lineage.events()).map(|cited| (cited.index, cited)).collect();
    cited
        .into_values()
        .map(|cited| Ok(EventView::of(history.governance(), &*history.cited(cited)?)))
        .collect()
}
