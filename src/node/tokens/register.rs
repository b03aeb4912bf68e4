//! The file `tokens.json`. It has only the hashes of tokens.

use std::{collections::BTreeMap, path::Path};

use lazaret_format::{Hash, Timestamp, limits::DAY_MS};
use serde::{Deserialize, Serialize};

use super::{Holder, Role, noting::Note};
use crate::{
    Error, Result,
    base::at_path::AtPath,
    env::{clock, files},
    store::Folder,
};

pub(super) const FILE: &str = "tokens.json";
const VERSION: u16 = 1;
/// An earlier release would take that role for damage.
const VERSION_WITH_FETCH: u16 = 2;
/// An earlier release would ignore an expiry or an actor.
const VERSION_WITH_BOUNDS: u16 = 3;
/// An expired token is listed for this long, so that its holder can learn why it fails.
const EXPIRED_KEPT_MS: u64 = 30 * DAY_MS;
/// Longer than any session, whatever the clocks of a cluster say.
const SIGN_OUT_KEPT_MS: u64 = DAY_MS;

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Register {
    version: u16,
    pub tokens: Vec<Holder>,
    /// Each with its expiry. They are kept so that no other node or file can bring one back.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub revoked: BTreeMap<Hash, Option<Timestamp>>,
    /// When one session was ended, or all that one holder had.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub sign_outs: BTreeMap<Hash, Timestamp>,
    /// Changes that have yet to be noted on the chain, oldest first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub unnoted: Vec<Note>,
}

impl Register {
    pub fn read(folder: &Folder) -> Result<Self> {
        let path = folder.join(FILE);
        match std::fs::read(&path) {
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => Ok(Self::default()),
            read => Self::parse(&read.storing(&path)?, &path),
        }
    }

    pub fn parse(file: &[u8], path: &Path) -> Result<Self> {
        let version = || serde_json::from_slice::<serde_json::Value>(file).ok()?["version"].as_u64();
        match serde_json::from_slice::<Self>(file) {
            Ok(register) if (VERSION..=VERSION_WITH_BOUNDS).contains(&register.version) => Ok(register),
            _ if version() > Some(VERSION_WITH_BOUNDS.into()) => Err(Error::newer_release(format!(
                "a newer release wrote {}; upgrade this one",
                path.display()
            ))),
            _ => Err(Error::unavailable(format!(
                "{} is damaged; remove it and make the tokens again, and remove any sessions.secret beside it, so that no ended session returns",
                path.display()
            ))),
        }
    }

    /// Edits the file in turn with other processes. It is written only if that changes it.
    pub fn change<T>(folder: &Folder, edit: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        files::create_private_dir(folder.path())?;
        let turn = std::fs::File::open(folder.path()).storing(folder.path())?;
        turn.lock().storing(folder.path())?;
        let before = Self::read(folder)?;
        let mut register = before.clone();
        let outcome = edit(&mut register)?;
        register.tidy(clock::now());
        if register != before {
            register.version = register.tokens.iter().map(version_for).fold(VERSION, u16::max);
            let bytes = serde_json::to_vec_pretty(&register).map_err(Error::unavailable)?;
            files::write(&folder.join(FILE), files::SECRET, &bytes)?;
        }
        Ok(outcome)
    }

    /// Drops what is revoked, and what can no longer matter.
    pub fn tidy(&mut self, now: Timestamp) {
        let is_kept = |expires: Option<Timestamp>| expires.is_none_or(|end| now.since(end) < EXPIRED_KEPT_MS);
        self.tokens.retain(|holder| !self.revoked.contains_key(&holder.hash) && is_kept(holder.expires));
        self.revoked.retain(|_, expires| is_kept(*expires));
        self.sign_outs.retain(|_, time| now.since(*time) < SIGN_OUT_KEPT_MS);
    }
}

fn version_for(holder: &Holder) -> u16 {
    match (holder.expires.is_some() || holder.actor.is_some(), holder.has(Role::Fetch)) {
        (true, _) => VERSION_WITH_BOUNDS,
        (_, true) => VERSION_WITH_FETCH,
        _ => VERSION,
    }
}
