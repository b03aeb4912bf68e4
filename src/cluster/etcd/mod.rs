//! Several writing nodes, ordered by compare-and-swap in etcd. We write no consensus ourselves.
//!
//! Under `lazaret/LEDGER_ID/`: `head` is the size and last hash, `batch/FIRST` a commit's entries,
//! `part/FIRST/…` the pieces of a large commit, `node/URL` how much a node holds, and `secret`
//! what nodes show each other.

mod gateway;
mod peers;
mod sequencer;

use std::{sync::Arc, time::Duration};

use lazaret_format::{Hash, History, Prover};

pub(crate) use gateway::Access;
pub(crate) use peers::Peers;

use crate::{
    Error, Ledger, Options, Result,
    error::AtPath,
    files, keys,
    ledger::{CLUSTER_MARK, Folder, Role},
};
use gateway::{Gateway, delete, get, holds, put};
use sequencer::EtcdSequencer;

/// Long enough for an election.
const PATIENCE: Duration = Duration::from_secs(6);
/// Starts the value of `head` once the ledger has moved out.
const LEFT: &str = "left ";

/// One ledger's keys in etcd.
struct Space {
    gateway: Gateway,
    ledger: Hash,
}

impl Space {
    fn key(&self, name: &str) -> String {
        format!("lazaret/{}/{name}", self.ledger)
    }

    fn numbered(&self, folder: &str, first: u64) -> String {
        self.key(&format!("{folder}/{first:020}"))
    }

    /// Removes the commits that start before `size`.
    fn prune_before(&self, size: u64) -> [serde_json::Value; 2] {
        ["batch", "part"].map(|folder| delete(&self.numbered(folder, 0), &self.numbered(folder, size)))
    }

    fn read(&self, name: &str) -> Result<Option<Vec<u8>>> {
        self.gateway.transact(&[], &[get(&self.key(name))], &[], PATIENCE)?.value(0)
    }
}

fn position(size: u64, last: Hash) -> String {
    format!("{size} {last}")
}

fn parse_position(value: &[u8]) -> Option<(u64, Hash)> {
    let (size, last) = str::from_utf8(value).ok()?.split_once(' ')?;
    Some((size.parse().ok()?, last.parse().ok()?))
}

fn open_space(folder: &Folder, access: Access, trust: Option<Hash>) -> Result<Arc<Space>> {
    let own = folder
        .holds_ledger()
        .then(|| Ledger::open(folder.path())?.view().map(|view| view.ledger()))
        .transpose()?;
    let path = folder.path().display();
    let ledger = match (own, trust) {
        (Some(own), Some(trust)) if own != trust => {
            return Err(Error::input(format!(
                "{path} holds the ledger {own}, not {trust}; check --ledger and --trust"
            )));
        }
        _ => own.or(trust).ok_or_else(|| {
            Error::input(format!(
                "{path} holds no ledger; to join a cluster with an empty folder, pass --trust LEDGER_ID"
            ))
        })?,
    };
    Ok(Arc::new(Space { gateway: Gateway::new(access)?, ledger }))
}

/// Opens `folder` as a node of the cluster, which others reach at `url`. An embedded ledger moves in;
/// an empty folder is filled from a peer.
pub(crate) fn join(
    folder: &Folder,
    access: Access,
    trust: Option<Hash>,
    url: String,
) -> Result<(Ledger, Arc<Peers>)> {
    let space = open_space(folder, access, trust)?;
    let (secret_key, secret) = (space.key("secret"), hex::encode(keys::random_bytes()?));
    space.gateway.transact(
        &[holds(&secret_key, None)],
        &[put(&secret_key, secret.as_bytes())],
        &[],
        PATIENCE,
    )?;
    let secret = space
        .read("secret")?
        .filter(|secret| !secret.is_empty())
        .ok_or_else(|| Error::unavailable("etcd did not keep the cluster's secret"))?;
    let peers = Arc::new(Peers::new(space.clone(), folder, url, String::from_utf8_lossy(&secret).into())?);
    let mark = || files::write(&folder.join(CLUSTER_MARK), files::SECRET, b"etcd\n");
    if !folder.holds_ledger() {
        let supply = peers.supply(0)?;
        files::create_private_dir(folder.path()).and_then(|()| mark())?;
        Ledger::restore(folder, &Options::default(), supply)?;
    }
    if !folder.join(CLUSTER_MARK).exists() {
        let embedded = Ledger::open(folder.path())?;
        // Whatever it has spooled is written now, and not after its end is announced.
        embedded.vouch(Vec::new()).wait()?;
        move_in(&space, &embedded).and_then(|()| mark())?;
    }
    let sequencer = Box::new(EtcdSequencer::new(space, peers.clone()));
    Ok((Ledger::open_locked(folder.lock()?, Options::default(), Role::Replica(sequencer))?, peers))
}

/// Starts the cluster's order at an embedded ledger's end, unless it has one already.
fn move_in(space: &Space, embedded: &Ledger) -> Result<()> {
    let (view, present) = (embedded.view()?, space.read("head")?);
    if let Some(value) = &present {
        let Some(left_at) = value.strip_prefix(LEFT.as_bytes()) else { return Ok(()) };
        if !parse_position(left_at).is_some_and(|(size, last)| {
            view.entry(size.wrapping_sub(1)).is_ok_and(|entry| entry.hash() == last)
        }) {
            return Err(Error::rejected(
                "this folder lacks entries that the cluster had when the ledger left it; move in the folder that left",
            ));
        }
    }
    let head = put(&space.key("head"), position(view.size(), view.chain().last().hash()).as_bytes());
    let [batches, parts] = space.prune_before(u64::MAX);
    space
        .gateway
        .transact(&[holds(&space.key("head"), present.as_deref())], &[batches, parts, head], &[], PATIENCE)
        .map(drop)
}

/// Makes `folder` an embedded ledger again, with everything that the cluster committed. Its other nodes stop.
pub(crate) fn leave(folder: &Folder, access: Access) -> Result<()> {
    let (ledger, peers) = join(folder, access, None, String::new())?;
    let (space, head) = (peers.space(), peers.space().key("head"));
    loop {
        let view = ledger.view()?;
        let ours = position(view.size(), view.chain().last().hash());
        let left = format!("{LEFT}{ours}");
        peers.fetch_absent_content(&ledger)?;
        let answer = space.gateway.transact(
            &[holds(&head, Some(ours.as_bytes()))],
            &[put(&head, left.as_bytes())],
            &[get(&head)],
            PATIENCE,
        )?;
        if answer.succeeded() || answer.value(0)?.as_deref() == Some(left.as_bytes()) {
            return unmark(folder);
        }
        ledger.renew().wait()?;
    }
}

/// Lets `folder` write by itself again.
pub(crate) fn unmark(folder: &Folder) -> Result<()> {
    std::fs::remove_file(folder.join(CLUSTER_MARK)).storing(&folder.join(CLUSTER_MARK))?;
    files::sync_dir(folder.path())
}
