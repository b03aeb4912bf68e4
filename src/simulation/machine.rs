//! One machine: its folder, disk and clock, and the node that runs on it while it is up.

use std::sync::{
    Arc,
    atomic::{AtomicI64, AtomicU64, Ordering::Relaxed},
};

use lazaret_format::{Hash, History, SigningKey};

use super::{
    Checked,
    disk::SimulatedDisk,
    image::Image,
    network::{Line, Network},
    record::Shared,
    sequencer::{InFlight, SimulatedSequencer},
    volume,
};
use crate::{
    Follower, Ledger, Options, Result, View,
    env::{memory::Memory, random::Random},
    ledger::{Role, redaction::Redactor},
    node::{Links, Node, Task, witness::Witness},
    store::Folder,
};

#[derive(Clone)]
pub(super) enum Part {
    LoneWriter,
    Replica(Arc<InFlight>),
    /// Its key cosigns if the policy lists it.
    Follower {
        source: &'static str,
        token: String,
        ledger: Hash,
        key: Box<SigningKey>,
    },
}

type Tasks<'a> = Vec<Task<'a>>;

self_cell::self_cell! {
    struct Running {
        owner: Arc<Node>,
        #[not_covariant]
        dependent: Tasks,
    }
}

pub(super) struct Machine {
    pub name: &'static str,
    pub part: Part,
    pub folder: Folder,
    pub options: Options,
    pub disk: Arc<SimulatedDisk>,
    pub line: Arc<Line>,
    pub clock_error_ms: Arc<AtomicI64>,
    /// The largest size that it has shown to anybody.
    pub shown: Arc<AtomicU64>,
    /// How often its files have been damaged since they were last found whole.
    pub damage: u32,
    pub backup: Option<Image>,
    running: Option<Running>,
}

impl Machine {
    pub fn new(name: &'static str, part: Part, folder: Folder, network: &Arc<Network>) -> Self {
        let disk = Arc::new(SimulatedDisk::new(name, folder.path().into(), network.chance.clone()));
        let line = Arc::new(Line::new(name, network.clone(), disk.clone()));
        let clock_error_ms = Arc::new(AtomicI64::new(0));
        let error_ms = clock_error_ms.clone();
        let options = Options {
            clock: network.clock.wrong_by(move || error_ms.load(Relaxed)),
            memory_bytes: Memory::BYTES_MIN,
            disk: disk.clone(),
            random: Random::seeded(network.chance.among(0..u64::MAX)),
            open_volume: Some(volume::open),
            transport: Some(line.clone()),
            is_stepped: true,
        };
        let (shown, damage, backup, running) = Default::default();
        Self { name, part, folder, options, disk, line, clock_error_ms, shown, damage, backup, running }
    }

    pub fn is_lone_writer(&self) -> bool {
        matches!(self.part, Part::LoneWriter)
    }

    pub fn writes(&self) -> bool {
        !matches!(self.part, Part::Follower { .. })
    }

    /// `None` while it is down.
    pub fn node(&self) -> Option<&Arc<Node>> {
        self.running.as_ref().map(Running::borrow_owner)
    }

    /// For the trace, which must not depend on where the scratch folder is.
    pub fn words_for(&self, outcome: &Result<()>) -> String {
        let words = outcome.as_ref().map_or_else(ToString::to_string, |()| "done".into());
        words.replace(&*self.folder.path().to_string_lossy(), self.name)
    }

    fn open(&self, record: &Shared) -> Result<Links> {
        let (folder, options) = (self.folder.clone(), self.options.clone());
        let role = match &self.part {
            Part::LoneWriter => Role::Writer,
            Part::Replica(in_flight) => {
                let (line, record, in_flight) = (self.line.clone(), record.clone(), in_flight.clone());
                Role::Replica(Box::new(SimulatedSequencer { line, record, in_flight }))
            }
            Part::Follower { source, token, ledger, key } => {
                let url = format!("http://{source}");
                let follower = Follower::start_with(folder, &url, *ledger, Some(token.clone()), options)?;
                let witness = Witness::new(self.name.into(), (**key).clone(), &self.folder)?;
                return Ok(Links { witness: Some(witness), ..Links::following(follower) });
            }
        };
        Ledger::open_locked(folder.lock()?, options, role).map(Links::alone)
    }

    /// Starts its node. With `is_watched`, every head that it shows from now on is held against the record.
    pub fn start(&mut self, record: &Shared, is_watched: bool) -> Checked<Result<()>> {
        static REDACTOR: std::sync::LazyLock<Arc<Redactor>> =
            std::sync::LazyLock::new(|| Redactor::new(Vec::new()).unwrap().into());
        let node = match self.open(record).and_then(|links| Node::new(links, REDACTOR.clone())) {
            Ok(node) => node,
            Err(error) => return Ok(Err(error)),
        };
        if is_watched && !self.disk.is_dead() {
            self.watch(node.ledger(), record)?;
        }
        *self.line.heard.lock() = self.options.clock.instant();
        self.line.network.connect(self.name, node.clone(), self.disk.clone());
        self.running = Some(Running::new(node, |node| node.bare_tasks()));
        Ok(Ok(()))
    }

    fn watch(&self, ledger: &Ledger, record: &Shared) -> Checked {
        let (name, is_lone_writer, view) = (self.name, self.is_lone_writer(), ledger.view().unwrap());
        let shown = self.shown.swap(view.size(), Relaxed);
        // With both of its copies damaged, a node that has others to copy from may come back shorter.
        ensure!(
            view.size() >= shown || self.damage > 1,
            "{name} showed {shown} entries, and now has {}",
            view.size()
        );
        let (record, disk, shown) = (record.clone(), self.disk.clone(), self.shown.clone());
        let watcher = move |view: &Arc<View>, _| {
            if !disk.is_dead() {
                record.lock().observe(name, view, is_lone_writer);
                if view.size() < shown.fetch_max(view.size(), Relaxed) {
                    record.lock().complain(format!("{name} has gone back to {} entries", view.size()));
                }
            }
        };
        watcher(&view, None);
        ledger.watch(Box::new(watcher));
        Ok(())
    }

    /// Ends its process: in good order, unless it has died.
    pub fn stop(&mut self) {
        self.line.network.disconnect(self.name);
        self.running = None;
        self.disk.revive();
    }

    /// Does once what each of a server's threads would.
    pub fn step(&mut self) {
        let Some(running) = &mut self.running else { return };
        running.with_dependent_mut(|node, tasks| {
            node.follower().map(Follower::step);
            node.ledger().step();
            tasks.iter_mut().for_each(Task::step);
        });
    }
}

impl Drop for Machine {
    fn drop(&mut self) {
        // The network holds the node, whose ledger holds the network.
        self.line.network.disconnect(self.name);
    }
}
