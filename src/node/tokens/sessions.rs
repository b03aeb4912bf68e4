//! What a node keeps of the console's sessions: the key that seals their cookies, and which have been ended.

use lazaret_format::{Hash, Timestamp};

use super::{
    Holder,
    noting::{Deed, Note},
    register::Register,
};
use crate::{
    Result,
    env::{clock, files, keys},
    store::Folder,
};

pub(crate) const KEY_FILE: &str = "sessions.secret";
/// Beyond this, signing out ends all of a holder's sessions, which takes one line for each holder.
const SIGN_OUTS_MAX: usize = 2_000;

/// Stands for every session of a holder.
pub(super) fn all_of(name: &str) -> Hash {
    Hash::of_content(name.as_bytes())
}

/// Ends the `session` of the holder `name`, or with none every one that they have.
pub(crate) fn sign_out(folder: &Folder, name: &str, session: Option<(Hash, Timestamp)>) -> Result<()> {
    Register::change(folder, |register| {
        // The node that began the session may have a clock that is ahead.
        let time = session.iter().fold(clock::now(), |now, (_, began)| now.max(*began));
        let alone = session.filter(|_| register.sign_outs.len() < SIGN_OUTS_MAX);
        let latest =
            register.sign_outs.entry(alone.map_or_else(|| all_of(name), |(id, _)| id)).or_insert(time);
        *latest = (*latest).max(time);
        let everywhere =
            || Note::new(Deed::SignedOut, &Holder::without_token(name.into(), Default::default()));
        register.unnoted.extend(session.is_none().then(everywhere));
        Ok(())
    })
}

/// The folder's key. If it is absent or damaged a new one is made, which only ends every session.
pub(super) fn key_of(folder: &Folder) -> Result<[u8; 32]> {
    let path = folder.join(KEY_FILE);
    if let Some(key) = files::read(&path, 32).ok().and_then(|bytes| bytes.try_into().ok()) {
        return Ok(key);
    }
    let key = keys::random_bytes()?;
    if let Err(error) = files::write(&path, files::SECRET, &key) {
        tracing::warn!("the console's sessions will end when this server stops: {error}");
    }
    Ok(key)
}
