//! The quarantines behind refusals, in words.

use std::collections::{BTreeSet, HashMap};

use lazaret_format::{History, QuarantineId, limits::REQUEST_SUBJECTS_MAX};

use crate::{
    Permit, Refusal, Result,
    cli::output,
    inspect::{DESCRIBED_MAX, QuarantineView, describe_all},
    source::Source,
    text::{joined, visible},
    wire::{BATCH_ITEMS_MAX, Decision},
};

/// Looks up the quarantines behind refusals, each once.
pub(in crate::cli) struct Explainer<'a> {
    source: &'a Source,
    known: HashMap<QuarantineId, Option<QuarantineView>>,
}

fn described(refusal: &Refusal) -> impl Iterator<Item = QuarantineId> {
    refusal.quarantines().iter().copied().take(DESCRIBED_MAX)
}

impl<'a> Explainer<'a> {
    pub fn new(source: &'a Source) -> Self {
        Self { source, known: HashMap::new() }
    }

    /// Looks up many at once. By URL each look costs a bundle, which can prove hundreds as well as one.
    pub fn prepare<'r>(&mut self, refusals: impl IntoIterator<Item = &'r Refusal>) {
        let Source::Remote(client) = self.source else { return };
        let Some(ledger) = client.trust() else { return };
        let (own, foreign): (Vec<_>, Vec<_>) =
            refusals.into_iter().partition(|refusal| refusal.ledger == ledger);
        self.known.extend(foreign.into_iter().flat_map(described).map(|id| (id, None)));
        let mut subjects = BTreeSet::new();
        let mut ids = BTreeSet::new();
        for (position, refusal) in own.iter().enumerate() {
            let count = ids.len();
            ids.extend(described(refusal).filter(|id| !self.known.contains_key(id)));
            if ids.len() > count {
                subjects.extend(refusal.request.subjects().iter().cloned());
            }
            let is_full = subjects.len() + REQUEST_SUBJECTS_MAX > BATCH_ITEMS_MAX / 4;
            if !ids.is_empty() && (is_full || position + 1 == own.len()) {
                let ids = std::mem::take(&mut ids);
                // What this bundle lacks, such as an actor's quarantine, is looked up by itself later.
                let found =
                    self.source.read(&Vec::from_iter(std::mem::take(&mut subjects)), None, |history| {
                        Ok(Vec::from_iter(
                            ids.iter().filter_map(|id| Some((*id, Some(view_of(history, *id).ok()?)))),
                        ))
                    });
                self.known.extend(found.inspect_err(warn).unwrap_or_default());
            }
        }
    }

    pub fn details(&mut self, refusal: &Refusal) -> Vec<QuarantineView> {
        // The refusal stands whether or not it can be described: the quarantine may be another ledger's.
        let look_up = |id: QuarantineId| {
            let found = match self.source.socket() {
                Some(client) => client.get(&format!("/api/v1/quarantines/{id}"), &()),
                None => self.source.read(&[], Some(id), |history| view_of(history, id)),
            };
            found.inspect_err(warn).ok()
        };
        described(refusal)
            .filter_map(|id| self.known.entry(id).or_insert_with(|| look_up(id)).clone())
            .collect()
    }

    /// The decision, under the name that the user knows its subject by.
    pub fn decision(&mut self, label: String, decided: &Result<Permit, Refusal>) -> Decision {
        let details = decided.as_ref().err().map(|refusal| self.details(refusal)).unwrap_or_default();
        Decision { subject: label, details, ..Decision::of(decided) }
    }
}

fn view_of(history: &dyn History, id: QuarantineId) -> Result<QuarantineView> {
    Ok(describe_all(history, &[id])?.remove(0))
}

fn warn(error: &crate::Error) {
    if error.kind() != crate::ErrorKind::NotFound {
        tracing::warn!("a quarantine cannot be described: {error}");
    }
}

/// A refusal says which quarantine, why, who issued it and what would release it.
pub(in crate::cli) fn describe(decision: &Decision) -> String {
    let subject = visible(&decision.subject);
    if decision.allowed {
        return format!("allowed  {subject}\n");
    }
    let mut rows = Vec::new();
    for view in &decision.details {
        let names = view.subjects.iter().take(3).map(|name| output::short_name(name));
        rows.push(("quarantine", format!("{} on {}", view.quarantine, joined(names))));
        rows.extend(output::quarantine_fields(view));
    }
    if decision.details.len() < decision.quarantines.len().max(1) {
        rows.push(("cause", decision.message.clone().unwrap_or_default()));
    }
    rows.push(("recorded", decision.recorded.map_or("not yet".into(), |index| format!("as entry {index}"))));
    format!("REFUSED  {subject}\n{}", output::fields(rows))
}
