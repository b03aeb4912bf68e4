//! What a receiver is told of one entry. It is only what the chain says, and never content that lies beside it.

use lazaret_format::{Body, Event, Hash, Head, History, Kind};
use serde::Serialize;

use crate::{
    Result, View,
    inspect::{EventView, RefusalView, case_of},
    ledger::{
        log::{Log, Order, Visitor, forward_history},
        redaction::Redactor,
    },
    store::lineages::Chain,
};

#[derive(Serialize)]
pub(super) struct Message {
    pub ledger: Hash,
    #[serde(flatten)]
    pub event: EventView,
    /// Those of the entry, or else of its quarantine.
    pub subjects: Vec<String>,
    /// The quarantine's.
    pub reason: Option<String>,
    pub case: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub refusals: Vec<RefusalView>,
}

impl Message {
    pub fn of(view: &View, event: &Event, redactor: &Redactor) -> Result<Self> {
        let cited = event.body().quarantine().map(|cited| view.event(cited.index)).transpose()?;
        let issuance = match cited.as_deref().unwrap_or(event).body() {
            Body::Issued(issuance) => Some(issuance),
            _ => None,
        };
        let refusals = if let Body::Refused(batch) = event.body() { &batch.refusals[..] } else { &[] };
        let mut subjects = Vec::from_iter(event.body().subjects().iter().map(ToString::to_string));
        if subjects.is_empty() {
            subjects.extend(issuance.iter().flat_map(|issuance| &issuance.subjects).map(ToString::to_string));
        }
        let mut described = EventView::of(view.governance(), event);
        described.summary = redactor.redact(&described.summary);
        Ok(Self {
            ledger: view.ledger(),
            event: described,
            subjects,
            reason: issuance.map(|issuance| redactor.redact(&issuance.reason)),
            case: issuance.and_then(case_of),
            refusals: refusals
                .iter()
                .enumerate()
                .map(|(position, refusal)| RefusalView::of(&ChainOnly(view), event, position, refusal))
                .collect::<Result<_>>()?,
        })
    }
}

/// A view that does not know the names which the policy keeps off the chain.
struct ChainOnly<'a>(&'a View);

impl ChainOnly<'_> {
    fn chain(&self) -> &Chain {
        self.0.chain()
    }
}

forward_history!(ChainOnly<'_>, self => self.0);

impl Log for ChainOnly<'_> {
    fn head(&self) -> &Head {
        self.0.head()
    }

    fn scan(&self, range: std::ops::Range<u64>, kinds: &[Kind], order: Order, visit: Visitor) -> Result<()> {
        self.0.scan(range, kinds, order, visit)
    }
}
