//! Keeps the state level with the chain, and its index on disk.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use arc_swap::ArcSwapOption;
use lazaret_format::{Hash, History, internal::Prover};
use parking_lot::Mutex;

use super::{
    index::{Index, List},
    replay,
    state::State,
    watch,
};
use crate::{Error, Result, env::memory::Memory, node::Node, store::INTAKE_INDEX};

/// A start after a crash replays what came in this long.
const KEEPING_INTERVAL: Duration = Duration::from_secs(2);
/// Entries that are none of intake's are passed over quickly, so only this many are worth a save.
const PASSED_OVER_MAX: u64 = 100_000;

#[derive(Default)]
pub(super) struct Keeper {
    /// It is always at the end of a commit, so that a lift is never seen without its review.
    shown: ArcSwapOption<State>,
    working: Mutex<Option<Working>>,
}

struct Working {
    state: State,
    /// The size and the time of the last durable save.
    kept: (u64, Instant),
    has_unkept_changes: bool,
}

impl Keeper {
    pub fn current(&self, node: &Arc<Node>) -> Result<Arc<State>> {
        let size = size_to_reach(node)?;
        match self.shown.load_full().filter(|state| state.size >= size && !state.index.has_failed()) {
            Some(state) => Ok(state),
            None => self.level_and(node, |_| Ok(())),
        }
    }

    /// The current state, after a step in the search for items that quarantines name.
    pub fn watched(&self, node: &Arc<Node>) -> Result<Arc<State>> {
        self.level_and(node, |working| {
            working.advance(false, |state| watch::step(state).map(|is_level| state.is_watched = is_level))
        })
    }

    /// Ends that search, and now and then makes the index durable.
    pub fn keep(&self, node: &Arc<Node>) -> Result<()> {
        let keep = |working: &mut Working| {
            let (size, time) = working.kept;
            let is_due = working.state.size - size > PASSED_OVER_MAX
                || (working.has_unkept_changes && node.ledger().clock().since(time) >= KEEPING_INTERVAL);
            if is_due { working.advance(true, |_| Ok(())) } else { Ok(()) }
        };
        loop {
            self.level_and(node, keep)?;
            if self.watched(node)?.is_watched || node.is_stopping() {
                return Ok(());
            }
        }
    }

    fn level_and(&self, node: &Arc<Node>, then: impl Fn(&mut Working) -> Result<()>) -> Result<Arc<State>> {
        size_to_reach(node)?;
        let mut slot = self.working.lock();
        let working = match slot.take() {
            Some(working) if working.state.index.has_failed() => {
                // Otherwise the old file would keep its room.
                self.shown.store(None);
                Working::anew(node)?
            }
            Some(working) => working,
            None => Working::open(node)?,
        };
        let working = slot.insert(working);
        node.ledger().read(|view| {
            while working.state.size < view.size() {
                let mut is_long = false;
                working.advance(false, |state| replay::batch(state, view).map(|long| is_long = long))?;
                if is_long {
                    working.advance(true, |_| Ok(()))?;
                }
            }
            Ok(())
        })?;
        then(working)?;
        let state = Arc::new(working.state.clone());
        self.shown.store(Some(state.clone()));
        Ok(state)
    }
}

fn size_to_reach(node: &Node) -> Result<u64> {
    if node.ledger().is_follower() {
        return Err(Error::unavailable(
            "this node only follows the ledger, and has no facts or queued items; ask a node that writes it",
        ));
    }
    Ok(node.ledger().view()?.size())
}

/// What the index's pages may take, and the items that were read lately.
fn cache_bytes(node: &Node) -> u64 {
    Memory(node.ledger().options().memory_bytes).share(5)
}

fn last_hash(node: &Node, size: u64) -> Result<Hash> {
    node.ledger().read(|view| Ok(view.entry(size.saturating_sub(1))?.hash()))
}

impl Working {
    fn anew(node: &Arc<Node>) -> Result<Self> {
        let path = node.ledger().folder().join(INTAKE_INDEX);
        Self::on(node, Index::anew(path, cache_bytes(node) as usize)?, 0)
    }

    /// Takes up the index where it was left, unless it is damaged or is not of this history.
    fn open(node: &Arc<Node>) -> Result<Self> {
        let path = node.ledger().folder().join(INTAKE_INDEX);
        let opened = Index::open(path, cache_bytes(node) as usize)
            .and_then(|index| Ok((index.get::<(u64, Hash)>(&List::Progress, 0)?, index)));
        match opened {
            Ok((Some((size, last)), index))
                if size <= size_to_reach(node)? && last_hash(node, size)? == last =>
            {
                match Self::on(node, index.clone(), size) {
                    Err(error) if index.has_failed() => tracing::warn!("{error}"),
                    working => return working,
                }
            }
            Ok(_) => {}
            Err(error) if error.is_shortage() => return Err(error),
            Err(error) => tracing::warn!("{error}"),
        }
        Self::anew(node)
    }

    fn on(node: &Arc<Node>, index: Index, size: u64) -> Result<Self> {
        let mut state = State::empty(node.clone(), index, cache_bytes(node));
        state.size = size;
        replay::take_up(&mut state)?;
        Ok(Self { state, kept: (size, node.ledger().clock().instant()), has_unkept_changes: false })
    }

    /// Makes a change and saves it. If either fails, the state stays as it was.
    fn advance(&mut self, is_durable: bool, change: impl FnOnce(&mut State) -> Result<()>) -> Result<()> {
        let mut next = self.state.clone();
        change(&mut next)?;
        if is_durable || next.index.unsaved() > 0 {
            next.index.put(&List::Progress, 0, &(next.size, last_hash(&next.node, next.size)?))?;
            next.index.save(is_durable)?;
            self.has_unkept_changes = !is_durable;
        }
        if is_durable {
            self.kept = (next.size, next.node.ledger().clock().instant());
        }
        self.state = next;
        Ok(())
    }
}
