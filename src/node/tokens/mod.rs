//! Bearer tokens, as a running node knows them.

mod holder;
mod managing;
mod noting;
mod register;
mod sessions;
mod sharing;

use std::{collections::HashMap, sync::Arc, time::Duration};

use arc_swap::ArcSwap;
use lazaret_format::{Hash, Timestamp};
use parking_lot::Mutex;

pub(crate) use holder::{Holder, PERSON_PREFIX, Role, TokenView, actor_typed, person_named};
pub(crate) use managing::{Terms, Which, adopt, create, leftovers, list, revoke};
pub(crate) use noting::note_changes;
pub(crate) use sessions::{KEY_FILE as SESSION_KEY_FILE, sign_out};

use super::{Node, etcd::Peers};
use crate::{Result, env::clock, store::Folder};
use register::Register;
use sharing::Fact;

/// How often a cluster's node asks what the others have changed.
pub(super) const SHARING_INTERVAL: Duration = Duration::from_millis(100);

/// The tokens that a running server accepts.
pub(crate) struct Tokens {
    folder: Folder,
    peers: Option<Arc<Peers>>,
    known: ArcSwap<Known>,
    /// What the cluster last said. It binds even while the disk will not take it.
    learnt: Mutex<Vec<Fact>>,
    /// etcd's stamp, and what was known here, when the two last agreed.
    agreed: Mutex<Option<(Vec<u8>, Arc<Known>)>>,
    noting: Mutex<()>,
    session_key: Mutex<Option<[u8; 32]>>,
}

#[derive(Default)]
struct Known {
    register: Register,
    /// By their fingerprints, so that the time of a search tells nothing of a token or its hash.
    holders: HashMap<Hash, Arc<Holder>>,
    /// The actor that each name is bound to.
    actors: HashMap<String, String>,
    is_readable: bool,
}

impl Tokens {
    pub fn load(folder: Folder, peers: Option<Arc<Peers>>) -> Result<Self> {
        let tokens = Self {
            folder,
            session_key: Mutex::new(peers.as_ref().map(|peers| peers.session_key())),
            peers,
            known: ArcSwap::default(),
            learnt: Mutex::default(),
            agreed: Mutex::default(),
            noting: Mutex::default(),
        };
        tokens.reload()?;
        // What was revoked while this node was down must not work for its first moments.
        if let Err(error) = tokens.share() {
            tracing::warn!("{error}");
        }
        Ok(tokens)
    }

    /// If the file cannot be read, no token or session is accepted until it can.
    pub fn reload(&self) -> Result<()> {
        let learnt = self.learnt.lock();
        let read = Register::read(&self.folder).map(|mut register| {
            register.learn(&learnt, clock::now());
            register
        });
        let (register, is_readable) = (read.clone().unwrap_or_default(), read.is_ok());
        let before = self.known.load();
        if before.register != register || before.is_readable != is_readable {
            let peer = self.peers.as_ref().map(|peers| Holder {
                hash: holder::hash_of(peers.secret()),
                ..Holder::without_token("cluster:peer".into(), [Role::Audit, Role::Content].into())
            });
            let all = register.tokens.iter().cloned().chain(peer);
            let holders = all.map(|holder| (holder.fingerprint(), Arc::new(holder))).collect();
            let binding = |holder: &Holder| Some((holder.name.clone(), holder.actor.clone()?));
            let actors = register.tokens.iter().filter_map(binding).collect();
            self.known.store(Arc::new(Known { register, holders, actors, is_readable }));
        }
        read.map(drop)
    }

    /// In a cluster, learns what the other nodes have changed, and tells them what this one has.
    pub fn share(&self) -> Result<()> {
        let Some(peers) = &self.peers else { return Ok(()) };
        self.share_through(peers).map_err(|error| error.within("tokens are not in step with the cluster's"))
    }

    fn share_through(&self, peers: &Peers) -> Result<()> {
        let mut agreed = self.agreed.lock();
        let board = peers.board();
        let stamp = board.stamp()?;
        if agreed
            .as_ref()
            .is_some_and(|(then, known)| *then == stamp && Arc::ptr_eq(known, &self.known.load()))
        {
            return Ok(());
        }
        let theirs = board.read::<Fact>()?;
        self.learnt.lock().clone_from(&theirs);
        self.reload()?;
        let stored = Register::change(&self.folder, |register| {
            register.learn(&theirs, clock::now());
            Ok(())
        });
        let known = self.known.load_full();
        // An unreadable file must not pass for one in which everything has lapsed.
        if known.is_readable {
            board.replace(&theirs, &Vec::from_iter(known.register.facts()))?;
        }
        stored.map(|()| *agreed = Some((stamp, known)))
    }

    pub fn holder_of(&self, token: &str) -> Option<Arc<Holder>> {
        self.with_fingerprint(&Hash::of_content(&holder::hash_of(token).0))
    }

    pub fn with_fingerprint(&self, fingerprint: &Hash) -> Option<Arc<Holder>> {
        let is_live = |holder: &&Arc<Holder>| holder.expires.is_none() || !holder.has_expired(clock::now());
        self.known.load().holders.get(fingerprint).filter(is_live).cloned()
    }

    /// Whether `holder`'s token has neither expired nor been revoked since it was presented.
    pub fn still_accepts(&self, holder: &Holder) -> bool {
        holder.hash == Hash::ZERO || self.with_fingerprint(&holder.fingerprint()).is_some()
    }

    /// Whether `holder` is whoever acted as `name`, which was then bound to `actor`. A binding made since counts too.
    pub fn is_same_person(&self, holder: &Holder, name: &str, actor: Option<&str>) -> bool {
        let known = self.known.load();
        let bound = |name: &str| known.actors.get(name).map(String::as_str);
        let mut theirs = [name].into_iter().chain(actor).chain(bound(name));
        theirs.any(|other| holder.names().chain(bound(&holder.name)).any(|own| own == other))
    }

    /// Those that have not expired.
    pub fn live(&self) -> Vec<TokenView> {
        let now = clock::now();
        let known = self.known.load();
        known.register.tokens.iter().filter(|holder| !holder.has_expired(now)).map(Holder::view).collect()
    }

    /// Whether the session `id`, which `holder` began at `began`, has been ended.
    pub fn is_signed_out(&self, holder: &Holder, id: &Hash, began: Timestamp) -> bool {
        let known = self.known.load();
        let sign_outs = &known.register.sign_outs;
        // The console shows a person by their address, so an operator may well end their sessions by that.
        let by_label = holder.label.as_deref().and_then(|label| person_named(label).ok());
        let mut ends = [&holder.name]
            .into_iter()
            .chain(&by_label)
            .filter_map(|name| sign_outs.get(&sessions::all_of(name)));
        !known.is_readable || sign_outs.contains_key(id) || ends.any(|ended| began <= *ended)
    }

    /// The same on every node of a cluster, and after a restart.
    pub fn session_key(&self) -> Result<[u8; 32]> {
        match &mut *self.session_key.lock() {
            Some(key) => Ok(*key),
            absent => Ok(*absent.insert(sessions::key_of(&self.folder)?)),
        }
    }
}

impl Node {
    /// Makes what was just stored in the folder hold here, and on the cluster's other nodes. It blocks.
    pub fn spread_tokens(&self) -> Result<()> {
        self.tokens.reload()?;
        self.tokens.share()?;
        if self.peers().is_some() {
            self.ledger().clock().sleep(3 * SHARING_INTERVAL);
        }
        Ok(())
    }

    /// Notes on the chain which tokens were made or revoked here. A follower cannot, and forgets them.
    pub fn note_tokens(&self) -> Result<()> {
        let _turn = self.tokens.noting.lock();
        let known = self.tokens.known.load_full();
        match &known.register.unnoted[..] {
            [] => return Ok(()),
            notes if self.follower().is_some() => noting::forget(self.ledger().folder(), notes),
            _ => note_changes(self.ledger()),
        }
        .map_err(|error| error.within("a change of tokens has yet to be noted on the chain"))?;
        self.tokens.reload()
    }
}
