//! The policy's lineage, replayed: every policy so far, and the proposals that are open.
//!
//! See section 10 of the specification.

use std::{collections::BTreeMap, sync::Arc};

use crate::{
    Annex, Authority, Body, Change, Citation, Correction, Declared, Event, Format, Hash, Key, Mandate,
    Policy, Proposal, PublicKey, Settings, Sweep, citation::Citations, codec, hash,
};

/// One policy and the entry from which it was in force.
#[derive(Debug)]
pub struct Term {
    /// The index of the entry that enacted it.
    pub index: u64,
    /// Its hash, chained to its predecessor's so that no id comes round again.
    pub id: Hash,
    pub policy: Policy,
    /// In format 1, the default.
    pub settings: Settings,
    pub templates: BTreeMap<String, Arc<Declared>>,
    pub(crate) action_keys: Vec<Key>,
}

impl Term {
    fn new(index: u64, id: Hash, policy: &Policy, settings: &Settings) -> Arc<Self> {
        let templates = policy
            .templates
            .keys()
            .filter_map(|name| Some((name.clone(), policy.declare(name).ok()?)))
            .collect();
        let action_keys = policy.actions.iter().map(|action| Key::of_name("action:", action)).collect();
        Arc::new(Self {
            index,
            id,
            policy: policy.clone(),
            settings: settings.clone(),
            templates,
            action_keys,
        })
    }

    /// The mandate of the authority that `key` belongs to, with its name.
    pub fn mandate_of(&self, key: &PublicKey) -> Option<(&str, &Mandate)> {
        let holds =
            |name: &str| self.policy.authorities.get(name).is_some_and(|holder| holder.keys.contains(key));
        let mandates = self.settings.mandates.iter();
        mandates.map(|(name, mandate)| (name.as_str(), mandate)).find(|(name, _)| holds(name))
    }

    pub fn template_by_hash(&self, hash: &Hash) -> Option<&Arc<Declared>> {
        self.templates.values().find(|template| template.hash == *hash)
    }
}

/// Everything that follows from the policy's lineage.
#[derive(Clone, Debug)]
pub struct Governance {
    /// Never empty.
    terms: Vec<Arc<Term>>,
    /// Oldest first.
    proposals: Vec<Proposal>,
    events: Citations,
    upgraded_at: Option<u64>,
    /// Each with the entry that enacted it, oldest first.
    sweeps: Vec<(Citation, Sweep)>,
}

fn term_id(parts: &impl serde::Serialize) -> Hash {
    hash::POLICY.hash(&codec::encode(parts))
}

impl Governance {
    /// Starts from entry 0. `None` if the event founds nothing.
    pub(crate) fn found(event: &Event) -> Option<Self> {
        let Body::Founded { policy } = event.body() else { return None };
        let mut events = Citations::default();
        events.push(event.citation());
        Some(Self {
            terms: vec![Term::new(0, term_id(&(Hash::ZERO, policy)), policy, &Settings::default())],
            proposals: Vec::new(),
            events,
            upgraded_at: None,
            sweeps: Vec::new(),
        })
    }

    /// Replays entries of the policy's lineage, from entry 0, without judging them. Given each policy's
    /// proposal and enactment, and any upgrade, it has every term and format, whatever else is left out.
    #[doc(hidden)]
    pub fn replayed(events: &[Arc<Event>]) -> Option<Self> {
        let (first, later) = events.split_first()?;
        let mut governance = Self::found(first)?;
        let mut proposed = BTreeMap::new();
        for event in later {
            match (event.format(), event.body()) {
                (Format::Two, Body::Proposed { .. }) => {
                    proposed.insert(event.statement().digest(), &**event);
                }
                (Format::Two, Body::ProposalApproved { .. }) => {}
                (_, body) => {
                    governance.apply(event, body.proposal().and_then(|digest| proposed.remove(digest)))
                }
            }
        }
        Some(governance)
    }

    /// The terms up to the one that judges the entry at `index`, with no proposal and no entry.
    pub(crate) fn terms_until(&self, index: u64) -> Self {
        let terms = self.terms[..=self.terms.len() - self.terms_from(index).len()].to_vec();
        Self {
            terms,
            proposals: Vec::new(),
            events: Citations::default(),
            upgraded_at: self.upgraded_at,
            sweeps: self.sweeps.clone(),
        }
    }

    /// Takes the next event of the policy's lineage, which the rules have accepted.
    /// `proposing` is what [`proposing_event`](crate::internal::proposing_event) gives for it.
    pub(crate) fn apply(&mut self, event: &Arc<Event>, proposing: Option<&Event>) {
        self.events.push(event.citation());
        match event.body() {
            Body::Proposed { .. } => self.proposals.extend(Proposal::made_by(event)),
            Body::ProposalApproved { proposal } => {
                if let Some(position) = self.position_of(proposal) {
                    let governor = self.author_name(event).to_string();
                    self.proposals[position].approve(governor, event);
                }
            }
            Body::Enacted { proposal, .. } => {
                let open = self.position_of(proposal).map(|position| self.proposals.remove(position).event);
                if let Some(Body::Proposed { change, .. }) = proposing.or(open.as_deref()).map(Event::body) {
                    self.enact(event.index(), change);
                }
            }
            Body::Corrected { correction: Correction::Sweep(sweep), .. } => {
                self.sweeps.push((event.citation(), *sweep))
            }
            Body::Upgraded => {
                self.upgraded_at = Some(event.index());
                if let Some(Annex::Settings(settings)) = event.statement().annex() {
                    self.terms[0] = Term::new(0, self.terms[0].id, &self.terms[0].policy, settings);
                }
            }
            _ => {}
        }
    }

    fn enact(&mut self, index: u64, change: &Change) {
        let Term { id, settings, .. } = self.term();
        let term = match change {
            Change::Policy(policy) => Term::new(index, term_id(&(id, policy)), policy, settings),
            Change::PolicyWithSettings { policy, settings } => {
                Term::new(index, term_id(&(id, policy, settings)), policy, settings)
            }
            _ => return,
        };
        self.terms.push(term);
        // A proposal dies with the policy that it amends.
        self.proposals.clear();
    }

    /// Every sweep, with the entry that enacted it, oldest first.
    #[doc(hidden)]
    pub fn sweeps(&self) -> &[(Citation, Sweep)] {
        &self.sweeps
    }

    /// The format in force.
    pub fn format(&self) -> Format {
        self.format_at(u64::MAX)
    }

    /// The format in force once the ledger held `size` entries.
    pub fn format_at(&self, size: u64) -> Format {
        if self.upgraded_at.is_some_and(|index| index < size) { Format::Two } else { Format::One }
    }

    /// The index of the first entry in format 2, if there is one. It is 1 in a ledger that was founded so.
    pub fn upgraded_at(&self) -> Option<u64> {
        self.upgraded_at
    }

    /// Whether the entry at `index` may be `upgraded`: the one before it enacted a policy that asks for a later format.
    #[doc(hidden)]
    pub fn is_upgrade_due_at(&self, index: u64) -> bool {
        let term = self.term_at(index);
        term.index + 1 == index && Format::asked_for_by(&term.policy) > self.format_at(index)
    }

    /// The term in force.
    pub fn term(&self) -> &Term {
        &self.terms[self.terms.len() - 1]
    }

    /// The policy in force.
    pub fn policy(&self) -> &Policy {
        &self.term().policy
    }

    /// Every term, oldest first.
    pub fn terms(&self) -> &[Arc<Term>] {
        &self.terms
    }

    /// The term in force once the ledger held `size` entries: the one that judges the entry at that index.
    pub fn term_at(&self, size: u64) -> &Term {
        &self.terms_from(size)[0]
    }

    fn terms_from(&self, size: u64) -> &[Arc<Term>] {
        &self.terms[self.terms.partition_point(|term| term.index < size).saturating_sub(1)..]
    }

    /// The open proposals of format 1. In format 2 it is empty; see [`proposals_made`](crate::proposals_made).
    pub fn proposals(&self) -> &[Proposal] {
        &self.proposals
    }

    /// One of [`proposals`](Self::proposals). For either format, see [`open_proposal`](crate::open_proposal).
    pub fn proposal(&self, digest: &Hash) -> Option<&Proposal> {
        self.position_of(digest).map(|position| &self.proposals[position])
    }

    fn position_of(&self, proposal: &Hash) -> Option<usize> {
        self.proposals.binary_search_by_key(&self.index_of(proposal)?, |open| open.event.index()).ok()
    }

    /// The index of the entry in the policy's lineage whose statement has this digest.
    #[doc(hidden)]
    pub fn index_of(&self, digest: &Hash) -> Option<u64> {
        self.events.index_of(digest)
    }

    /// The entries of the policy's lineage.
    pub fn events(&self) -> &[Citation] {
        self.events.as_slice()
    }

    /// A template of any policy so far.
    pub fn template(&self, hash: &Hash) -> Option<&Arc<Declared>> {
        self.terms.iter().rev().find_map(|term| term.template_by_hash(hash))
    }

    /// The name that an event's author had then: an authority's, or `node`.
    pub fn author_name(&self, event: &Event) -> &str {
        self.term_at(event.index())
            .policy
            .authority_of(event.statement().author())
            .map_or("node", |(name, _)| name)
    }

    /// The authority behind `event`, if its key has kept the same name and `role` under every policy
    /// since. A key that was revoked, even for a while, or handed to another, backs nothing.
    pub fn backer(&self, event: &Event, role: &str) -> Option<(&str, &Authority)> {
        let key: &PublicKey = event.statement().author();
        let (name, authority) = self.policy().authority_of(key)?;
        let unbroken = self.terms_from(event.index()).iter().all(|term| {
            term.policy
                .authorities
                .get(name)
                .is_some_and(|then| then.keys.contains(key) && then.roles.contains(role))
        });
        unbroken.then_some((name, authority))
    }
}
