//! The two tables that a printed report must have whole: what is held, and what authorities released.

use lazaret_format::{Body, Hash, Outcome, Release};
use sha2::{Digest, Sha256};

use super::survey::Survey;
use crate::{
    Result,
    base::text::{csv, joined},
    console::{
        narrator::Narrator,
        words::{Count, Moment, abridged, readable},
    },
    inspect::{EventView, Stage},
};

/// A longer table would not be read on paper, and comes as a file.
const PRINTED_ROWS_MAX: usize = 1_000;
const PRINTED_CELL_CHARACTERS_MAX: usize = 1_000;
const HELD_COLUMNS: [&str; 8] =
    ["quarantine", "state", "subjects", "scope", "reason", "issuer", "issued_at", "case"];
const RELEASE_COLUMNS: [&str; 8] =
    ["quarantine", "subjects", "reason", "outcome", "time", "entry", "policy", "grounds"];

/// A table that comes beside the page.
pub(crate) struct Attachment {
    pub name: String,
    pub bytes: Vec<u8>,
}

pub(super) struct Table {
    pub printed: Vec<[String; 8]>,
    pub total: Count,
    /// If the page lacks any of it, the name and the SHA-256 digest of the file that has all.
    pub file: Option<(String, Hash)>,
}

impl Table {
    fn of(
        columns: [&str; 8],
        rows: impl Iterator<Item = Result<[String; 8]>>,
        name: String,
        attachments: &mut Vec<Attachment>,
    ) -> Result<Self> {
        // Without the mark, Excel reads UTF-8 as a local encoding.
        let mut text = format!("\u{feff}{}", csv([columns]));
        let (mut printed, mut total, mut is_whole) = (Vec::new(), 0, true);
        for row in rows {
            let row = row?;
            text += &csv([&row]);
            total += 1;
            let cut = (printed.len() < PRINTED_ROWS_MAX)
                .then(|| row.each_ref().map(|cell| abridged(cell, PRINTED_CELL_CHARACTERS_MAX)));
            is_whole &= cut.as_ref() == Some(&row);
            printed.extend(cut);
        }
        let file = (!is_whole).then(|| (name.clone(), Hash(Sha256::digest(&text).into())));
        attachments.extend((!is_whole).then(|| Attachment { name, bytes: text.into_bytes() }));
        Ok(Self { printed, total: Count(total), file })
    }
}

/// What is held, and what authorities released, as far as it `is_listed`. Any file's name starts with `stem`.
pub(super) fn of(
    narrator: &Narrator,
    survey: &Survey,
    is_listed: impl Fn(u64) -> bool,
    stem: &str,
    attachments: &mut Vec<Attachment>,
) -> Result<[Table; 2]> {
    let mut held =
        Vec::from_iter(survey.holds.before(u64::MAX, Stage::UNLIFTED).rev().map(|hold| hold.index));
    // Routine holds for review must not push the others off the page.
    held.sort_by_key(|index| survey.is_for_review(*index));
    let held = held.into_iter().filter(|index| is_listed(*index)).map(|index| held_row(narrator, index));
    let releases = survey.releases.iter().rev().filter(|(_, issuance)| is_listed(*issuance));
    let releases = releases.map(|(index, issuance)| release_row(narrator, *index, *issuance));
    Ok([
        Table::of(HELD_COLUMNS, held, format!("{stem}-held.csv"), attachments)?,
        Table::of(RELEASE_COLUMNS, releases, format!("{stem}-releases.csv"), attachments)?,
    ])
}

fn held_row(narrator: &Narrator, index: u64) -> Result<[String; 8]> {
    let card = narrator.card_at(index)?;
    let view = card.view;
    let exceptions = String::from_iter(view.exceptions.iter().map(|each| format!("; except {}", each.frees)));
    let (subjects, scope) = (view.subjects.join(" "), view.scope + &exceptions);
    Ok([
        view.quarantine,
        view.state,
        subjects,
        scope,
        view.reason,
        view.issuer,
        card.issued.to_string(),
        view.case.unwrap_or_default(),
    ])
}

fn release_row(narrator: &Narrator, index: u64, issuance: u64) -> Result<[String; 8]> {
    let (event, view) = (narrator.history.event(index)?, narrator.card_at(issuance)?.view);
    let (grounds, outcome) = match event.body() {
        Body::Released(Release { grounds, outcome: Outcome::Narrow(kept), .. }) => {
            (&grounds[..], format!("Narrowed to {kept}"))
        }
        Body::Released(Release { grounds, .. }) => (&grounds[..], "Lifted".into()),
        Body::Excepted { grounds, terms, .. } => (&grounds[..], format!("Exception for {terms}")),
        _ => (&[][..], String::new()),
    };
    let ground = |index: &u64| {
        let event = narrator.history.event(*index)?;
        let EventView { kind, summary, .. } = narrator.step(&event).event;
        let (by, policy) =
            (EventView::of(narrator.history.governance(), &event).by(), narrator.policy_number(*index));
        let why = match event.body() {
            Body::Issued(_) | Body::Violation { .. } => {
                return Ok(format!("a quiet period since entry {index}"));
            }
            Body::Approved { note, .. } | Body::ExceptionApproved { note, .. } => {
                narrator.redactor.redact(note)
            }
            _ => summary,
        };
        // On one line, so that no note can pose as another ground.
        let why = if why.is_empty() { why } else { format!(": {}", joined(why.lines())) };
        Ok(format!("{kind} by {by} (entry {index}, policy {policy}){why}"))
    };
    Ok([
        view.quarantine,
        view.subjects.join(" "),
        view.reason,
        readable(&narrator.redactor.redact(&outcome)),
        Moment(event.time()).to_string(),
        index.to_string(),
        narrator.policy_number(index).to_string(),
        grounds.iter().map(ground).collect::<Result<Vec<_>>>()?.join("\n"),
    ])
}
