//! Section 10: the state of one quarantine.

use std::{borrow::Cow, sync::Arc};

use crate::{
    Annex, Body, Citation, Correction, Declared, Event, Exception, Hash, History, Issuance, Key, Origin,
    Outcome, QuarantineId, REMEDIATION, Scope, Terms, Timestamp, exception::Violation,
};

/// A quarantine, as its entries so far leave it. In format 2, see also [`swept`](Self::swept).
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
    /// The approvals and acceptances that are neither void nor spent.
    pub approvals: Vec<Arc<Event>>,
    pub supersessions: Vec<Arc<Event>>,
    /// Remediation evidence.
    pub verifications: Vec<Arc<Event>>,
    pub rejected: Option<Arc<Event>>,
    pub lifted: Option<Arc<Event>>,
    /// Scopes released by time, which bind an authorizer until its own clock reaches that time.
    #[doc(hidden)]
    pub lingering: Vec<(Scope, Timestamp)>,
    /// Every exception that it has granted, ended or not, oldest first. Format 1 has none.
    pub exceptions: Vec<Arc<Exception>>,
    /// The indexes of its latest extension and procedure change, or 0.
    pub(crate) extended_at: u64,
    pub(crate) amended_at: u64,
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
            exceptions: Vec::new(),
            extended_at: 0,
            amended_at: 0,
        }
    }

    /// Takes an event that cites this quarantine.
    pub(crate) fn apply(&mut self, event: &Arc<Event>) {
        match event.body() {
            Body::Widened { added, .. } => {
                self.scope = self.scope.union(added);
                self.rebase(event);
            }
            Body::Enacted { procedure: Some(change), .. } => {
                self.template = change.template;
                self.amended_at = event.index();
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
            Body::Extended { until, .. } => {
                (self.extended_until, self.extended_at) = (Some(*until), event.index())
            }
            Body::Corrected { correction: Correction::EndExtension { seen, .. }, .. } => {
                self.end_extension(*seen)
            }
            Body::Corrected { correction: Correction::EndLingering { scopes, .. }, .. } => {
                let ended = self.lingering.iter_mut().zip(0..*scopes);
                ended.for_each(|((_, until), _)| *until = Timestamp(0))
            }
            Body::Excepted { terms, not_before, .. } => {
                self.exceptions
                    .push(Exception::new(event.citation(), terms, *not_before, &self.scope).into());
                self.spend(terms, event);
            }
            Body::ExceptionEnded { exception, .. } => {
                if let Some(ended) = self.exceptions.iter_mut().find(|each| each.granted == *exception) {
                    Arc::make_mut(ended).ended = Some(event.citation());
                    let terms = ended.terms.clone();
                    self.spend(&terms, event);
                    self.verifications.clear();
                }
            }
            Body::Approved { .. } | Body::Accepted { .. } | Body::ExceptionApproved { .. } => {
                self.approvals.push(event.clone())
            }
            Body::Rejected { .. } => {
                self.rejected = Some(event.clone());
                for exception in self.exceptions.iter_mut().filter(|each| each.ended.is_none()) {
                    Arc::make_mut(exception).ended = Some(event.citation());
                }
            }
            Body::Superseded(_) => self.supersessions.push(event.clone()),
            Body::EvidenceAdded { evidence, .. } if evidence.kind == REMEDIATION => {
                self.verifications.push(event.clone())
            }
            _ => {}
        }
    }

    /// Whether `violation` affects it: it names one of the subject's keys or held classes, or a range that contains it.
    pub(crate) fn is_affected_by(&self, violation: &Violation) -> bool {
        violation.covering.iter().chain(violation.classes).any(|key| self.keys().contains(key))
            || self.issuance().subjects.iter().any(|named| named.is_range_with(violation.subject))
    }

    /// Whether it has granted an exception that lists the subject of `violation`, or holds an approval of one.
    pub(crate) fn has_freed(&self, violation: &Violation) -> bool {
        self.open_terms().any(|terms| terms.lists(violation))
    }

    /// The terms of its exceptions that no entry has ended, and of the approvals of exceptions that it remembers.
    pub(crate) fn open_terms(&self) -> impl Iterator<Item = &Terms> {
        let granted = self.exceptions.iter().filter(|each| each.ended.is_none()).map(|each| &each.terms);
        granted.chain(self.approvals.iter().filter_map(|approval| approval.body().terms()))
    }

    /// Takes a violation while it stands.
    pub(crate) fn suffer(&mut self, event: &Event, violation: &Violation) {
        let is_affected = self.is_affected_by(violation);
        if is_affected {
            self.disturbed = event.citation();
            self.quiet_from = self.quiet_from.max(event.period_start());
        } else if self.has_freed(violation) {
            self.cited_by.push(event.citation());
        } else {
            return;
        }
        self.basis = event.citation();
        let held = self.event.body().subjects();
        let frees =
            |terms: &Terms| if is_affected { terms.frees(violation, held) } else { terms.lists(violation) };
        self.approvals.retain(|approval| !approval.body().terms().map_or(is_affected, frees));
        for exception in self.exceptions.iter_mut().filter(|each| each.ended.is_none() && frees(&each.terms))
        {
            Arc::make_mut(exception).ended = Some(event.citation());
            // Otherwise a remediation would grant it again at once.
            self.verifications.clear();
        }
    }

    /// The basis moves too, so that no approval that was signed before and held back can grant `terms` again.
    fn spend(&mut self, terms: &Terms, event: &Event) {
        self.basis = event.citation();
        self.approvals.retain(|approval| approval.body().terms() != Some(terms));
    }

    /// An extension that the proposer had not seen stays.
    fn end_extension(&mut self, seen: u64) {
        self.extended_until = self.extended_until.filter(|_| self.extended_at >= seen);
    }

    /// Itself, after the [`Sweep`](crate::Sweep)s that cover it. Those are in the policy's lineage and not in its own,
    /// so a [`Lineage`](crate::Lineage) has the template, extension, basis and approvals without them.
    pub fn swept<H: History + ?Sized>(&self, history: &H) -> Cow<'_, Self> {
        let mut swept = Cow::Borrowed(self);
        for (enacted, sweep) in self.sweeps(history) {
            let swept = swept.to_mut();
            swept.end_extension(sweep.seen);
            swept.basis = swept.basis.max(*enacted);
            swept.approvals.retain(|approval| approval.index() > enacted.index);
            if swept.amended_at < enacted.index {
                (swept.template, swept.amended_at) = (sweep.template, enacted.index);
            }
        }
        swept
    }

    /// The sweeps that cover it, each with the entry that enacted it, oldest first.
    #[doc(hidden)]
    pub fn sweeps<'a, H: History + ?Sized>(
        &'a self,
        history: &'a H,
    ) -> impl Iterator<Item = &'a (Citation, crate::Sweep)> {
        let ended = [&self.lifted, &self.rejected].into_iter().flatten().map(|event| event.index());
        let ended = ended.fold(history.size(), u64::min);
        history.governance().sweeps().iter().filter(move |(enacted, sweep)| {
            enacted.index < ended
                && sweep.key == *self.event.statement().author()
                && (sweep.first..=sweep.last).contains(&self.event.index())
        })
    }

    /// The procedure that its issuance stated besides the template, unless an amendment has replaced both.
    pub fn own_procedure(&self) -> Option<Arc<Declared>> {
        match self.event.statement().annex() {
            Some(Annex::Procedure(parts)) if self.amended_at == 0 => Some(Declared::own(parts)),
            _ => None,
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

    /// Whether it names this authority as an actor. In format 2 that authority's approval does not count for it.
    #[doc(hidden)]
    pub fn names_actor(&self, authority: &str) -> bool {
        crate::fold_actor(authority)
            .is_ok_and(|actor| self.issuance().subjects.contains(&crate::Subject::Actor(actor)))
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
}
