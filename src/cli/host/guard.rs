//! A guard's process, from its start to its end.

use std::{
    sync::{Arc, OnceLock, mpsc},
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use serde_json::json;

use super::{
    plan::{Arguments, ledger_name, predecessor},
    signals::{Signals, tell_manager_ready},
    source::Source,
};
use crate::{
    Error, ErrorKind, Result,
    base::{
        shortage,
        text::{joined, shell_word, visible},
    },
    cli::{Context, Exit},
    enforce::{
        host_guard::{Ending, Guard, Heir, Listener, OnDuty, Running},
        hosts::After,
    },
    env::Stop,
    http::{self, Exposure, Server, config::Config},
    node::Node,
};

const RETRY_PAUSE: Duration = Duration::from_secs(1);
/// How long the last refusals may take to reach the source. Any others go at the next start.
const DELIVERY_PATIENCE: Duration = Duration::from_secs(1);
/// A process that held the listener and did not end could keep opens waiting.
const ENDING_PATIENCE: Duration = Duration::from_secs(20);

/// What the thread that has the ledger shares with the one that waits for the end.
struct Shift {
    guard: Arc<Guard>,
    arguments: Arguments,
    context: Context,
    /// Set while the ledger is open.
    node: Mutex<Option<Arc<Node>>>,
    ending: OnceLock<Ending>,
    stop: Stop,
}

pub(super) fn run(arguments: Arguments, context: &Context) -> Result<Exit> {
    let no_signals = |error| Error::unavailable(format!("the guard cannot handle signals: {error}"));
    let signals = Signals::ignore_harmful().map_err(no_signals)?;
    let (listener, plan, heir, earlier, after) = match Heir::of_this_process()? {
        Some((heir, listener, plan)) => {
            let after = heir.wait(&listener)?;
            (listener, plan, Some(heir), None, after)
        }
        None => {
            let listener = Listener::new(arguments.audit)?;
            let (plan, earlier) = arguments.plan(context)?;
            Source::of(&arguments, context)?;
            let after = if earlier.is_some() { After::Restart } else { After::Nothing };
            (listener, plan, None, earlier, after)
        }
    };
    let (endings, ended) = mpsc::channel();
    signals.send_endings_to(&endings).map_err(no_signals)?;
    let guard = Guard::start(listener, plan, heir.as_ref(), endings)?;
    let (node, ending, stop) = Default::default();
    let shift =
        Arc::new(Shift { guard: guard.clone(), arguments, context: context.clone(), node, ending, stop });
    let working = shift.clone();
    let work = move || {
        working
            .work(heir, earlier, after)
            .unwrap_or_else(|error| working.guard.ask_to_end(Ending::Failed(error)))
    };
    let worker =
        Guard::spawn("ledger", work).inspect_err(|error| guard.ask_to_end(Ending::Failed(error.clone())));

    let is_possible = |ending: &Ending| {
        *ending != Ending::Restart
            || guard.can_hand_over().inspect_err(|error| tracing::error!("cannot restart: {error}")).is_ok()
    };
    let ending = ended.iter().find(is_possible).unwrap_or(Ending::Stop);
    Guard::spawn("ending", || {
        std::thread::sleep(ENDING_PATIENCE);
        std::process::exit(Exit::Undecided as i32);
    })?;
    let left = guard.leave_post(&ending);
    // A restart that failed has left the host unguarded, which the chain must show.
    shift.ending.get_or_init(|| if left.is_ok() { ending.clone() } else { Ending::Stop });
    shift.stop.raise();
    let node = shift.node.lock().take();
    if node.map(|node| node.stop()).is_some() {
        worker.map(std::thread::JoinHandle::join).ok();
        guard.yield_ledger();
    }
    match ending {
        Ending::Failed(error) => return Err(error),
        _ if left.is_err() => {}
        Ending::Stop => tracing::info!("stopped; this host is no longer guarded"),
        Ending::Restart | Ending::Replaced => tracing::info!("another process guards this host now"),
    }
    left.map(|()| Exit::Done)
}

impl Shift {
    /// Once the host is guarded, a ledger that fails is tried again, since ending would let everything through.
    fn work(&self, heir: Option<Heir>, earlier: Option<Running>, after: After) -> Result<()> {
        let mut is_posted = heir.is_some() || earlier.is_some();
        let is_successor = heir.map(|heir| self.guard.see_off(heir)).is_some();
        if is_posted {
            self.guard.take_post()?;
        }
        if let Some(Err(error)) = earlier.map(|earlier| self.guard.relieve(&earlier)) {
            tracing::error!("{error}");
        }
        let (mut after, mut told) = (Some(after), None);
        loop {
            let served = self.serve(&mut is_posted, &mut after, is_successor);
            self.node.lock().take();
            let Err(error) = served else { return Ok(()) };
            if !is_posted {
                return Err(error);
            }
            if told.replace(error.clone()).as_ref() != Some(&error) {
                tracing::error!(
                    "files on the guarded file systems are refused until this is mended: {error}"
                );
            }
            self.guard.lose_ledger(error);
            if self.stop.wait(RETRY_PAUSE) {
                return Ok(());
            }
        }
    }

    /// `after` is taken once the start has been noted.
    fn serve(&self, is_posted: &mut bool, after: &mut Option<After>, is_successor: bool) -> Result<()> {
        shortage::start_workers()?;
        let node = Source::of(&self.arguments, &self.context)?.open(self.guard.plan())?;
        *self.node.lock() = Some(node.clone());
        if self.stop.is_raised() {
            return Ok(());
        }
        let server = Server::new(node.clone(), Config::default(), Exposure::default())?;
        let duty = OnDuty::begin(&self.guard, node.clone(), server.hosts().clone())?;
        duty.warnings()?.iter().for_each(|warning| tracing::warn!("{warning}"));
        if !*is_posted {
            self.guard.take_post()?;
            *is_posted = true;
            // A standby that took over just as this guard started may not have been found then.
            if let Ok(Some(earlier)) = predecessor(&self.guard.plan().ledger) {
                self.guard.relieve(&earlier)?;
            }
        }
        if let Some(after) = after.take() {
            duty.note_start(after);
            self.announce(after, is_successor)?;
        }
        http::serve_folder(&server, node.bare_tasks().into_iter().chain(duty.tasks()).collect())?;
        let began = Instant::now();
        while node.ledger().unrecorded_refusals() > 0 && began.elapsed() < DELIVERY_PATIENCE {
            std::thread::sleep(Duration::from_millis(10));
        }
        if matches!(self.ending.get(), Some(Ending::Stop | Ending::Failed(_))) {
            duty.note_stop();
        }
        duty.save_heads().unwrap_or_else(|error| tracing::warn!("{error}"));
        Ok(())
    }

    fn announce(&self, after: After, is_successor: bool) -> Result<()> {
        let plan = self.guard.plan();
        let mode = if plan.is_audit { " in audit mode, which refuses nothing" } else { "" };
        let line = format!("guarding {}{mode}", visible(&joined(plan.guarded())));
        let process = std::process::id();
        if is_successor {
            let cause = if after == After::Crash { "died" } else { "handed over" };
            tracing::warn!("{line}, as process {process}, since the guard before it {cause}");
            return Ok(());
        }
        let said = json!({ "guarding": plan.guarded(), "audit": plan.is_audit, "process": process });
        self.context.print(&said, || line)?;
        tell_manager_ready()
            .unwrap_or_else(|error| tracing::warn!("the service manager was not told of the start: {error}"));
        Ok(())
    }
}

pub(super) fn stop(context: &Context) -> Result<Exit> {
    let ledger = ledger_name(context)?;
    let (named, others): (Vec<_>, Vec<_>) =
        Running::all().into_iter().partition(|guard| guard.status.ledger == ledger);
    if named.is_empty() {
        let command =
            |guard: &Running| format!("`lazaret guard --stop --ledger {}`", shell_word(&guard.status.ledger));
        let remedy = match others.is_empty() {
            true => "only root can see and stop guards".into(),
            false => format!("for those that run, use {}", joined(others.iter().map(command))),
        };
        return Err(Error::new(ErrorKind::NotFound, format!("no guard uses {ledger}; {remedy}")));
    }
    named.iter().try_for_each(Running::stop)?;
    let guarded = Vec::from_iter(named.iter().flat_map(|guard| &guard.status.guarded));
    context.print(&json!({ "stopped": guarded }), || {
        format!("No longer guarded: {}.", visible(&joined(&guarded)))
    })
}
