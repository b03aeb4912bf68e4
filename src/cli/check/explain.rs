//! The quarantines behind refusals, in words.

use std::collections::HashMap;

use lazaret_format::QuarantineId;

use crate::{
    Permit, Refusal, Result,
    base::text::{joined, visible},
    cli::output,
    client::source::Source,
    inspect::{DESCRIBED_MAX, QuarantineView},
    protocol::bodies::Decision,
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

    /// Looks up many at once, where that is cheaper.
    pub fn prepare<'r>(&mut self, refusals: impl IntoIterator<Item = &'r Refusal>) {
        let found = self.source.describe_many(&Vec::from_iter(refusals));
        self.known.extend(found.inspect_err(warn).unwrap_or_default());
    }

    pub fn details(&mut self, refusal: &Refusal) -> Vec<QuarantineView> {
        // The refusal stands whether or not it can be described: the quarantine may be another ledger's.
        let look_up = |id| self.source.describe(id).inspect_err(warn).ok();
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

fn warn(error: &crate::Error) {
    if error.kind() != crate::ErrorKind::NotFound {
        tracing::warn!("a quarantine cannot be described: {error}");
    }
}

/// A refusal says which quarantine, why, who issued it and what would release it.
pub(in crate::cli) fn describe(decision: &Decision) -> String {
    describe_with(decision, Vec::new())
}

/// A refusal starts with `rows`.
pub(in crate::cli) fn describe_with(decision: &Decision, mut rows: Vec<(&'static str, String)>) -> String {
    let subject = visible(&decision.subject);
    if decision.allowed {
        return format!("allowed  {subject}\n");
    }
    for view in &decision.details {
        let names = view.subjects.iter().take(3).map(|name| output::short_name(name));
        rows.push(("quarantine", format!("{} on {}", view.quarantine, joined(names))));
        rows.extend(output::quarantine_fields(view));
    }
    if decision.details.len() < decision.quarantines.len().max(1) {
        rows.push(("cause", decision.message.clone().unwrap_or_default()));
    }
    let unrecorded =
        if decision.reason == "marked" { "no, since there is no link to that ledger" } else { "not yet" };
    rows.push(("recorded", decision.recorded.map_or(unrecorded.into(), |index| format!("as entry {index}"))));
    format!("REFUSED  {subject}\n{}", output::fields(rows))
}
