//! Moving a ledger into a cluster and out of it. At no moment may two orders exist.

use std::{sync::Arc, time::Duration};

use lazaret_format::{Format, Hash, History, PublicKey, internal::Prover};

use super::{
    Access, LEFT, PATIENCE, Peers, Space,
    gateway::{Gateway, get, holds, put},
    parse_position, position,
    sequencer::EtcdSequencer,
};
use crate::{
    Error, ErrorKind, Ledger, Options, Result, View,
    base::at_path::AtPath,
    env::{files, keys},
    ledger::Role,
    store::{CLUSTER_MARK, Folder, rebuild},
};

/// What the folder's mark says. Whatever it says, a marked folder never writes alone.
const JOINING: &str = "joining";
const JOINED: &str = "etcd";
/// Followed by a random word, which etcd is told too: only this folder can then finish leaving.
const LEAVING: &str = "leaving ";

fn mark_of(folder: &Folder) -> Result<Option<String>> {
    let path = folder.join(CLUSTER_MARK);
    match std::fs::read(&path) {
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => Ok(None),
        read => Ok(Some(String::from_utf8_lossy(&read.storing(&path)?).trim().into())),
    }
}

/// Whether `folder` is that of a cluster's node.
pub(crate) fn is_member(folder: &Folder) -> Result<bool> {
    Ok(mark_of(folder)?.is_some_and(|state| [JOINING, JOINED].contains(&state.as_str())))
}

fn mark(folder: &Folder, state: &str) -> Result<()> {
    files::write(&folder.join(CLUSTER_MARK), files::SECRET, format!("{state}\n").as_bytes())
}

/// Lets `folder` write by itself again.
fn unmark(folder: &Folder) -> Result<()> {
    std::fs::remove_file(folder.join(CLUSTER_MARK)).storing(&folder.join(CLUSTER_MARK))?;
    files::sync_dir(folder.path())
}

fn position_of(view: &View) -> String {
    position(view.size(), view.chain().last().hash())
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

/// The value of a key that the first node to ask sets to `proposed`.
fn agree_on(space: &Space, name: &str, proposed: &str) -> Result<String> {
    let key = space.key(name);
    space.gateway.transact(&[holds(&key, None)], &[put(&key, proposed.as_bytes())], &[], PATIENCE)?;
    let agreed = space.read(name)?.and_then(|value| String::from_utf8(value).ok());
    agreed
        .filter(|value| !value.is_empty())
        .ok_or_else(|| Error::unavailable(format!("etcd did not keep the cluster's {name}")))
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
    let version = agree_on(&space, "version", &Format::One.version().to_string())?;
    let Some(noted) = version.parse().ok().and_then(Format::of_version) else {
        return Err(Error::newer_release("a newer release keeps this ledger in etcd; upgrade this node"));
    };
    let secret = agree_on(&space, "secret", &hex::encode(keys::random_bytes()?))?;
    let sealing = agree_on(&space, "session-secret", &hex::encode(keys::random_bytes()?))?;
    let peers =
        Arc::new(Peers::new(space.clone(), folder, url, secret, Hash::of_content(sealing.as_bytes()).0)?);
    if !folder.holds_ledger() {
        let supply = peers.whole_chain()?;
        files::create_private_dir(folder.path()).and_then(|()| mark(folder, JOINED))?;
        rebuild::restore(folder, &Options::default(), supply)?;
    }
    if mark_of(folder)?.is_none_or(|state| state == JOINING) {
        let format = folder.noted_format()?;
        if format > noted {
            space.gateway.transact(&[], &[space.note_format(format)], &[], PATIENCE)?;
        }
        move_in(&space, folder)?;
    }
    let sequencer = Box::new(EtcdSequencer::new(space, peers.clone())?);
    let ledger = Ledger::open_locked(folder.lock()?, Options::default(), Role::Replica(sequencer))?;
    match ledger.renew().wait() {
        Err(error) if error.kind() == ErrorKind::Rejected => Err(error.within(format_args!(
            "the cluster's entries do not continue those in {}; keep it as evidence, and join with an empty folder",
            folder.path().display()
        ))),
        Err(error) if error.kind() == ErrorKind::NewerRelease => Err(error.within("the cluster's entries")),
        Err(error) => {
            tracing::warn!("this node has yet to catch up with the cluster: {error}");
            Ok((ledger, peers))
        }
        Ok(()) => Ok((ledger, peers)),
    }
}

/// Starts the cluster's order at an embedded ledger's end, unless it has one already.
fn move_in(space: &Space, folder: &Folder) -> Result<()> {
    let embedded = Ledger::open(folder.path())?;
    // Whatever it has spooled is written now, and not after its end is announced.
    let mut waiting = u64::MAX;
    while !embedded.is_follower() && (1..waiting).contains(&embedded.unrecorded_refusals()) {
        waiting = embedded.unrecorded_refusals();
        // The spool is trimmed after a write is answered, so it takes a second one to see that.
        (0..2).try_for_each(|_| embedded.vouch(Vec::new()).wait().map(drop))?;
    }
    let view = embedded.view()?;
    let key = space.key("head");
    loop {
        let present = space.read("head")?;
        let left_at = present.as_deref().and_then(|value| value.strip_prefix(LEFT.as_bytes()));
        if let (Some(running), None) = (&present, left_at) {
            let is_behind = parse_position(running).is_some_and(|(size, _)| size > view.size());
            if !is_behind && running != position_of(&view).as_bytes() {
                return Err(Error::rejected(
                    "this ledger is in the cluster already, without entries that this folder has; keep the folder as evidence, and join with an empty one",
                ));
            }
            return mark(folder, JOINED);
        }
        let is_reached = |(size, last): (u64, Hash)| {
            view.entry(size.wrapping_sub(1)).is_ok_and(|entry| entry.hash() == last)
        };
        if left_at.is_some_and(|left_at| !parse_position(left_at).is_some_and(is_reached)) {
            return Err(Error::rejected(
                "this folder lacks entries that the cluster had when the ledger left it; move in the folder that left",
            ));
        }
        // Marked first: once etcd may have the order, the folder must not write alone.
        mark(folder, JOINING)?;
        let start = put(&key, position_of(&view).as_bytes());
        space.gateway.transact(&[holds(&key, present.as_deref())], &[start], &[], PATIENCE)?;
    }
}

fn require_mark(folder: &Folder) -> Result<String> {
    folder.require_ledger()?;
    mark_of(folder)?.ok_or_else(|| {
        Error::input(format!("{} is an embedded ledger already; check --ledger", folder.path().display()))
    })
}

/// Makes a node's or a follower's folder an embedded ledger as it stands. Nothing stops the other nodes.
pub(crate) fn leave_by_force(folder: &Folder) -> Result<()> {
    require_mark(folder).and_then(|_| folder.lock()).and_then(|_lock| unmark(folder))
}

/// Makes `folder` an embedded ledger again, with everything that the cluster committed. Its other nodes stop.
pub(crate) fn leave(folder: &Folder, access: Access) -> Result<()> {
    let state = require_mark(folder)?;
    let (ledger, peers) = join(folder, access, None, String::new())?;
    let nodes = ledger.view()?.governance().policy().nodes.clone();
    if !folder.node_keys().iter().any(|key| nodes.contains(&PublicKey::of(key))) {
        return Err(Error::rejected(
            "this folder holds no node key that the policy accepts, so it could not write; leave with another node's",
        ));
    }
    let word = match state.strip_prefix(LEAVING) {
        Some(word) => word.into(),
        None => hex::encode(keys::random_bytes()?),
    };
    mark(folder, &format!("{LEAVING}{word}"))?;
    let space = peers.space();
    let key = peers.space().key("head");
    loop {
        let ours = position_of(&*ledger.view()?);
        let left = format!("{LEFT}{ours} {word}");
        let [batches, parts] = space.prune_before(u64::MAX);
        let answer = space.gateway.transact(
            &[holds(&key, Some(ours.as_bytes()))],
            &[put(&key, left.as_bytes()), batches, parts],
            &[get(&key)],
            PATIENCE,
        )?;
        if answer.succeeded() || answer.value(0)?.as_deref() == Some(left.as_bytes()) {
            if peers.fetch_absent_content(&ledger, Duration::MAX)? > 0 {
                tracing::warn!(
                    "some content is on no running node; copy the other nodes' content folders here"
                );
            }
            return unmark(folder);
        }
        ledger.renew().wait()?;
    }
}
