//! A chain's state, and the only ways to add an entry to it.

mod replayed;

use std::{
    collections::{BTreeMap, VecDeque},
    sync::Arc,
};

pub use replayed::Replayed;

use crate::{
    Authentic, Body, Entry, Event, Governance, Hash, Head, HeadError, History, Key, Leaf, LineageMap,
    PageSource, Position, Refusals, Rejection, Standing, Statement, Timestamp, Unavailable,
    limits::ENTRY_BYTES_MAX,
    log_tree::Frontier,
    replay_cache::ReplayCache,
    rules::{self, Case, Ruling, require},
};

/// A lineage with more quarantines and classes is summarised when a decision needs it, and not at each entry.
const SUMMARISED_AHEAD_MAX: usize = 32;

/// Where a chain's earlier entries and stored pages are read from. It need not be trusted:
/// a lineage is believed only if it hashes to its tip.
pub trait Archive: PageSource {
    fn event(&self, index: u64) -> Result<Arc<Event>, Unavailable>;
}

/// The last number recorded from each refusal spool, with the index of its entry.
pub type Deliveries = BTreeMap<Hash, (u64, u64)>;

/// The state after some number of entries. Cloning it is cheap, and gives a snapshot.
#[derive(Clone)]
pub struct Chain {
    ledger: Hash,
    last: Entry,
    log: Frontier,
    map: LineageMap,
    governance: Arc<Governance>,
    deliveries: Arc<Deliveries>,
    owed: VecDeque<Body>,
    cache: Arc<ReplayCache>,
}

impl Chain {
    /// Starts a ledger from its founding statement.
    pub fn found(statement: Authentic<Statement>, time: Timestamp) -> Result<Self, Rejection> {
        rules::judge_founding(&statement, time)?;
        let event = Arc::new(Event::new(0, Hash::ZERO, time, statement.into_inner(), None));
        let governance = Governance::found(&event).ok_or(Unavailable::Entry(0))?;
        let (key, mut map) = (Key::policy(), LineageMap::default());
        map.set(&NoPages, Leaf::new(key, event.extend_tip(&Hash(key.0)), Vec::new(), 0))?;
        let last = Entry::new(event, map.root());
        let mut log = Frontier::default();
        log.push(last.leaf_hash());
        Ok(Self {
            ledger: last.hash(),
            last,
            log,
            map,
            governance: Arc::new(governance),
            deliveries: Arc::default(),
            owed: VecDeque::new(),
            cache: Arc::default(),
        })
    }

    /// Starts replaying a ledger from its entry 0.
    pub fn begin(entry: &Authentic<Entry>) -> Result<Self, Rejection> {
        let chain = Self::found(Authentic(entry.statement().clone()), entry.time())?;
        require!(chain.ledger == entry.hash(), "founding", "entry 0 has the wrong index, link or state root");
        Ok(chain)
    }

    /// Picks up stored state. The log and the map must be the ones under `head`; its signature is checked here.
    pub fn resume(
        archive: &dyn Archive,
        head: &Head,
        [first, last]: [Entry; 2],
        log: Frontier,
        map: LineageMap,
        deliveries: Deliveries,
    ) -> Result<Self, Unavailable> {
        let damaged =
            |what: &str| Unavailable::Damaged(format!("the stored {what} does not match the signed head"));
        let governance = Arc::new(Governance::found(&first).ok_or_else(|| damaged("first entry"))?);
        let mut chain = Self {
            ledger: first.hash(),
            last,
            log,
            map,
            governance,
            deliveries: Arc::new(deliveries),
            owed: VecDeque::new(),
            cache: Arc::default(),
        };
        if chain.position() != head.position || chain.map.root() != chain.last.state_root() {
            return Err(damaged("state"));
        }
        let lineage = chain.with(archive).lineage(&Key::policy())?;
        for cited in lineage.events().iter().skip(1) {
            let event = chain.with(archive).cited(cited)?;
            Arc::make_mut(&mut chain.governance).apply(&event);
        }
        head.verify_signatures(chain.governance.policy())
            .map_err(|error| Unavailable::Damaged(error.to_string()))?;
        Ok(chain)
    }

    /// Makes `statement` the next entry, at `time`, with the node's clock reading `clock`.
    /// A rejection leaves the chain as it was. The caller adds the entry to `archive`.
    pub fn append(
        &mut self,
        archive: &dyn Archive,
        statement: Authentic<Statement>,
        time: Timestamp,
        clock: Timestamp,
    ) -> Result<Entry, Rejection> {
        let mut ruling = self.judge(archive, &statement, time, clock)?;
        let event = Arc::new(Event::new(
            self.size(),
            self.last.hash(),
            time,
            statement.into_inner(),
            ruling.finding.take(),
        ));
        // Only a finding can carry an entry past the limit, and no reader would take it back.
        require!(
            event.finding().is_none() || event.to_bytes().len() + size_of::<Hash>() <= ENTRY_BYTES_MAX,
            "size",
            "the attempt and what it lacks would not fit in an entry; keep a shorter list of actions and consumers"
        );
        self.apply(archive, &event, ruling)?;
        let entry = Entry::new(event, self.map.root());
        self.advance(entry.clone());
        Ok(entry)
    }

    /// Checks that `entry` is the next one, and takes it. After an error, discard the chain.
    pub fn replay(&mut self, archive: &dyn Archive, entry: &Authentic<Entry>) -> Result<(), Rejection> {
        require!(
            entry.index() == self.size(),
            "link",
            "entry {} stands where entry {} belongs",
            entry.index(),
            self.size()
        );
        require!(
            entry.previous() == self.last.hash(),
            "link",
            "it does not link to entry {}; one of the two was changed",
            self.last.index()
        );
        let clock = entry.finding().map_or(entry.time(), |finding| finding.clock);
        let ruling = self.judge(archive, entry.statement(), entry.time(), clock)?;
        ruling.check_finding(entry)?;
        self.apply(archive, entry.event(), ruling)?;
        require!(
            entry.state_root() == self.map.root(),
            "state-root",
            "its state root is not that of the lineages so far"
        );
        self.advance((**entry).clone());
        Ok(())
    }

    fn judge(
        &self,
        archive: &dyn Archive,
        statement: &Statement,
        time: Timestamp,
        clock: Timestamp,
    ) -> Result<Ruling, Rejection> {
        require!(
            time >= self.last.time(),
            "entry-time",
            "its time, {time}, is earlier than the entry before it"
        );
        if let Body::Refused(Refusals { delivery: Some(delivery), .. }) = statement.body()
            && let Some(&(sequence, index)) = self.deliveries.get(&delivery.source)
            && delivery.sequence <= sequence
        {
            return Err(Rejection::Duplicate(index));
        }
        rules::judge(&Case {
            history: &self.with(archive),
            ledger: self.ledger,
            statement,
            time,
            clock,
            owed: self.owed.front(),
        })
    }

    fn apply(
        &mut self,
        archive: &dyn Archive,
        event: &Arc<Event>,
        ruling: Ruling,
    ) -> Result<(), Unavailable> {
        // Everything that can fail is read before anything changes.
        let lineages =
            ruling.keys.iter().map(|key| self.with(archive).lineage(key)).collect::<Result<Vec<_>, _>>()?;
        let mut extended = Vec::new();
        for mut lineage in lineages {
            let is_new = lineage.events().is_empty();
            if !is_new {
                self.cache.forget(&lineage.key());
            }
            Arc::make_mut(&mut lineage).apply(event);
            let leaf = Leaf::new(lineage.key(), lineage.tip(), Vec::new(), event.index());
            if lineage.quarantines().len() + lineage.classes().len() <= SUMMARISED_AHEAD_MAX {
                leaf.standing.get_or_init(|| Standing::of(&lineage));
            }
            self.map.set(archive, leaf)?;
            if !is_new {
                extended.push(lineage);
            }
        }
        self.cache.put(extended);
        match event.body() {
            Body::Proposed { .. } | Body::ProposalApproved { .. } | Body::Enacted { .. } => {
                Arc::make_mut(&mut self.governance).apply(event)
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

    /// Checks that `head` is a head of this very state. The witness threshold is left to [`Head::attested_at`].
    pub fn check_head(&self, head: &Head) -> Result<(), Rejection> {
        let position = self.position();
        require!(
            head.position.ledger == position.ledger,
            "head",
            "the head is of the ledger {}",
            head.position.ledger
        );
        require!(
            head.size() == position.size && head.position.last == position.last,
            "head",
            "the head does not end with entry {}",
            self.last.index()
        );
        require!(
            head.position.log_root == position.log_root,
            "head",
            "the head's log root is not that of the linked entries"
        );
        require!(self.owed.is_empty(), "release-incomplete", "the head cuts a release short");
        head.verify_signatures(self.governance.policy())
            .map_err(|error: HeadError| rules::broken("head", error))
    }

    /// This state, with somewhere to read its entries from.
    pub fn with<'a>(&'a self, archive: &'a dyn Archive) -> Replayed<'a> {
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

    pub fn map(&self) -> &LineageMap {
        &self.map
    }

    pub fn governance(&self) -> &Governance {
        &self.governance
    }

    pub fn deliveries(&self) -> &Deliveries {
        &self.deliveries
    }
}

impl Ruling {
    /// A recorded finding must be the one that the rules reach.
    pub(crate) fn check_finding(&self, event: &Event) -> Result<(), Rejection> {
        require!(
            self.finding.as_ref() == event.finding(),
            "finding",
            "what it records as missing is not what the procedure lacks"
        );
        Ok(())
    }
}

struct NoPages;

impl PageSource for NoPages {
    fn page(&self, _: u16) -> Result<Vec<Leaf>, Unavailable> {
        Ok(Vec::new())
    }
}
