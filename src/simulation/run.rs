//! One run: the machines of one ledger, and the steps that a seed chooses.

use std::{path::Path, sync::Arc, time::Duration};

use lazaret_format::{Format, Hash, History, PublicKey, SigningKey, Timestamp};
use parking_lot::Mutex;
use tempfile::TempDir;

use super::{
    Checked,
    chance::{Chance, Counts},
    machine::{Machine, Part},
    network::Network,
    record::{Record, Shared},
    refusals::{Kept, Refusals},
    sequencer::InFlight,
    work::Callers,
};
use crate::{
    Clock, Ledger, Log,
    ledger::policy_file,
    node::{
        tokens::{self, Role},
        witness,
    },
    store::{Folder, Supply, rebuild},
};

const START: Timestamp = Timestamp(1_800_000_000_000);
const STEPS: u32 = 900;
const REPLICAS: [&str; 3] = ["north", "south", "west"];
const FOLLOWERS: [&str; 2] = ["edge", "rim"];

/// What kind of ledger a run has.
#[derive(Clone, Copy, Debug)]
pub(super) struct Plan {
    pub is_cluster: bool,
    /// How many of the two followers must cosign a head.
    pub witnesses: usize,
    pub freshness_ms: u64,
    /// A ledger in format 1 is upgraded on the way.
    pub format: Format,
}

pub(super) struct Run {
    pub plan: Plan,
    pub chance: Arc<Chance>,
    /// The true time.
    pub clock: Clock,
    pub network: Arc<Network>,
    /// The writers, and then the followers.
    pub machines: Vec<Machine>,
    pub record: Shared,
    pub in_flight: Arc<InFlight>,
    pub callers: Callers,
    pub refusals: Refusals,
    pub has_clock_jumped: bool,
    _folder: TempDir,
}

fn key(number: u8) -> SigningKey {
    SigningKey::from_bytes(&[number; 32])
}

fn policy_text(plan: Plan, authorities: &[SigningKey; 2]) -> String {
    let mut text =
        format!("freshness.default = \"{}ms\"\ntemplates.brief.quiet = \"4s\"\n", plan.freshness_ms);
    for (name, key) in ["ana", "ben"].iter().zip(authorities.iter().map(PublicKey::of)) {
        let roles = ["issuer", "approver", "verifier", "reporter", "governor"];
        text += &format!("authorities.{name} = {{ keys = [\"ed25519:{key}\"], roles = {roles:?} }}\n");
    }
    if plan.format == Format::Two {
        text += &format!("evidence.{} = {{}}\n", Format::UPGRADE_MARKER);
    }
    if plan.witnesses > 0 {
        let listed = (10..).zip(FOLLOWERS).map(|(number, name)| {
            let key = witness::verifier_key(name, &key(number)).unwrap();
            format!("{{ vkey = \"{key}\", url = \"http://{name}\" }}")
        });
        let list = Vec::from_iter(listed).join(", ");
        text += &format!("witnesses = {{ threshold = {}, list = [{list}] }}\n", plan.witnesses);
    }
    text
}

impl Run {
    /// Plays a whole run, and gives its counts and the hash of its trace.
    pub fn play(seed: u64, is_printed: bool) -> Checked<(Counts, Hash)> {
        let chance = Arc::new(Chance::new(seed, is_printed));
        let plan = Plan {
            is_cluster: chance.one_in(2),
            witnesses: [0, 0, 0, 1, 1, 2][chance.below(6)],
            freshness_ms: [0, 1_000, 3_000, 3_000][chance.below(4)],
            format: if chance.one_in(3) { Format::Two } else { Format::One },
        };
        chance.note(format_args!("{plan:?}"));
        let mut run = Self::new(plan, chance)?;
        let upgrade_from = run.chance.among(0..STEPS.into()) as u32;
        run.chance.set_calm(false);
        for step in 0..STEPS {
            run.chance.note(format_args!("step {step} at {} ms", run.clock.now().since(START)));
            run.inject()?;
            run.work(step >= upgrade_from)?;
            run.tidy()?;
        }
        run.end()?;
        Ok(run.chance.results())
    }

    /// Founds the ledger and starts every machine, with no fault yet.
    pub fn new(plan: Plan, chance: Arc<Chance>) -> Checked<Self> {
        // Nothing here needs to be durable, and memory makes each sync quick.
        let scratch = TempDir::new_in("/dev/shm").or_else(|_| TempDir::new()).unwrap();
        let clock = Clock::simulated(START);
        let network = Arc::new(Network::new(chance.clone(), clock.clone()));
        let machine = |name, part| Machine::new(name, part, Folder::new(scratch.path().join(name)), &network);
        let (node_key, callers) = (key(1), Callers::new([key(2), key(3)]));

        let text = policy_text(plan, &callers.keys);
        let policy = policy_file::parse_founding(&text, Path::new(""), PublicKey::of(&node_key)).unwrap();
        let founder = machine("founder", Part::LoneWriter);
        let first =
            Ledger::create(founder.folder.path(), policy, &node_key, founder.options.clone()).unwrap();
        let view = first.view().unwrap();
        let terms = tokens::Terms { roles: [Role::Audit, Role::Decide].into(), ..Default::default() };
        let (token, _) = tokens::create(first.folder(), "edge", terms).unwrap();

        let in_flight = Arc::<InFlight>::default();
        let mut machines = match plan.is_cluster {
            true => REPLICAS.map(|name| machine(name, Part::Replica(in_flight.clone()))).into(),
            false => vec![machine(REPLICAS[0], Part::LoneWriter)],
        };
        let mut record = Record::founded_as(&view);
        for writer in &machines {
            let supply = Supply::from_journal(first.folder(), view.head().clone()).unwrap();
            rebuild::restore(&writer.folder, &writer.options, supply).unwrap();
            writer.folder.add_node_key(&node_key).unwrap();
            std::fs::copy(first.folder().join("tokens.json"), writer.folder.join("tokens.json")).unwrap();
            record.clocks.push(writer.options.clock.clone());
        }
        for (position, name) in FOLLOWERS.into_iter().enumerate() {
            let source = REPLICAS[if plan.is_cluster { position } else { 0 }];
            let (token, key) = (token.clone(), key(10 + position as u8).into());
            machines.push(machine(name, Part::Follower { source, token, ledger: view.ledger(), key }));
        }
        let record = Arc::new(Mutex::new(record));
        for machine in &mut machines {
            machine.start(&record, true)?.unwrap();
        }
        drop(first);
        let (refusals, has_clock_jumped) = Default::default();
        Ok(Self {
            plan,
            chance,
            clock,
            network,
            machines,
            record,
            in_flight,
            callers,
            refusals,
            has_clock_jumped,
            _folder: scratch,
        })
    }

    pub fn wait(&self, period_ms: u64) {
        self.clock.sleep(Duration::from_millis(period_ms));
    }

    /// Ends the process of a machine, and forgets what only its memory held.
    pub fn stop(&mut self, position: usize) {
        let machine = &mut self.machines[position];
        machine.stop();
        self.chance.note(format_args!("{} is down", machine.name));
        self.refusals.lose(machine.name, Kept::Memory);
        self.callers.give_up_on(position);
    }

    /// Takes down the machines that have died, and makes the checks that hold at every moment.
    pub fn tidy(&mut self) -> Checked {
        for position in 0..self.machines.len() {
            if self.machines[position].disk.is_dead() {
                self.stop(position);
            }
            let machine = &self.machines[position];
            let Some(node) = machine.node() else { continue };
            let accusation = node.follower().and_then(|follower| follower.misconduct());
            ensure!(accusation.is_none(), "{} accuses an honest source: {accusation:?}", machine.name);
        }
        self.record.lock().verdict()
    }

    /// An earlier release must find the folder's `version` ahead of any entry that it cannot read.
    pub fn check_version(&self, position: usize) -> Checked {
        let machine = &self.machines[position];
        let Some(Ok(view)) = machine.node().map(|node| node.ledger().view()) else { return Ok(()) };
        let is_noted = machine.folder.noted_format().is_ok_and(|noted| noted >= view.governance().format());
        ensure!(
            is_noted || machine.damage > 0,
            "{} has format 2, and its folder does not say so",
            machine.name
        );
        Ok(())
    }
}
