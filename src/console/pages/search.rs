//! Would this be refused, and why? Asking records nothing.

use std::collections::{BTreeMap, BTreeSet};

use askama::Template;
use axum::response::{IntoResponse, Redirect, Response};
use lazaret_format::{Hash, History, Quarantine, QuarantineId, Request, Subject};

use super::{Cards, refusals::bare_name};
use crate::{
    Error, ErrorKind, Reason, Result, View,
    base::text::joined,
    console::{
        fields::Fields,
        narrator::Card,
        timeline::Timeline,
        visit::{Page, QUARANTINES, SEARCH, Visit},
    },
    inspect::{Resolution, find_quarantine, lineage_events, standing_on, with_versions},
    names::{
        self,
        doubt::Doubt,
        pasted::{self, Form, Piece},
    },
    node::catalogue::CATALOGUE_LAG_MAX,
};

const SUBJECTS_MAX: usize = 8;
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
    /// Empty for text that could not be read.
    link: String,
    /// Whether the same text has other readings.
    is_guess: bool,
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
    let query = &visit.query;
    let policy = view.governance().policy();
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
    let pieces = pasted::read(&typed)?;
    if pieces.iter().filter(|piece| !piece.readings.is_empty()).count() > SUBJECTS_MAX {
        return Err(Error::input(format!(
            "that names more than {SUBJECTS_MAX} subjects; for a list, use `lazaret check --from FILE`"
        )));
    }
    let mut answers = Vec::new();
    for piece in &pieces {
        answers.extend(piece.readings.is_empty().then(|| Answer::unread(piece)));
        for reading in &piece.readings {
            answers.push(answer(visit, view, piece, reading)?);
        }
        for reading in &piece.unlikely {
            answers.extend(
                Some(answer(visit, view, piece, reading)?).filter(|answer| !answer.causes.is_empty()),
            );
        }
    }
    answers.sort_by_key(|answer| (answer.causes.is_empty(), answer.tone == "good"));
    let background = match (&pieces[0].readings[..], &answers[..]) {
        ([subject], [answer]) if visit.may_see(QUARANTINES) => {
            Some(background(visit, view, subject, answer)?)
        }
        _ => None,
    };
    Ok((answers, background))
}

impl Answer {
    fn unread(piece: &Piece) -> Self {
        Self {
            subject: piece.text.clone(),
            link: String::new(),
            is_guess: false,
            headline: "Not checked".into(),
            tone: "held",
            remarks: vec!["This part could not be read as a name.".into()],
            causes: Vec::new(),
        }
    }
}

/// The quarantines of each ledger, by its id.
type Causes = BTreeMap<Hash, BTreeSet<QuarantineId>>;

fn answer(visit: &Visit, view: &View, piece: &Piece, subject: &Subject) -> Result<Answer> {
    let query = &visit.query;
    let vocabulary = &view.governance().policy().actions;
    let actions = match query.get("action") {
        None if !vocabulary.is_empty() => vocabulary.iter().cloned().collect(),
        chosen => vec![chosen.unwrap_or("execute".into())],
    };
    let mut refused = Vec::new();
    let mut causes = Causes::new();
    let mut remarks = BTreeSet::new();
    for action in &actions {
        let request = Request::to(action, subject.clone())
            .optional_actor(query.get("actor").map(|typed| bare_name("actor", &typed)))
            .optional_consumer(query.get("consumer"));
        let Some(refusal) = visit.console.node.authorizer().preview(&request.build()?) else { continue };
        refused.push(action);
        match &refusal.reason {
            Reason::Quarantined(ids) => causes.entry(refusal.ledger).or_default().extend(ids.iter().copied()),
            _ => remarks.extend([format!("The ledger refuses whenever it is in doubt: {refusal}.")]),
        }
    }
    let doubt = piece.doubt(subject).filter(|_| refused.len() < actions.len());
    let has_held_versions = doubt.is_some() && add_held_versions(visit, subject, &mut causes)?;
    let (headline, tone) = match (refused.len(), doubt) {
        (count, _) if count == actions.len() => ("Would be refused".into(), "bad"),
        (1.., _) => (format!("Would be refused for {}", joined(&refused)), "held"),
        _ if has_held_versions => ("Some versions are held".into(), "held"),
        (_, None | Some(Doubt::NoVersion)) => ("Would be allowed".into(), "good"),
        (_, Some(_)) => ("Not checked".into(), "held"),
    };
    let cause_count: usize = causes.values().map(BTreeSet::len).sum();
    let mut remarks = Vec::from_iter(remarks);
    remarks.extend(
        (cause_count > QUARANTINES_LISTED_MAX)
            .then(|| format!("{cause_count} quarantines hold it; the oldest are listed.")),
    );
    if refused.len() < actions.len() {
        remarks.extend(caveat(piece, subject, has_held_versions));
    }
    Ok(Answer {
        subject: subject.to_string(),
        link: query.with("q", &subject.to_string()).link("/search"),
        is_guess: piece.readings.len() > 1 || piece.is_guess(),
        causes: describe(visit, &causes)?,
        headline,
        tone,
        remarks,
    })
}

/// What an "allowed" for this sort of name leaves open.
fn caveat(piece: &Piece, subject: &Subject, has_held_versions: bool) -> Option<String> {
    let words = match (piece.doubt(subject), subject) {
        (None | Some(Doubt::NoVersion), _) if piece.is_guess() && !has_held_versions => {
            return Some(format!("Note: {}.", Doubt::NoRegistry.words()));
        }
        (Some(Doubt::NoVersion), _) if !has_held_versions => "No version of it is held by name.",
        (Some(doubt), _) => return Some(format!("Note: {}.", doubt.words())),
        (_, Subject::Digest { .. }) => {
            "This is about one digest. The same file may be held under its other digest or a package's name."
        }
        _ if piece.form == Form::FileName => {
            "This is about the package that the file seems to be named for, and a name may leave out an npm scope. To ask about its content, paste its digest."
        }
        _ => return None,
    };
    Some(words.into())
}

/// The package that `subject` belongs to, and each of its versions that this node's ledger has an entry about.
fn own_versions(visit: &Visit, view: &View, subject: &Subject) -> Result<Vec<Subject>> {
    let package = Vec::from_iter(names::whole_package(subject));
    match visit.catalogue().approach(view, CATALOGUE_LAG_MAX)? {
        0 => visit.catalogue().with_versions(view, &package),
        _ => with_versions(view, &package),
    }
}

/// Adds the quarantines on any version of `subject`'s package, and says whether there are any.
fn add_held_versions(visit: &Visit, subject: &Subject, causes: &mut Causes) -> Result<bool> {
    let mut has_any = false;
    for (position, ledger) in visit.console.node.authorizer().ledgers()?.enumerate() {
        let view = ledger.view()?;
        let versions = match position {
            0 => own_versions(visit, &view, subject)?,
            _ => with_versions(&*view, &Vec::from_iter(names::whole_package(subject)))?,
        };
        let held = standing_on(&*view, versions.get(1..).unwrap_or_default(), ledger.clock().now())?;
        has_any |= !held.is_empty();
        causes.entry(view.ledger()).or_default().extend(held.iter().map(Quarantine::id));
    }
    Ok(has_any)
}

fn describe(visit: &Visit, causes: &Causes) -> Result<Vec<(Card, Option<String>)>> {
    let mut described = Vec::new();
    for (position, ledger) in
        visit.console.node.authorizer().ledgers()?.enumerate().filter(|_| !causes.is_empty())
    {
        // Taken after the decision, so that it has every quarantine that the decision saw.
        let Ok(view) = ledger.view() else { continue };
        let origin = (position > 0).then(|| view.governance().policy().origin.clone());
        for id in causes.get(&view.ledger()).into_iter().flatten().take(QUARANTINES_LISTED_MAX) {
            described.push((visit.narrator(&view).card(&find_quarantine(&*view, *id)?)?, origin.clone()));
        }
    }
    Ok(described)
}

fn background(visit: &Visit, view: &View, subject: &Subject, answer: &Answer) -> Result<Background> {
    let narrator = &visit.narrator(view);
    let subjects = match names::is_whole_package(subject) {
        true => own_versions(visit, view, subject)?,
        false => vec![subject.clone()],
    };
    let standing = standing_on(view, &subjects, narrator.now)?;
    let is_cause =
        |id: &QuarantineId| answer.causes.iter().any(|(card, _)| card.view.quarantine == id.to_string());
    let others = standing.iter().map(|quarantine| quarantine.id()).filter(|id| !is_cause(id));
    let resolution = Resolution::of(narrator.history, subject, narrator.now)?;
    Ok(Background {
        others: Cards::at(narrator, others.take(QUARANTINES_LISTED_MAX).map(QuarantineId::index))?,
        replacement: (resolution.hops.len() > 1)
            .then(|| (resolution.current.clone(), Fields::of("q", &resolution.current).link("/search"))),
        lineage: narrator.timeline(&lineage_events(view, &subjects)?, !standing.is_empty())?,
        refusals_link: Fields::of("subject", &answer.subject).link("/refusals"),
    })
}
