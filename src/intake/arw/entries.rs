//! Memory entries and world diffs: what is sent, and what is kept of it.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::{
    base::json::Compact,
    intake::{
        Intake,
        call::{check_length, free_text, require},
        failure::{Answer, Failure},
        item::{self, Payload},
        record,
    },
    node::tokens::{Holder, Role},
};

/// Even percent-encoded, an id of this length fits a subject's name.
const ID_CHARACTERS_MAX: usize = 200;
const FIELD_CHARACTERS_MAX: usize = 2_048;
const MARKERS_MAX: usize = 256;
const SLUG_BYTES_MAX: usize = 63;

#[derive(Default, Deserialize)]
#[serde(default)]
pub(in crate::intake) struct MemoryBody {
    id: Option<String>,
    project_id: Option<String>,
    corr_id: Option<String>,
    episode_id: Option<String>,
    extractor: Option<String>,
    source: Option<String>,
    content_type: Option<String>,
    content_preview: String,
    provenance: Option<String>,
    risk_markers: Vec<String>,
    evidence_score: f64,
}

#[derive(Serialize, Deserialize)]
pub(in crate::intake) struct MemoryEntry {
    pub project_id: String,
    corr_id: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    episode_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    extractor: Option<String>,
    /// As it was sent, in lower case. It is shown as its slug.
    pub source: String,
    content_type: String,
    pub content_preview: String,
    provenance: String,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub risk_markers: Vec<String>,
    evidence_score: f64,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub(in crate::intake) struct WorldDiffBody {
    id: Option<String>,
    project_id: Option<String>,
    from_node: Option<String>,
    summary: Option<String>,
    changes: Value,
}

#[derive(Serialize, Deserialize)]
pub(in crate::intake) struct WorldDiff {
    pub project_id: String,
    pub from_node: String,
    pub summary: String,
    pub changes: Compact,
}

pub(in crate::intake) fn queue_memory(intake: &Intake, holder: &Holder, body: MemoryBody) -> Answer<()> {
    require(holder, &[Role::Intake])?;
    let field = |name, text: Option<String>| free_text(intake, name, text.as_deref(), FIELD_CHARACTERS_MAX);
    let mut risk_markers = Vec::new();
    for marker in body.risk_markers {
        let marker = field("risk_markers", Some(marker))?.filter(|marker| !risk_markers.contains(marker));
        risk_markers.extend(marker);
        if risk_markers.len() > MARKERS_MAX {
            return Err(Failure::invalid("risk_markers", format!("give at most {MARKERS_MAX}")));
        }
    }
    let entry = MemoryEntry {
        project_id: project(intake, body.project_id)?,
        corr_id: field("corr_id", body.corr_id)?.unwrap_or_else(|| intake.new_id()),
        episode_id: field("episode_id", body.episode_id)?,
        extractor: field("extractor", body.extractor)?,
        source: field("source", body.source)?.map_or_else(|| "tool".into(), |source| source.to_lowercase()),
        content_type: field("content_type", body.content_type)?.unwrap_or_else(|| "text/plain".into()),
        content_preview: item::preview(intake, &body.content_preview),
        provenance: field("provenance", body.provenance)?.unwrap_or_default(),
        risk_markers,
        evidence_score: body.evidence_score.clamp(-1.0, 1.0),
    };
    queue(intake, holder, body.id, Payload::Memory(entry.into()))
}

pub(in crate::intake) fn queue_world_diff(
    intake: &Intake,
    holder: &Holder,
    body: WorldDiffBody,
) -> Answer<()> {
    require(holder, &[Role::Intake])?;
    let field = |name, text: Option<String>| free_text(intake, name, text.as_deref(), FIELD_CHARACTERS_MAX);
    let changes = match body.changes {
        Value::Null => Vec::new(),
        Value::Array(changes) => changes,
        only => vec![only],
    };
    // The schema allows only objects, and nothing that was sent may be lost.
    let as_object = |change| match change {
        Value::Object(fields) => fields,
        other => Map::from_iter([("value".into(), other)]),
    };
    let diff = WorldDiff {
        project_id: project(intake, body.project_id)?,
        from_node: field("from_node", body.from_node)?.unwrap_or_default(),
        summary: field("summary", body.summary)?.unwrap_or_default(),
        changes: Compact::of(&changes.into_iter().map(as_object).collect()),
    };
    queue(intake, holder, body.id, Payload::WorldDiff(diff.into()))
}

/// A source as ARW's clients expect it, such as `world_diff`. Readers who may not see a preview see this.
pub(crate) fn source_slug(source: &str) -> String {
    let is_kept = |character: char| character.is_ascii_alphanumeric() || "-_".contains(character);
    let words: Vec<_> =
        source.split(|character| !is_kept(character)).filter(|word| !word.is_empty()).collect();
    let mut slug = words.join("_").to_ascii_lowercase();
    slug.truncate(SLUG_BYTES_MAX);
    if slug.is_empty() { "other".into() } else { slug }
}

fn project(intake: &Intake, given: Option<String>) -> Answer<String> {
    let project = given.unwrap_or_else(|| intake.settings.project.clone());
    check_length("project_id", &project, FIELD_CHARACTERS_MAX).map(|()| project)
}

fn queue(intake: &Intake, holder: &Holder, id: Option<String>, payload: Payload) -> Answer<()> {
    let given = id.filter(|id| !id.is_empty());
    if let Some(id) = &given {
        check_length("id", id, ID_CHARACTERS_MAX)?;
        if let Some(rule) = intake.node.redactor().matching(id).first() {
            let problem =
                format!("it matches the redaction rule {rule}, and an id stays on the chain; choose another");
            return Err(Failure::invalid("id", problem));
        }
    }
    let id = given.unwrap_or_else(|| intake.new_id());
    let _turn = intake.turn_for(&id);
    record::submit(intake, holder, &id, payload)
}
