//! The one writer: it gathers what waits, applies the rules, syncs once, and only then answers.

mod batch;
mod chores;
pub(crate) mod delivered;
mod feedback;
mod queue;
mod refusal_entries;
mod refusals;
mod repair;
pub(crate) mod unless_held;

use std::{
    ops::ControlFlow,
    sync::{Arc, atomic::Ordering},
    time::{Duration, Instant},
};

use lazaret_format::{Body, Head, HiddenName, Statement, Subject};

pub(super) use queue::{Chore, Group, Outcomes, Queue, Write};

use super::{Receipt, Role, View, shared::Shared};
use crate::{
    ContentStore, Error, Result,
    ledger::permits::batch::topic::ERASED,
    store::{
        entries::Urgency,
        folder::Marker,
        journal::{Journal, Written},
        signatures::authenticate_statements,
        spool::Spool,
        staged::Staged,
    },
};
use batch::{Batch, Draft};
use queue::Work;
use refusals::{Packed, Packer};

/// How often an idle writer looks at its spool and its counts.
const IDLE_PATIENCE: Duration = Duration::from_millis(250);
const SPOOLED_BATCHES_PER_COMMIT_MAX: usize = 64;
/// How long a batch keeps trying while other nodes get in first.
const CONTENTION_PATIENCE: Duration = Duration::from_secs(10);

type Drafts = Result<Vec<Draft>>;

pub(super) struct Writer {
    shared: Arc<Shared>,
    role: Role,
    journal: Journal,
    marker: Marker,
    packer: Packer,
    feedback_counts: Option<feedback::Counts>,
    failed_repair: Option<repair::FailedRepair>,
    /// Why the last commit failed, once that is in the log.
    reported: Option<Error>,
    /// The outcomes of a commit that failed, and that the journal may hold all the same.
    doubted: Outcomes,
}

impl Writer {
    pub fn new(shared: Arc<Shared>, role: Role, journal: Journal, head: &Head) -> Result<Self> {
        let marker = shared.folder.marker(&shared.options.disk)?;
        marker.set(head);
        Ok(Self {
            packer: Packer::new(shared.options.clock.clone()),
            shared,
            role,
            journal,
            marker,
            feedback_counts: None,
            failed_repair: None,
            reported: None,
            doubted: Vec::new(),
        })
    }

    /// Works until the ledger closes.
    pub fn run(mut self) {
        let mut writes = 0;
        loop {
            let work = self.shared.queue.take(IDLE_PATIENCE, writes);
            writes = work.writes.len();
            if self.perform(work).is_break() {
                return;
            }
        }
    }

    /// Does one commit's work, without waiting for any to come. It breaks once the ledger has closed.
    pub fn step(&mut self) -> ControlFlow<()> {
        self.perform(self.shared.queue.take(Duration::ZERO, 0))
    }

    fn perform(&mut self, work: Work) -> ControlFlow<()> {
        self.retry_repair();
        self.do_chores(work.chores);
        let unlisted = self.shared.overflowed.swap(0, Ordering::Relaxed);
        let packed = self.packer.pack(work.refusals, unlisted, work.is_closing);
        self.write(work.writes.into(), packed);
        if work.is_closing { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }

    fn write(&mut self, mut writes: Vec<Write>, mut packed: Vec<Packed>) {
        let is_following = matches!(self.role, Role::Follower);
        let spooled = if is_following {
            Vec::new()
        } else {
            self.shared.spool.lock().oldest(SPOOLED_BATCHES_PER_COMMIT_MAX)
        };
        if writes.is_empty() && packed.is_empty() && spooled.is_empty() {
            return self.probe_after_failure();
        }
        if matches!(self.role, Role::Replica(_)) && spooled.len() < SPOOLED_BATCHES_PER_COMMIT_MAX {
            // A write that timed out may have landed, and the number keeps a retry from doubling it.
            packed
                .iter_mut()
                .for_each(|packed| packed.batch.delivery = Some(self.shared.spool.lock().next_delivery()));
        } else if matches!(self.role, Role::Replica(_)) {
            // Spooled refusals have lower sequence numbers. Writing these first would make those look like repeats.
            for Packed { batch, replies, .. } in packed.drain(..) {
                self.shared.spool.lock().push(batch);
                replies.into_iter().for_each(|reply| reply.send(Ok(None)));
            }
        }
        let counts: Vec<_> = writes.iter().map(|write| write.groups.len()).collect();
        let mut groups =
            authenticate(writes.iter_mut().flat_map(|write| std::mem::take(&mut write.groups)).collect());
        if let Role::Replica(sequencer) = &self.role {
            for group in &mut groups {
                let is_kept = |body: &&Body| !matches!(body, Body::Noted { topic, .. } if topic == ERASED);
                let bodies = group.iter().flatten().filter_map(Draft::body);
                let mut cited = bodies.filter(is_kept).flat_map(Body::content);
                if let Some(unshared) = cited.find_map(|digest| sequencer.share_content(&digest).err()) {
                    drop(cited);
                    *group = Err(unshared);
                }
            }
        }
        let batches =
            spooled.iter().flat_map(Spool::with_fallback).map(|batch| Draft::Refused(batch, None)).chain(
                packed.iter().map(|packed| Draft::Refused(packed.batch.clone(), packed.token.clone())),
            );
        groups.extend(batches.map(|batch| Ok(vec![batch])));

        let outcomes = if is_following {
            Err(Error::unavailable(
                "this node only follows the ledger; send statements to the node that writes it",
            ))
        } else {
            let committed = self.with_repair(|writer| writer.commit(&groups));
            self.report(committed.as_ref().err());
            committed
        };
        let mut outcomes = outcomes.map(Vec::into_iter);
        let mut next = |count| {
            outcomes
                .as_mut()
                .map(|outcomes| outcomes.take(count).collect::<Outcomes>())
                .map_err(|error| error.clone())
        };
        writes.into_iter().zip(counts).for_each(|(write, count)| (write.reply)(next(count)));
        // A failure of the whole commit has been reported, and leaves everything in the spool.
        let pairs = next(2 * spooled.len()).unwrap_or_default();
        let delivered = pairs.chunks(2).take_while(|pair| pair.iter().any(Result::is_ok)).count();
        pairs.chunks(2).take(delivered).for_each(Spool::warn_of_fallback);
        self.shared.spool.lock().delivered(delivered);
        let mut doubted = std::mem::take(&mut self.doubted).into_iter().skip(groups.len() - packed.len());
        let entry_of = |outcome: Option<Result<Vec<Receipt>>>| Some(outcome?.ok()?.pop()?.entry);
        for Packed { batch, token, replies, .. } in packed {
            let index = next(1).ok().and_then(|mut outcome| entry_of(outcome.pop())).map(|entry| entry.index);
            match (index, entry_of(doubted.next()).filter(|_| batch.delivery.is_none())) {
                (Some(index), _) => self.packer.recorded(batch, token, index),
                (None, Some(entry)) => self.shared.spool.lock().push_in_doubt(batch, entry),
                (None, None) => self.shared.spool.lock().push(batch),
            }
            replies.into_iter().for_each(|reply| reply.send(Ok(index)));
        }
    }

    /// Refusals have no caller to hear that they went to the spool, so the log says why.
    fn report(&mut self, failure: Option<&Error>) {
        match (failure, &self.reported) {
            (Some(error), before) if before.as_ref() != Some(error) => {
                tracing::warn!("cannot record: {error}")
            }
            (None, Some(_)) => tracing::info!("recording again"),
            _ => {}
        }
        self.reported = failure.cloned();
    }

    /// Lets readiness return without waiting for the next write.
    fn probe_after_failure(&mut self) {
        if self.shared.write_failure.lock().is_some() && self.journal.probe().is_ok() {
            *self.shared.write_failure.lock() = None;
        }
    }

    fn commit(&mut self, groups: &[Drafts]) -> Result<Outcomes> {
        let shared = self.shared.clone();
        let started = shared.options.clock.instant();
        loop {
            let view = shared.view()?;
            let mut batch = Batch::on(&view, &shared, self.feedback_counts.take())?;
            let bodies = groups.iter().flatten().flatten().filter_map(Draft::body);
            batch.staged.load_ahead(&Vec::from_iter(bodies.flat_map(Body::subjects).flat_map(Subject::keys)));
            let outcomes = groups
                .iter()
                .map(|group| {
                    group.as_ref().map_or_else(|error| Ok(Err(error.clone())), |group| batch.add(group))
                })
                .collect::<Result<Outcomes>>()?;
            let Batch { staged, feedback_counts, hidden, clock, .. } = batch;
            // Content is stored before the entries that cite it.
            let content = ContentStore::on(&shared.folder, shared.options.disk.clone());
            content.put_small(hidden.values().map(HiddenName::content).collect())?;
            let is_in_order = match &mut self.role {
                // Even an answer of "no" must rest on the cluster's latest state.
                Role::Replica(_) if staged.entries().is_empty() => !self.catch_up()?,
                Role::Replica(sequencer) => {
                    sequencer.append(staged.entries())? || self.catch_up().map(|_| false)?
                }
                _ => true,
            };
            if is_in_order {
                if !staged.entries().is_empty() {
                    let head = shared.sign_head(staged.chain(), clock)?;
                    if let Err(error) = self.make_durable(&view, staged, head, started) {
                        self.doubted = if self.journal.take_doubt() { outcomes } else { Vec::new() };
                        return Err(error);
                    }
                }
                self.feedback_counts = Some(feedback_counts);
                return Ok(outcomes);
            }
            if shared.options.clock.since(started) > CONTENTION_PATIENCE {
                return Err(Error::unavailable(
                    "other nodes kept writing first, and nothing was recorded; try again",
                ));
            }
        }
    }

    /// Commits to the journal, which the folder's `version` must never lag.
    fn write_down(&mut self, view: &View, staged: &Staged, head: Option<Head>) -> Result<Written> {
        let format = staged.chain().governance().format();
        if format > view.committed.format() {
            self.shared.folder.note_format(format)?;
        }
        self.journal.commit(&staged.frame(head))
    }

    /// Nothing is shown or acknowledged before the journal's sync. A failure leaves `view` in place.
    fn make_durable(&mut self, view: &View, mut staged: Staged, head: Head, started: Instant) -> Result<()> {
        let relieved = if view.store.is_far_behind(&view.chain) {
            view.store.catch_up(&view.chain, Some(&view.committed), Urgency::Usual)
        } else {
            Ok(())
        };
        let written = relieved.and_then(|()| self.write_down(view, &staged, Some(head.clone())));
        *self.shared.write_failure.lock() = written.as_ref().err().cloned();
        staged.settle(written?);
        self.marker.set(&head);
        self.shared.publish_commit(
            staged.chain().clone(),
            view.store.clone(),
            head,
            Some(self.shared.options.clock.since(started)),
        );
        Ok(())
    }
}

/// Checks the signatures of every group in one batch.
fn authenticate(mut groups: Vec<Group>) -> Vec<Drafts> {
    let mut statements = Vec::new();
    let mut take = |group: &mut Group| match group {
        Group::Signed(signed) => {
            let count = signed.len();
            statements.append(signed);
            count
        }
        Group::UnlessHeld(statement) => {
            statements.push(Statement::clone(statement));
            1
        }
        Group::SignedHere(_) | Group::Vouched(_) | Group::Delivered(..) => 0,
    };
    let counts: Vec<_> = groups.iter_mut().map(&mut take).collect();
    let mut checked = authenticate_statements(statements).into_iter();
    let draft = |(group, count)| match group {
        Group::Vouched(bodies) => Ok(bodies.into_iter().map(Draft::Vouched).collect()),
        Group::Delivered(batch, token) => Ok(vec![Draft::Delivered(batch, token)]),
        Group::SignedHere(statement) => Ok(vec![Draft::Signed(*statement)]),
        Group::UnlessHeld(_) => {
            let statement = checked.next().flatten().ok_or_else(Error::bad_signature)?;
            Ok(vec![Draft::UnlessHeld(statement)])
        }
        Group::Signed(_) => {
            let drafts: Vec<_> =
                checked.by_ref().take(count).map(|statement| statement.map(Draft::Signed)).collect();
            drafts.into_iter().collect::<Option<_>>().ok_or_else(Error::bad_signature)
        }
    };
    groups.into_iter().zip(counts).map(draft).collect()
}
