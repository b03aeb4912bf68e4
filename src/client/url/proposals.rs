//! The open proposals of format 2, which no bundle has.
//!
//! Their signatures are checked, and a proposal's id is its digest, so nobody approves other than what they were shown.
//! That the list is complete is only the server's word.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    sync::Arc,
};

use lazaret_format::{
    Body, Event, Governance, History, Key, Lineage, Quarantine, QuarantineId, Statement, Unavailable,
};

use crate::{
    Error, Result, base::text::from_base64, client::Connection, inspect::amended_quarantine,
    protocol::bodies::OpenProposals,
};

/// A proven history, and the lineages of the proposals that its server lists.
pub(super) struct WithProposals<'a> {
    proven: &'a dyn History,
    lineages: HashMap<Key, Arc<Lineage>>,
    events: HashMap<u64, Arc<Event>>,
    /// The quarantines that they amend, each from a proof of its own.
    amended: BTreeMap<QuarantineId, Quarantine>,
}

impl<'a> WithProposals<'a> {
    pub fn fetch(server: &Connection, proven: &'a dyn History, id: Option<&str>) -> Result<Self> {
        let open: OpenProposals =
            server.get("/api/v1/proposals", &Vec::from_iter(id.map(|id| ("id", id))))?;
        if open.more {
            tracing::warn!("only the newest {} of the open proposals are listed", open.proposals.len());
        }
        let decode = |text: &String| Ok(Arc::new(Event::decode(&from_base64("event", text)?)?));
        let events =
            open.proposals.iter().flat_map(|open| &open.events).map(decode).collect::<Result<Vec<_>>>()?;
        let checked = Statement::authenticate(events.iter().map(|event| event.statement().clone()).collect());
        let governance = proven.governance();
        let listing = Key::of_proposals(&governance.term().id);
        let mut lineages = HashMap::from([(listing, Arc::new(Lineage::empty(listing)))]);
        for (event, checked) in events.iter().zip(checked) {
            let keys = match event.body() {
                _ if checked.is_none() => return Err(Error::bad_signature().within(server.place())),
                _ if governance.policy().authority_of(event.statement().author()).is_none() => continue,
                Body::Proposed { .. } => vec![listing, Key::of_statement(&event.statement().digest())],
                Body::ProposalApproved { proposal } => vec![Key::of_statement(proposal)],
                _ => continue,
            };
            for key in keys {
                Arc::make_mut(lineages.entry(key).or_insert_with(|| Arc::new(Lineage::empty(key))))
                    .apply(event);
            }
        }
        Ok(Self {
            proven,
            lineages,
            events: events.into_iter().map(|event| (event.index(), event)).collect(),
            amended: BTreeMap::new(),
        })
    }

    /// Lets a governor see what each proposal is about. A lineage too long to prove must not hide the proposal that mends it.
    pub fn with_quarantines(mut self, prove: impl Fn(QuarantineId) -> Result<Option<Quarantine>>) -> Self {
        let amended = self.events.values().filter_map(|event| match event.body() {
            Body::Proposed { change, .. } => amended_quarantine(change).map(QuarantineId::from),
            _ => None,
        });
        for id in BTreeSet::from_iter(amended) {
            match prove(id) {
                Ok(found) => self.amended.extend(found.map(|found| (id, found))),
                Err(error) => tracing::warn!("what quarantine {id} holds is left out: {error}"),
            }
        }
        self
    }
}

impl History for WithProposals<'_> {
    fn size(&self) -> u64 {
        self.proven.size()
    }

    fn governance(&self) -> &Governance {
        self.proven.governance()
    }

    fn lineage(&self, key: &Key) -> Result<Arc<Lineage>, Unavailable> {
        self.proven.lineage(key).or_else(|absent| self.lineages.get(key).cloned().ok_or(absent))
    }

    fn event(&self, index: u64) -> Result<Arc<Event>, Unavailable> {
        self.proven.event(index).or_else(|absent| self.events.get(&index).cloned().ok_or(absent))
    }

    fn quarantine(&self, id: QuarantineId) -> Result<Option<Quarantine>, Unavailable> {
        self.amended.get(&id).map_or_else(|| self.proven.quarantine(id), |found| Ok(Some(found.clone())))
    }
}
