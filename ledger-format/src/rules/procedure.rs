//! Section 11, "Procedures": whether a quarantine's procedure is met.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use super::remediation;
use crate::{
    Body, Declared, Format, History, Issuance, Missing, Need, Outcome, Procedure, Quarantine, Terms,
    Timestamp, Unavailable,
};

/// What met a procedure, and what follows from it.
#[derive(Default)]
pub(super) struct Met {
    pub grounds: BTreeSet<u64>,
    pub not_before: Option<Timestamp>,
    pub antecedents: Vec<Issuance>,
}

impl Met {
    fn by(grounds: impl IntoIterator<Item = u64>) -> Self {
        Self { grounds: grounds.into_iter().collect(), ..Self::default() }
    }

    fn absorb(&mut self, other: Self) {
        self.grounds.extend(other.grounds);
        self.not_before = self.not_before.max(other.not_before);
        self.antecedents.extend(other.antecedents);
    }
}

type Verdict = Result<Met, Vec<Missing>>;

/// What an attempt at `outcome` would lack with the clock at `clock`. Empty if it would succeed.
pub fn missing(
    history: &dyn History,
    quarantine: &Quarantine,
    outcome: &Outcome,
    clock: Timestamp,
) -> Result<Vec<Missing>, Unavailable> {
    lacking(history, quarantine, Goal::Release(outcome), clock)
}

/// Like [`missing`], for an exception on these `terms`.
pub fn missing_for_exception(
    history: &dyn History,
    quarantine: &Quarantine,
    terms: &Terms,
    clock: Timestamp,
) -> Result<Vec<Missing>, Unavailable> {
    lacking(history, quarantine, Goal::Exception(terms), clock)
}

fn lacking(
    history: &dyn History,
    quarantine: &Quarantine,
    goal: Goal,
    clock: Timestamp,
) -> Result<Vec<Missing>, Unavailable> {
    Ok(evaluate(history, &quarantine.swept(history), goal, clock)?.err().unwrap_or_default())
}

/// What an attempt asks for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Goal<'a> {
    Release(&'a Outcome),
    Exception(&'a Terms),
}

impl<'a> Goal<'a> {
    fn approved_by(body: &'a Body) -> Option<Self> {
        match body {
            Body::Approved { outcome, .. } => Some(Self::Release(outcome)),
            Body::ExceptionApproved { terms, .. } => Some(Self::Exception(terms)),
            _ => None,
        }
    }
}

/// Its template, and then any procedure of its own.
pub(super) fn procedures_of(
    history: &dyn History,
    quarantine: &Quarantine,
) -> Result<Vec<Arc<Declared>>, Unavailable> {
    let template = history.governance().template(&quarantine.template).ok_or_else(|| {
        Unavailable::Damaged(format!("no policy holds the template of quarantine {}", quarantine.id()))
    })?;
    Ok([template.clone()].into_iter().chain(quarantine.own_procedure()).collect())
}

pub(super) fn evaluate(
    history: &dyn History,
    quarantine: &Quarantine,
    goal: Goal,
    clock: Timestamp,
) -> Result<Verdict, Unavailable> {
    let procedures = procedures_of(history, quarantine)?;
    let template = &procedures[0];
    if quarantine.rejected.is_some() {
        return Ok(Err(lacks(template, [Need::Rejected])));
    }
    let attempt =
        Attempt { history, quarantine, goal, clock, format: history.governance().format_at(history.size()) };
    let mut verdicts =
        procedures.iter().map(|procedure| attempt.evaluate(procedure)).collect::<Result<Vec<_>, _>>()?;
    verdicts.extend(quarantine.extended_until.map(|until| {
        if clock >= until {
            Ok(Met { not_before: Some(until), ..Met::default() })
        } else {
            Err(lacks(template, [Need::Extension { until }]))
        }
    }));
    Ok(all(verdicts))
}

fn lacks(template: &Declared, needs: impl IntoIterator<Item = Need>) -> Vec<Missing> {
    needs
        .into_iter()
        .map(|need| Missing { template: template.name.clone(), alternative: false, need })
        .collect()
}

fn all(verdicts: Vec<Verdict>) -> Verdict {
    let mut met = Met::default();
    let mut missing = Vec::new();
    for verdict in verdicts {
        match verdict {
            Ok(part) => met.absorb(part),
            Err(part) => missing.extend(part),
        }
    }
    if missing.is_empty() { Ok(met) } else { Err(missing) }
}

/// The first part that is met.
fn any(verdicts: Vec<Verdict>) -> Verdict {
    let mut missing = Vec::new();
    for verdict in verdicts {
        match verdict {
            Ok(met) => return Ok(met),
            Err(part) => missing.extend(part.into_iter().map(|part| Missing { alternative: true, ..part })),
        }
    }
    Err(missing)
}

pub(super) struct Attempt<'a> {
    pub history: &'a dyn History,
    pub quarantine: &'a Quarantine,
    pub goal: Goal<'a>,
    pub clock: Timestamp,
    pub format: Format,
}

impl Attempt<'_> {
    fn evaluate(&self, template: &Declared) -> Result<Verdict, Unavailable> {
        let each = |parts: &[Arc<Declared>]| {
            parts.iter().map(|part| self.evaluate(part)).collect::<Result<Vec<_>, _>>()
        };
        let verdict = match &template.procedure {
            Procedure::Quorum { role, threshold, members } => self.quorum(role, *threshold, *members),
            Procedure::Quiet { period_ms } => self.quiet(*period_ms),
            Procedure::Remediation { role, antecedent } => {
                remediation::evaluate(self, role, antecedent.as_deref())?
            }
            Procedure::Review { threshold } => self.review(*threshold),
            Procedure::All(parts) => return Ok(all(each(parts)?)),
            Procedure::Any(parts) => return Ok(any(each(parts)?)),
        };
        Ok(verdict.map_err(|needs| lacks(template, needs)))
    }

    fn quorum(&self, role: &str, threshold: u32, members: u32) -> Result<Met, Vec<Need>> {
        let mut approvers = BTreeMap::new();
        let mut approving_members = BTreeSet::new();
        for approval in &self.quarantine.approvals {
            if Goal::approved_by(approval.body()) == Some(self.goal)
                && let Some((name, authority)) = self.history.governance().backer(approval, role)
                && !self.is_against(name)
            {
                approvers.entry(name).or_insert(approval.index());
                approving_members.extend(&authority.member);
            }
        }
        let approved = approvers.len() as u32;
        let spanned = approving_members.len() as u32;
        let mut needs = Vec::new();
        needs.extend((approved < threshold).then(|| Need::Approvals {
            role: role.into(),
            have: approved,
            need: threshold,
        }));
        needs.extend((spanned < members).then(|| Need::Members {
            role: role.into(),
            have: spanned,
            need: members,
        }));
        if needs.is_empty() { Ok(Met::by(approvers.into_values())) } else { Err(needs) }
    }

    /// Section 17, "Stricter rules": whether the quarantine names the authority as an actor.
    pub fn is_against(&self, authority: &str) -> bool {
        self.format >= Format::Two && self.quarantine.names_actor(authority)
    }

    fn quiet(&self, period_ms: u64) -> Result<Met, Vec<Need>> {
        let until = self.quarantine.quiet_from.plus(period_ms);
        if self.clock < until {
            return Err(vec![Need::Quiet { until }]);
        }
        Ok(Met { not_before: Some(until), ..Met::by([self.quarantine.disturbed.index]) })
    }

    fn review(&self, threshold: u32) -> Result<Met, Vec<Need>> {
        let Goal::Release(outcome) = self.goal else { return Err(vec![Need::Lift]) };
        let mut moderators = BTreeMap::new();
        for approval in self.quarantine.approvals.iter().filter(|_| *outcome == Outcome::Lift) {
            if let Body::Accepted { moderator, .. } = approval.body() {
                moderators.entry(&moderator.name).or_insert(approval.index());
            }
        }
        let have = moderators.len() as u32;
        if have >= threshold {
            Ok(Met::by(moderators.into_values()))
        } else {
            Err(vec![Need::Review { have, need: threshold }])
        }
    }
}
