//! Section 10: a chain's state, and the only ways to add an entry to it.

mod lineages;
mod replayed;

use std::{
    collections::{BTreeMap, VecDeque},
    sync::Arc,
};

pub use lineages::{Lineages, PlainLineages};
pub use replayed::{Archive, InMemory, Replayed};

use crate::{
    Authentic, Body, Entry, Event, Governance, Hash, Head, History, Key, Position, Refusals, Rejection,
    Statement, Timestamp, Unavailable,
    limits::ENTRY_BYTES_MAX,
    log_tree::Frontier,
    proposing_event,
    rules::{self, Case, Ruling, require},
};

/// For each source of refusals, its last sequence number and the index of the entry that has it.
pub type Deliveries = BTreeMap<Hash, (u64, u64)>;

/// The state after some number of entries. A clone is a snapshot.
#[derive(Clone)]
pub struct Chain<L> {
    ledger: Hash,
    last: Entry,
    log: Frontier,
    lineages: L,
    governance: Arc<Governance>,
    deliveries: Arc<Deliveries>,
    owed: VecDeque<Body>,
}

impl<L: Lineages> Chain<L> {
    /// Starts a ledger from its founding statement.
    pub fn found(statement: Authentic<Statement>, time: Timestamp) -> Result<Self, Rejection> {
        rules::judge_founding(&statement, time)?;
        let event = Arc::new(Event::new(0, Hash::ZERO, time, statement.into_inner(), None));
        let governance = Governance::found(&event).ok_or(Unavailable::Entry(0))?;
        let lineages = L::founded(&event)?;
        let last = Entry::new(event, lineages.state_root());
        let mut log = Frontier::default();
        log.push(last.leaf_hash());
        Ok(Self {
            ledger: last.hash(),
            last,
            log,
            lineages,
            governance: Arc::new(governance),
            deliveries: Arc::default(),
            owed: VecDeque::new(),
        })
    }

    /// Checks entry 0, and starts replaying a ledger from it.
    pub fn begin(entry: &Authentic<Entry>) -> Result<Self, Rejection> {
        rules::check_first_entry(entry)
    }

    /// Picks up stored state. The log and the lineages must be those under `head`, whose signature is checked here.
    pub fn resume(
        archive: &L::Archive,
        head: &Head,
        [first, last]: [Entry; 2],
        log: Frontier,
        lineages: L,
        deliveries: Deliveries,
    ) -> Result<Self, Unavailable> {
        let damaged =
            |what: &str| Unavailable::Damaged(format!("the stored {what} does not match the signed head"));
        let governance = Arc::new(Governance::found(&first).ok_or_else(|| damaged("first entry"))?);
        let mut chain = Self {
            ledger: first.hash(),
            last,
            log,
            lineages,
            governance,
            deliveries: Arc::new(deliveries),
            owed: VecDeque::new(),
        };
        if chain.position() != head.position || chain.lineages.state_root() != chain.last.state_root() {
            return Err(damaged("state"));
        }
        let lineage = chain.with(archive).lineage(&Key::policy())?;
        for cited in lineage.events().iter().skip(1) {
            let event = chain.with(archive).cited(cited)?;
            let proposing = proposing_event(&chain.with(archive), &event)?;
            Arc::make_mut(&mut chain.governance).apply(&event, proposing.as_deref());
        }
        head.verify_signatures(chain.governance.policy())
            .map_err(|error| Unavailable::Damaged(error.to_string()))?;
        rules::check_head_format(head, &chain.governance).map_err(|_| damaged("format"))?;
        Ok(chain)
    }

    /// Makes `statement` the next entry, at `time`, with the node's clock reading `clock`.
    /// A rejection leaves the chain as it was. The caller adds the entry to `archive`.
    /// Section 1 limits the size of an entry.
    pub fn append(
        &mut self,
        archive: &L::Archive,
        statement: Authentic<Statement>,
        time: Timestamp,
        clock: Timestamp,
    ) -> Result<Entry, Rejection> {
        let mut ruling = self.judge(archive, &statement, time, clock)?;
        let event = Arc::new(
            Event::in_format(
                ruling.format,
                self.size(),
                self.last.hash(),
                time,
                statement.into_inner(),
                ruling.finding.take(),
            )
            .with_classes(std::mem::take(&mut ruling.classes)),
        );
        // Only a finding can carry an entry past the limit, and no reader would take it back.
        require!(
            event.finding().is_none() || event.to_bytes().len() + size_of::<Hash>() <= ENTRY_BYTES_MAX,
            "size",
            "the attempt and what it lacks would not fit in an entry; keep a shorter list of actions and consumers"
        );
        self.apply(archive, &event, ruling)?;
        let entry = Entry::new(event, self.lineages.state_root());
        self.advance(entry.clone());
        Ok(entry)
    }

    /// Checks that `entry` is the next one, and takes it. After an error, discard the chain.
    pub fn replay(&mut self, archive: &L::Archive, entry: &Authentic<Entry>) -> Result<(), Rejection> {
        rules::check_entry(self, archive, entry)?;
        self.advance((**entry).clone());
        Ok(())
    }

    /// Checks that `head` is a head of this very state. The witness threshold is left to [`Head::attested_at`].
    pub fn check_head(&self, head: &Head) -> Result<(), Rejection> {
        rules::check_head(self, head)
    }

    /// Puts `statement` to the rules as the next entry.
    pub(crate) fn judge(
        &self,
        archive: &L::Archive,
        statement: &Statement,
        time: Timestamp,
        clock: Timestamp,
    ) -> Result<Ruling, Rejection> {
        rules::judge(&Case {
            history: &self.with(archive),
            ledger: self.ledger,
            last_time: self.last.time(),
            deliveries: &self.deliveries,
            owed: self.owed.front(),
            statement,
            time,
            clock,
        })
    }

    /// Changes the state as an accepted event does.
    pub(crate) fn apply(
        &mut self,
        archive: &L::Archive,
        event: &Arc<Event>,
        ruling: Ruling,
    ) -> Result<(), Unavailable> {
        let proposing = proposing_event(&self.with(archive), event)?;
        self.lineages.join(archive, &ruling.joins, event)?;
        match event.body() {
            Body::Proposed { .. }
            | Body::ProposalApproved { .. }
            | Body::Enacted { .. }
            | Body::Corrected { .. }
            | Body::Upgraded
                if ruling.joins.contains(&Key::policy()) =>
            {
                Arc::make_mut(&mut self.governance).apply(event, proposing.as_deref())
            }
            Body::Refused(Refusals { delivery: Some(delivery), .. }) => {
                Arc::make_mut(&mut self.deliveries)
                    .insert(delivery.source, (delivery.sequence, event.index()));
            }
            _ => {}
        }
        self.owed.pop_front();
        self.owed.extend(ruling.owed);
        Ok(())
    }

    fn advance(&mut self, entry: Entry) {
        self.log.push(entry.leaf_hash());
        self.last = entry;
    }

    /// What the node must sign and append next, to complete a release.
    pub fn owed(&self) -> Option<&Body> {
        self.owed.front()
    }

    /// Whether the last entry enacted a policy that asks for a later format. Only the next entry can grant that.
    pub fn is_upgrade_due(&self) -> bool {
        self.governance.is_upgrade_due_at(self.size())
    }

    /// This state, with somewhere to read its entries from.
    pub fn with<'a>(&'a self, archive: &'a L::Archive) -> Replayed<'a, L> {
        Replayed { chain: self, archive }
    }

    /// The ledger id.
    pub fn ledger(&self) -> Hash {
        self.ledger
    }

    pub fn size(&self) -> u64 {
        self.log.size()
    }

    pub fn position(&self) -> Position {
        Position { ledger: self.ledger, size: self.size(), last: self.last.hash(), log_root: self.log.root() }
    }

    pub fn last(&self) -> &Entry {
        &self.last
    }

    pub fn lineages(&self) -> &L {
        &self.lineages
    }

    pub(crate) fn lineages_mut(&mut self) -> &mut L {
        &mut self.lineages
    }

    pub fn governance(&self) -> &Governance {
        &self.governance
    }

    pub fn deliveries(&self) -> &Deliveries {
        &self.deliveries
    }
}
