//! A memory entry, as a row and in words.

use std::collections::BTreeMap;

use serde::Serialize;
use serde_json::Value;

use crate::{
    base::text::{self, visible},
    cli::output,
    inspect::Row,
    intake::arw::{Selection, source_slug},
};

const LISTED_PREVIEW_CHARACTERS_MAX: usize = 200;

/// A memory entry, as the route gives it.
#[derive(Clone, Serialize)]
pub(super) struct Entry(pub Value);

impl Entry {
    /// The field at a JSON pointer; empty if it is absent.
    pub(super) fn text(&self, pointer: &str) -> String {
        match self.0.pointer(pointer) {
            Some(Value::String(text)) => text.clone(),
            Some(Value::Number(score)) => format!("{:.4}", score.as_f64().unwrap_or_default()),
            Some(Value::Array(parts)) => parts.iter().filter_map(Value::as_str).collect::<Vec<_>>().join(";"),
            _ => String::new(),
        }
    }

    pub(super) fn is_in(&self, selection: &Selection) -> bool {
        let Selection { id, state, project_id, source, .. } = selection;
        id.as_ref().is_none_or(|id| *id == self.text("/id"))
            && state.as_ref().is_none_or(|states| states.split(',').any(|state| state == self.text("/state")))
            && project_id.as_ref().is_none_or(|project| *project == self.text("/project_id"))
            && source.as_ref().is_none_or(|source| source_slug(source) == source_slug(&self.text("/source")))
    }
}

impl Row for Entry {
    const COLUMNS: &[&str] = &[
        "id",
        "state",
        "source",
        "evidence_score",
        "time",
        "project_id",
        "episode_id",
        "corr_id",
        "risk_markers",
        "provenance",
        "review_decision",
        "review_by",
        "review_time",
        "review_note",
    ];

    fn cells(&self) -> Vec<String> {
        Self::COLUMNS
            .iter()
            .map(|column| self.text(&format!("/{}", column.replace("review_", "review/"))))
            .collect()
    }
}

pub(super) fn listing(entries: &[Entry], show_preview: bool) -> String {
    if entries.is_empty() {
        return "No quarantine entries.".into();
    }
    let mut counts = BTreeMap::<_, usize>::new();
    entries.iter().for_each(|entry| *counts.entry(entry.text("/state")).or_default() += 1);
    let counts = text::joined(counts.iter().map(|(state, count)| format!("{} {count}", visible(state))));
    let row = |entry: &Entry| {
        let mut row = ["/id", "/state", "/source", "/evidence_score"].map(|field| entry.text(field)).to_vec();
        row.extend([
            output::short_time(&entry.text("/time")),
            entry.text("/project_id"),
            entry.text("/risk_markers"),
        ]);
        row.extend(
            show_preview.then(|| {
                entry.text("/content_preview").chars().take(LISTED_PREVIEW_CHARACTERS_MAX).collect()
            }),
        );
        row
    };
    let header = ["id", "state", "source", "score", "when", "project", "markers", "preview"];
    let table =
        output::table(&header[..header.len() - usize::from(!show_preview)], 5, entries.iter().map(row));
    format!("Summary: total {} | {counts}\n{table}", entries.len())
}

pub(super) fn detail(entry: &Entry) -> String {
    let labels = [
        ("state", "/state"),
        ("time", "/time"),
        ("project", "/project_id"),
        ("source", "/source"),
        ("score", "/evidence_score"),
        ("markers", "/risk_markers"),
        ("provenance", "/provenance"),
        ("extractor", "/extractor"),
        ("episode", "/episode_id"),
        ("correlation", "/corr_id"),
        ("type", "/content_type"),
        ("decision", "/review/decision"),
        ("decided by", "/review/by"),
        ("decided", "/review/time"),
        ("note", "/review/note"),
    ];
    let preview = entry.text("/content_preview");
    let rows = labels.map(|(label, field)| (label, entry.text(field)));
    let rows = rows.into_iter().chain(preview.lines().map(|line| ("preview", line.into())));
    format!("{}\n{}", visible(&entry.text("/id")), output::fields(rows))
}
