//! What the report says of a valid chain.

use std::{cmp::Reverse, collections::BTreeSet};

use askama::Template;
use lazaret_format::{History, Kind, Subject, Timestamp, limits::DAY_MS};

use super::{
    Wishes,
    register::{self, Group},
    survey::{EXAMPLES_MAX, Latest, Survey},
    tables::{self, Attachment, Table},
};
use crate::{
    Error, Result,
    base::text::joined,
    console::{
        amendments::{Amendments, Authorities},
        cases::CaseTable,
        chart::Chart,
        narrator::{Card, Narrator, Story},
        timeline::LEGEND,
        words::{Count, Lasting, Moment, abridged, readable},
    },
    env::dates::HOUR_MS,
    inspect::{PermitSurvey, Stage, with_versions},
    ledger::{audit::Audited, log::Log},
    names,
};

const LONG_STANDING_DAYS: u64 = 90;
const STORIES_MAX: usize = 100;
const REGISTER_MAX: usize = 250_000;
/// Of a longer list of times, the latest are printed.
const TIMES_MAX: usize = 500;
const CASES_MAX: usize = 1_000;
const MOST_REFUSED_MAX: usize = 10;
/// The upper end of each band in the chart of times to release.
const BANDS: [(u64, &str); 6] = [
    (HOUR_MS, "under an hour"),
    (DAY_MS, "an hour to a day"),
    (7 * DAY_MS, "1 to 7 days"),
    (30 * DAY_MS, "7 to 30 days"),
    (90 * DAY_MS, "30 to 90 days"),
    (u64::MAX, "90 days or more"),
];

#[derive(Template)]
#[template(config = "src/console/askama.toml", path = "findings.html")]
pub(super) struct Findings {
    pub origin: String,
    pub size: Count,
    pub founded: Moment,
    pub dated: Moment,
    pub cosigners: String,
    /// How many files the entries cite, and how many of those came with the export.
    pub content: (usize, usize),
    totals: [(Count, &'static str); 5],
    kinds: Vec<(&'static str, Count)>,
    concerns: [Concern; 4],
    stays: Vec<Stays>,
    /// Each band's name, its count, and that as a percentage of the largest.
    bands: Vec<(&'static str, Count, u64)>,
    chart: Chart,
    permits: PermitSurvey,
    wrong_permits: Vec<String>,
    stale_refusals: Count,
    unlisted_refusals: Count,
    most_refused: Vec<(Card, Count)>,
    /// A policy's number, an approver, how many approvals they gave under it, and how many of those are void.
    approvals: Vec<(usize, String, Count, Count)>,
    held: Table,
    releases: Table,
    /// How many releases moderators made alone.
    moderated: Count,
    authorities: Authorities,
    amendments: Amendments,
    stories: Vec<(Story, Count)>,
    register: Vec<Group>,
    registered: Count,
    unregistered: Count,
    /// If set, only its quarantines are listed.
    case: Option<String>,
    cases: CaseTable,
    legend: &'static str,
}

/// One sort of thing that deserves attention.
struct Concern {
    title: String,
    meaning: &'static str,
    total: Count,
    examples: Vec<Example>,
}

struct Example {
    /// The index and the id of the quarantine concerned.
    quarantine: Option<(u64, String)>,
    time: Moment,
    text: String,
}

/// How long one template took to lift its quarantines.
struct Stays {
    template: String,
    count: Count,
    /// The shortest, the median, the ninth decile and the longest.
    ranks: [Lasting; 4],
}

fn latest<T>(all: &[T]) -> &[T] {
    &all[all.len().saturating_sub(TIMES_MAX)..]
}

fn moment(time: &Timestamp) -> Moment {
    Moment(*time)
}

impl Findings {
    pub fn of(audited: &Audited, wishes: &Wishes, attachments: &mut Vec<Attachment>) -> Result<Self> {
        let Wishes { subjects, case, redactor, stem } = *wishes;
        let head = audited.head();
        let policy = audited.governance().policy();
        let narrator = Narrator { history: audited, redactor, now: head.time };
        let survey = Survey::of(audited, &narrator)?;
        let holds = &survey.holds;
        let founded = audited.event(0)?.time();
        let concerns = concerns(&narrator, &survey)?;
        if let Some(unknown) = case.filter(|case| survey.cases.get(case).is_none()) {
            return Err(Error::input(format!(
                "no quarantine is filed under {unknown:?}; `lazaret list --by-case` shows the cases"
            )));
        }
        let is_listed = survey.cases.filter(case);
        let told =
            choose_stories(&narrator, &survey, &with_versions(audited, subjects)?, &concerns, &is_listed)?;
        let [held, releases] = tables::of(&narrator, &survey, &is_listed, stem, attachments)?;
        let story =
            |index: &u64| Ok((narrator.story(&narrator.quarantine(*index)?)?, Count(holds.refusals(*index))));
        let rest = holds
            .before(u64::MAX, Stage::ALL)
            .rev()
            .map(|hold| hold.index)
            .filter(|index| !told.contains(index) && is_listed(*index));
        let mut rest: Vec<_> = rest.collect();
        let unregistered = Count(rest.drain(REGISTER_MAX.min(rest.len())..).count() as u64);
        let cosigners = head.witnessed().filter_map(|(key, _)| Some(&policy.witnesses.by_key(&key)?.name));
        let kinds = Kind::ALL
            .iter()
            .filter(|kind| **kind < Kind::Upgraded || audited.count(**kind) > 0)
            .map(|kind| (kind.name(), Count(audited.count(*kind))));
        let permits = PermitSurvey::of(audited)?;
        let first_refusal = survey.refusals.first().unwrap_or(founded);
        Ok(Self {
            origin: policy.origin.clone(),
            size: Count(audited.size()),
            founded: Moment(founded),
            dated: Moment(head.time),
            cosigners: joined(cosigners),
            content: (audited.content_cited(), audited.content_present()),
            totals: [
                (Count(holds.count(Stage::ALL)), "quarantines issued"),
                (Count(holds.count(Stage::UNLIFTED)), "standing"),
                (Count(holds.count(&[Stage::Lifted])), "lifted"),
                (Count(holds.count(&[Stage::Rejected])), "rejected, among those standing"),
                (Count(survey.refusals.total()), "requests refused"),
            ],
            kinds: kinds.filter(|(_, count)| !count.is_zero()).collect(),
            stays: survey.stays.iter().map(|(template, stays)| Stays::of(template, stays)).collect(),
            bands: bands(&survey),
            chart: Chart::of_refusals(
                &survey.refusals,
                founded.min(first_refusal),
                head.time.max(survey.latest),
            ),
            wrong_permits: permits
                .wrong
                .iter()
                .map(|wrong| readable(&redactor.redact(&wrong.in_words())))
                .collect(),
            permits,
            stale_refusals: Count(survey.stale_refusals),
            unlisted_refusals: Count(survey.unlisted_refusals),
            most_refused: most_refused(&narrator, &survey)?,
            approvals: survey
                .approvals
                .iter()
                .map(|((policy, by), (given, void))| (*policy, by.clone(), Count(*given), Count(*void)))
                .collect(),
            held,
            releases,
            moderated: Count(survey.moderated),
            authorities: Authorities::of(policy),
            amendments: Amendments::of(audited, narrator.redactor, false)?,
            stories: told.iter().rev().map(story).collect::<Result<_>>()?,
            register: register::groups(&narrator, &rest)?,
            registered: Count(rest.len() as u64),
            unregistered,
            case: case.map(String::from),
            cases: CaseTable::of_newest(&survey.cases, CASES_MAX, false),
            legend: LEGEND,
            concerns,
        })
    }

    fn tells(&self, id: &str) -> bool {
        self.stories.iter().any(|(story, _)| story.card.view.quarantine == id)
    }
}

impl Stays {
    /// `stays` is sorted, and not empty.
    fn of(template: &str, stays: &[u64]) -> Self {
        let rank = |percent: usize| Lasting(stays[(stays.len() * percent).div_ceil(100).saturating_sub(1)]);
        Self {
            template: template.into(),
            count: Count(stays.len() as u64),
            ranks: [0, 50, 90, 100].map(rank),
        }
    }
}

fn bands(survey: &Survey) -> Vec<(&'static str, Count, u64)> {
    let mut counts = [0; BANDS.len()];
    for stay_ms in survey.stays.values().flatten() {
        counts[BANDS.partition_point(|(end_ms, _)| end_ms <= stay_ms)] += 1;
    }
    let peak = counts.into_iter().fold(1, u64::max);
    BANDS
        .iter()
        .zip(counts)
        .map(|((_, name), count)| (*name, Count(count), (100 * count).div_ceil(peak)))
        .collect()
}

fn concerns(narrator: &Narrator, survey: &Survey) -> Result<[Concern; 4]> {
    let entries = |title: &str, meaning, latest: &Latest<EXAMPLES_MAX>| -> Result<Concern> {
        let example = |index: &u64| {
            let event = narrator.history.event(*index)?;
            let step = narrator.step(&event);
            Ok(Example {
                text: abridged(&format!("{} {}", step.event.by(), step.event.summary), 300),
                quarantine: event.body().quarantine().map(|cited| cited.index).zip(step.event.quarantine),
                time: step.time,
            })
        };
        let examples = latest.indexes.iter().map(example).collect::<Result<_>>()?;
        Ok(Concern { title: title.into(), meaning, total: Count(latest.total), examples })
    };
    Ok([
        long_standing(narrator, survey)?,
        entries(
            "Release attempts that failed",
            "Someone asked for a release before its procedure was met. The ledger refused, as it should.",
            &survey.failed_attempts,
        )?,
        entries(
            "Procedures amended after issuance",
            "The governors changed how a standing quarantine can end. The rules allow it; check that it was warranted.",
            &survey.amended_procedures,
        )?,
        entries(
            "Entries that the node vouched for",
            "The person named held a token and no key, so only the operator's node says that it was they who acted.",
            &survey.vouched,
        )?,
    ])
}

fn long_standing(narrator: &Narrator, survey: &Survey) -> Result<Concern> {
    let mut total = 0;
    let mut examples = Vec::new();
    for hold in survey.holds.before(u64::MAX, Stage::OPEN) {
        if narrator.now.since(narrator.history.event(hold.index)?.time()) < LONG_STANDING_DAYS * DAY_MS {
            break;
        }
        total += 1;
        if examples.len() < EXAMPLES_MAX {
            let card = narrator.card_at(hold.index)?;
            let text = format!("{}, held {}: {}", card.title, card.held, card.excerpt);
            examples.push(Example {
                quarantine: Some((hold.index, card.view.quarantine)),
                time: card.issued,
                text,
            });
        }
    }
    Ok(Concern {
        title: format!("Standing for {LONG_STANDING_DAYS} days or more"),
        meaning: "These may be meant to last, or may have been forgotten.",
        total: Count(total),
        examples,
    })
}

/// The issuances to tell in full: all that were asked for, then those of concern, then the newest.
fn choose_stories(
    narrator: &Narrator,
    survey: &Survey,
    subjects: &[Subject],
    concerns: &[Concern],
    is_listed: impl Fn(u64) -> bool,
) -> Result<BTreeSet<u64>> {
    let mut told = BTreeSet::new();
    for subject in subjects {
        for lineage in names::bearing_lineages(narrator.history, subject)? {
            told.extend(lineage.quarantines().iter().map(|quarantine| quarantine.event().index()));
        }
    }
    let examples = concerns.iter().flat_map(|concern| &concern.examples);
    let of_concern = examples.filter_map(|example| Some(example.quarantine.as_ref()?.0));
    let newest = survey.holds.before(u64::MAX, Stage::ALL).rev().map(|hold| hold.index);
    let mut all = Vec::from_iter(of_concern.chain(newest));
    // Routine holds for review must not push the others out.
    all.sort_by_key(|index| survey.is_for_review(*index));
    for index in all {
        if told.len() >= STORIES_MAX {
            break;
        }
        told.extend(is_listed(index).then_some(index));
    }
    Ok(told)
}

fn most_refused(narrator: &Narrator, survey: &Survey) -> Result<Vec<(Card, Count)>> {
    let mut refused = Vec::from_iter(survey.holds.refusing());
    refused.sort_by_key(|(_, refusals)| Reverse(*refusals));
    let most = refused.into_iter().take(MOST_REFUSED_MAX);
    most.map(|(index, refusals)| Ok((narrator.card_at(index)?, Count(refusals)))).collect()
}
