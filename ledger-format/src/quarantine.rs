//! Section 10: the state of one quarantine.

use std::sync::Arc;

use crate::{
    Body, Citation, Event, Hash, Issuance, Key, Origin, Outcome, QuarantineId, REMEDIATION, Scope, Subject,
    Timestamp,
};

/// A quarantine, as its entries so far leave it.
#[derive(Clone, Debug)]
pub struct Quarantine {
    event: Arc<Event>,
    /// The later entries that cite it, oldest first.
    #[doc(hidden)]
    pub cited_by: Vec<Citation>,
    pub scope: Scope,
    /// The hash of the template that releases it.
    pub template: Hash,
    /// Its latest issuance, scope change, procedure change or violation: what an approval must cite.
    pub basis: Citation,
    /// Its disturbance: the issuance or the latest violation, where a quiet period or a remediation starts.
    pub disturbed: Citation,
    /// Its quiet start.
    pub quiet_from: Timestamp,
    /// The end of its extension.
    pub extended_until: Option<Timestamp>,
    /// Approvals and acceptances on the present basis.
    pub approvals: Vec<Arc<Event>>,
    pub supersessions: Vec<Arc<Event>>,
    /// Remediation evidence.
    pub verifications: Vec<Arc<Event>>,
    pub rejected: Option<Arc<Event>>,
    pub lifted: Option<Arc<Event>>,
    /// Scopes released by time, which bind an authorizer until its own clock reaches that time.
    #[doc(hidden)]
    pub lingering: Vec<(Scope, Timestamp)>,
}

impl Quarantine {
    pub(crate) fn issued(event: &Arc<Event>, issuance: &Issuance) -> Self {
        Self {
            event: event.clone(),
            cited_by: Vec::new(),
            scope: issuance.scope.clone(),
            template: issuance.template,
            basis: event.citation(),
            disturbed: event.citation(),
            quiet_from: event.period_start(),
            extended_until: None,
            approvals: Vec::new(),
            supersessions: Vec::new(),
            verifications: Vec::new(),
            rejected: None,
            lifted: None,
            lingering: Vec::new(),
        }
    }

    /// Takes an event that affects this quarantine.
    pub(crate) fn apply(&mut self, event: &Arc<Event>) {
        match event.body() {
            Body::Widened { added, .. } => {
                self.scope = self.scope.union(added);
                self.rebase(event);
            }
            Body::Enacted { procedure: Some(change), .. } => {
                self.template = change.template;
                self.rebase(event);
            }
            Body::Violation { .. } => {
                self.disturbed = event.citation();
                self.quiet_from = self.quiet_from.max(event.period_start());
                self.rebase(event);
            }
            Body::Released(release) => {
                self.lingering.extend(release.not_before.map(|until| (self.scope.clone(), until)));
                match &release.outcome {
                    Outcome::Lift => self.lifted = Some(event.clone()),
                    Outcome::Narrow(kept) => {
                        self.scope = kept.clone();
                        self.rebase(event);
                    }
                }
            }
            Body::Extended { until, .. } => self.extended_until = self.extended_until.max(Some(*until)),
            Body::Approved { .. } | Body::Accepted { .. } => self.approvals.push(event.clone()),
            Body::Rejected { .. } => self.rejected = Some(event.clone()),
            Body::Superseded(_) => self.supersessions.push(event.clone()),
            Body::EvidenceAdded { evidence, .. } if evidence.kind == REMEDIATION => {
                self.verifications.push(event.clone())
            }
            _ => {}
        }
    }

    /// What was approved is no longer what stands, so the approvals are void.
    fn rebase(&mut self, event: &Event) {
        self.basis = event.citation();
        self.approvals.clear();
    }

    pub fn id(&self) -> QuarantineId {
        self.citation().into()
    }

    /// How statements refer to it.
    pub fn citation(&self) -> Citation {
        self.event.citation()
    }

    /// The entry that issued it.
    pub fn event(&self) -> &Arc<Event> {
        &self.event
    }

    pub fn issuance(&self) -> &Issuance {
        match self.event.body() {
            Body::Issued(issuance) => issuance,
            _ => unreachable!("a quarantine is only ever made from an issuance"),
        }
    }

    /// The keys of the subjects that it names.
    pub fn keys(&self) -> &[Key] {
        self.event.named_keys()
    }

    /// Whether it has not been lifted.
    pub fn is_standing(&self) -> bool {
        self.lifted.is_none()
    }

    /// For an intake hold, who submitted the item.
    pub fn submitter(&self) -> Option<&str> {
        match &self.issuance().origin {
            Origin::Intake { submitter } => Some(submitter),
            _ => None,
        }
    }

    /// Whether it has one of the `covering` keys of `subject`, or a range that contains it.
    pub(crate) fn covers(&self, subject: &Subject, covering: &[Key]) -> bool {
        covering.iter().any(|key| self.keys().contains(key))
            || self.issuance().subjects.iter().any(|named| named.is_range_with(subject))
    }
}
