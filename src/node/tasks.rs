//! What a node does unasked: it keeps its head fresh, catalogues new entries, and lifts what is due.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    sync::Arc,
    time::{Duration, Instant},
};

use lazaret_format::History;

use super::{Node, pace::Pace, schedule::Schedule, tokens::SHARING_INTERVAL};
use crate::{
    Error, Result,
    base::{at_path::AtPath, shortage},
    client::cosigning::{self, Gatherer},
    store::RESTORED,
};

const CHORE_INTERVAL: Duration = Duration::from_millis(200);
const RENEWAL_INTERVAL_MIN: Duration = Duration::from_millis(20);
const RENEWAL_INTERVAL_MAX: Duration = Duration::from_millis(500);
/// A cluster's node learns of the others' entries when it renews.
const CLUSTER_RENEWAL_INTERVAL_MAX: Duration = Duration::from_millis(50);
const PEER_INTERVAL: Duration = Duration::from_secs(1);
const PRUNING_INTERVAL: Duration = Duration::from_secs(5);
const HEAD_INTERVAL: Duration = Duration::from_millis(5);
/// How long an answer waits for witnesses to cosign what it recorded.
const WITNESS_PATIENCE: Duration = Duration::from_secs(2);

/// Work that is done again and again: by a thread of its own, or by a caller who steps it.
pub(crate) struct Task<'a> {
    name: &'static str,
    /// The pause between two steps.
    interval: Duration,
    work: Box<dyn FnMut() -> Result<()> + Send + 'a>,
    failure: Option<Error>,
}

impl<'a> Task<'a> {
    pub fn new(name: &'static str, interval: Duration, work: impl FnMut() -> Result<()> + Send + 'a) -> Self {
        Self { name, interval, work: Box::new(work), failure: None }
    }

    /// Does the work once. The log says when it starts and stops failing.
    pub fn step(&mut self) {
        let failure = (self.work)().err();
        match (&self.failure, &failure) {
            (before, Some(error)) if before.as_ref() != Some(error) => tracing::error!("{error}"),
            (Some(error), None) => tracing::info!("recovered from: {error}"),
            _ => {}
        }
        self.failure = failure;
    }
}

impl Node {
    /// The node's own timed work. A feature may have more.
    pub fn tasks(&self) -> Vec<Task<'_>> {
        let mut tasks = self.bare_tasks();
        let pace = Pace::of(self);
        tasks.push(Task::new("catalogue", CHORE_INTERVAL, move || {
            self.ledger().read(|view| self.catalogue.follow(view, |index| pace.should_stop_after(index)))
        }));
        let pace = Pace::of(self);
        tasks.push(Task::new("filter", PEER_INTERVAL, move || {
            self.ledger().read(|view| view.prepare_for_clear_requests(|| pace.should_stop_after_work(16)))
        }));
        let mut restored = Some(self.ledger().folder().join(RESTORED)).filter(|mark| mark.exists());
        tasks.push(Task::new("token-notes", PEER_INTERVAL, move || {
            restored.take().map_or(Ok(()), |mark| std::fs::remove_file(&mark).storing(&mark))?;
            self.note_tokens()
        }));
        if let Some(peers) = self.peers() {
            tasks.extend([
                Task::new("token-sharing", SHARING_INTERVAL, || self.tokens.share()),
                Task::new("reporting", PEER_INTERVAL, || {
                    self.track("cannot-write", peers.report(self.ledger()))
                }),
                Task::new("pruning", PRUNING_INTERVAL, || {
                    let pruned = peers.prune(self.ledger());
                    self.metrics.compaction_delay_seconds.set(peers.compaction_delay().as_secs() as i64);
                    pruned
                }),
                Task::new("content", PEER_INTERVAL, || peers.copy_content(self.ledger())),
            ]);
        }
        tasks
    }

    /// What keeps a node without peers correct.
    pub fn bare_tasks(&self) -> Vec<Task<'_>> {
        let mut tasks = vec![
            Task::new("tokens", CHORE_INTERVAL, || self.track("tokens-unreadable", self.tokens.reload())),
            self.lift_what_is_due(),
            self.keep_records(),
        ];
        tasks.extend((!self.ledger().is_follower()).then(|| self.keep_head_fresh()));
        tasks
    }

    /// Gives each task a thread while `main` runs, and then stops the node.
    pub fn run_beside(&self, tasks: Vec<Task>, main: impl FnOnce() -> Result<()>) -> Result<()> {
        let outcome = std::thread::scope(|scope| {
            let started = tasks.into_iter().try_for_each(|task| {
                let thread = std::thread::Builder::new().name(task.name.into());
                thread
                    .spawn_scoped(scope, || self.repeat(task))
                    .map(drop)
                    .map_err(|error| shortage::of_threads(&error))
            });
            let outcome = started.and_then(|()| main());
            self.stop();
            outcome
        });
        self.end_shift();
        outcome
    }

    fn repeat(&self, mut task: Task) {
        let until_stopped = || {
            task.step();
            while !self.stop.wait(task.interval) {
                task.step();
            }
        };
        if catch_unwind(AssertUnwindSafe(until_stopped)).is_err() {
            let error =
                Error::unavailable(format!("the thread {:?} has failed; restart the server", task.name));
            tracing::error!("{error}");
            self.set_problem("thread-failed", Some(error));
        }
    }

    fn lift_what_is_due(&self) -> Task<'_> {
        let pace = Pace::of(self);
        let mut schedule = Schedule::default();
        let mut recorded_rules = None;
        Task::new("schedule", CHORE_INTERVAL, move || {
            // A cluster's node cannot record anything with content until a second node is up.
            let rules = self.redactor().clone();
            if !recorded_rules.as_ref().is_some_and(|recorded| Arc::ptr_eq(recorded, &rules)) {
                rules.adopt(self.ledger())?;
                recorded_rules = Some(rules);
            }
            if self.ledger().is_follower() {
                Ok(())
            } else {
                schedule.lift_due(self.ledger(), |index| pace.should_stop_after(index))
            }
        })
    }

    fn keep_head_fresh(&self) -> Task<'_> {
        let ledger = self.ledger();
        let interval_max =
            if self.links.peers.is_some() { CLUSTER_RENEWAL_INTERVAL_MAX } else { RENEWAL_INTERVAL_MAX };
        let mut gatherer = Gatherer::default();
        let mut renewed_at = None::<Instant>;
        // Each outcome stands until the next try, so that a round that tries nothing is no recovery.
        let mut renewed = Ok(());
        let mut gathered = Ok(());
        Task::new("head", HEAD_INTERVAL, move || {
            let view = ledger.view()?;
            let policy = view.governance().policy();
            let interval = Duration::from_millis(policy.strictest_freshness_ms() / 5)
                .clamp(RENEWAL_INTERVAL_MIN, interval_max);
            let needs_witnesses = gatherer.is_due(&view, ledger.clock().moment());
            if (needs_witnesses && renewed.is_ok())
                || renewed_at.is_none_or(|at| ledger.clock().since(at) >= interval)
            {
                renewed_at = Some(ledger.clock().instant());
                renewed = ledger.renew().wait();
                if needs_witnesses && renewed.is_ok() {
                    let view = ledger.view()?;
                    self.candidate.store(Some(view.clone()));
                    self.changed.send_replace(());
                    gathered = gatherer.gather(ledger, &view);
                }
            }
            if policy.witnesses.list.is_empty() {
                gathered = Ok(());
            }
            renewed.clone().and(gathered.clone())
        })
    }

    /// Gives the witnesses a moment to cosign what is recorded, since a lift counts only once they have. It blocks.
    pub fn wait_for_witnesses(&self) -> Result<()> {
        let ledger = self.ledger();
        let view = ledger.view()?;
        if view.governance().policy().witnesses.threshold == 0 {
            return Ok(());
        }
        let started = ledger.clock().instant();
        // Only a node whose tasks run has a candidate, and asks them by itself.
        if self.candidate.load().is_none() || ledger.options().is_stepped {
            cosigning::gather_if_required(ledger);
        }
        while ledger.clock().since(started) < WITNESS_PATIENCE
            && !ledger.view()?.acceptable().is_ok_and(|cosigned| cosigned.size() >= view.size())
            && !self.is_stopping()
        {
            ledger.clock().sleep(Duration::from_millis(10));
        }
        Ok(())
    }
}
