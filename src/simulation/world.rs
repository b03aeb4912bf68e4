//! The keys, the clock and the folders that one simulated run shares.

use std::{path::Path, sync::Arc};

use lazaret_format::{
    Body, Hash, History, Issuance, Origin, PublicKey, Request, Scope, SigningKey, Subject, Timestamp,
};
use parking_lot::Mutex;
use tempfile::TempDir;

use super::{network::Network, sequencer::MemorySequencer};
use crate::{
    Clock, Ledger, Options, Receipt, Result,
    env::random::Random,
    ledger::{Role, policy_file},
    node::Node,
    store::{Folder, Supply, rebuild},
};

const START: Timestamp = Timestamp(1_800_000_000_000);

pub(super) struct World {
    pub options: Options,
    pub network: Arc<Network>,
    pub ana: SigningKey,
    pub ben: SigningKey,
    node_key: SigningKey,
    folder: TempDir,
}

pub(super) fn subject(number: u64) -> Subject {
    format!("id:doc/{number}").parse().unwrap()
}

pub(super) fn request(number: u64) -> Request {
    Request::to("read", subject(number)).build().unwrap()
}

impl World {
    pub fn new(seed: u64) -> Self {
        let network = Arc::new(Network::default());
        let options = Options {
            clock: Clock::simulated(START),
            random: Random::seeded(seed),
            transport: Some(network.clone()),
            is_stepped: true,
            ..Options::default()
        };
        let [node_key, ana, ben] = [1, 2, 3].map(|byte| SigningKey::from_bytes(&[byte; 32]));
        Self { options, network, ana, ben, node_key, folder: TempDir::new().unwrap() }
    }

    pub fn folder(&self, name: &str) -> Folder {
        Folder::new(self.folder.path().join(name))
    }

    /// A ledger that writes alone. `settings` are the policy's sections besides its two authorities.
    pub fn found(&self, settings: &str) -> Ledger {
        let authority = |(name, key)| {
            let key = PublicKey::of(key);
            format!(
                "[authorities.{name}]\nkeys = [\"ed25519:{key}\"]\nroles = [\"issuer\", \"approver\", \"verifier\", \"governor\"]\n"
            )
        };
        let text =
            format!("{settings}\n{}", [("ana", &self.ana), ("ben", &self.ben)].map(authority).concat());
        let policy =
            policy_file::parse_founding(&text, Path::new(""), PublicKey::of(&self.node_key)).unwrap();
        Ledger::create(self.folder("first").path(), policy, &self.node_key, self.options.clone()).unwrap()
    }

    /// Three nodes of one new ledger, each with its line to their sequencer.
    pub fn replicas(&self, settings: &str) -> [(Arc<Node>, MemorySequencer); 3] {
        let first = self.found(settings);
        let view = first.view().unwrap();
        let entries = Arc::new(Mutex::new(view.encoded(0..view.size()).unwrap()));
        ["north", "south", "west"].map(|name| {
            let folder = self.folder(name);
            let supply = Supply::from_journal(first.folder(), view.committed_head().clone()).unwrap();
            let lock = rebuild::restore(&folder, &self.options, supply).unwrap();
            folder.add_node_key(&self.node_key).unwrap();
            let sequencer = MemorySequencer::new(entries.clone());
            let role = Role::Replica(Box::new(sequencer.clone()));
            (Node::alone(Ledger::open_locked(lock, self.options.clone(), role).unwrap()).unwrap(), sequencer)
        })
    }

    pub fn submit(&self, ledger: &Ledger, signed: Vec<(&SigningKey, Body)>) -> Result<Vec<Receipt>> {
        let id: Hash = ledger.view()?.ledger();
        let sign = |(key, body)| self.options.sign(key, id, self.options.clock.now(), body).into_inner();
        ledger.submit(signed.into_iter().map(sign).collect()).wait()
    }

    pub fn issue(&self, ledger: &Ledger, number: u64, template: &str) -> Result<Receipt> {
        let view = ledger.view()?;
        let term = view.governance().term();
        let issuance = Issuance {
            subjects: vec![subject(number)],
            scope: Scope::Everything,
            policy: term.id,
            template: term.templates[template].hash,
            reason: "suspect".into(),
            evidence: Vec::new(),
            origin: Origin::Authority,
        };
        Ok(self.submit(ledger, vec![(&self.ana, Body::Issued(issuance))])?.remove(0))
    }
}

impl Drop for World {
    fn drop(&mut self) {
        self.network.clear();
    }
}
