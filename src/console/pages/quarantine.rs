//! One quarantine: what happened to it, and what must happen next.

use std::collections::BTreeSet;

use askama::Template;
use axum::response::Response;
use lazaret_format::{Body, History, Need, Outcome, Quarantine, Scope, Subject, missing, role};

use super::{Cards, Instruction, refusals::RefusalTable};
use crate::{
    Error, Result, View,
    base::text::{joined, shell_word},
    console::{
        cases,
        fields::Fields,
        narrator::Story,
        visit::{Page, QUARANTINES, REVIEW, Visit},
        words::{Count, abridged, readable, readable_name},
    },
    inspect::{EventView, PermitPage, RefusalFilter, counts, find_quarantine, permits, standing_beside},
    node::tokens::Role,
    web::extract::Segment,
};

const REFUSALS_LISTED_MAX: usize = 5;
const PERMITS_LISTED_MAX: usize = 20;
/// In about microseconds. The command goes on where the page stops.
const PERMIT_SEARCH_EFFORT: u64 = 100_000;
const SUBJECT_CHARACTERS_MAX: usize = 40;
const OTHERS_LISTED_MAX: usize = 5;
/// A longer list of evidence shows its newest.
const EVIDENCE_LISTED_MAX: usize = 100;

#[derive(Template)]
#[template(config = "src/console/askama.toml", path = "quarantine.html")]
struct QuarantinePage {
    story: Story,
    evidence_omitted: Count,
    may_download_evidence: bool,
    /// A lift, then each narrowing that someone has approved.
    routes: Vec<Route>,
    review_link: Option<String>,
    refusal_count: Count,
    refusals: RefusalTable,
    /// Who had it before it was held, and the command that lists them all. `None` if no permit was ever recorded.
    permits: Option<(PermitPage, Instruction)>,
    /// Other quarantines that hold any of its subjects.
    others: Cards,
    lineage_link: String,
    case_link: Option<String>,
}

/// The way to one outcome.
struct Route {
    /// What a narrowing would leave forbidden.
    kept: Option<String>,
    approvers: String,
    /// Each thing lacking, with how many of how many it has where that can be counted.
    needs: Vec<(String, Option<(u32, u32)>)>,
    instructions: Vec<Instruction>,
}

pub(in crate::console) async fn show(visit: Visit, Segment(id): Segment) -> Response {
    visit.show(QUARANTINES, move |visit, view| build(visit, view, &named(view, &id)?)).await
}

pub(super) fn named(view: &View, id: &str) -> Result<Quarantine> {
    find_quarantine(view, id.parse().map_err(Error::input)?)
}

fn build(visit: &Visit, view: &View, quarantine: &Quarantine) -> Result<Page> {
    let narrator = visit.narrator(view);
    let id = quarantine.id();
    let mut story = narrator.story(quarantine)?;
    // The declaration is the reason, which has its own place.
    story.detail.evidence.remove(0);
    let evidence_omitted = story.detail.evidence.len().saturating_sub(EVIDENCE_LISTED_MAX);
    story.detail.evidence.drain(..evidence_omitted);

    let is_open = quarantine.is_standing() && quarantine.rejected.is_none();
    let mut outcomes = Vec::from_iter(is_open.then_some(&Outcome::Lift));
    for approval in
        quarantine.approvals.iter().filter(|approval| is_open && counts(view, quarantine, approval))
    {
        if let Body::Approved { outcome, .. } = approval.body()
            && !outcomes.contains(&outcome)
        {
            outcomes.push(outcome);
        }
    }
    let subject = &quarantine.issuance().subjects[0];
    let others = standing_beside(view, quarantine, narrator.now)?.into_iter();
    let filter = RefusalFilter {
        quarantine: Some(id.to_string()),
        limit: Some(REFUSALS_LISTED_MAX),
        ..RefusalFilter::default()
    };
    let refusal_count = Count(visit.catalogue().read().holds.refusals(id.index()));
    let earlier_permits = || -> Result<_> {
        let filter = RefusalFilter { limit: Some(PERMITS_LISTED_MAX), ..filter.clone() };
        let command = visit.command(view, &format!("permits --quarantine {id}"));
        Ok((
            permits(view, &filter, PERMIT_SEARCH_EFFORT)?,
            Instruction { who: "There may be more. This lists them all:".into(), command },
        ))
    };
    let page = QuarantinePage {
        permits: visit.console.node.ledger().has_recorded_permits().then(earlier_permits).transpose()?,
        evidence_omitted: Count(evidence_omitted as u64),
        may_download_evidence: visit.holder.has(Role::Content),
        routes: outcomes
            .into_iter()
            .map(|outcome| route(visit, view, quarantine, outcome))
            .collect::<Result<_>>()?,
        review_link: (quarantine.submitter().is_some() && visit.may_see(REVIEW))
            .then(|| format!("{}/{id}", REVIEW.path)),
        refusal_count,
        refusals: RefusalTable::of(visit.catalogue().refusals(view, &filter)?.refusals, &narrator, false),
        others: Cards::at(&narrator, others.take(OTHERS_LISTED_MAX).map(|other| other.id().index()))?,
        lineage_link: Fields::of("q", &subject.to_string()).link("/search"),
        case_link: story.card.view.case.as_deref().map(cases::link),
        story,
    };
    Page::new(&page.story.card.title, &page)
}

/// `2026-03-01 14:30`, from a time as the API writes it.
fn minute_of(time: &str) -> String {
    time.get(..16).unwrap_or(time).replace('T', " ")
}

fn short(subject: &str) -> String {
    abridged(&readable_name(subject), SUBJECT_CHARACTERS_MAX)
}

fn route(visit: &Visit, view: &View, quarantine: &Quarantine, outcome: &Outcome) -> Result<Route> {
    let governance = view.governance();
    let id = quarantine.id();
    let lacking = missing(view, quarantine, outcome, visit.narrator(view).now)?;
    let counting = quarantine.approvals.iter().filter(|approval| counts(view, quarantine, approval));
    let approvals = counting.filter(|approval| match approval.body() {
        Body::Approved { outcome: approved, .. } => approved == outcome,
        body => *outcome == Outcome::Lift && body.terms().is_none(),
    });
    let instruct =
        |who: String, arguments: String| Instruction { who, command: visit.command(view, &arguments) };
    let holders = |role: &str| one_of(governance.policy().holders(role), role);

    let mut instructions = Vec::new();
    for part in &lacking {
        let instruction = match &part.need {
            Need::Approvals { role, .. } | Need::Members { role, .. } => {
                let backs = |name: &str| {
                    approvals
                        .clone()
                        .any(|approval| governance.backer(approval, role).is_some_and(|(by, _)| by == name))
                };
                let who = one_of(governance.policy().holders(role).filter(|name| !backs(name)), role);
                instruct(format!("{who} approves:"), format!("approve {id}{}", keep_options(outcome)))
            }
            Need::Supersession { .. } | Need::CleanReplacement { .. } => instruct(
                format!("{} records the replacement:", holders(role::ISSUER)),
                supersede_command(quarantine),
            ),
            Need::Verification { role, .. } => instruct(
                format!("{}, if they did not record the replacement, confirms it:", holders(role)),
                confirm_command(quarantine),
            ),
            Need::Replacement => {
                instructions
                    .extend(replacement_steps(quarantine).map(|(who, typed)| instruct(who.into(), typed)));
                continue;
            }
            _ => continue,
        };
        if !instructions.contains(&instruction) {
            instructions.push(instruction);
        }
    }
    if lacking.is_empty() {
        instructions.push(instruct(
            "Any authority finishes it:".into(),
            format!("release {id}{}", keep_options(outcome)),
        ));
    }
    let progress = |need: &Need| match need {
        Need::Approvals { have, need, .. }
        | Need::Members { have, need, .. }
        | Need::Review { have, need } => Some((*have, *need)),
        _ => None,
    };
    let approvers = approvals.map(|approval| EventView::of(governance, approval).by());
    Ok(Route {
        kept: if let Outcome::Narrow(kept) = outcome { Some(kept.to_string()) } else { None },
        approvers: joined(approvers.collect::<BTreeSet<_>>()),
        needs: lacking.iter().map(|part| (readable(&part.to_string()), progress(&part.need))).collect(),
        instructions,
    })
}

/// `Next, ana or ben`.
pub(super) fn one_of<'a>(names: impl Iterator<Item = &'a str>, role: &str) -> String {
    match &names.collect::<Vec<_>>()[..] {
        [] => format!("The policy must first give another authority the role {role}, which then"),
        [only] => format!("Next, {only}"),
        [others @ .., last] => format!("Next, {} or {last}", joined(others)),
    }
}

fn keep_options(outcome: &Outcome) -> String {
    let Outcome::Narrow(Scope::Only { actions, consumers }) = outcome else { return String::new() };
    let lists =
        [("actions", actions), ("consumers", consumers)].into_iter().filter(|(_, kept)| !kept.is_empty());
    lists
        .map(|(name, kept)| {
            format!(" --keep-{name}={}", shell_word(&Vec::from_iter(kept.iter().cloned()).join(",")))
        })
        .collect()
}

/// A remediation never lifts a whole package, a range or a class. These are the two ways that are left.
fn replacement_steps(quarantine: &Quarantine) -> [(&'static str, String); 4] {
    let id = quarantine.id();
    [
        ("To free one replacement, an issuer records it:", supersede_command(quarantine)),
        ("A verifier who did not record it confirms it:", confirm_command(quarantine)),
        ("Any authority then frees it:", format!("release {id} --except REPLACEMENT")),
        (
            "To lift all of it, a governor proposes another procedure:",
            format!("policy propose --quarantine {id} --release TEMPLATE"),
        ),
    ]
}

fn confirm_command(quarantine: &Quarantine) -> String {
    format!("evidence {} --kind remediation --note 'replacement checked'", quarantine.id())
}

/// No replacement bears on an actor or an action unless it cites the quarantine.
fn supersede_command(quarantine: &Quarantine) -> String {
    let subjects = &quarantine.issuance().subjects;
    let must_cite = subjects.iter().any(|subject| matches!(subject, Subject::Actor(_) | Subject::Action(_)));
    let citation = if must_cite { format!(" --quarantine {}", quarantine.id()) } else { String::new() };
    format!("supersede {} REPLACEMENT{citation}", replaced(subjects))
}

/// The subject to replace, where the quarantine leaves no doubt which.
fn replaced(subjects: &[Subject]) -> String {
    match subjects {
        [only]
            if only.is_artifact()
                && (only.package_key().is_some() || !matches!(only, Subject::Package(_))) =>
        {
            shell_word(&readable_name(&only.to_string()))
        }
        _ => "ORIGINAL".into(),
    }
}
