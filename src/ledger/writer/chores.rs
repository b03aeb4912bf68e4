//! The writer's other work, which is mostly taking entries from other nodes.

use lazaret_format::{Head, History};

use super::{Chore, Writer, repair::rebuilt};
use crate::{
    Error, Result,
    ledger::{Role, View, pending::Reply, sequencer::Missed},
    store::{Supply, entries::Urgency, record::EntryBytes, staged::Staged},
};

/// A long supply is replayed in runs of this much.
const RUN_BYTES_MAX: usize = 2 << 20;

impl Writer {
    pub(super) fn do_chores(&mut self, chores: Vec<(Chore, Reply<()>)>) {
        // Every one of these callers asked before now, so one renewal serves them all.
        let mut renewed = None;
        for (chore, reply) in chores {
            reply.send(match chore {
                Chore::Ingest { first, entries, head } => {
                    self.with_repair(|writer| writer.ingest(first, &entries, &head))
                }
                Chore::Renew => {
                    renewed.get_or_insert_with(|| self.with_repair(Self::catch_up).map(drop)).clone()
                }
                Chore::Repair { view, damage } => self.repair(&view, &damage),
                Chore::AppendSupply(supply) => supply().and_then(|supply| self.append_supply(supply)),
            });
        }
    }

    fn ingest(&mut self, first: u64, entries: &[EntryBytes], head: &Head) -> Result<()> {
        let started = self.shared.options.clock.instant();
        let view = self.shared.view()?;
        if first != view.size() {
            return Err(Error::unavailable(format!(
                "entries from {first} were offered to a ledger of {}",
                view.size()
            )));
        }
        if entries.is_empty() {
            return self.shared.attest(&view, head.clone());
        }
        let mut staged = Staged::on(view.chain.clone(), view.store.clone());
        staged.replay(entries)?;
        staged.chain().check_head(head)?;
        self.make_durable(&view, staged, head.clone(), started)
    }

    /// Takes what the cluster has committed, and signs a head of it. Returns whether there was anything.
    pub(super) fn catch_up(&mut self) -> Result<bool> {
        let size = self.shared.view()?.size();
        loop {
            let started = self.shared.options.clock.instant();
            let view = self.shared.view()?;
            // The head vouches for the moment before the read, whatever happens after it.
            let asked_at = self.shared.options.clock.now();
            let Role::Replica(sequencer) = &mut self.role else { return Ok(false) };
            match sequencer.missed_since(view.size(), view.chain.last().hash())? {
                Missed::Entries { entries, .. } if entries.is_empty() => {
                    return self.shared.renew(asked_at).map(|()| view.size() > size);
                }
                Missed::Entries { entries, is_all } => {
                    let mut staged = Staged::on(view.chain.clone(), view.store.clone());
                    staged.replay(&entries)?;
                    // A head short of the cluster's keeps the old date, and so renews nothing.
                    let head = self
                        .shared
                        .sign_head(staged.chain(), if is_all { asked_at } else { view.head.time })?;
                    self.make_durable(&view, staged, head, started)?;
                    if is_all {
                        return Ok(true);
                    }
                }
                Missed::Signed { entries, head } => self.ingest(view.size(), &entries, &head)?,
                Missed::Supplied(supply) => self.append_supply(supply)?,
            }
        }
    }

    /// Appends more entries than memory should hold. Nobody sees them until their head is durable too.
    fn append_supply(&mut self, supply: Supply) -> Result<()> {
        let view = self.shared.view()?;
        let mut is_touched = false;
        let appended = self.append_runs(&view, supply, &mut is_touched);
        if appended.is_err() && is_touched {
            // The store now ends in entries that no head covers. A rebuild, here or after a crash, drops them.
            self.replace_store(rebuilt)?;
        }
        appended
    }

    fn append_runs(&mut self, view: &View, supply: Supply, is_touched: &mut bool) -> Result<()> {
        let started = self.shared.options.clock.instant();
        let mut staged = Staged::on(view.chain.clone(), view.store.clone());
        let mut run = Vec::new();
        let mut bytes = 0;
        for item in supply.entries {
            if bytes >= RUN_BYTES_MAX {
                staged.replay(&std::mem::take(&mut run))?;
                (*is_touched, bytes) = (true, 0);
                let written = self.write_down(view, &staged, None)?;
                staged.settle(written);
                view.store.catch_up(staged.chain(), None, Urgency::Usual)?;
            }
            let (_, entry) = item?;
            bytes += entry.len();
            run.push(entry);
        }
        staged.replay(&run)?;
        staged.chain().check_head(&supply.head)?;
        self.make_durable(view, staged, supply.head, started)
    }
}
