//! A refusal in one line, for a client that can show no more.

use lazaret_format::{History, QuarantineId};

use crate::{
    Refusal, View,
    inspect::{Resolution, find_quarantine},
    node::Node,
};

const REASON_CHARACTERS_MAX: usize = 160;

/// The first of `quarantines` with its reason. If that cannot be read, the id is still worth having.
pub(super) fn cause(view: &View, quarantines: &[QuarantineId]) -> String {
    let Some((first, others)) = quarantines.split_first() else { return String::new() };
    let reason =
        find_quarantine(view, *first).map(|found| found.issuance().reason.clone()).unwrap_or_default();
    let words = Vec::from_iter(reason.split_whitespace()).join(" ");
    let start = String::from_iter(words.chars().take(REASON_CHARACTERS_MAX));
    let more = if others.is_empty() { String::new() } else { format!(" and {} more", others.len()) };
    format!(
        "held by quarantine {first}{more} ({start}{})",
        if start.len() < words.len() { "..." } else { "" }
    )
}

/// `label` is what the client asked for. It blocks.
pub(super) fn in_words(node: &Node, label: &str, refusal: &Refusal) -> String {
    let view = node.authorizer().ledger_with_id(refusal.ledger).and_then(|ledger| ledger.view().ok());
    let Some(view) =
        view.filter(|view| refusal.quarantines().first().is_some_and(|id| id.index() < view.size()))
    else {
        return format!("{label}: {}", refusal.explanation());
    };
    let replacement = refusal.request.subjects().iter().find_map(|subject| {
        let found = Resolution::of(&*view, subject, refusal.time).ok()?;
        (found.hops.len() > 1 && !found.current_quarantined).then_some(found.current)
    });
    let advice = replacement.map(|name| format!("; its replacement is {name}")).unwrap_or_default();
    format!("{label} is {}{advice}", cause(&view, refusal.quarantines()))
}
