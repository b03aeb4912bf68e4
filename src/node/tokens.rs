//! Bearer tokens. Only their hashes are stored, in `tokens.json` beside the ledger.

use std::{collections::BTreeSet, sync::Arc};

use arc_swap::ArcSwap;
use lazaret_format::{Hash, Timestamp, fold_actor};
use serde::{Deserialize, Serialize};

use crate::{
    Error, ErrorKind, Result,
    base::error::AtPath,
    env::{clock, files, keys},
    store::Folder,
};

const FILE: &str = "tokens.json";
const VERSION: u16 = 1;
/// An earlier release would take that role for damage.
const VERSION_WITH_FETCH: u16 = 2;
const ADOPTED_BYTES_MAX: usize = 1 << 20;
/// The node's own callers are named so, and the chain must not confuse a token's holder with one.
const RESERVED_PREFIXES: [&str; 2] = ["local:", "cluster:"];

/// What a token may do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Role {
    /// Ask for decisions, and deliver refusals.
    Decide,
    /// Read the chain.
    Audit,
    /// Submit facts, memory entries, world diffs and reports.
    Intake,
    /// Decide on held items.
    Moderate,
    /// Read all stored content, held items included, to back it up or replicate it.
    Content,
    /// Install packages through the proxies, and nothing else.
    Fetch,
}

impl Role {
    pub const ALL: [Self; 6] =
        [Self::Decide, Self::Audit, Self::Intake, Self::Moderate, Self::Content, Self::Fetch];

    pub fn name(self) -> &'static str {
        ["decide", "audit", "intake", "moderate", "content", "fetch"][self as usize]
    }
}

/// A token's holder.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Holder {
    /// Their identity, in an actor's normal form.
    pub name: String,
    pub roles: BTreeSet<Role>,
    pub created: Timestamp,
    /// A token is 256 random bits, so a fast hash is enough.
    hash: Hash,
}

impl Holder {
    /// Whoever can reach the socket owns the folder, and with it every role.
    pub fn folder_owner() -> Self {
        Self {
            name: "local:operator".into(),
            roles: Role::ALL.into(),
            created: Timestamp(0),
            hash: Hash::ZERO,
        }
    }

    /// Whether this is the folder's owner or another node of the cluster, and no issued token.
    pub fn is_the_nodes_own(&self) -> bool {
        RESERVED_PREFIXES.iter().any(|prefix| self.name.starts_with(prefix))
    }

    /// Some routes ask only for a token, and such a one is not enough there.
    pub fn only_fetches(&self) -> bool {
        self.roles.iter().eq([&Role::Fetch])
    }

    pub fn has(&self, role: Role) -> bool {
        self.roles.contains(&role)
    }
}

#[derive(Serialize, Deserialize)]
struct TokenFile {
    version: u16,
    tokens: Vec<Holder>,
}

fn hash_of(token: &str) -> Hash {
    Hash::of_content(token.trim().as_bytes())
}

pub(crate) fn list(folder: &Folder) -> Result<Vec<Holder>> {
    let path = folder.join(FILE);
    match std::fs::read(&path) {
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => Ok(Vec::new()),
        read => parse(&read.storing(&path)?, &path),
    }
}

fn parse(file: &[u8], path: &std::path::Path) -> Result<Vec<Holder>> {
    let version = || serde_json::from_slice::<serde_json::Value>(file).ok()?["version"].as_u64();
    match serde_json::from_slice(file) {
        Ok(TokenFile { version: VERSION | VERSION_WITH_FETCH, tokens }) => Ok(tokens),
        _ if version() > Some(VERSION_WITH_FETCH.into()) => {
            Err(Error::newer_release(format!("a newer release wrote {}; upgrade this one", path.display())))
        }
        _ => Err(Error::unavailable(format!(
            "{} is damaged; remove it and make the tokens again",
            path.display()
        ))),
    }
}

fn change(folder: &Folder, edit: impl FnOnce(&mut Vec<Holder>) -> Result<()>) -> Result<()> {
    files::create_private_dir(folder.path())?;
    let turn = std::fs::File::open(folder.path()).storing(folder.path())?;
    turn.lock().storing(folder.path())?;
    let mut tokens = list(folder)?;
    edit(&mut tokens)?;
    let version =
        if tokens.iter().any(|holder| holder.has(Role::Fetch)) { VERSION_WITH_FETCH } else { VERSION };
    files::write(
        &folder.join(FILE),
        files::SECRET,
        &serde_json::to_vec_pretty(&TokenFile { version, tokens }).map_err(Error::unavailable)?,
    )
}

/// Adds the holders in `path`, which another folder wrote, and returns their names. Doing so again changes nothing.
pub(crate) fn adopt(folder: &Folder, path: &std::path::Path) -> Result<Vec<String>> {
    let not_tokens = || {
        Error::input(format!(
            "{} is no folder's {FILE}; make one with `lazaret token new --ledger DIR`",
            path.display()
        ))
    };
    let theirs = parse(files::read_text(path, ADOPTED_BYTES_MAX)?.as_bytes(), path)
        .map_err(|error| error.unless_newer(|_| not_tokens()))?;
    let is_normal = |holder: &Holder| {
        fold_actor(&holder.name).is_ok_and(|name| name == holder.name) && !holder.is_the_nodes_own()
    };
    if theirs.is_empty() || !theirs.iter().all(is_normal) {
        return Err(not_tokens());
    }
    let names = theirs.iter().map(|holder| holder.name.clone()).collect();
    change(folder, |tokens| {
        for holder in theirs {
            match tokens.iter().find(|own| own.name == holder.name) {
                None => tokens.push(holder),
                Some(own) if *own == holder => {}
                Some(own) => {
                    return Err(Error::input(format!(
                        "{} already has another token here; revoke that first",
                        own.name
                    )));
                }
            }
        }
        Ok(())
    })?;
    Ok(names)
}

/// Makes a token, and returns the only copy of it.
pub(crate) fn create(folder: &Folder, name: &str, roles: BTreeSet<Role>) -> Result<String> {
    let name = fold_actor(name)?;
    let token = format!("lzt_{}", hex::encode(keys::random_bytes()?));
    if let Some(prefix) = RESERVED_PREFIXES.iter().find(|prefix| name.starts_with(**prefix)) {
        return Err(Error::input(format!(
            "names that start with {prefix} are the node's own; choose another"
        )));
    }
    change(folder, |tokens| {
        if tokens.iter().any(|holder| holder.name == name) {
            return Err(Error::input(format!(
                "{name} already has a token; revoke it first, or choose another name"
            )));
        }
        tokens.push(Holder { name, roles, created: clock::now(), hash: hash_of(&token) });
        Ok(())
    })?;
    Ok(token)
}

pub(crate) fn revoke(folder: &Folder, name: &str) -> Result<()> {
    let name = fold_actor(name)?;
    change(folder, |tokens| match tokens.extract_if(.., |holder| holder.name == name).count() {
        0 => Err(Error::new(
            ErrorKind::NotFound,
            format!("{name} has no token; `lazaret token list` shows who has"),
        )),
        _ => Ok(()),
    })
}

/// The tokens that a running server accepts.
pub(crate) struct Tokens {
    folder: Folder,
    holders: ArcSwap<Vec<Arc<Holder>>>,
    /// Stands for the other nodes of a cluster.
    peer: Option<Holder>,
    reloading: parking_lot::Mutex<()>,
}

impl Tokens {
    pub fn load(folder: Folder, cluster_secret: Option<&str>) -> Result<Self> {
        let peer = |secret| Holder {
            name: "cluster:peer".into(),
            roles: [Role::Audit, Role::Content].into(),
            created: Timestamp(0),
            hash: hash_of(secret),
        };
        let tokens = Self {
            folder,
            peer: cluster_secret.map(peer),
            holders: ArcSwap::default(),
            reloading: parking_lot::Mutex::new(()),
        };
        tokens.reload().map(|()| tokens)
    }

    /// If the file cannot be read, no token is accepted until it can.
    pub fn reload(&self) -> Result<()> {
        let _reloading = self.reloading.lock();
        let listed = list(&self.folder);
        self.holders
            .store(Arc::new(listed.iter().flatten().chain(&self.peer).cloned().map(Arc::new).collect()));
        listed.map(drop)
    }

    pub fn holder_of(&self, token: &str) -> Option<Arc<Holder>> {
        let hash = hash_of(token);
        // Every hash is compared, whichever matches, and `blake3::Hash` compares in constant time.
        let holders = self.holders.load();
        holders
            .iter()
            .fold(
                None,
                |found, holder| {
                    if blake3::Hash::from(holder.hash.0) == hash.0 { Some(holder) } else { found }
                },
            )
            .cloned()
    }

    /// Whether `holder`'s token has not been revoked since it was presented.
    pub fn still_accepts(&self, holder: &Holder) -> bool {
        holder.hash == Hash::ZERO || self.holders.load().iter().any(|present| **present == *holder)
    }
}
