//! Would this be refused, and why? Asking records nothing.

use std::collections::{BTreeMap, BTreeSet};

use askama::Template;
use axum::response::{IntoResponse, Redirect, Response};
use lazaret_format::{Hash, History, QuarantineId, Request, Subject};

use super::Cards;
use crate::{
    Error, ErrorKind, Reason, Result, View,
    console::{
        fields::Fields,
        narrator::{Card, Narrator},
        pasted,
        timeline::Timeline,
        visit::{Page, QUARANTINES, SEARCH, Visit},
    },
    inspect::{Resolution, find_quarantine, lineage_events, standing_on},
    text::joined,
};

const READINGS_MAX: usize = 8;
const QUARANTINES_LISTED_MAX: usize = 10;

#[derive(Template)]
#[template(config = "src/console/askama.toml", path = "search.html")]
struct Search<'a> {
    typed: &'a str,
    actor: &'a str,
    /// Each word of the vocabulary, and whether it was chosen.
    actions: Vec<(&'a str, bool)>,
    consumers: Vec<(&'a str, bool)>,
    problem: Option<String>,
    answers: Vec<Answer>,
    /// Told only when there is one answer.
    background: Option<Background>,
    may_audit: bool,
}

/// The decision on one reading of what was typed.
struct Answer {
    subject: String,
    link: String,
    headline: String,
    /// The class that colours it.
    tone: &'static str,
    remarks: Vec<String>,
    /// The quarantines that refuse it, and for each of another ledger, that ledger's origin.
    causes: Vec<(Card, Option<String>)>,
}

struct Background {
    /// The other quarantines that stand on the subject.
    others: Cards,
    /// Its latest replacement, and a link to ask about that.
    replacement: Option<(String, String)>,
    lineage: Timeline,
    refusals_link: String,
}

pub(in crate::console) async fn show(visit: Visit) -> Response {
    match pasted::unwrapped(visit.query.text("q")).parse::<QuarantineId>() {
        Ok(id) => Redirect::to(&format!("/quarantines/{id}")).into_response(),
        Err(_) => visit.show(SEARCH, build).await,
    }
}

fn build(visit: &Visit, view: &View) -> Result<Page> {
    let (query, policy) = (&visit.query, view.governance().policy());
    let ((answers, background), problem) = match inquire(visit, view) {
        Err(error) if error.kind() == ErrorKind::Input => (Default::default(), Some(error)),
        found => (found?, None),
    };
    let search = Search {
        typed: query.text("q"),
        actor: query.text("actor"),
        actions: choices(&policy.actions, query.text("action")),
        consumers: choices(&policy.consumers, query.text("consumer")),
        problem: problem.as_ref().map(ToString::to_string),
        may_audit: visit.may_see(QUARANTINES),
        answers,
        background,
    };
    Ok(Page::new("Search", &search)?.despite(problem.as_ref()))
}

/// A word outside the vocabulary is listed too, so that the form shows what was really asked.
fn choices<'a>(vocabulary: &'a BTreeSet<String>, chosen: &'a str) -> Vec<(&'a str, bool)> {
    let unknown = Some(chosen).filter(|chosen| !chosen.is_empty() && !vocabulary.contains(*chosen));
    vocabulary.iter().map(String::as_str).chain(unknown).map(|word| (word, word == chosen)).collect()
}

fn inquire(visit: &Visit, view: &View) -> Result<(Vec<Answer>, Option<Background>)> {
    let Some(typed) = visit.query.get("q") else { return Ok(Default::default()) };
    let subjects = pasted::readings(&typed)?;
    if subjects.len() > READINGS_MAX {
        return Err(Error::input(format!(
            "that names more than {READINGS_MAX} subjects; for a list, use `lazaret check --from FILE`"
        )));
    }
    let mut answers =
        subjects.iter().map(|subject| answer(visit, view, subject)).collect::<Result<Vec<_>>>()?;
    answers.sort_by_key(|answer| answer.tone == "good");
    let background = match (&subjects[..], &answers[..]) {
        ([subject], [answer]) if visit.may_see(QUARANTINES) => {
            Some(background(&visit.narrator(view), subject, answer)?)
        }
        _ => None,
    };
    Ok((answers, background))
}

fn answer(visit: &Visit, view: &View, subject: &Subject) -> Result<Answer> {
    let (query, vocabulary) = (&visit.query, &view.governance().policy().actions);
    let actions = match query.get("action") {
        None if !vocabulary.is_empty() => vocabulary.iter().cloned().collect(),
        chosen => vec![chosen.unwrap_or("execute".into())],
    };
    let (mut refused, mut causes, mut doubts) =
        (Vec::new(), BTreeMap::<Hash, BTreeSet<_>>::new(), BTreeSet::new());
    for action in &actions {
        let request = Request::to(action, subject.clone())
            .optional_actor(query.get("actor"))
            .optional_consumer(query.get("consumer"));
        let Some(refusal) = visit.app.authorizer.preview(&request.build()?) else { continue };
        refused.push(action);
        match &refusal.reason {
            Reason::Quarantined(ids) => causes.entry(refusal.ledger).or_default().extend(ids.iter().copied()),
            _ => doubts.extend([format!("The ledger refuses whenever it is in doubt: {refusal}.")]),
        }
    }
    let (headline, tone) = match refused.len() {
        0 => ("Would be allowed".into(), "good"),
        count if count == actions.len() => ("Would be refused".into(), "bad"),
        _ => (format!("Would be refused for {}", joined(&refused)), "held"),
    };
    let cause_count: usize = causes.values().map(BTreeSet::len).sum();
    let mut remarks = Vec::from_iter(doubts);
    remarks.extend(
        (cause_count > QUARANTINES_LISTED_MAX)
            .then(|| format!("{cause_count} quarantines hold it; the oldest are listed.")),
    );
    remarks.extend(caveat(subject).filter(|_| refused.len() < actions.len()).map(String::from));
    Ok(Answer {
        subject: subject.to_string(),
        link: query.with("q", &subject.to_string()).link("/search"),
        causes: describe(visit, &causes)?,
        headline,
        tone,
        remarks,
    })
}

/// What an "allowed" for this sort of name leaves open.
fn caveat(subject: &Subject) -> Option<&'static str> {
    match subject {
        Subject::Package(_) if subject.package_key().is_none() => Some(
            "This is about the package as a whole. Single versions may be held: add @VERSION to ask about one.",
        ),
        Subject::Digest { .. } => Some(
            "This is about one digest. The same file may be held under its other digest or a package's name.",
        ),
        _ => None,
    }
}

fn describe(
    visit: &Visit,
    causes: &BTreeMap<Hash, BTreeSet<QuarantineId>>,
) -> Result<Vec<(Card, Option<String>)>> {
    let mut described = Vec::new();
    for (position, ledger) in visit.app.node.ledgers().enumerate().filter(|_| !causes.is_empty()) {
        // Taken after the decision, so that it has every quarantine that the decision saw.
        let Ok(view) = ledger.view() else { continue };
        let origin = (position > 0).then(|| view.governance().policy().origin.clone());
        for id in causes.get(&view.ledger()).into_iter().flatten().take(QUARANTINES_LISTED_MAX) {
            described.push((visit.narrator(&view).card(&find_quarantine(&*view, *id)?)?, origin.clone()));
        }
    }
    Ok(described)
}

fn background(narrator: &Narrator, subject: &Subject, answer: &Answer) -> Result<Background> {
    let standing = standing_on(narrator.history, subject, narrator.now)?;
    let is_cause =
        |id: &QuarantineId| answer.causes.iter().any(|(card, _)| card.view.quarantine == id.to_string());
    let others = standing.iter().map(|quarantine| quarantine.id()).filter(|id| !is_cause(id));
    let resolution = Resolution::of(narrator.history, subject, narrator.now)?;
    Ok(Background {
        others: Cards::at(narrator, others.take(QUARANTINES_LISTED_MAX).map(QuarantineId::index))?,
        replacement: (resolution.hops.len() > 1)
            .then(|| (resolution.current.clone(), Fields::of("q", &resolution.current).link("/search"))),
        lineage: narrator.timeline(&lineage_events(narrator.history, subject)?, !standing.is_empty())?,
        refusals_link: Fields::of("subject", &answer.subject).link("/refusals"),
    })
}
