//! What the guard does with an open ledger besides deciding: it renews passes, looks for held files that are in
//! use, and reports.

use std::{
    sync::{Arc, atomic::Ordering},
    time::{Duration, Instant},
};

use super::{
    Guard, everyone::Everyone, in_use::Search, judge::Bench, known::Known, last_head, lockout, outbox::Outbox,
};
use crate::{
    Result,
    client::marks::Marks,
    enforce::hosts::{After, Counts, HEARTBEAT_INTERVAL, HostEvent, HostReport, InUse, Roster},
    env::clock,
    node::{Node, Task, tokens::Holder},
};

const PASS_INTERVAL: Duration = Duration::from_millis(100);
const REPORT_INTERVAL: Duration = Duration::from_millis(500);
const HEAD_INTERVAL: Duration = Duration::from_secs(60);
/// While entries keep coming, searching takes at most one part in this many of a core.
const SEARCH_SHARE: u32 = 10;
/// So many fit one note.
const LISTED_BYTES_MAX: usize = 40_000;

/// A guard that has its ledger.
pub(crate) struct OnDuty {
    guard: Arc<Guard>,
    node: Arc<Node>,
    roster: Arc<Roster>,
    outbox: Outbox,
}

impl OnDuty {
    /// The guard decides by `node` from now on. `roster` is that node's list of hosts.
    pub fn begin(guard: &Arc<Guard>, node: Arc<Node>, roster: Arc<Roster>) -> Result<Self> {
        for ledger in node.authorizer().ledgers()? {
            let passes = guard.judge.passes.clone();
            ledger.set_change_hook(Box::new(move |publish| passes.around_change(publish)));
            if let Err(error) = last_head::restore(ledger) {
                tracing::warn!("the saved head is passed over: {error}");
            }
        }
        node.set_point(format!("guard on {}", guard.judge.settings.host));
        let folder = node.ledger().folder();
        let marks = Marks::obeying(&guard.judge.settings.obeyed, folder.join("marks"));
        guard.judge.sit(Ok(Bench { node: node.clone(), known: Known::load(folder), marks }.into()));
        Ok(Self { guard: guard.clone(), outbox: Outbox::load(folder), node, roster })
    }

    pub fn warnings(&self) -> Result<Vec<String>> {
        lockout::warnings(&self.guard.judge, self.node.authorizer())
    }

    fn report(&self, event: HostEvent) -> HostReport {
        let plan = &self.guard.plan;
        HostReport {
            host: plan.settings.host.clone(),
            event,
            time: clock::now().to_string(),
            guarded: plan.guarded(),
            audit: plan.is_audit,
            counts: Counts {
                unchecked: self.guard.judge.unchecked.load(Ordering::Relaxed),
                undecided: self.guard.judge.undecided.load(Ordering::Relaxed),
                unguarded: self.guard.post.lock().unguarded,
            },
            ..HostReport::default()
        }
    }

    /// If the ledger cannot be reached, the report waits in the folder.
    pub fn note_start(&self, after: After) {
        let last_alive = last_head::saved_at(self.node.ledger()).map(|time| time.to_string());
        self.note(HostReport { after: Some(after), last_alive, ..self.report(HostEvent::Started) });
    }

    pub fn note_stop(&self) {
        self.note(self.report(HostEvent::Stopped));
    }

    fn note(&self, report: HostReport) {
        self.outbox.add(report);
        if let Err(error) = self.outbox.send(&self.node, &self.roster) {
            tracing::warn!("{error}");
        }
    }

    pub fn save_heads(&self) -> Result<()> {
        self.node.authorizer().ledgers()?.try_for_each(last_head::save)
    }

    pub fn tasks(&self) -> Vec<Task<'_>> {
        let heartbeat =
            || self.report(HostEvent::Alive).record(&self.node, &self.roster, &Holder::folder_owner().name);
        vec![
            self.renew_passes(),
            self.search_processes(),
            Task::new("reports", REPORT_INTERVAL, || self.outbox.send(&self.node, &self.roster)),
            Task::new("heartbeat", HEARTBEAT_INTERVAL, move || heartbeat().map(drop)),
            Task::new("saved head", HEAD_INTERVAL, || self.save_heads()),
        ]
    }

    fn renew_passes(&self) -> Task<'_> {
        let mut everyone = Everyone::default();
        let judge = &self.guard.judge;
        Task::new("passes", PASS_INTERVAL, move || {
            let mut life = Ok(None);
            judge.passes.renew(|| {
                life = everyone.permitted_for(self.node.authorizer(), &judge.settings);
                // Under a pass the kernel would tell neither of a new mark, nor of who else starts the file.
                let needs_every_open =
                    !judge.settings.obeyed.is_empty() || self.node.ledger().records_permits();
                life.clone().ok().flatten().filter(|_| !needs_every_open)
            });
            life.map(drop)
        })
    }

    fn search_processes(&self) -> Task<'_> {
        let (mut search, mut searched_at, mut next) = (Search::default(), None, Instant::now());
        Task::new("in use", PASS_INTERVAL, move || {
            let (changes, began) = (self.guard.judge.passes.changes(), Instant::now());
            let devices = self.guard.post.lock().devices.clone();
            // A successor does not know at first what it guards.
            if searched_at == Some(changes) || began < next || devices.is_empty() {
                return Ok(());
            }
            let found = search.find_new(&self.guard.judge, self.node.authorizer(), &devices);
            next = began + began.elapsed() * SEARCH_SHARE;
            self.tell_of(found?);
            searched_at = Some(changes);
            Ok(())
        })
    }

    fn tell_of(&self, mut found: Vec<InUse>) {
        for InUse { process, program, path, mapped, quarantines, .. } in &found {
            let (how, ids) = (if *mapped { "mapped" } else { "open" }, quarantines.join(", "));
            tracing::warn!(
                "process {process} ({program}) still has {path} {how}, which {ids} holds; end it if it must not go on"
            );
        }
        let (count, mut bytes) = (found.len(), 0);
        found.retain(|each| {
            bytes += serde_json::json!(each).to_string().len();
            bytes <= LISTED_BYTES_MAX
        });
        if count > 0 {
            let unlisted = (count - found.len()) as u64;
            self.outbox.add(HostReport { processes: found, unlisted, ..self.report(HostEvent::InUse) });
        }
    }
}

impl Drop for OnDuty {
    /// The ledger closes only once the judge has let go of it too.
    fn drop(&mut self) {
        self.guard.lose_ledger(crate::Error::unavailable("the guard is ending"));
    }
}
